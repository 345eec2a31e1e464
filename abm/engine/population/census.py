"""Counting and weighing the population, by species and bin."""

import math
from typing import NamedTuple

import numpy as np

from abm.arrays import Floats, Integers
from abm.biology.parameters import Biology
from abm.engine.numerics.blocks import ROWS_IN_A_BLOCK
from abm.engine.numerics.intervals import Intervals, interval_of, intervals_of
from abm.engine.population.rows import maturity_of
from abm.engine.population.state import Population, State
from abm.engine.population.variation import TRAIT_SUMS, sum_traits
from abm.engine.population.workspace import Workspace
from abm.jit import entry, kernel, routine, unsigned
from abm.tables import CAUSES, COUNT, MASS

AGENTS, SQUARES, EXCESS, SPAWNERS = range(2, 6)  # Σ 1, Σ mw², Σ m(m − 1)w² and mature biomass
SUMS = 6
MOST_CELLS = 2**14  # in the censuses of one stretch


class Censuses(NamedTuple):
    """Room for what is recorded at each of `times`, of which the first `taken[0]` are filled."""

    times: Floats
    sums: Floats
    ledgers: Floats
    events: Floats
    variation: Floats
    taken: Integers
    bins: Intervals


def _blank(times: Floats, species: int, traits: int, bins: Intervals) -> Censuses:
    shapes = (len(bins.edges) - 1, SUMS), (CAUSES, 2), (), (traits, TRAIT_SUMS)
    sums, ledgers, events, variation = (np.zeros((len(times), species, *one)) for one in shapes)
    return Censuses(times, sums, ledgers, events, variation, np.zeros(1, np.int64), bins)


NO_CENSUSES = _blank(np.zeros(0), 1, 0, intervals_of(np.array([1.0, 2.0])))


def censuses_at(space: Workspace, times: Floats) -> Censuses:
    """Room for as many of these censuses as are worth taking without a return to Python."""
    species, bins = len(space.plan.species_names), space.plan.bins
    traits = space.state.heredity.laws.shape[1] if space.state.constants[0]["has_traits"] else 0
    most = MOST_CELLS // (species * (len(bins.edges) + CAUSES))
    return _blank(np.array(times[:most]), species, traits, bins)


@kernel
def next_time(censuses: Censuses) -> float:
    """When the next census is due."""
    taken = censuses.taken[0]
    return censuses.times[taken] if taken < len(censuses.times) else math.inf


@kernel
def take_census(state: State, censuses: Censuses) -> bool:
    """Take the next, unless `census` would sum the rows in blocks, and so round otherwise."""
    rows = state.status[0]["rows"]
    if rows >= ROWS_IN_A_BLOCK or censuses.taken[0] == len(censuses.times):
        return False
    if state.constants[0]["has_traits"]:
        sum_traits(state, censuses.variation[censuses.taken[0]])
    _take(state.population, state.biology, rows, state.ledger, state.events, censuses)
    return True


@routine
def _take(
    population: Population,
    biology: Biology,
    rows: int,
    ledger: Floats,
    events: Floats,
    censuses: Censuses,
) -> None:
    turn = censuses.taken[0]
    _add_up(population, biology, censuses.bins, 0, rows, censuses.sums[turn])
    for species in range(len(events)):
        censuses.events[turn, species] = events[species]
        for cause in range(ledger.shape[1]):
            for column in (COUNT, MASS):
                censuses.ledgers[turn, species, cause, column] = ledger[species, cause, column]
    censuses.taken[0] += 1


def census(space: Workspace) -> Floats:
    """Sums by [species, bin, COUNT, MASS, AGENTS, SQUARES, EXCESS or SPAWNERS]."""
    plan, blocks, population = space.plan, space.blocks, space.state.population
    spans = blocks.spans(space.status["rows"])
    shape = (len(plan.species_names), len(plan.bin_edges) - 1, SUMS)
    if len(spans) == 1 or shape[0] * shape[1] > 10**5:
        sums = np.zeros(shape)
        _count(population, plan.biology, plan.bins, 0, spans[-1][1], sums)
        return sums
    parts = np.zeros((len(spans), *shape))
    blocks.each(
        spans,
        lambda block, start, stop: _count(
            population, plan.biology, plan.bins, start, stop, parts[block]
        ),
    )
    return parts.sum(axis=0)


@entry
def _count(
    population: Population, biology: Biology, bins: Intervals, start: int, stop: int, sums: Floats
) -> None:
    _add_up(population, biology, bins, start, stop, sums)


@kernel
def _add_up(
    population: Population, biology: Biology, bins: Intervals, start: int, stop: int, sums: Floats
) -> None:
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
            mature = maturity_of(population, biology, row)
            sums[species, size_class, SPAWNERS] += many * weight * mature
