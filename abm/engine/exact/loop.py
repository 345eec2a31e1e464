"""The exact method: thinning, in constant time an event and with continuous weights.

Each proposal is accepted with its true rate over the bound at which it was made, which leaves
exactly the process that was asked for. A lower bound spares most evaluations of the true rate.
"""

import math

from abm.arrays import Record
from abm.biology.prescribed import density
from abm.engine.exact.bounds import count_miss, rebuild
from abm.engine.exact.events import Actor, act, eat, hatch, kill, recruit
from abm.engine.exact.proposals import prey_slot, propose
from abm.engine.fields.rates import (
    appetite_at,
    is_satiable,
    locate,
    predation_rate,
    rate_of,
    resource_rate,
)
from abm.engine.numerics.random import uniform
from abm.engine.population.census import NO_CENSUSES, Censuses, next_time, take_census
from abm.engine.population.changes import needs_room
from abm.engine.population.heredity import factor_of
from abm.engine.population.rows import log_maturity_of, species_of
from abm.engine.population.state import (
    ALONE,
    AS_ACTORS,
    AS_PREY,
    BATCH,
    FEED,
    MOST,
    PREDATION,
    RECRUITMENT,
    RESOURCE,
    State,
)
from abm.jit import entry, kernel, signed, unsigned
from abm.processes.predation import EXTERNAL_MEAL
from abm.tables import NOBODY

REACHED, PAUSED, NEEDS_ROOM = range(3)


def run_events(state: State, until: float, budget: int, censuses: Censuses = NO_CENSUSES) -> int:
    """Fire the events before `until`, but return after `budget` proposals or to be given room.

    The `censuses` that fall due on the way are taken too, unless the population is large. Then it
    returns at the time of the first that it does not take.
    """
    return _run_events(state, float(until), budget, censuses)


@entry
def _run_events(state: State, until: float, budget: int, censuses: Censuses) -> int:
    status, stop = state.status[0], min(until, next_time(censuses))
    for _ in range(budget):
        if status["pending"]:
            if needs_room(state) or status["stale_factors"]:
                return NEEDS_ROOM
            _resolve_pending(state)
        elif status["cursor"] == BATCH:
            propose(state)
        else:
            proposal = state.channels.proposals[status["cursor"]]
            time = status["last_proposal"] + proposal["wait"]
            if not time <= stop:
                status["time"] = stop  # the proposal stands, so stopping here changes nothing
                if next_time(censuses) > stop or not take_census(state, censuses):
                    return REACHED
                stop = min(until, next_time(censuses))
                continue
            status["time"] = status["last_proposal"] = time
            status["cursor"] += 1
            _attempt(state, proposal)
    return PAUSED


@kernel
def _resolve_pending(state: State) -> None:
    """Do one thing that the last event left undone."""
    status = state.status[0]
    if status["brood"] > 0:
        hatch(state)
    elif status["stale_actors"] or status["stale_bounds"]:
        rebuild(state)
        status["last_proposal"] = status["time"]
    else:
        status["pending"] = False


@kernel
def _attempt(state: State, proposal: Record) -> None:
    """Fire a proposed event if it is accepted."""
    kind, size_class = proposal["kind"], state.by_size.classes[proposal["actor"]]
    if kind == RECRUITMENT:
        recruit(state)
        return
    actor = _member(state, size_class, proposal["slot"], AS_ACTORS)
    if actor.weight == 0:
        return
    share = _own_share(state, proposal, actor.row)
    if proposal["chance"] >= share:
        return
    if kind == RESOURCE:
        prey, prey_weight = NOBODY, _resource_prey(state, proposal, actor)
    elif kind == PREDATION:
        prey, prey_weight = _simulated_prey(state, proposal, actor, size_class, share)
    else:
        channel = state.channels.all[proposal["channel"]]
        if not (
            proposal["chance"] < proposal["squeeze"]
            or proposal["chance"] * channel["bound"] < _rate(state, channel, actor)
        ):
            return
        if state.biology.rates[channel["target"], 0]["effect"] != FEED:
            act(state, signed(channel["target"]), actor, size_class)
            return
        prey, prey_weight = NOBODY, EXTERNAL_MEAL * actor.weight
    if prey_weight > 0:
        eat(state, actor, size_class, prey, prey_weight)


@kernel
def _own_share(state: State, proposal: Record, row: int) -> float:
    """The most that an actor's factors leave of a rate proposed for the greatest factors.

    The squeeze is lowered by the least that they leave.
    """
    constants, work = state.constants[0], state.heredity.work
    if not constants["has_factors"]:
        return 1.0
    column = state.channels.all[proposal["channel"]]["column"]
    least = most = factor_of(state, row, column)
    greatest = work[MOST, column]
    if is_satiable(constants) and proposal["kind"] != ALONE:
        intake = factor_of(state, row, constants["intake_column"])
        least, most = min(least, intake), max(most, intake)
        greatest = max(greatest, work[MOST, constants["intake_column"]])
    scale = 1 / greatest
    proposal["squeeze"] *= least * scale
    return most * scale


@kernel
def _member(state: State, size_class: Record, slot: int, role: int) -> Actor:
    """Whoever is in a slot of a class. An empty slot gives a weight of 0."""
    if slot < size_class["count"]:
        row = signed(state.by_size.members[size_class["start"] + slot])
        return Actor(row, species_of(state, row), state.population.weight[unsigned(row)])
    outsider = len(state.biology.species) - 1
    if size_class["reservoir"] != NOBODY:
        return Actor(NOBODY, outsider, _weight_in_reservoir(state, size_class))
    count_miss(state, role)
    return Actor(NOBODY, outsider, 0.0)


@kernel
def _weight_in_reservoir(state: State, size_class: Record) -> float:
    weight = size_class["low"] + uniform(state.random) * (size_class["high"] - size_class["low"])
    spectrum = state.biology.prescribed[size_class["reservoir"]]
    present = density(spectrum, state.biology.points, math.log(weight)) / weight
    return weight if uniform(state.random) * size_class["most_dense"] < present else 0.0


@kernel
def _resource_prey(state: State, proposal: Record, actor: Actor) -> float:
    """The weight of the prescribed prey that is eaten, or 0 if the proposal fails."""
    prey_weight = actor.weight * proposal["prey"]
    channel = state.channels.all[proposal["channel"]]
    spectrum = state.biology.prescribed[channel["target"]]
    if (prey_weight < spectrum["low"]) | (prey_weight >= spectrum["high"]):
        return 0.0
    if proposal["chance"] < proposal["squeeze"]:
        return prey_weight
    rate = resource_rate(state, actor.species, actor.weight, prey_weight, channel["target"])
    rate *= appetite_at(state, actor.row, actor.species, actor.weight)
    bound = state.channels.bands[proposal["band"]]["bound"] * channel["field_bound"]
    return prey_weight if proposal["chance"] * bound < rate else 0.0


@kernel
def _simulated_prey(
    state: State, proposal: Record, actor: Actor, size_class: Record, share: float
) -> tuple[int, float]:
    """Kill a simulated prey and return its identity and weight; a weight of 0 if it escapes."""
    channel = state.channels.all[proposal["channel"]]
    prey_class, slot, appeal = prey_slot(state, proposal)
    prey = _member(state, state.by_size.classes[prey_class], slot, AS_PREY)
    if not 0 < prey.weight < actor.weight:
        return NOBODY, 0.0
    exposure = factor_of(state, prey.row, state.constants[0]["exposure_column"])
    if state.constants[0]["has_factors"]:
        exposed = exposure / state.heredity.work[MOST, state.constants[0]["exposure_column"]]
        if proposal["chance"] >= share * exposed:
            return NOBODY, 0.0
        proposal["squeeze"] *= exposed
    if proposal["chance"] >= proposal["squeeze"]:
        rate = predation_rate(state, actor.species, actor.weight, prey.species, prey.weight)
        rate *= appetite_at(state, actor.row, actor.species, actor.weight) * exposure
        if proposal["chance"] * channel["bound"] * appeal * state.constants[0]["volume"] >= rate:
            return NOBODY, 0.0
    identity = state.population.identity[prey.row] if state.status[0]["detailed_tags"] else NOBODY
    kill(state, actor, size_class, prey)
    return identity, prey.weight


@kernel
def _rate(state: State, channel: Record, actor: Actor) -> float:
    x, kind = math.log(actor.weight), signed(channel["target"])
    log_maturity = log_maturity_of(state, actor.row, actor.species)
    position = locate(state.fields, state.constants[0], x)
    return rate_of(state, actor.row, kind, actor.species, x, position, log_maturity)
