"""Counting and weighing the population, by species and bin."""

import numpy as np

from abm.arrays import Floats
from abm.engine.numerics.intervals import Intervals, interval_of
from abm.engine.population.state import Population
from abm.engine.population.workspace import Workspace
from abm.jit import entry, unsigned
from abm.tables import COUNT, MASS

AGENTS, SQUARES, EXCESS = range(2, 5)  # the last two are Σ mw² and Σ m(m − 1)w²


def census(space: Workspace) -> Floats:
    """Sums by [species, bin, COUNT, MASS, AGENTS, SQUARES or EXCESS]."""
    plan, blocks, population = space.plan, space.blocks, space.state.population
    spans = blocks.spans(space.status["rows"])
    shape = (len(plan.species_names), len(plan.bin_edges) - 1, 5)
    if len(spans) == 1 or shape[0] * shape[1] > 10**5:
        sums = np.zeros(shape)
        _count(population, plan.bins, 0, spans[-1][1], sums)
        return sums
    parts = np.zeros((len(spans), *shape))
    blocks.each(
        spans, lambda block, start, stop: _count(population, plan.bins, start, stop, parts[block])
    )
    return parts.sum(axis=0)


@entry
def _count(population: Population, bins: Intervals, start: int, stop: int, sums: Floats) -> None:
    for row in range(unsigned(start), unsigned(stop)):
        weight = population.weight[row]
        if weight > 0:
            species, size_class = population.species[row], interval_of(bins, weight)
            many = population.multiplicity[row]
            sums[species, size_class, COUNT] += many
            sums[species, size_class, MASS] += many * weight
            sums[species, size_class, AGENTS] += 1
            sums[species, size_class, SQUARES] += many * weight * weight
            sums[species, size_class, EXCESS] += many * (many - 1) * weight * weight
