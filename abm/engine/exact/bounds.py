"""Sets the bounds on the counts, and makes the tables from which events are proposed.

Loose bounds waste proposals on empty slots, and tight ones must often be set anew. So a class has
two. The bound on it as prey enters the channels of all its predators, and is loose. The bound on it
as actors enters only the small table of classes, and can be tight.
"""

import math

import numpy as np

from abm.arrays import Floats, Record, Records
from abm.engine.numerics import alias
from abm.engine.population.state import AS_ACTORS, AS_PREY, BATCH, HEADROOM, PREDATION, State
from abm.jit import kernel, routine, signed, unsigned
from abm.tables import NOBODY

WASTE = 0.015  # the share of all proposals that one unit of slack may cost in one class
LEAST_SLACK, MOST_SLACK = 0.5, 64.0
FIRST_BATCH = 8
STALE_EXTREMES = 32  # rebuilds, after which those with the greatest factors may well have died


@kernel
def count_miss(state: State, role: int) -> None:
    """Note that a proposal drew an empty slot, AS_ACTORS or AS_PREY."""
    slack, status = state.channels.slacks[role], state.status[0]
    slack["misses"] += 1
    if slack["misses"] > slack["most_misses"]:
        status["stale_actors"] = status["pending"] = True
        status["stale_bounds"] |= role == AS_PREY


@kernel
def rebuild(state: State) -> None:
    """Set anew the bounds that are stale, and their tables."""
    status, channels, classes = state.status[0], state.channels, state.by_size.classes
    simulated, under_way = state.constants[0]["simulated_classes"], status["cursor"] < BATCH
    if status["stale_bounds"]:
        _rebuild_channels(state, under_way)
    slack = _steer(channels.slacks[AS_ACTORS], under_way and not status["stale_bounds"])
    # Recruitment follows the classes. A leap leaves it nothing to do.
    total = recruiting = 0.0 if status["leaping"] else channels.all[len(channels.all) - 1]["bound"]
    for place in range(len(classes)):
        total += classes[place]["rate"] * _members(classes[place])
    proposed = channels.rates[len(classes)] = recruiting
    for place in range(len(classes)):
        size_class = classes[place]
        if place < simulated:
            wanted = _with_spare(size_class, slack, size_class["rate"], total)
            size_class["slots"] = size_class["bound"] = min(wanted, size_class["prey_slots"])
        channels.rates[place] = size_class["rate"] * size_class["bound"]
        proposed += channels.rates[place]
    size = len(classes) + 1
    status["columns"] = alias.fill(channels.class_table, channels.rates, 0, size, channels.stack)
    status["mean_wait"] = 1 / proposed if proposed > 0 else np.inf
    status["stale_actors"] = status["stale_bounds"] = False
    status["cursor"], status["batch"] = BATCH, FIRST_BATCH  # the rest was drawn under old bounds


@kernel
def _members(size_class: Record) -> float:
    return size_class["count"] if size_class["reservoir"] == NOBODY else size_class["bound"]


@kernel
def _steer(slack: Record, overflowed: bool) -> float:
    """Loosen or tighten, so that the two reasons to set bounds anew are about as frequent."""
    if slack["misses"] > slack["most_misses"]:
        slack["slack"] = max(slack["slack"] / 1.1, LEAST_SLACK)
    elif overflowed:
        slack["slack"] = min(slack["slack"] * 1.1, MOST_SLACK)
    slack["misses"] = 0
    return slack["slack"]


@kernel
def _with_spare(size_class: Record, slack: float, cost: float, total: float) -> float:
    """A count with a few standard deviations more, unless an empty slot there costs much."""
    spare = math.sqrt(size_class["count"] + 1.0) + size_class["count"] / 256
    if cost * spare > WASTE * total:
        spare = WASTE * total / cost
    return min(size_class["count"] + np.floor(slack * spare), size_class["capacity"] - HEADROOM)


@routine
def _rebuild_channels(state: State, under_way: bool) -> None:
    """Set the bounds on the counts of prey, and make each class's table of channels."""
    status, channels, classes = state.status[0], state.channels, state.by_size.classes
    prey = channels.slacks[AS_PREY]
    if status["rebuilds"] % 8 == 0 or prey["misses"] > prey["most_misses"]:
        status["total_rate"] = _price_prey(state)
    status["rebuilds"] += 1
    if state.constants[0]["has_factors"] and status["rebuilds"] % STALE_EXTREMES == 0:
        status["stale_factors"] |= not status["leaping"]
    slack = _steer(prey, under_way)
    for place in range(state.constants[0]["simulated_classes"]):
        size_class = classes[place]
        # Those that nobody eats may as well fill their room.
        own = slack if size_class["prey_cost"] else MOST_SLACK
        size_class["prey_slots"] = _with_spare(
            size_class, own, size_class["prey_cost"], status["total_rate"]
        )
    _pool(channels.pools, channels.appeal, classes)
    for place in range(len(classes)):
        size_class, total = classes[place], 0.0
        first = signed(size_class["first_channel"])
        size = 0 if _is_leaped(state, size_class) else signed(size_class["channels"])
        for which in range(unsigned(first), unsigned(first + size)):
            channel = channels.all[which]
            rate = channel["bound"]
            if channel["kind"] == PREDATION:
                rate *= channels.pools[size_class["group"], channel["target"]]["bound"]
            channels.rates[which] = rate
            total += rate
        size_class["rate"] = total
        size_class["columns"] = alias.fill(
            channels.table, channels.rates, first, size, channels.stack
        )


@kernel
def _is_leaped(state: State, size_class: Record) -> bool:
    """A leap leaves to this method only what the members of source reservoirs do."""
    return state.status[0]["leaping"] and (
        size_class["reservoir"] == NOBODY
        or not state.biology.prescribed[size_class["reservoir"]]["is_source"]
    )


@kernel
def _price_prey(state: State) -> float:
    """Find the rate of proposals that one more slot of prey would add in each class, and the whole
    rate with none to spare."""
    channels, classes = state.channels, state.by_size.classes
    pools, appeal = channels.pools, channels.appeal
    total = channels.all[len(channels.all) - 1]["bound"]
    for place in range(state.constants[0]["simulated_classes"]):
        classes[place]["prey_slots"], classes[place]["prey_cost"] = classes[place]["count"], 0.0
    _pool(pools, appeal, classes)
    for place in range(len(channels.all) - 1):
        channel = channels.all[place]
        size_class = classes[channel["actor"]]
        if not _is_leaped(state, size_class):
            rate = channel["bound"] * _members(size_class)
            if channel["kind"] == PREDATION:
                pool = pools[size_class["group"], channel["target"]]
                pool["cost"] += rate
                rate *= pool["bound"]
            total += rate
    for eaters in range(len(pools)):
        for group in range(appeal.shape[1]):
            for size in range(pools.shape[1]):
                cost = appeal[eaters, group] * pools[eaters, size]["cost"]
                classes[group * pools.shape[1] + size]["prey_cost"] += cost
    return total


@routine
def _pool(pools: Records, appeal: Floats, classes: Records) -> None:
    """Sum the bounds on the counts of prey over their groups, for each group of predators."""
    for eaters in range(len(pools)):
        for size in range(pools.shape[1]):
            total = 0.0
            for group in range(appeal.shape[1]):
                prey = classes[group * pools.shape[1] + size]
                total += appeal[eaters, group] * prey["prey_slots"]
            pools[eaters, size]["bound"], pools[eaters, size]["cost"] = total, 0.0
