"""The exact method: thinning, in constant time an event and with continuous weights.

Events are proposed at rates that are known to be too high, from bounds on the count of each size
class and on the rate of each channel. A proposal is then accepted with the true rate over the
bound, which leaves exactly the process that was asked for.
"""

import math

import numpy as np

from abm.arrays import Record
from abm.engine import alias
from abm.engine.events import act, eat, hatch, kill, recruit, species_of
from abm.engine.random import exponential, uniform
from abm.engine.rates import forage_rate, hunt_rate, locate, own_rate
from abm.engine.state import FORAGE, HEADROOM, HUNT, RECRUIT, RESPIRE, State
from abm.jit import entry, kernel, routine
from abm.processes.prescribed import density
from abm.tables import NOBODY

REACHED, PAUSED, NEEDS_ROOM = range(3)
EMPTY = -2  # a proposal of somebody who is not there


@entry
def run_events(state: State, until: float, budget: int) -> int:
    """Fire the events before `until`, but return after `budget` proposals or to be given room."""
    clock = state.clock[0]
    for _ in range(budget):
        if clock["unsettled"]:
            if needs_room(state):
                return NEEDS_ROOM
            _settle(state)
            continue
        if clock["next_time"] > until:
            clock["time"] = until  # `next_time` stands, so stopping here changes nothing
            return REACHED
        clock["time"] = clock["next_time"]
        clock["proposals"] += 1
        chosen = alias.draw(state.channels.table, np.uint32(0), clock["columns"], state.random)
        _attempt(state, state.channels.all[chosen])
        if not clock["unsettled"]:
            clock["next_time"] += exponential(state.random) * clock["mean_wait"]
    return PAUSED


@kernel
def needs_room(state: State) -> bool:
    """Whether one more event might overflow an array, or the population has passed its limit."""
    clock = state.clock[0]
    return (
        clock["cramped"]
        or clock["alive"] > len(state.population.weight) - HEADROOM
        or clock["alive"] > state.rules[0]["most_organisms"]
        or clock["logged"] > len(state.books.log) - HEADROOM
    )


@kernel
def _settle(state: State) -> None:
    """Do one thing that the last event left undone."""
    clock = state.clock[0]
    if clock["brood"] > 0:
        hatch(state)
    elif clock["stale"]:
        _rebuild(state)
    else:
        clock["next_time"] = clock["time"] + exponential(state.random) * clock["mean_wait"]
        clock["unsettled"] = False


@kernel
def _attempt(state: State, channel: Record) -> None:
    """Propose one event of a channel, and fire it if it is accepted."""
    kind, home = channel["kind"], state.index.classes[channel["actor"]]
    if kind == RECRUIT:
        recruit(state)
        return
    row, weight, luck = _pick(state, home)
    if row == EMPTY:
        return
    if kind == FORAGE:
        prey, prey_weight = NOBODY, _forage(state, channel, row, weight, luck)
    elif kind == HUNT:
        prey, prey_weight = _hunt(state, channel, row, home, weight, luck)
    else:
        if luck < channel["sure"] or luck * channel["bound"] < _rate(state, kind, row, weight):
            act(state, kind, row, home, weight)
        return
    if prey_weight > 0:
        eat(state, row, home, weight, prey, prey_weight)


@kernel
def _pick(state: State, home: Record) -> tuple[int, float, float]:
    """The row and the weight of a random member of a class, and a spare uniform number."""
    if home["reservoir"] != NOBODY:
        return _pick_from_reservoir(state, home)
    spot = uniform(state.random) * home["bound"]
    slot = np.uint32(spot)
    if slot >= home["count"]:
        clock = state.clock[0]
        clock["misses"] += 1
        if clock["misses"] > clock["most_misses"]:
            clock["stale"] = clock["unsettled"] = True
        return EMPTY, 0.0, 0.0
    row = state.index.members[home["start"] + slot]
    return int(np.int64(row)), state.population.weight[row], spot - slot


@kernel
def _pick_from_reservoir(state: State, home: Record) -> tuple[int, float, float]:
    weight = home["low"] + uniform(state.random) * (home["high"] - home["low"])
    spectrum = state.biology.prescribed[home["reservoir"]]
    present = density(spectrum, state.biology.points, math.log(weight)) / weight
    luck = uniform(state.random) * home["most_dense"] / present
    return NOBODY if luck < 1 else EMPTY, weight, luck


@kernel
def _forage(state: State, channel: Record, row: int, weight: float, luck: float) -> float:
    """The weight of the prescribed prey that is eaten, or 0 if the proposal fails."""
    channels, spectrum = state.channels, state.biology.prescribed[channel["target"]]
    chosen = alias.draw(channels.menus, channel["menu"], channel["columns"], state.random)
    dish = channels.dishes[chosen]
    prey_weight = weight * (dish["ratio"] + uniform(state.random) * dish["width"])
    if (prey_weight < spectrum["low"]) | (prey_weight >= spectrum["high"]):
        return 0.0
    if luck < dish["sure"] * channel["sure"]:
        return prey_weight
    rate = forage_rate(state, species_of(state, row), weight, prey_weight, channel["target"])
    return prey_weight if luck * dish["bound"] * channel["most_hungry"] < rate else 0.0


@kernel
def _hunt(
    state: State, channel: Record, row: int, home: Record, weight: float, luck: float
) -> tuple[int, float]:
    """Kill a simulated prey and return its identity and weight; a weight of 0 if it escapes."""
    prey_row, prey_weight, _ = _pick(state, state.index.classes[channel["target"]])
    if prey_row == EMPTY or prey_weight >= weight:
        return NOBODY, 0.0
    if luck >= channel["sure"]:
        eater, eaten = species_of(state, row), species_of(state, prey_row)
        rate = hunt_rate(state, eater, weight, eaten, prey_weight)
        if luck * channel["bound"] * state.rules[0]["volume"] >= rate:
            return NOBODY, 0.0
    prey = state.population.identity[prey_row] if state.clock[0]["detailed_tags"] else NOBODY
    kill(state, row, home, weight, prey_row)
    return prey, prey_weight


@kernel
def _rate(state: State, kind: int, row: int, weight: float) -> float:
    x = math.log(weight)
    log_maturity = 0.0 if row == NOBODY else state.population.origin[row]["log_maturity"]
    spot, species = locate(state.fields, state.rules[0], x), species_of(state, row)
    return own_rate(state.biology, state.fields, np.int64(kind), species, x, spot, log_maturity)


@kernel
def _is_leaped(channel: Record, home: Record) -> bool:
    """Whether a leap sums this channel's events, so that they are not to be proposed."""
    return home["reservoir"] == NOBODY and channel["kind"] in (FORAGE, RESPIRE)


@routine
def _rebuild(state: State) -> None:
    """Set new bounds on the counts, and make the table of channels."""
    clock, classes, channels = state.clock[0], state.index.classes, state.channels
    size = len(channels.all)
    # Loose bounds waste proposals and tight ones waste rebuilds, so steer between the two.
    if clock["misses"] > clock["most_misses"]:
        clock["slack"] = max(clock["slack"] / 1.1, 0.5)
    elif clock["proposals"] > 0:
        clock["slack"] = min(clock["slack"] * 1.1, 8.0)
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
    clock["proposals"], clock["misses"], clock["stale"] = 0, 0, False


@kernel
def _set_bounds(state: State) -> None:
    """Let each count rise by a few standard deviations, unless an empty slot there costs much."""
    clock, classes = state.clock[0], state.index.classes
    simulated, total = len(state.index.ladder.edges) - 1, 0.0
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
    for place in range(simulated):
        home = classes[place]
        spare = math.sqrt(home["count"] + 1.0) + home["count"] / 256
        if home["cost"] * spare > 0.05 * total:
            spare = 0.05 * total / home["cost"]
        wanted = home["count"] + np.floor(clock["slack"] * spare)
        home["bound"] = min(wanted, home["capacity"] - HEADROOM)
