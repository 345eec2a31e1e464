"""What a solver's cost grows with, by counting."""

from analysis.reference.course import equation_of
from experiments.benchmarks.solver import community


def test_ten_times_the_species_need_the_same_cells_and_ten_times_the_sums():
    few, many = (equation_of(community(species), "jump-growth") for species in (10, 100))
    assert many.grid.size == few.grid.size
    assert many.landing.shape[1] <= few.landing.shape[1] + 1  # the cells that one jump may span
    assert len(many.community.feeding.rates) <= 10.2 * len(few.community.feeding.rates)
