"""Keeps the rows sorted into size classes, so that a random member of one is a single read."""

import numpy as np

from abm.arrays import Integers, Record
from abm.engine.numerics.blocks import Blocks
from abm.engine.numerics.intervals import interval_of
from abm.engine.population.state import HEADROOM, Index, Population, State
from abm.jit import entry, kernel, unsigned


@kernel
def _place_of(index: Index, species: int, weight: float) -> int:
    return index.first_class[unsigned(species)] + interval_of(index.intervals, weight)


@kernel
def class_of(state: State, species: int, weight: float) -> Record:
    """The size class of an organism within the simulated range."""
    return state.by_size.classes[_place_of(state.by_size, species, weight)]


@kernel
def link(state: State, row: int, size_class: Record) -> None:
    """Put a row at the end of its class."""
    slot = size_class["start"] + size_class["count"]
    state.by_size.members[slot] = row
    state.population.slot[unsigned(row)] = slot
    size_class["count"] += 1
    if size_class["count"] > size_class["slots"]:
        status = state.status[0]
        status["stale_bounds"] = status["pending"] = True
        if size_class["count"] + HEADROOM > size_class["capacity"]:
            status["stale_index"] = True


@kernel
def unlink(state: State, row: int, size_class: Record) -> None:
    """Take a row out of its class, and fill the gap with the last member."""
    size_class["count"] -= 1
    slot = state.population.slot[unsigned(row)]
    last = state.by_size.members[size_class["start"] + size_class["count"]]
    state.by_size.members[slot] = last
    state.population.slot[last] = slot


def reindexed(state: State, blocks: Blocks) -> State:
    """The state with its classes laid out afresh: a counting sort, with room to grow."""
    status, population, index = state.status[0], state.population, state.by_size
    classes = index.classes[: state.constants[0]["simulated_classes"]]
    spans = blocks.spans(status["rows"])
    # The spare columns keep each block's counters in cache lines of their own.
    tallies = np.zeros((len(spans), len(classes) + 16), np.uint32)
    blocks.each(
        spans,
        lambda b, start, stop: _tally(index, population, start, stop, tallies[b]),
    )
    reached = np.cumsum(tallies, axis=0, dtype=np.uint32)
    counts = reached[-1, : len(classes)]
    capacities = counts + counts // 8 + (256 + status["alive"] // (8 * len(classes)))
    ends = np.cumsum(capacities)
    classes["count"], classes["capacity"], classes["start"] = counts, capacities, ends - capacities
    classes["slots"] = 0
    if len(index.members) < ends[-1]:
        members = np.zeros(ends[-1] + ends[-1] // 16, np.uint32)
        state = state._replace(by_size=index._replace(members=members))
    cursors = reached - tallies
    cursors[:, : len(classes)] += classes["start"]
    blocks.each(
        spans,
        lambda b, start, stop: _scatter(state.by_size, population, start, stop, cursors[b]),
    )
    status["stale_index"], status["stale_bounds"], status["pending"] = False, True, True
    return state


@entry
def _tally(index: Index, population: Population, start: int, stop: int, tally: Integers) -> None:
    for row in range(unsigned(start), unsigned(stop)):
        if population.weight[row] > 0:
            tally[_place_of(index, population.species[row], population.weight[row])] += 1


@entry
def _scatter(
    index: Index, population: Population, start: int, stop: int, cursors: Integers
) -> None:
    for row in range(unsigned(start), unsigned(stop)):
        if population.weight[row] > 0:
            size_class = _place_of(index, population.species[row], population.weight[row])
            place = cursors[size_class]
            index.members[place], population.slot[row], cursors[size_class] = row, place, place + 1
