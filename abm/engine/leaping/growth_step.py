"""The growth half of a leap: a pass over every organism, shared among threads.

Threads touch only their own rows. Whatever changes who is alive, or writes to the log, is put on a
list and followed up afterwards in order.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from abm.arrays import Floats, Records
from abm.engine.exact.events import GROWN
from abm.engine.exact.loop import needs_room
from abm.engine.leaping.growth import Environment, grow
from abm.engine.numerics.random import Stream, branch, uniform
from abm.engine.population.changes import LEFT, displace, replacement
from abm.engine.population.rows import log_growth, remove_row, tags_of, within_range
from abm.engine.population.state import State, record
from abm.engine.population.workspace import Workspace
from abm.jit import entry, kernel, signed, unsigned
from abm.processes.maturation import NEVER
from abm.tables import CAUSES, MASS, NOBODY, Cause

MEALS, RESPIRED = int(Cause.MEALS), int(Cause.RESPIRED)
# An organism to follow up. It weighed `before`, has gained `gain`, and is grown up to `time`.
TASK = record(floats="before gain time", integers="row fate")


class Block(NamedTuple):
    """What one block of rows writes to."""

    stream: Stream
    ledger: Floats
    events: Floats
    tasks: Records
    hazards: Floats  # workspace


def growth_step(
    space: Workspace, environment: Environment, until: float, work: Callable[..., int], *extra: Any
) -> None:
    """Call `work(state, environment, block, start, stop, until, *extra)`, and follow up."""
    state = space.state
    status = state.status[0]
    spans, species = space.blocks.spans(status["rows"]), len(state.events)
    # The spare words and rows keep each block's sums in cache lines of their own.
    streams = np.zeros((len(spans), 16), np.uint64)
    branch(state.random, streams)
    ledgers = np.zeros((len(spans), species + 1, CAUSES, 2))
    events = np.zeros((len(spans), species + 16))
    tasks = space.scratch(TASK)
    found = [tasks[:0]] * len(spans)

    def run(b: int, start: int, stop: int) -> None:
        hazards = np.zeros(len(state.biology.rates) + 16)
        block = Block(streams[b], ledgers[b], events[b], tasks[start:stop], hazards)
        found[b] = block.tasks[: work(state, environment, block, start, stop, until, *extra)]

    space.blocks.each(spans, run)
    state.ledger[:] += ledgers.sum(axis=0)[:species]
    state.events[:] += events.sum(axis=0)[:species]
    status["stale_index"] = False  # the index is out of date, and nothing below uses it
    nursery_step = _nursery_step(state, until - status["grown_until"])
    for waiting in found:
        while len(
            waiting := waiting[_follow_up(space.state, environment, waiting, until, nursery_step) :]
        ):
            space.make_room()
    status["stale_index"] = status["pending"] = True
    status["first_new_id"] = status["next_id"]


def _nursery_step(state: State, leap: float) -> float:
    """The nursery is narrow, and when its members leave matters, so they take shorter leaps."""
    constants = state.constants[0]
    if not constants["nursery_high"]:
        return leap
    width = np.log(constants["nursery_high"] / constants["nursery_low"])
    return leap * min(max(width / (8 * constants["accuracy"]), 0.01), 0.25)


@kernel
def grown_until(state: State, row: int) -> float:
    """The time up to which an organism has grown, or its birth if that is later."""
    status = state.status[0]
    if state.population.identity[unsigned(row)] >= status["first_new_id"]:
        return state.population.origin[row]["birth_time"]
    return status["grown_until"]


@kernel
def in_nursery(state: State, weight: float) -> bool:
    """Whether a weight is in the nursery's range."""
    return (weight < state.constants[0]["nursery_high"]) & (
        weight >= state.constants[0]["nursery_low"]
    )


@kernel
def add_task(block: Block, place: int, row: int, before: float, gain: float, time: float) -> int:
    """Put an organism on the list. Returns the list's new length."""
    task = block.tasks[place]
    task["row"], task["before"], task["gain"], task["time"] = row, before, gain, time
    task["fate"] = NOBODY
    return place + 1


@kernel
def _feed(state: State, environment: Environment, block: Block, row: int, duration: float) -> float:
    """Grow one organism and book it. Returns its gain."""
    population, place = state.population, unsigned(row)
    which, log_maturity = population.species[place], 0.0
    if environment.biology.species[which]["maturation_shape"] != NEVER:
        log_maturity = population.origin[place]["log_maturity"]
    weight = population.weight[place]
    gain, loss, events = grow(
        environment, signed(which), log_maturity, weight, duration, block.stream
    )
    population.weight[place] = max(weight + gain - loss, 1e-300)
    block.ledger[which, GROWN, MASS] += gain
    block.ledger[which, RESPIRED, MASS] -= loss
    block.events[which] += events
    return gain


@entry
def grow_block(
    state: State, environment: Environment, block: Block, start: int, stop: int, until: float
) -> int:
    """Grow the organisms of one block. Returns how many need following up."""
    population, posted = state.population, 0
    for row in range(start, stop):
        before = population.weight[unsigned(row)]
        if before == 0:
            continue
        since = grown_until(state, row)
        if in_nursery(state, before):
            posted = add_task(block, posted, row, before, 0.0, since)
            continue
        gain = _feed(state, environment, block, row, until - since)
        species, after = population.species[unsigned(row)], population.weight[unsigned(row)]
        if tags_of(state, row) or not within_range(state, species, after):
            posted = add_task(block, posted, row, before, gain, until)
    return posted


@entry
def _follow_up(
    state: State, environment: Environment, tasks: Records, until: float, nursery_step: float
) -> int:
    """Run tasks until room is short. Returns how many are done."""
    population, done = state.population, 0
    block = Block(state.random, state.ledger, state.events, tasks, state.events)
    while done < len(tasks) and not needs_room(state):
        task = tasks[done]
        row, before, gain, fate = task["row"], task["before"], task["gain"], task["fate"]
        time, left_nursery = task["time"], False
        while time < until:  # only a member of the nursery has growing still to do
            step = until - time if left_nursery else min(nursery_step, until - time)
            gain += _feed(state, environment, block, row, step)
            if not left_nursery and not in_nursery(state, population.weight[row]):
                left_nursery = True
                born = time + uniform(state.random) * step
                newborn = replacement(state, row, born)
                add_task(block, done, newborn, population.weight[newborn], 0.0, born)
            time = until if step >= until - time else time + step
        after = population.weight[row]
        if tags_of(state, row):
            log_growth(state, row, MEALS, until, before, after, NOBODY, np.nan, gain)
        if fate == NOBODY and not within_range(state, population.species[row], after):
            fate = LEFT
        if fate != NOBODY:
            remove_row(state, row, fate, until, NOBODY, np.nan)
        done += not left_nursery  # otherwise the newborn has taken over the task
    return done


def thin_nursery(space: Workspace) -> None:
    """Displace as many from the nursery as grew or shrank into it during a growth step."""
    space.make_room()
    classes = space.state.by_size.classes
    members = int(classes["count"][classes["is_nursery"]].sum())
    while (members := _thin_nursery(space.state, members)) > space.state.status[0]["nursery_size"]:
        space.make_room()


@entry
def _thin_nursery(state: State, members: int) -> int:
    while members > state.status[0]["nursery_size"] and not needs_room(state):
        displace(state, members)
        members -= 1
    return members
