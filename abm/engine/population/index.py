"""Keeps the rows sorted into size classes, so that a random member of one is a single read."""

import numpy as np

from abm.arrays import Integers, Record, Records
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
        status["stale_actors"] = status["pending"] = True
        if size_class["count"] > size_class["prey_slots"]:
            status["stale_bounds"] = True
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
    size = _lay_out(classes, tallies, int(status["alive"]))
    if len(index.members) < size:
        members = np.zeros(size + size // 16, np.uint32)
        state = state._replace(by_size=index._replace(members=members))
    blocks.each(
        spans,
        lambda b, start, stop: _scatter(state.by_size, population, start, stop, tallies[b]),
    )
    status["stale_index"], status["stale_bounds"], status["pending"] = False, True, True
    return state


@entry
def _tally(index: Index, population: Population, start: int, stop: int, tally: Integers) -> None:
    for row in range(unsigned(start), unsigned(stop)):
        if population.weight[row] > 0:
            tally[_place_of(index, population.species[row], population.weight[row])] += 1


@entry
def _lay_out(classes: Records, tallies: Integers, alive: int) -> int:
    """Give each class its room, turn each block's tallies into its cursors, and sum the room."""
    end = 0
    for place in range(len(classes)):
        size_class, count = classes[place], 0
        for block in range(len(tallies)):
            tallies[block, place], count = end + count, count + tallies[block, place]
        size_class["start"], size_class["count"] = end, count
        size_class["capacity"] = count + count // 8 + 256 + alive // (8 * len(classes))
        size_class["slots"] = size_class["prey_slots"] = 0
        end += size_class["capacity"]
    return end


@entry
def _scatter(
    index: Index, population: Population, start: int, stop: int, cursors: Integers
) -> None:
    for row in range(unsigned(start), unsigned(stop)):
        if population.weight[row] > 0:
            size_class = _place_of(index, population.species[row], population.weight[row])
            place = cursors[size_class]
            index.members[place], population.slot[row], cursors[size_class] = row, place, place + 1
