"""The exact method: thinning, in constant time an event and with continuous weights.

Each proposal is accepted with its true rate over the bound at which it was made, which leaves
exactly the process that was asked for. A lower bound spares most evaluations of the true rate.
"""

import math

from abm.arrays import Record
from abm.engine.events import Actor, act, eat, hatch, kill, recruit
from abm.engine.population import species_of
from abm.engine.proposals import propose, rebuild
from abm.engine.random import uniform
from abm.engine.rates import forage_rate, hunt_rate, locate, own_rate
from abm.engine.state import BATCH, FORAGE, HEADROOM, HUNT, RECRUIT, State
from abm.jit import entry, kernel, signed, unsigned
from abm.processes.prescribed import density
from abm.tables import NOBODY

REACHED, PAUSED, NEEDS_ROOM = range(3)


@entry
def run_events(state: State, until: float, budget: int) -> int:
    """Fire the events before `until`, but return after `budget` proposals or to be given room."""
    clock = state.clock[0]
    for _ in range(budget):
        if clock["unsettled"]:
            if needs_room(state):
                return NEEDS_ROOM
            _settle(state)
        elif clock["cursor"] == BATCH:
            propose(state)
        else:
            proposal = state.channels.proposals[clock["cursor"]]
            time = clock["last_proposal"] + proposal["wait"]
            if not time <= until:
                clock["time"] = until  # the proposal stands, so stopping here changes nothing
                return REACHED
            clock["time"] = clock["last_proposal"] = time
            clock["cursor"] += 1
            _attempt(state, proposal)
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
        rebuild(state)
        clock["last_proposal"] = clock["time"]
    else:
        clock["unsettled"] = False


@kernel
def _attempt(state: State, proposal: Record) -> None:
    """Fire a proposed event if it is accepted."""
    kind, home = proposal["kind"], state.by_size.classes[proposal["actor"]]
    if kind == RECRUIT:
        recruit(state)
        return
    actor = _member(state, home, proposal["slot"])
    if actor.weight == 0:
        return
    if kind == FORAGE:
        prey, prey_weight = NOBODY, _forage(state, proposal, actor)
    elif kind == HUNT:
        prey, prey_weight = _hunt(state, proposal, actor, home)
    else:
        if proposal["is_sure"] or _happens(state, proposal, actor):
            act(state, kind, actor, home)
        return
    if prey_weight > 0:
        eat(state, actor, home, prey, prey_weight)


@kernel
def _member(state: State, home: Record, slot: int) -> Actor:
    """Whoever is in a slot of a class. An empty slot gives a weight of 0."""
    if slot < home["count"]:
        row = signed(state.by_size.members[home["start"] + slot])
        return Actor(row, species_of(state, row), state.population.weight[unsigned(row)])
    outsider = len(state.biology.species) - 1
    if home["reservoir"] != NOBODY:
        return Actor(NOBODY, outsider, _weight_in_reservoir(state, home))
    clock = state.clock[0]
    clock["misses"] += 1
    if clock["misses"] > clock["most_misses"]:
        clock["stale"] = clock["unsettled"] = True
    return Actor(NOBODY, outsider, 0.0)


@kernel
def _weight_in_reservoir(state: State, home: Record) -> float:
    weight = home["low"] + uniform(state.random) * (home["high"] - home["low"])
    spectrum = state.biology.prescribed[home["reservoir"]]
    present = density(spectrum, state.biology.points, math.log(weight)) / weight
    return weight if uniform(state.random) * home["most_dense"] < present else 0.0


@kernel
def _forage(state: State, proposal: Record, actor: Actor) -> float:
    """The weight of the prescribed prey that is eaten, or 0 if the proposal fails."""
    prey_weight = actor.weight * proposal["prey"]
    channel = state.channels.all[proposal["channel"]]
    spectrum = state.biology.prescribed[channel["target"]]
    if (prey_weight < spectrum["low"]) | (prey_weight >= spectrum["high"]):
        return 0.0
    if proposal["is_sure"]:
        return prey_weight
    rate = forage_rate(state, actor.species, actor.weight, prey_weight, channel["target"])
    bound = state.channels.dishes[proposal["dish"]]["bound"] * channel["most_hungry"]
    return prey_weight if proposal["luck"] * bound < rate else 0.0


@kernel
def _hunt(state: State, proposal: Record, actor: Actor, home: Record) -> tuple[int, float]:
    """Kill a simulated prey and return its identity and weight; a weight of 0 if it escapes."""
    channel = state.channels.all[proposal["channel"]]
    prey_home = state.by_size.classes[channel["target"]]
    prey = _member(state, prey_home, unsigned(signed(proposal["prey"] * prey_home["slots"])))
    if not 0 < prey.weight < actor.weight:
        return NOBODY, 0.0
    if not proposal["is_sure"]:
        rate = hunt_rate(state, actor.species, actor.weight, prey.species, prey.weight)
        if proposal["luck"] * channel["bound"] * state.rules[0]["volume"] >= rate:
            return NOBODY, 0.0
    identity = state.population.identity[prey.row] if state.clock[0]["detailed_tags"] else NOBODY
    kill(state, actor, home, prey)
    return identity, prey.weight


@kernel
def _happens(state: State, proposal: Record, actor: Actor) -> bool:
    x, kind = math.log(actor.weight), signed(proposal["kind"])
    log_maturity = (
        0.0 if actor.row == NOBODY else state.population.origin[actor.row]["log_maturity"]
    )
    spot = locate(state.fields, state.rules[0], x)
    rate = own_rate(state.biology, state.fields, kind, actor.species, x, spot, log_maturity)
    return proposal["luck"] * state.channels.all[proposal["channel"]]["bound"] < rate
