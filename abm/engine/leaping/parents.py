"""What parents do between steps, under either method: store and release eggs, and offer as mates.

Stores follow the trapezoidal rule: half of a step's eggs come from the organisms as they are at its
start, and half from those at its end.
"""

import numpy as np

from abm.arrays import Flags, Floats, Records
from abm.biology.environment import Environment
from abm.biology.factors import Factors
from abm.engine.fields.individuals import outputs
from abm.engine.leaping.lanes import NOTE
from abm.engine.population.state import MATE_GENES, MATE_IDENTITY, MATE_KEY, STORE, State
from abm.engine.population.workspace import Workspace
from abm.tables import NOBODY, Cause


def tend_stores(state: State, environment: Environment, now: float) -> None:
    """Empty the stores whose season ends now. At first, fill them as if rates were fixed."""
    population = state.population
    if not state.status[0]["has_stored"]:
        clutches, state.status[0]["has_stored"] = outputs(state)[0], True
        durations = environment.climate.stored_at_first()[population.species[: len(clutches)]]
        population.traits[: len(clutches), STORE] = clutches * durations
    if len(closing := environment.closing(now)):
        population.traits[np.isin(population.species, closing), STORE] = 0


def _laying(state: State, clutches: Floats, factors: Factors) -> Floats:
    """The clutches that each lays in unit time, of those that it makes and has stored."""
    if not state.constants[0]["has_stores"]:
        return clutches
    population, rows = state.population, slice(len(clutches))
    species, stores = population.species[rows], population.traits[rows, STORE]
    released = factors.release[species] * stores * (population.weight[rows] > 0)
    return clutches * (1 - factors.storing[species]) + released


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


def eggs_laid(state: State) -> Floats:
    """By species, the reservoirs' last, the eggs laid in unit time and volume."""
    population, clutches, species = state.population, outputs(state)[0], state.biology.species
    clutches *= population.multiplicity[: len(clutches)]
    laid = np.bincount(population.species[: len(clutches)], clutches, len(species))
    return laid * species["clutch_size"] / state.constants[0]["volume"]


def gather_mates(space: Workspace, factors: Factors) -> None:
    """List the fathers of the coming step, each in proportion to its reproductive output."""
    state = space.state
    population, species, constants = state.population, state.biology.species, state.constants[0]
    clutches, spawnings = outputs(state)
    kinds = population.species[: len(clutches)]
    output = _laying(state, clutches, factors) * species["clutch_size"][kinds]
    if space.plan.scenario.spawning:
        brood = -np.expm1(-species["parent_mean"]) * np.exp(-species["offspring_mean"])
        output += spawnings * brood[kinds]
    rows = np.flatnonzero(output)
    rows = rows[np.argsort(kinds[rows], kind="stable")]
    kinds, many = kinds[rows], population.multiplicity[rows]
    shares = many * output[rows]
    shares /= np.bincount(kinds, shares)[kinds]
    reached = np.cumsum(shares)
    is_last = np.diff(kinds.astype(int), append=len(species)) > 0
    mates = np.empty((len(rows), MATE_GENES + state.heredity.laws.shape[1]))
    mates[:, MATE_KEY] = kinds + np.where(
        is_last, 1, (reached - (np.cumsum(is_last) - is_last)).clip(0, 1)
    )
    mates[:, MATE_IDENTITY] = np.where(many > 1, NOBODY, population.identity[rows])
    mates[:, MATE_GENES:] = population.traits[
        rows, constants["first_gene"] : constants["first_value"]
    ]
    space.state = state._replace(heredity=state.heredity._replace(mates=mates))
