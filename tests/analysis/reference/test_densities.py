"""A start of less than one organism: solvers take the density, and whatever rounds it says so."""

import math

import numpy as np
import pytest

import abm
from analysis.reference import linear_noise, solve, steady_state
from tests.analysis.reference.scenarios import DETERMINISTIC, at_end, plain

TWO = [{"name": "sprat"}, {"name": "cod"}]


def thin(changes=None, **sections):
    """0.3 organisms in the volume."""
    initial = {"weights": [1, math.e], "exponent": 1, "density": 0.3}
    decay = {"death": {"rate": 1}, "solver": {"tolerance": 1e-6}}
    return plain(changes, **{"volume": 1, "initial": initial, **decay, **sections})


def without_cod(changes=None):
    initial = [{"species": s, "weight": 2, "density": d} for s, d in (("sprat", 500), ("cod", 0.3))]
    return thin(changes, species=TWO, initial=initial)


@pytest.mark.parametrize("solver", DETERMINISTIC)
def test_a_third_of_an_organism_decays_as_any_density_does(solver):
    solution = solve(thin(cohort={"name": "light", "weights": [1, math.exp(0.5)]}), solver)
    assert at_end(solution.totals)["count"].item() == pytest.approx(0.3 / math.e, rel=1e-3)
    assert at_end(solution.cohorts)["count"].item() == pytest.approx(0.15 / math.e, rel=1e-3)


def test_a_count_is_divided_among_species_without_rounding():
    totals = solve(plain({"initial.count": 1}, species=TWO)).totals
    np.testing.assert_allclose(totals["count"], 0.5)


def test_linear_noise_and_the_steady_state_take_the_density():
    end = at_end(linear_noise(thin()).totals).iloc[0]
    assert end["count"] == pytest.approx(0.3 / math.e, rel=1e-3)
    assert end.count_variance == pytest.approx(0.3 / math.e * (1 - 1 / math.e), rel=1e-2)
    nursed = steady_state(thin(weights=[1, math.e], nursery={"weights": [1, math.exp(0.5)]}))
    assert nursed.spectra["count"].sum() == pytest.approx(0.15)


def test_the_volume_only_scales_a_solution():
    small, large = (
        solve(abm.load_scenario("example-sea", {"volume": v, "run.duration": 0.01})).totals.biomass
        for v in (2e-7, 1)
    )
    np.testing.assert_allclose(small, 2e-7 * large, rtol=1e-6)


@pytest.mark.filterwarnings("ignore:There are too few")
@pytest.mark.parametrize(
    "start",
    [
        lambda scenario, _: solve(scenario, "langevin"),
        lambda scenario, _: abm.SizeSpectrumModel(scenario),
        lambda scenario, folder: abm.run(scenario, folder / "out", workers=1),
    ],
    ids=["langevin", "model", "run"],
)
def test_rounding_a_species_away_gets_a_warning(start, tmp_path):
    with pytest.warns(UserWarning, match=r"rounds to none: cod \(0.3\)\. Raise volume"):
        start(without_cod(), tmp_path)


@pytest.mark.filterwarnings("error")
def test_a_species_that_was_never_there_gets_no_warning():
    abm.SizeSpectrumModel(without_cod({"initial.1.density": 0}))
