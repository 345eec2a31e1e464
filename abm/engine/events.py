"""What each kind of event does, once it has been accepted."""

import math
from typing import NamedTuple

import numpy as np

from abm.arrays import Record
from abm.engine.changes import arrive, depart, draw_maturity, reweigh
from abm.engine.population import log_growth, tags_of, within_range
from abm.engine.random import normal, uniform
from abm.engine.rates import draw_efficiency, kept_for_growth
from abm.engine.state import DIE, FISH, LAY, RECRUITS, RESPIRE, SPAWN, State
from abm.jit import kernel, routine, unsigned
from abm.processes.arrivals import power_law_quantile
from abm.processes.reproduction import NEVER, egg_weight
from abm.processes.spawning import clutch_size
from abm.tables import NOBODY, Cause

BORN, RECRUITED, ENTERED = int(Cause.BORN), int(Cause.RECRUITED), int(Cause.ENTERED)
EATEN, DIED, STARVED = int(Cause.EATEN), int(Cause.DIED), int(Cause.STARVED)
FISHED, GROWN, RESPIRED = int(Cause.FISHED), int(Cause.GROWN), int(Cause.RESPIRED)
SPAWNED, MEAL, SPAWNING = int(Cause.SPAWNED), int(Cause.MEAL), int(Cause.SPAWNING)


class Actor(NamedTuple):
    """Somebody who takes part in an event. A reservoir's member has the row NOBODY, and leaves a
    trace only if it kills somebody or lands in the simulated range."""

    row: int
    species: int
    weight: float


@kernel
def eat(state: State, actor: Actor, home: Record, prey: int, prey_weight: float) -> None:
    """The predator's side of a meal. `prey` is an identity, or NOBODY for prescribed food."""
    row, which, weight = actor
    species = state.biology.species[unsigned(which)]
    gain = draw_efficiency(species, state.random) * prey_weight
    if row == NOBODY:
        _land(state, home, weight + gain)
        return
    if species["maturation_shape"] != NEVER:
        log_maturity = state.population.origin[row]["log_maturity"]
        gain *= kept_for_growth(species, state.biology.points, math.log(weight), log_maturity)
    if tags_of(state, row):
        now = state.clock[0]["time"]
        log_growth(state, row, MEAL, now, weight, weight + gain, prey, prey_weight, gain)
    state.books.events[unsigned(which)] += 1
    reweigh(state, row, which, home, weight + gain, GROWN)


@kernel
def kill(state: State, actor: Actor, home: Record, prey: Actor) -> None:
    """The prey's side of a meal."""
    if actor.row != NOBODY:
        hunter = state.population.identity[actor.row] if tags_of(state, prey.row) else NOBODY
    elif state.biology.prescribed[home["reservoir"]]["is_predator"]:
        hunter = NOBODY
        state.books.events[prey.species] += 1
    else:
        return
    depart(state, prey.row, EATEN, hunter, actor.weight)


@kernel
def act(state: State, kind: int, actor: Actor, home: Record) -> None:
    """An event that involves no other organism."""
    row, which, weight = actor
    species = state.biology.species[which]
    if row != NOBODY:
        state.books.events[which] += 1
    if kind == LAY:
        egg = egg_weight(species, state.population.origin[row]["log_maturity"])
        _breed(state, row, weight, species["clutch_size"], egg)
    elif kind in (RESPIRE, SPAWN):
        if kind == SPAWN:
            after, cause = _spawn(state, row, species, weight), SPAWNED
        else:
            after, cause = weight * (1 - species["respiration_step"]), RESPIRED
        if row == NOBODY:
            _land(state, home, after)
        else:
            reweigh(state, row, which, home, after, cause)
    else:
        cause = DIED if kind == DIE else FISHED if kind == FISH else STARVED
        depart(state, row, cause, NOBODY, np.nan)


@routine
def _spawn(state: State, row: int, species: Record, weight: float) -> float:
    """Start a brood, and return what is left of the parent."""
    y = 0.0
    while y <= 0:
        y = species["parent_mean"] + species["parent_width"] * normal(state.random)
    z = species["offspring_mean"] + species["offspring_width"] * normal(state.random)
    after, offspring = weight * math.exp(-y), weight * math.exp(z)
    _breed(
        state, row, weight, clutch_size(weight - after, offspring, uniform(state.random)), offspring
    )
    return after


@routine
def _breed(state: State, row: int, weight: float, count: float, offspring_weight: float) -> None:
    """Leave a brood for the event loop, which can stop between its members to make room."""
    clock, population = state.clock[0], state.population
    clock["brood_species"], clock["brood_parent"], clock["brood_cause"] = 0, NOBODY, ENTERED
    if row != NOBODY:
        clock["brood_species"], clock["brood_cause"] = population.species[row], BORN
        clock["brood_parent"] = population.identity[row]
        clock["brood_maturity"] = population.origin[row]["maturity_weight"]
        if tags_of(state, row):
            now = clock["time"]
            log_growth(state, row, SPAWNING, now, weight, weight, NOBODY, offspring_weight, count)
    if count > 0 and within_range(state, clock["brood_species"], offspring_weight):
        clock["brood"], clock["brood_weight"], clock["unsettled"] = count, offspring_weight, True
        if row == NOBODY:
            state.books.events[0] += 1


@kernel
def hatch(state: State) -> None:
    """Add one member of the waiting brood."""
    clock = state.clock[0]
    clock["brood"] -= 1
    cause, species, parent = clock["brood_cause"], clock["brood_species"], clock["brood_parent"]
    arrive(state, cause, species, clock["brood_weight"], clock["brood_maturity"], parent)


@kernel
def _land(state: State, home: Record, weight: float) -> None:
    if state.biology.prescribed[home["reservoir"]]["is_source"] and within_range(state, 0, weight):
        state.books.events[0] += 1
        arrive(state, ENTERED, 0, weight, np.nan, NOBODY)


@kernel
def recruit(state: State) -> None:
    """One organism arrives from outside."""
    rules, species, maturity = state.rules[0], 0, np.nan
    spot = uniform(state.random)
    while spot >= state.recruit_shares[species]:
        species += 1
    if rules["continuous_traits"]:
        maturity = draw_maturity(
            state.biology.species[species], rules["trait_exponent"], state.random
        )
    weight = power_law_quantile(state.arrivals[RECRUITS], uniform(state.random))
    state.books.events[species] += 1
    arrive(state, RECRUITED, species, weight, maturity, NOBODY)
