"""What parents do between steps, under either method: store and release eggs, and offer as mates.

Stores follow the trapezoidal rule: half of a step's eggs come from the organisms as they are at its
start, and half from those at its end.
"""

import math

import numpy as np

from abm.arrays import Flags, Floats, Records
from abm.biology.environment import Environment
from abm.biology.factors import Factors
from abm.engine.fields.individuals import outputs
from abm.engine.leaping.lanes import NOTE
from abm.engine.population.state import (
    FIRST_GENE,
    MATE_GENES,
    MATE_IDENTITY,
    MATE_KEY,
    STORE,
    State,
    record,
)
from abm.engine.population.workspace import Workspace
from abm.jit import entry, unsigned
from abm.tables import NOBODY, Cause

_SIRES = record(floats="brood total reached", integers="next")  # of one species


def tend_stores(state: State, environment: Environment, now: float) -> None:
    """Empty the stores whose season ends now. At first, fill them as if rates were fixed."""
    population = state.population
    if not state.status[0]["has_stored"]:
        clutches, state.status[0]["has_stored"] = outputs(state)[0], True
        durations = environment.climate.stored_at_first()[population.species[: len(clutches)]]
        population.traits[: len(clutches), STORE] = clutches * durations
    if len(closing := environment.closing(now)):
        population.traits[np.isin(population.species, closing), STORE] = 0


def released(state: State, factors: Factors) -> Floats:
    """The clutches that each lays in unit time from its store."""
    population, rows = state.population, slice(state.status[0]["rows"])
    species, stores = population.species[rows], population.traits[rows, STORE]
    return factors.release[species] * stores * (population.weight[rows] > 0)


def _laying(state: State, clutches: Floats, factors: Factors) -> Floats:
    """The clutches that each lays in unit time, of those that it makes and has stored."""
    if not state.constants[0]["has_stores"]:
        return clutches
    species = state.population.species[: len(clutches)]
    return clutches * (1 - factors.storing[species]) + released(state, factors)


def half_step(
    state: State,
    factors: Factors,
    duration: float,
    span: tuple[float, float],
    alive: Flags | bool = True,
) -> Records:
    """Add to the stores for a `duration`. Returns notes of the eggs laid, to be born in `span`."""
    population, clutches = state.population, outputs(state)[0] * alive
    everyone = slice(len(clutches))
    laid = _laying(state, clutches, factors) * alive
    population.traits[everyone, STORE] += (
        duration * clutches * factors.storing[population.species[everyone]]
    )
    rows = np.flatnonzero(laid)
    notes = np.zeros(len(rows), NOTE)
    notes["row"], notes["kind"], (notes["start"], notes["time"]) = rows, Cause.SPAWNING, span
    notes["amount"] = duration * laid[rows] * population.multiplicity[rows]
    notes["parent_weight"] = population.weight[rows]
    return notes


def eggs_laid(state: State, clutches: Floats) -> Floats:
    """By species, the reservoirs' last, the eggs laid in unit time and volume."""
    population, species = state.population, state.biology.species
    clutches = clutches * population.multiplicity[: len(clutches)]
    laid = np.bincount(population.species[: len(clutches)], clutches, len(species))
    return laid * species["clutch_size"] / state.constants[0]["volume"]


def gather_mates(space: Workspace, made: Floats, factors: Factors) -> None:
    """List the fathers of the coming step, each in proportion to its reproductive output."""
    state = space.state
    clutches, spawnings = _laying(state, made[0].copy(), factors), made[1]
    size = np.count_nonzero(clutches) + np.count_nonzero(spawnings)
    mates = np.empty((size, MATE_GENES + state.heredity.laws.shape[1]))
    count = _list_mates(state, clutches, spawnings, np.zeros(len(state.events), _SIRES), mates)
    space.state = state._replace(heredity=state.heredity._replace(mates=mates[:count]))


@entry
def _list_mates(
    state: State, made: Floats, spawnings: Floats, sires: Records, mates: Floats
) -> int:
    """Species by species. `made` come as clutches, and are left as offspring."""
    population, count = state.population, 0
    for which in range(len(sires)):
        species = state.biology.species[which]
        given, each = -math.expm1(-species["parent_mean"]), math.exp(-species["offspring_mean"])
        sires[which]["brood"] = given * each
    for row in range(unsigned(len(made))):
        if made[row] + spawnings[row] > 0:
            species, own = (
                state.biology.species[population.species[row]],
                sires[population.species[row]],
            )
            made[row] *= species["clutch_size"]
            if spawnings[row]:
                made[row] += spawnings[row] * own["brood"]
            made[row] *= population.multiplicity[row]
            own["total"] += made[row]
            own["next"] += made[row] > 0
    for which in range(len(sires)):
        sires[which]["next"], count = count, count + sires[which]["next"]
    for row in range(unsigned(len(made))):
        if made[row] > 0:
            own = sires[population.species[row]]
            place, own["next"] = own["next"], own["next"] + 1
            own["reached"] += made[row]
            mates[place, MATE_KEY] = population.species[row] + own["reached"] / own["total"]
            is_whole = population.multiplicity[row] == 1
            mates[place, MATE_IDENTITY] = population.identity[row] if is_whole else NOBODY
            for trait in range(mates.shape[1] - MATE_GENES):
                mates[place, MATE_GENES + trait] = population.traits[row, FIRST_GENE + trait]
    return count
