"""Keeps the rows sorted into size classes, so that a random member of one is a single read."""

import numpy as np

from abm.arrays import Floats, Integers, Record
from abm.engine.blocks import Blocks
from abm.engine.ladder import Ladder, rung
from abm.engine.state import HEADROOM, State
from abm.jit import entry, kernel, unsigned


@kernel
def class_of(state: State, weight: float) -> Record:
    """The size class of a weight within the simulated range."""
    return state.by_size.classes[rung(state.by_size.ladder, weight)]


@kernel
def link(state: State, row: int, home: Record) -> None:
    """Put a row at the end of its class."""
    slot = home["start"] + home["count"]
    state.by_size.members[slot] = row
    state.population.slot[unsigned(row)] = slot
    home["count"] += 1
    if home["count"] > home["slots"]:
        clock = state.clock[0]
        clock["stale"] = clock["unsettled"] = True
        if home["count"] + HEADROOM > home["capacity"]:
            clock["cramped"] = True


@kernel
def unlink(state: State, row: int, home: Record) -> None:
    """Take a row out of its class, and fill the gap with the last member."""
    home["count"] -= 1
    slot = state.population.slot[unsigned(row)]
    last = state.by_size.members[home["start"] + home["count"]]
    state.by_size.members[slot] = last
    state.population.slot[last] = slot


def reindexed(state: State, blocks: Blocks) -> State:
    """The state with its classes laid out afresh: a counting sort, with room to grow."""
    clock, population, index = state.clock[0], state.population, state.by_size
    classes = index.classes[: len(index.ladder.edges) - 1]
    spans = blocks.spans(clock["rows"])
    # The spare columns keep each block's counters in cache lines of their own.
    tallies = np.zeros((len(spans), len(classes) + 16), np.uint32)
    blocks.each(
        spans,
        lambda b, start, stop: _tally(index.ladder, population.weight, start, stop, tallies[b]),
    )
    reached = np.cumsum(tallies, axis=0, dtype=np.uint32)
    counts = reached[-1, : len(classes)]
    capacities = counts + counts // 8 + (256 + clock["alive"] // (8 * len(classes)))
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
            index.ladder, population.weight, start, stop, cursors[b], members, population.slot
        ),
    )
    clock["cramped"], clock["stale"], clock["unsettled"] = False, True, True
    return state


@entry
def _tally(ladder: Ladder, weight: Floats, start: int, stop: int, tally: Integers) -> None:
    for row in range(unsigned(start), unsigned(stop)):
        if weight[row] > 0:
            tally[rung(ladder, weight[row])] += 1


@entry
def _scatter(
    ladder: Ladder,
    weight: Floats,
    start: int,
    stop: int,
    cursors: Integers,
    members: Integers,
    slot: Integers,
) -> None:
    for row in range(unsigned(start), unsigned(stop)):
        if weight[row] > 0:
            home = rung(ladder, weight[row])
            place = cursors[home]
            members[place], slot[row], cursors[home] = row, place, place + 1
