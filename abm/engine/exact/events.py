"""What each kind of event does, once it has been accepted."""

import math
from typing import NamedTuple

import numpy as np

from abm.arrays import Record
from abm.biology.power_law import power_law_quantile
from abm.engine.fields.rates import draw_efficiency, draw_spawning
from abm.engine.numerics.random import uniform
from abm.engine.population.changes import arrive, depart, draw_maturity, reweigh
from abm.engine.population.heredity import remember_mother
from abm.engine.population.rows import log_growth, log_maturity_of, tags_of, within_range
from abm.engine.population.state import LAY, RECRUITS, REMOVE, SPAWN, State
from abm.jit import kernel, routine, unsigned
from abm.processes.maturation import NEVER, kept_for_growth
from abm.processes.reproduction import egg_weight
from abm.tables import MASS, NOBODY, Cause

BORN, RECRUITED, ENTERED = int(Cause.BORN), int(Cause.RECRUITED), int(Cause.ENTERED)
EATEN, GROWN = int(Cause.EATEN), int(Cause.GROWN)
MEAL, SPAWNING = int(Cause.MEAL), int(Cause.SPAWNING)


class Actor(NamedTuple):
    """Somebody who takes part in an event. A reservoir's member has the row NOBODY, and leaves a
    trace only if it kills somebody or lands in the simulated range."""

    row: int
    species: int
    weight: float


@kernel
def eat(state: State, actor: Actor, size_class: Record, prey: int, prey_weight: float) -> None:
    """The predator's side of a meal. `prey` is an identity, or NOBODY for prescribed food."""
    row, which, weight = actor
    species = state.biology.species[unsigned(which)]
    gain = draw_efficiency(species, state.random) * prey_weight
    if row == NOBODY:
        _land(state, size_class, weight + gain)
        return
    if species["maturation_shape"] != NEVER:
        log_maturity = log_maturity_of(state, row, which)
        gain *= kept_for_growth(species, state.biology.points, math.log(weight), log_maturity)
    if tags_of(state, row):
        now = state.status[0]["time"]
        log_growth(state, row, MEAL, now, weight, weight + gain, prey, prey_weight, gain)
    state.events[unsigned(which)] += 1
    reweigh(state, row, which, size_class, weight + gain, GROWN)


@kernel
def kill(state: State, actor: Actor, size_class: Record, prey: Actor) -> None:
    """The prey's side of a meal."""
    if state.status[0]["leaping"]:  # the field has already done the killing
        return
    if actor.row != NOBODY:
        state.ledger[unsigned(actor.species), MEAL, MASS] += prey.weight
        hunter = state.population.identity[actor.row] if tags_of(state, prey.row) else NOBODY
    elif state.biology.prescribed[size_class["reservoir"]]["is_predator"]:
        hunter = NOBODY
        state.events[prey.species] += 1
    else:
        return
    depart(state, prey.row, EATEN, hunter, actor.weight)


@kernel
def act(state: State, kind: int, actor: Actor, size_class: Record) -> None:
    """Give one organism the effect of the row `kind` of `Biology.rates`."""
    row, which, weight = actor
    species, rate = state.biology.species[which], state.biology.rates[kind, which]
    if row != NOBODY:
        state.events[which] += 1
    if rate["effect"] == REMOVE:
        depart(state, row, rate["cause"], NOBODY, np.nan)
    elif rate["effect"] == LAY:
        egg = egg_weight(species, log_maturity_of(state, row, which))
        _breed(state, row, weight, species["clutch_size"], egg)
    else:
        if rate["effect"] == SPAWN:
            after = _spawn(state, row, species, weight)
        else:
            after = weight * (1 - species["respiration_step"])
        if row == NOBODY:
            _land(state, size_class, after)
        else:
            reweigh(state, row, which, size_class, after, rate["cause"])


@routine
def _spawn(state: State, row: int, species: Record, weight: float) -> float:
    """Start a brood, and return what is left of the parent."""
    after, offspring, count = draw_spawning(species, weight, state.random)
    _breed(state, row, weight, count, offspring)
    return after


@routine
def _breed(state: State, row: int, weight: float, count: float, offspring_weight: float) -> None:
    """Leave a brood for the event loop, which can stop between its members to make room."""
    status, population = state.status[0], state.population
    status["brood_species"], status["brood_parent"], status["brood_cause"] = 0, NOBODY, ENTERED
    if row != NOBODY:
        status["brood_species"], status["brood_cause"] = population.species[row], BORN
        status["brood_parent"] = population.identity[row]
        status["brood_maturity"] = population.origin[row]["maturity_weight"]
        remember_mother(state, row)
        if tags_of(state, row):
            now = status["time"]
            log_growth(state, row, SPAWNING, now, weight, weight, NOBODY, offspring_weight, count)
    if count > 0 and within_range(state, status["brood_species"], offspring_weight):
        status["brood"], status["brood_weight"], status["pending"] = count, offspring_weight, True
        if row == NOBODY:
            state.events[0] += 1


@kernel
def hatch(state: State) -> None:
    """Add one member of the waiting brood."""
    status = state.status[0]
    status["brood"] -= 1
    cause, species, parent = status["brood_cause"], status["brood_species"], status["brood_parent"]
    arrive(state, cause, species, status["brood_weight"], status["brood_maturity"], parent)


@kernel
def _land(state: State, size_class: Record, weight: float) -> None:
    if state.biology.prescribed[size_class["reservoir"]]["is_source"] and within_range(
        state, 0, weight
    ):
        state.events[0] += 1
        arrive(state, ENTERED, 0, weight, np.nan, NOBODY)


@kernel
def recruit(state: State) -> None:
    """One organism arrives from outside."""
    constants, species, maturity = state.constants[0], 0, np.nan
    chance = uniform(state.random)
    while chance >= state.recruit_shares[species]:
        species += 1
    if constants["has_classes"]:
        maturity = draw_maturity(
            state.biology.species[species], constants["trait_exponent"], state.random
        )
    weight = power_law_quantile(state.arrivals[RECRUITS], uniform(state.random))
    state.events[species] += 1
    arrive(state, RECRUITED, species, weight, maturity, NOBODY)
