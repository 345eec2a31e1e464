"""Counting and weighing the population, by species and bin."""

import numpy as np

from abm.arrays import Floats
from abm.engine.ladder import Ladder, rung
from abm.engine.simulation import Simulation
from abm.engine.state import COUNT, MASS, Population
from abm.jit import entry, unsigned

AGENTS = 2


def census(simulation: Simulation) -> Floats:
    """Sums by [species, bin, COUNT or MASS or AGENTS]."""
    plan, blocks, population = simulation.plan, simulation.blocks, simulation.state.population
    spans = blocks.spans(simulation.clock["rows"])
    shape = (len(plan.species_names), len(plan.bin_edges) - 1, 3)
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
def _count(population: Population, bins: Ladder, start: int, stop: int, sums: Floats) -> None:
    for row in range(unsigned(start), unsigned(stop)):
        weight = population.weight[row]
        if weight > 0:
            species, home = population.species[row], rung(bins, weight)
            sums[species, home, COUNT] += population.multiplicity[row]
            sums[species, home, MASS] += population.multiplicity[row] * weight
            sums[species, home, AGENTS] += 1
