"""Proposes events at rates that are known to be too high.

The rates come from bounds on the count of each size class and on the rate of each channel. While
the bounds hold, proposals are independent of the population and of each other. So they are drawn in
batches, in loops without branches, and the rows that they will need are fetched from memory early.
"""

import math

import numpy as np

from abm.arrays import Record
from abm.engine import alias
from abm.engine.machine import prefetch, scaled
from abm.engine.random import exponential_of, fraction_of, step_lanes
from abm.engine.state import BATCH, FORAGE, HEADROOM, HUNT, RECRUIT, RESPIRE, State
from abm.jit import kernel, routine, signed, unsigned
from abm.tables import NOBODY

WASTE = 0.015  # the share of all proposals that one unit of slack may cost in one class
_FOR_CHANNEL, _FOR_PREY, _FOR_ACTOR, _FOR_WAIT = range(4 * BATCH, 8 * BATCH, BATCH)
CACHED_ROWS = 10_000  # a smaller population stays in the processor's caches by itself


@kernel
def propose(state: State) -> None:
    """Draw the next batch. Each loop waits on one table only, so that its passes overlap."""
    clock, channels, classes = state.clock[0], state.channels, state.by_size.classes
    words, batch = state.lanes, channels.proposals
    columns, mean_wait = clock["columns"], clock["mean_wait"]
    step_lanes(words)
    for place in range(BATCH):
        word = words[_FOR_CHANNEL + place]
        batch[place]["channel"] = alias.choose(channels.table, unsigned(0), columns, word)
    for place in range(BATCH):
        proposal, word = batch[place], words[_FOR_PREY + place]
        channel = channels.all[proposal["channel"]]
        proposal["kind"], proposal["actor"] = channel["kind"], channel["actor"]
        proposal["dish"] = alias.choose(channels.menus, channel["menu"], channel["columns"], word)
    for place in range(BATCH):
        proposal = batch[place]
        slot, rest = scaled(words[_FOR_ACTOR + place], classes[proposal["actor"]]["slots"])
        proposal["slot"], proposal["luck"] = slot, fraction_of(rest)
        proposal["wait"] = exponential_of(words[_FOR_WAIT + place], state.random) * mean_wait
    for place in range(BATCH):
        proposal, word = batch[place], words[_FOR_PREY + place]
        dish, sure = channels.dishes[proposal["dish"]], channels.all[proposal["channel"]]["sure"]
        # The word's high half chose the dish, so its low half leads here.
        share = fraction_of((word << unsigned(32)) | (word >> unsigned(32)))
        proposal["prey"] = dish["ratio"] + share * dish["width"]
        proposal["is_sure"] = proposal["luck"] < sure * dish["sure"]
    clock["cursor"] = 0
    if clock["rows"] > CACHED_ROWS:
        _fetch_rows(state)


@kernel
def _fetch_rows(state: State) -> None:
    """Start loading what the batch will read, first the members of classes and then their rows."""
    channels, index, population = state.channels, state.by_size, state.population
    for place in range(unsigned(BATCH)):
        proposal = channels.proposals[place]
        proposal["member"] = index.classes[proposal["actor"]]["start"] + proposal["slot"]
        prefetch(index.members, proposal["member"])
        if proposal["kind"] == HUNT:
            prey = index.classes[channels.all[proposal["channel"]]["target"]]
            proposal["dish"] = prey["start"] + signed(proposal["prey"] * prey["slots"])
            prefetch(index.members, proposal["dish"])
    for place in range(unsigned(BATCH)):
        proposal = channels.proposals[place]
        row = index.members[proposal["member"]]
        prefetch(population.weight, row)
        prefetch(population.slot, row)
        if len(state.books.events) > 1:
            prefetch(population.species, row)
        if proposal["kind"] == HUNT:
            row = index.members[proposal["dish"]]
            prefetch(population.weight, row)
            prefetch(population.slot, row)
            prefetch(population.species, row)
            prefetch(population.identity, row)
            prefetch(population.tags, row)
            prefetch(population.multiplicity, row)
            prefetch(population.origin, row)


@kernel
def _is_leaped(channel: Record, home: Record) -> bool:
    """Whether a leap sums this channel's events, so that they are not to be proposed."""
    return home["reservoir"] == NOBODY and channel["kind"] in (FORAGE, RESPIRE)


@routine
def rebuild(state: State) -> None:
    """Set new bounds on the counts, and make the table of channels."""
    clock, classes, channels = state.clock[0], state.by_size.classes, state.channels
    size = len(channels.all)
    # Loose bounds waste proposals and tight ones waste rebuilds, so steer between the two.
    if clock["misses"] > clock["most_misses"]:
        clock["slack"] = max(clock["slack"] / 1.1, 0.5)
    elif clock["cursor"] < BATCH:
        clock["slack"] = min(clock["slack"] * 1.1, 8.0)
    if clock["rebuilds"] % 8 == 0 or clock["misses"] > clock["most_misses"]:
        _price_slots(state)
    clock["rebuilds"] += 1
    _set_bounds(state)
    total = 0.0
    for place in range(size):
        channel = channels.all[place]
        rate, home = channel["bound"], classes[channel["actor"]]
        if channel["kind"] != RECRUIT:
            rate *= 0.0 if clock["leaping"] and _is_leaped(channel, home) else home["bound"]
        if channel["kind"] == HUNT:
            rate *= classes[channel["target"]]["bound"]
        channels.rates[place] = rate
        total += rate
    clock["columns"] = alias.fill(channels.table, channels.rates, 0, size, channels.stack)
    clock["mean_wait"] = 1 / total if total > 0 else np.inf
    clock["most_misses"] = size + 32
    clock["misses"], clock["stale"] = 0, False
    clock["cursor"] = BATCH  # what is left of the batch was drawn under the old bounds


@kernel
def _price_slots(state: State) -> None:
    """Find the rate of proposals that one more slot would add in each class."""
    clock, classes = state.clock[0], state.by_size.classes
    simulated, total = len(state.by_size.ladder.edges) - 1, 0.0
    for place in range(simulated):
        classes[place]["bound"], classes[place]["cost"] = classes[place]["count"], 0.0
    for place in range(len(state.channels.all)):
        channel = state.channels.all[place]
        rate, home = channel["bound"], classes[channel["actor"]]
        if channel["kind"] == RECRUIT:
            total += rate
        elif not (clock["leaping"] and _is_leaped(channel, home)):
            if channel["kind"] == HUNT:
                classes[channel["target"]]["cost"] += rate * home["bound"]
                rate *= classes[channel["target"]]["bound"]
            home["cost"] += rate
            total += rate * home["bound"]
    clock["total_rate"] = total


@kernel
def _set_bounds(state: State) -> None:
    """Let each count rise by a few standard deviations, unless an empty slot there costs much."""
    clock, classes = state.clock[0], state.by_size.classes
    total = clock["total_rate"]
    for place in range(len(state.by_size.ladder.edges) - 1):
        home = classes[place]
        spare = math.sqrt(home["count"] + 1.0) + home["count"] / 256
        if home["cost"] * spare > WASTE * total:
            spare = WASTE * total / home["cost"]
        wanted = home["count"] + np.floor(clock["slack"] * spare)
        home["bound"] = min(wanted, home["capacity"] - HEADROOM)
        home["slots"] = home["bound"]
