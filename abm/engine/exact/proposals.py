"""Proposes events at rates that are known to be too high.

The rates come from bounds on the count of each size class and on the rate of each channel. While
the bounds hold, proposals are independent of the population and of each other. So they are drawn in
batches, in loops without branches, and the rows that they will need are fetched from memory early.
"""

import math

import numpy as np

from abm.arrays import Floats, Record, Records
from abm.engine.numerics import alias
from abm.engine.numerics.intrinsics import prefetch, scaled
from abm.engine.numerics.random import exponential_of, fraction_of, step_lanes
from abm.engine.population.state import (
    BATCH,
    HEADROOM,
    PREDATION,
    RECRUITMENT,
    State,
)
from abm.jit import kernel, routine, signed, unsigned
from abm.tables import NOBODY

WASTE = 0.015  # the share of all proposals that one unit of slack may cost in one class
MOST_SLACK = 64.0
_FOR_CHANNEL, _FOR_PREY, _FOR_ACTOR, _FOR_WAIT = range(4 * BATCH, 8 * BATCH, BATCH)
CACHED_ROWS = 10_000  # a smaller population stays in the processor's caches by itself


@kernel
def propose(state: State) -> None:
    """Draw the next batch. Each loop waits on one table only, so that its passes overlap."""
    status, channels, classes = state.status[0], state.channels, state.by_size.classes
    words, batch = state.lanes, channels.proposals
    columns, mean_wait = status["columns"], status["mean_wait"]
    step_lanes(words)
    for place in range(BATCH):
        word = words[_FOR_CHANNEL + place]
        batch[place]["channel"] = alias.choose(channels.table, unsigned(0), columns, word)
    for place in range(BATCH):
        proposal, word = batch[place], words[_FOR_PREY + place]
        channel = channels.all[proposal["channel"]]
        proposal["kind"], proposal["actor"] = channel["kind"], channel["actor"]
        proposal["band"] = alias.choose(
            channels.band_table, channel["first_band"], channel["columns"], word
        )
    for place in range(BATCH):
        proposal = batch[place]
        slot, rest = scaled(words[_FOR_ACTOR + place], classes[proposal["actor"]]["slots"])
        proposal["slot"], proposal["chance"] = slot, fraction_of(rest)
        proposal["wait"] = exponential_of(words[_FOR_WAIT + place], state.random) * mean_wait
    for place in range(BATCH):
        proposal, word = batch[place], words[_FOR_PREY + place]
        band, squeeze = (
            channels.bands[proposal["band"]],
            channels.all[proposal["channel"]]["squeeze"],
        )
        # The word's high half chose the band, so its low half leads here.
        share = fraction_of((word << unsigned(32)) | (word >> unsigned(32)))
        proposal["prey"] = band["ratio"] + share * band["width"]
        proposal["is_squeezed"] = proposal["chance"] < squeeze * band["squeeze"]
    status["cursor"] = 0
    if status["rows"] > CACHED_ROWS:
        _fetch_rows(state)


@kernel
def prey_slot(state: State, proposal: Record) -> tuple[int, int, float]:
    """The class and the slot of the prey in a proposal of PREDATION, and that class's appeal."""
    channels, classes = state.channels, state.by_size.classes
    size, groups = unsigned(channels.all[proposal["channel"]]["target"]), channels.appeal.shape[1]
    if groups == 1:
        return size, unsigned(signed(proposal["prey"] * classes[size]["slots"])), 1.0
    eaters = classes[proposal["actor"]]["group"]
    left = proposal["prey"] * channels.pools[eaters, size]["bound"]
    for group in range(groups):
        place = unsigned(group * channels.pools.shape[1]) + size
        appeal = channels.appeal[eaters, unsigned(group)]
        if left < appeal * classes[place]["slots"]:
            return place, unsigned(signed(left / appeal)), appeal
        left -= appeal * classes[place]["slots"]
    return size, unsigned(classes[size]["slots"]), 1.0  # only by rounding: an empty slot


@kernel
def _fetch_rows(state: State) -> None:
    """Start loading what the batch will read, first the members of classes and then their rows."""
    channels, index, population = state.channels, state.by_size, state.population
    for place in range(unsigned(BATCH)):
        proposal = channels.proposals[place]
        proposal["member"] = index.classes[proposal["actor"]]["start"] + proposal["slot"]
        prefetch(index.members, proposal["member"])
        if proposal["kind"] == PREDATION:
            prey, slot, _ = prey_slot(state, proposal)
            proposal["band"] = index.classes[prey]["start"] + slot
            prefetch(index.members, proposal["band"])
    for place in range(unsigned(BATCH)):
        proposal = channels.proposals[place]
        row = index.members[proposal["member"]]
        prefetch(population.weight, row)
        prefetch(population.slot, row)
        if len(state.events) > 1:
            prefetch(population.species, row)
        if proposal["kind"] == PREDATION:
            row = index.members[proposal["band"]]
            prefetch(population.weight, row)
            prefetch(population.slot, row)
            prefetch(population.species, row)
            prefetch(population.identity, row)
            prefetch(population.tags, row)
            prefetch(population.multiplicity, row)
            prefetch(population.origin, row)


@kernel
def _is_leaped(state: State, channel: Record, size_class: Record) -> bool:
    """A leap leaves to this method only what the members of source reservoirs do."""
    return state.status[0]["leaping"] and (
        channel["kind"] == RECRUITMENT
        or size_class["reservoir"] == NOBODY
        or not state.biology.prescribed[size_class["reservoir"]]["is_source"]
    )


@routine
def rebuild(state: State) -> None:
    """Set new bounds on the counts, and make the table of channels."""
    status, classes, channels = state.status[0], state.by_size.classes, state.channels
    size = len(channels.all)
    # Loose bounds waste proposals and tight ones waste rebuilds, so steer between the two.
    if status["misses"] > status["most_misses"]:
        status["slack"] = max(status["slack"] / 1.1, 0.5)
    elif status["cursor"] < BATCH:
        status["slack"] = min(status["slack"] * 1.1, MOST_SLACK)
    if status["rebuilds"] % 8 == 0 or status["misses"] > status["most_misses"]:
        _price_slots(state)
    status["rebuilds"] += 1
    _set_bounds(state)
    _pool(channels.pools, channels.appeal, classes)
    total = 0.0
    for place in range(size):
        channel = channels.all[place]
        rate, size_class = channel["bound"], classes[channel["actor"]]
        if _is_leaped(state, channel, size_class):
            rate = 0.0
        if channel["kind"] != RECRUITMENT:
            rate *= size_class["bound"]
        if channel["kind"] == PREDATION:
            rate *= channels.pools[size_class["group"], channel["target"]]["bound"]
        channels.rates[place] = rate
        total += rate
    status["columns"] = alias.fill(channels.table, channels.rates, 0, size, channels.stack)
    status["mean_wait"] = 1 / total if total > 0 else np.inf
    status["most_misses"] = size // 2 + 32
    status["misses"], status["stale_bounds"] = 0, False
    status["cursor"] = BATCH  # what is left of the batch was drawn under the old bounds


@kernel
def _price_slots(state: State) -> None:
    """Find the rate of proposals that one more slot would add in each class."""
    status, classes = state.status[0], state.by_size.classes
    pools, appeal, total = state.channels.pools, state.channels.appeal, 0.0
    for place in range(state.constants[0]["simulated_classes"]):
        classes[place]["bound"], classes[place]["cost"] = classes[place]["count"], 0.0
    _pool(pools, appeal, classes)
    for place in range(len(state.channels.all)):
        channel = state.channels.all[place]
        rate, size_class = channel["bound"], classes[channel["actor"]]
        if channel["kind"] == RECRUITMENT:
            total += rate
        elif not _is_leaped(state, channel, size_class):
            if channel["kind"] == PREDATION:
                pool = pools[size_class["group"], channel["target"]]
                pool["cost"] += rate * size_class["bound"]
                rate *= pool["bound"]
            size_class["cost"] += rate
            total += rate * size_class["bound"]
    status["total_rate"] = total
    for eaters in range(len(pools)):
        for group in range(appeal.shape[1]):
            for size in range(pools.shape[1]):
                cost = appeal[eaters, group] * pools[eaters, size]["cost"]
                classes[group * pools.shape[1] + size]["cost"] += cost


@routine
def _pool(pools: Records, appeal: Floats, classes: Records) -> None:
    """Sum the bounds on the counts of prey over their groups, for each group of predators."""
    for eaters in range(len(pools)):
        for size in range(pools.shape[1]):
            total = 0.0
            for group in range(appeal.shape[1]):
                total += appeal[eaters, group] * classes[group * pools.shape[1] + size]["bound"]
            pools[eaters, size]["bound"], pools[eaters, size]["cost"] = total, 0.0


@kernel
def _set_bounds(state: State) -> None:
    """Let each count rise by a few standard deviations, unless an empty slot there costs much."""
    status, classes = state.status[0], state.by_size.classes
    total = status["total_rate"]
    for place in range(state.constants[0]["simulated_classes"]):
        size_class = classes[place]
        spare = math.sqrt(size_class["count"] + 1.0) + size_class["count"] / 256
        if size_class["cost"] * spare > WASTE * total:
            spare = WASTE * total / size_class["cost"]
        wanted = size_class["count"] + np.floor(status["slack"] * spare)
        size_class["bound"] = min(wanted, size_class["capacity"] - HEADROOM)
        size_class["slots"] = size_class["bound"]
