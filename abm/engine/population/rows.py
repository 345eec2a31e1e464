"""Taking and freeing rows, with the bookkeeping that goes with it."""

import math
from typing import Any

import numpy as np

from abm.arrays import Floats, Real, Record
from abm.biology.parameters import Biology
from abm.biology.power_law import power_law_quantile
from abm.biology.series import tidy
from abm.engine.numerics import interpolation  # noqa: F401 (it compiles `mature_share`)
from abm.engine.numerics.intrinsics import prefetch
from abm.engine.numerics.random import fraction_of, uniform
from abm.engine.population.heredity import endow
from abm.engine.population.state import HEADROOM, NURSERY, Population, State
from abm.jit import entry, kernel, routine, signed, unsigned
from abm.processes.maturation import mature_share
from abm.tables import COUNT, MASS, NOBODY, Cause

REPLACED, TAGGED, MATURED = int(Cause.REPLACED), int(Cause.TAGGED), int(Cause.MATURED)
ROUNDING = 1 + 1e-14  # a trait that was given may come back from its logarithm a little less


@kernel
def maturity_of(population: Population, biology: Biology, row: int) -> float:
    """The share of an organism that is mature. It is 0 in a species without a maturity weight."""
    weight, species = population.weight[row], biology.species[population.species[row]]
    if weight < species["immature_below"]:
        return 0.0
    z = math.log(weight / population.origin[row]["maturity_weight"])
    return mature_share(species, biology.points, z)


@kernel
def fetch_row(state: State, row: int) -> None:
    """Start loading a row that will soon be needed."""
    prefetch(state.population.weight, row)
    prefetch(state.population.species, row)
    prefetch(state.population.multiplicity, row)
    prefetch(state.population.origin, row)


@kernel
def take_row(state: State) -> int:
    """A free row, with a new identity."""
    status, population = state.status[0], state.population
    if status["free_rows"]:
        status["free_rows"] -= 1
        row = signed(population.free[status["free_rows"]])
    else:
        row = status["rows"]
        status["rows"] += 1
    population.identity[row] = status["next_id"]
    status["next_id"] += 1
    status["alive"] += 1
    if status["alive"] > min(
        len(population.weight) - HEADROOM, state.constants[0]["most_organisms"]
    ):
        status["pending"] = True
    return row


@kernel
def free_row(state: State, row: int) -> None:
    """Give up a row, without booking anything."""
    status = state.status[0]
    state.population.weight[row] = 0.0
    state.population.free[status["free_rows"]] = row
    status["free_rows"] += 1
    status["alive"] -= 1


@kernel
def add_row(
    state: State,
    cause: int,
    time: float,
    species: int,
    weight: float,
    maturity_weight: float,
    parent: int,
    multiplicity: float,
) -> int:
    """Give a newcomer a row, and book it."""
    population, row = state.population, take_row(state)
    population.weight[row] = weight
    population.multiplicity[row] = multiplicity
    population.tags[row] = 0
    if population.traits.shape[1]:
        species, maturity_weight = endow(state, row, cause, time, species, maturity_weight, parent)
    population.species[row] = species
    origin = population.origin[row]
    origin["birth_time"], origin["parent"] = time, parent
    if state.constants[0]["continuous_traits"] and maturity_weight > 0:
        origin["maturity_weight"] = maturity_weight
    else:
        origin["maturity_weight"] = state.biology.species[species]["maturity_weight"]
    state.ledger[species, cause, COUNT] += multiplicity
    state.ledger[species, cause, MASS] += multiplicity * weight
    if len(state.birth_tags):
        _tag_at_birth(state, row, time)
    return row


@kernel
def remove_row(state: State, row: int, cause: int, time: float, by: int, by_weight: float) -> None:
    """Book an organism's fate, and free its row. `by` is the identity of whoever ate it."""
    population = state.population
    species, gone = population.species[row], population.multiplicity[row]
    state.ledger[species, cause, COUNT] -= gone
    state.ledger[species, cause, MASS] -= gone * population.weight[row]
    tags = tags_of(state, row)
    if tags:
        population.multiplicity[row] = 0.0
        log(state, tags, row, cause, time, population.weight[row], by, by_weight, gone)
    free_row(state, row)


@kernel
def replace_in_nursery(state: State, leaver: int, time: float) -> int:
    """Add the newborn that takes a leaver's place in the nursery. It has the leaver's traits."""
    population = state.population
    weight = power_law_quantile(state.arrivals[NURSERY], uniform(state.random))
    species, maturity = (
        signed(population.species[leaver]),
        population.origin[leaver]["maturity_weight"],
    )
    state.status[0]["predecessor"] = leaver
    return add_row(
        state, REPLACED, time, species, weight, maturity, NOBODY, population.multiplicity[leaver]
    )


@kernel
def species_of(state: State, row: int) -> int:
    """The organism's species. If there is only one, this does not touch its row."""
    return signed(state.population.species[unsigned(row)]) if len(state.events) > 1 else 0


@kernel
def log_maturity_of(state: State, row: int, species: int) -> float:
    """ln w*. Unless it varies within a species, this does not touch the organism's row."""
    if state.constants[0]["continuous_traits"] and row != NOBODY:
        return math.log(state.population.origin[row]["maturity_weight"])
    return state.biology.species[unsigned(species)]["log_maturity"]


def trait_values(state: State, trait: int, rows: Any) -> Floats:
    """A trait of some rows, by its place in `Genetics.names`. NaN for a species without it."""
    if trait == 0:
        return state.population.origin["maturity_weight"][rows]
    values = np.exp(state.population.traits[rows, state.constants[0]["first_value"] + trait])
    return tidy(values)  # so that a value that was given comes back as it was


@kernel
def in_nursery(constants: Record, weight: Real) -> Any:
    """Whether a weight is in the nursery's range."""
    return (weight < constants["nursery_high"]) & (weight >= constants["nursery_low"])


@kernel
def tags_of(state: State, row: int) -> int:
    """The organism's cohorts. Until there are any, this does not touch its row."""
    return state.population.tags[row] if state.status[0]["reported_tags"] else 0


@kernel
def within_range(state: State, species: int, weight: float) -> bool:
    """Whether an organism of this weight is simulated."""
    return (weight >= state.constants[0]["low"]) & (
        weight < state.biology.species[unsigned(species)]["max_weight"]
    )


@routine
def log(
    state: State,
    tags: int,
    row: int,
    event: int,
    time: float,
    weight: float,
    other: int,
    other_weight: float,
    amount: float,
) -> None:
    """Note an event for the cohorts `tags`. abm/tables.py says what the columns mean."""
    status, population = state.status[0], state.population
    line = state.log[status["logged"]]
    line["tags"], line["event"], line["time"], line["weight"] = tags, event, time, weight
    line["other"], line["other_weight"], line["amount"] = other, other_weight, amount
    line["id"], line["species"] = population.identity[row], population.species[row]
    line["birth_time"] = population.origin[row]["birth_time"]
    line["maturity_weight"] = population.origin[row]["maturity_weight"]
    line["multiplicity"] = population.multiplicity[row]
    for trait in range(state.heredity.logged.shape[1]):
        column = state.constants[0]["first_value"] + 1 + trait
        state.heredity.logged[status["logged"], trait] = population.traits[row, column]
    status["logged"] += 1
    if status["logged"] > len(state.log) - HEADROOM:
        status["pending"] = True


@routine
def log_growth(
    state: State,
    row: int,
    event: int,
    time: float,
    before: float,
    after: float,
    other: int,
    other_weight: float,
    amount: float,
) -> None:
    """Note a tagged organism's change of weight, where its cohorts ask for that, and maturing."""
    tags = state.population.tags[row]
    detailed = tags & state.status[0]["detailed_tags"]
    if detailed:
        log(state, detailed, row, event, time, before, other, other_weight, amount)
    if before < state.population.origin[row]["maturity_weight"] <= after:
        log(state, tags, row, MATURED, time, before, NOBODY, np.nan, np.nan)


@kernel
def hashed_uniform(salt: int, bit: int, identity: int) -> float:
    """A uniform number fixed by who is asking, so that sampling leaves the run's stream alone."""
    word = np.uint64(salt) + np.uint64(64 * identity + bit) * np.uint64(0x9E3779B97F4A7C15)
    word = (word ^ (word >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    word = (word ^ (word >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return fraction_of(word ^ (word >> np.uint64(31)))


@entry
def hashed_uniforms(salt: int, bit: int, identities: np.ndarray, uniforms: np.ndarray) -> None:
    """`hashed_uniform` for many."""
    for place in range(len(identities)):
        uniforms[place] = hashed_uniform(salt, bit, identities[place])


@routine
def _tag_at_birth(state: State, row: int, time: float) -> None:
    population, tags = state.population, 0
    weight = population.weight[row]
    for place in range(len(state.birth_tags)):
        rule = state.birth_tags[place]
        if rule["trait"] != NOBODY:  # these come last
            value = population.origin[row]["maturity_weight"]
            if rule["trait"]:
                value = math.exp(
                    population.traits[row, state.constants[0]["first_value"] + rule["trait"]]
                )
            if not rule["low"] <= value * ROUNDING < rule["high"]:
                tags &= ~(1 << rule["bit"])
        elif (
            rule["start"] <= time < rule["end"]
            and rule["low"] <= weight < rule["high"]
            and (rule["species"] == NOBODY or rule["species"] == population.species[row])
            and hashed_uniform(state.constants[0]["salt"], rule["bit"], population.identity[row])
            < rule["fraction"]
        ):
            tags |= 1 << rule["bit"]
    population.tags[row] = tags
    if tags:
        log(state, tags, row, TAGGED, time, weight, NOBODY, np.nan, population.multiplicity[row])
