"""Keeps the rows sorted into size classes, so that a random member of one is a single read."""

import numpy as np

from abm.arrays import Floats, Integers, Record
from abm.engine.numerics.blocks import Blocks
from abm.engine.numerics.intervals import Intervals, interval_of
from abm.engine.population.state import HEADROOM, State
from abm.jit import entry, kernel, unsigned


@kernel
def class_of(state: State, weight: float) -> Record:
    """The size class of a weight within the simulated range."""
    return state.by_size.classes[interval_of(state.by_size.intervals, weight)]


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
    classes = index.classes[: len(index.intervals.edges) - 1]
    spans = blocks.spans(status["rows"])
    # The spare columns keep each block's counters in cache lines of their own.
    tallies = np.zeros((len(spans), len(classes) + 16), np.uint32)
    blocks.each(
        spans,
        lambda b, start, stop: _tally(index.intervals, population.weight, start, stop, tallies[b]),
    )
    reached = np.cumsum(tallies, axis=0, dtype=np.uint32)
    counts = reached[-1, : len(classes)]
    capacities = counts + counts // 8 + (256 + status["alive"] // (8 * len(classes)))
    ends = np.cumsum(capacities)
    classes["count"], classes["capacity"], classes["start"] = counts, capacities, ends - capacities
    classes["slots"] = 0
    members = index.members
    if len(members) < ends[-1]:
        members = np.zeros(ends[-1] + ends[-1] // 16, np.uint32)
        state = state._replace(by_size=index._replace(members=members))
    cursors = reached - tallies
    cursors[:, : len(classes)] += classes["start"]
    blocks.each(
        spans,
        lambda b, start, stop: _scatter(
            index.intervals, population.weight, start, stop, cursors[b], members, population.slot
        ),
    )
    status["stale_index"], status["stale_bounds"], status["pending"] = False, True, True
    return state


@entry
def _tally(intervals: Intervals, weight: Floats, start: int, stop: int, tally: Integers) -> None:
    for row in range(unsigned(start), unsigned(stop)):
        if weight[row] > 0:
            tally[interval_of(intervals, weight[row])] += 1


@entry
def _scatter(
    intervals: Intervals,
    weight: Floats,
    start: int,
    stop: int,
    cursors: Integers,
    members: Integers,
    slot: Integers,
) -> None:
    for row in range(unsigned(start), unsigned(stop)):
        if weight[row] > 0:
            size_class = interval_of(intervals, weight[row])
            place = cursors[size_class]
            members[place], slot[row], cursors[size_class] = row, place, place + 1
