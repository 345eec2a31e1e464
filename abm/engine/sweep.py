"""The growth half of a leap: a pass over every organism, shared among threads.

Threads touch only their own rows. Whatever changes who is alive, or writes to the log, is put on a
list and followed up afterwards in order.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from abm.arrays import Floats, Records
from abm.engine.changes import LEFT, displace, replacement
from abm.engine.events import GROWN, RESPIRED
from abm.engine.exact import needs_room
from abm.engine.growth import Waters, grow
from abm.engine.population import log_growth, retire, tags_of, within_range
from abm.engine.random import Stream, branch, uniform
from abm.engine.state import MASS, State, record
from abm.engine.workspace import Workspace
from abm.jit import entry, kernel, signed, unsigned
from abm.processes.reproduction import NEVER
from abm.tables import BOOKED, NOBODY, Cause

MEALS = int(Cause.MEALS)
# An organism to follow up. It weighed `before`, has gained `gain`, and is grown up to `time`.
ERRAND = record(floats="before gain time", integers="row fate")


class Share(NamedTuple):
    """What one block of rows writes to."""

    stream: Stream
    ledger: Floats
    events: Floats
    errands: Records


def sweep(
    space: Workspace, waters: Waters, until: float, work: Callable[..., int], *extra: Any
) -> None:
    """Call `work(state, waters, share, start, stop, until, *extra)` by block, and follow up."""
    state = space.state
    clock = state.clock[0]
    spans, species = space.blocks.spans(clock["rows"]), len(state.books.events)
    # The spare words and rows keep each block's sums in cache lines of their own.
    streams = np.zeros((len(spans), 16), np.uint64)
    branch(state.random, streams)
    ledgers = np.zeros((len(spans), species + 1, BOOKED, 2))
    events = np.zeros((len(spans), species + 16))
    errands = space.scratch(ERRAND)
    found = [errands[:0]] * len(spans)

    def run(block: int, start: int, stop: int) -> None:
        share = Share(streams[block], ledgers[block], events[block], errands[start:stop])
        found[block] = share.errands[: work(state, waters, share, start, stop, until, *extra)]

    space.blocks.each(spans, run)
    state.books.ledger[:] += ledgers.sum(axis=0)[:species]
    state.books.events[:] += events.sum(axis=0)[:species]
    clock["cramped"] = False  # the index is out of date, and nothing below uses it
    nursery_step = _nursery_step(state, until - clock["grown_until"])
    for waiting in found:
        while len(
            waiting := waiting[_follow_up(space.state, waters, waiting, until, nursery_step) :]
        ):
            space.make_room()
    clock["cramped"] = clock["unsettled"] = True
    clock["first_new_id"] = clock["next_id"]


def _nursery_step(state: State, leap: float) -> float:
    """The nursery is narrow, and when its members leave matters, so they take shorter leaps."""
    rules = state.rules[0]
    if not rules["nursery_high"]:
        return leap
    width = np.log(rules["nursery_high"] / rules["nursery_low"])
    return leap * min(max(width / (8 * rules["accuracy"]), 0.01), 0.25)


@kernel
def grown_until(state: State, row: int) -> float:
    """The time up to which an organism has grown: its birth, if that was since the last sweep."""
    clock = state.clock[0]
    if state.population.identity[unsigned(row)] >= clock["first_new_id"]:
        return state.population.origin[row]["birth_time"]
    return clock["grown_until"]


@kernel
def in_nursery(state: State, weight: float) -> bool:
    """Whether a weight is in the nursery's range."""
    return (weight < state.rules[0]["nursery_high"]) & (weight >= state.rules[0]["nursery_low"])


@kernel
def post(share: Share, place: int, row: int, before: float, gain: float, time: float) -> int:
    """Put an organism on the list. Returns the list's new length."""
    errand = share.errands[place]
    errand["row"], errand["before"], errand["gain"], errand["time"] = row, before, gain, time
    errand["fate"] = NOBODY
    return place + 1


@kernel
def _feed(state: State, waters: Waters, share: Share, row: int, duration: float) -> float:
    """Grow one organism and book it. Returns its gain."""
    population, place = state.population, unsigned(row)
    which, log_maturity = population.species[place], 0.0
    if waters.biology.species[which]["maturation_shape"] != NEVER:
        log_maturity = population.origin[place]["log_maturity"]
    weight = population.weight[place]
    gain, loss, events = grow(waters, signed(which), log_maturity, weight, duration, share.stream)
    population.weight[place] = max(weight + gain - loss, 1e-300)
    share.ledger[which, GROWN, MASS] += gain
    share.ledger[which, RESPIRED, MASS] -= loss
    share.events[which] += events
    return gain


@entry
def grow_block(
    state: State, waters: Waters, share: Share, start: int, stop: int, until: float
) -> int:
    """Grow the organisms of one block. Returns how many need following up."""
    population, posted = state.population, 0
    for row in range(start, stop):
        before = population.weight[unsigned(row)]
        if before == 0:
            continue
        since = grown_until(state, row)
        if in_nursery(state, before):
            posted = post(share, posted, row, before, 0.0, since)
            continue
        gain = _feed(state, waters, share, row, until - since)
        species, after = population.species[unsigned(row)], population.weight[unsigned(row)]
        if tags_of(state, row) or not within_range(state, species, after):
            posted = post(share, posted, row, before, gain, until)
    return posted


@entry
def _follow_up(
    state: State, waters: Waters, errands: Records, until: float, nursery_step: float
) -> int:
    """Run errands until room is short. Returns how many are done."""
    population, done = state.population, 0
    share = Share(state.random, state.books.ledger, state.books.events, errands)
    while done < len(errands) and not needs_room(state):
        errand = errands[done]
        row, before, gain, fate = errand["row"], errand["before"], errand["gain"], errand["fate"]
        time, left_nursery = errand["time"], False
        while time < until:  # only a member of the nursery has growing still to do
            step = until - time if left_nursery else min(nursery_step, until - time)
            gain += _feed(state, waters, share, row, step)
            if not left_nursery and not in_nursery(state, population.weight[row]):
                left_nursery = True
                born = time + uniform(state.random) * step
                newborn = replacement(state, row, born)
                post(share, done, newborn, population.weight[newborn], 0.0, born)
            time = until if step >= until - time else time + step
        after = population.weight[row]
        if tags_of(state, row):
            log_growth(state, row, MEALS, until, before, after, NOBODY, np.nan, gain)
        if fate == NOBODY and not within_range(state, population.species[row], after):
            fate = LEFT
        if fate != NOBODY:
            retire(state, row, fate, until, NOBODY, np.nan)
        done += not left_nursery  # otherwise the newborn has taken over the errand
    return done


def thin_nursery(space: Workspace) -> None:
    """Displace as many from the nursery as grew or shrank into it during a sweep."""
    space.make_room()
    classes = space.state.by_size.classes
    members = int(classes["count"][classes["is_nursery"]].sum())
    while (members := _thin_nursery(space.state, members)) > space.state.clock[0]["nursery_size"]:
        space.make_room()


@entry
def _thin_nursery(state: State, members: int) -> int:
    while members > state.clock[0]["nursery_size"] and not needs_room(state):
        displace(state, members)
        members -= 1
    return members
