"""Gives each newcomer its traits, and the factors that those put on its rates."""

import math
from typing import Any

import numpy as np

from abm.arrays import Floats, Integers, Real, Record, Records
from abm.engine.numerics.random import Stream, normal, uniform
from abm.engine.population.state import (
    BIRTHS,
    DEATH_FACTOR,
    FIRST_FACTOR,
    FIRST_GENE,
    JUMP_FACTOR,
    LEAST,
    LINEAGE,
    MATE_GENES,
    MATE_IDENTITY,
    MATE_KEY,
    MOST,
    MOTHER,
    NEWBORN_SUM,
    ONE,
    PARENT_AGE,
    PARENT_SUM,
    REMOVE,
    SHRINK,
    SPAWN,
    STORE,
    Heredity,
    State,
)
from abm.jit import entry, kernel, routine, signed, unsigned
from abm.tables import NOBODY, Cause

BORN, REPLACED = int(Cause.BORN), int(Cause.REPLACED)
MATE_TRIES = 32  # before a mother that outweighs all other parents fertilises her own eggs


@kernel
def reflected(value: Real, low: float, high: float) -> Any:
    """A value, folded back at finite bounds as often as it takes."""
    return high - np.abs((value - low) % (2 * (high - low)) - (high - low))


@kernel
def _within(law: Record, value: float) -> float:
    return (
        value if law["low"] <= value <= law["high"] else reflected(value, law["low"], law["high"])
    )


@kernel
def factor_of(state: State, row: int, column: int) -> float:
    """One of an organism's factors. Without any, this does not touch its row."""
    if state.constants[0]["has_factors"] and row != NOBODY:
        return np.float64(state.population.factors[unsigned(row), unsigned(column)])
    return 1.0


@kernel
def remember_mother(state: State, row: int) -> None:
    """Keep an organism's traits for its offspring, since it may be gone before they arrive."""
    if state.constants[0]["has_traits"]:
        for column in range(state.population.traits.shape[1]):
            state.heredity.work[MOTHER, column] = state.population.traits[row, column]
        state.status[0]["mother_born"] = state.population.origin[row]["birth_time"]


@kernel
def endow(
    state: State, row: int, cause: int, time: float, species: int, maturity: float, parent: int
) -> tuple[int, float]:
    """Fill a newcomer's traits. Returns its species and its w*, which they may decide."""
    population, heredity, constants = state.population, state.heredity, state.constants[0]
    traits = population.traits
    traits[row, STORE] = 0.0
    if not constants["has_traits"]:
        return species, maturity
    if cause == REPLACED:
        _copy_traits(state, unsigned(state.status[0]["predecessor"]), unsigned(row))
    elif cause == BORN:
        age, many = time - state.status[0]["mother_born"], population.multiplicity[row]
        _conceive(traits, row, heredity, constants, state.random, species, parent, age, many)
    else:
        _found(traits, row, heredity, constants, state.random, species, maturity)
    traits[row, LINEAGE] = population.identity[row]
    if cause == BORN and heredity.laws[species, 0]["is_on"]:
        log_maturity = traits[row, constants["first_value"]]
        if log_maturity != heredity.work[MOTHER, constants["first_value"]]:
            maturity = math.exp(log_maturity)
        if constants["has_classes"]:
            species = _class_of(state.biology.species, species, log_maturity)
    elif heredity.laws[species, 0]["is_on"] and not maturity > 0:
        maturity = math.exp(traits[row, constants["first_value"]])
    if constants["has_factors"] and cause != REPLACED:
        _express(state, row, species)
    return species, maturity


@kernel
def _copy_traits(state: State, source: int, row: int) -> None:
    traits, factors = state.population.traits, state.population.factors
    for column in range(unsigned(FIRST_GENE), unsigned(traits.shape[1])):
        traits[row, column] = traits[source, column]
    for column in range(unsigned(factors.shape[1])):
        factors[row, column] = factors[source, column]


@kernel
def _class_of(classes: Records, near: int, log_maturity: float) -> int:
    while near > 0 and log_maturity < classes[near]["log_maturity_low"]:
        near -= 1
    while near < len(classes) - 2 and log_maturity >= classes[near]["log_maturity_high"]:
        near += 1
    return near


@kernel
def _founding_value(law: Record, atoms: Floats, stream: Stream) -> float:
    if not law["first_atom"]:
        return law["centre"] + law["genetic_sd"] * normal(stream)
    atom, chance = law["first_atom"], uniform(stream)
    while atom < law["last_atom"] and chance >= atoms[atom, 1]:
        atom += 1
    return atoms[atom, 0]


@kernel
def _develop(
    traits: Floats,
    row: int,
    trait: int,
    law: Record,
    constants: Record,
    gene: float,
    stream: Stream,
) -> None:
    """Give an organism a genetic value, and the trait that comes of it."""
    gene = value = _within(law, gene)
    if law["own_sd"]:
        value = _within(law, gene + law["own_sd"] * normal(stream))
    traits[row, FIRST_GENE + trait] = gene
    traits[row, constants["first_value"] + trait] = value if law["is_on"] else np.nan


@kernel
def _move(
    traits: Floats, row: int, trait: int, law: Record, constants: Record, value: float, shift: float
) -> None:
    """Set a trait. The genetic value follows by the heritability, and by `shift` for the rest.

    For a founder that makes it a draw from its distribution given the trait.
    """
    gene, own = FIRST_GENE + trait, constants["first_value"] + trait
    share = law["heritability"]
    moved = traits[row, gene] + share * (value - traits[row, own]) + (1 - share) * shift
    traits[row, gene], traits[row, own] = value if share == 1 else _within(law, moved), value


@routine
def _found(
    traits: Floats,
    row: int,
    heredity: Heredity,
    constants: Record,
    stream: Stream,
    species: int,
    maturity: float,
) -> None:
    """The traits of one who has no parent here. Its w* may have been given."""
    for trait in range(heredity.laws.shape[1]):
        law = heredity.laws[species, trait]
        gene = _founding_value(law, heredity.atoms, stream) if law["is_on"] else 0.0
        _develop(traits, row, trait, law, constants, gene, stream)
        if trait == 0 and law["is_on"] and maturity > 0:
            _move(traits, row, 0, law, constants, math.log(maturity), 0.0)


@kernel
def _father(mates: Floats, species: int, mother: int, stream: Stream) -> int:
    """A row of `mates`, drawn in proportion to reproductive output. NOBODY if there is no other."""
    for _ in range(MATE_TRIES):
        key, low, high = species + uniform(stream), 0, len(mates)
        while low < high:
            middle = (low + high) >> 1
            low, high = (low, middle) if mates[middle, MATE_KEY] > key else (middle + 1, high)
        if low == len(mates) or mates[low, MATE_KEY] > species + 1:
            return NOBODY
        if mates[low, MATE_IDENTITY] != mother:
            return low
    return NOBODY


@routine
def _conceive(
    traits: Floats,
    row: int,
    heredity: Heredity,
    constants: Record,
    stream: Stream,
    species: int,
    mother: int,
    age: float,
    many: float,
) -> None:
    """The traits of the remembered mother's offspring, clonal or by the infinitesimal model."""
    father = _father(heredity.mates, species, mother, stream) if constants["is_sexual"] else NOBODY
    for trait in range(heredity.laws.shape[1]):
        law, gene = (
            heredity.laws[species, trait],
            heredity.work[MOTHER, FIRST_GENE + trait],
        )
        if not law["is_on"]:
            traits[row, FIRST_GENE + trait], traits[row, constants["first_value"] + trait] = (
                0,
                np.nan,
            )
            continue
        if not law["heritability"]:
            gene = _founding_value(law, heredity.atoms, stream)
        elif constants["is_sexual"]:
            if father != NOBODY:
                gene = (gene + heredity.mates[father, MATE_GENES + trait]) / 2
            gene += law["segregation"] * normal(stream)
        if law["mutation"]:
            gene += law["mutation"] * normal(stream)
        _develop(traits, row, trait, law, constants, gene, stream)
        column, births = constants["first_value"] + trait, heredity.births
        births[species, trait, BIRTHS] += many
        births[species, trait, NEWBORN_SUM] += many * traits[row, column]
        births[species, trait, PARENT_SUM] += many * heredity.work[MOTHER, column]
        births[species, trait, PARENT_AGE] += many * age


@kernel
def _express(state: State, row: int, species: int) -> None:
    """Work out an organism's factors. The exact method must hear if they are beyond its bounds."""
    traits, factors = state.population.traits, state.population.factors
    heredity, constants, rates = state.heredity, state.constants[0], state.biology.rates
    if not _multiply(traits, factors, row, heredity, constants, rates, species):
        state.status[0]["stale_factors"] |= not state.status[0]["leaping"]
        state.status[0]["pending"] = True


@routine
def _multiply(
    traits: Floats,
    factors: Floats,
    row: int,
    heredity: Heredity,
    constants: Record,
    rates: Records,
    species: int,
) -> bool:
    """Returns whether all are from the LEAST to the MOST."""
    factors[row, ONE], are_within = 1.0, True
    for target in range(heredity.exponents.shape[1]):
        total, column = 0.0, FIRST_FACTOR + target
        for trait in range(heredity.exponents.shape[2]):
            if heredity.exponents[species, target, trait]:
                value = traits[row, constants["first_value"] + trait]
                total += heredity.exponents[species, target, trait] * value
        factors[row, column] = math.exp(min(max(total, -50.0), 50.0))
        are_within &= (
            heredity.work[LEAST, column] <= factors[row, column] <= heredity.work[MOST, column]
        )
    deaths, jumps = np.float64(factors[row, constants["exposure_column"]]), 0.0
    for kind in range(len(rates)):
        factor = np.float64(factors[row, rates[kind, species]["column"]])
        effect = rates[kind, species]["effect"]
        deaths = max(deaths, factor * (effect == REMOVE))
        jumps = max(jumps, factor * ((effect == SPAWN) | (effect == SHRINK)))
    factors[row, DEATH_FACTOR], factors[row, JUMP_FACTOR] = deaths, jumps
    return are_within


@entry
def found_all(state: State) -> None:
    """Give their traits to those who are there at time 0."""
    population = state.population
    for row in range(state.status[0]["rows"]):
        maturity = population.origin[row]["maturity_weight"]
        endow(state, row, NOBODY, 0.0, signed(population.species[row]), maturity, NOBODY)


@entry
def assign(state: State, trait: int, rows: Integers, values: Floats, shifts: Floats) -> None:
    """Set one trait of some organisms, whose species have it. `shifts` are as for `_move`."""
    population, heredity, constants = state.population, state.heredity, state.constants[0]
    for place in range(len(rows)):
        row, species = rows[place], signed(population.species[rows[place]])
        law, value = heredity.laws[species, trait], math.log(values[place])
        _move(population.traits, row, trait, law, constants, value, shifts[place])
        if trait == 0:
            population.origin[row]["maturity_weight"] = values[place]
        if constants["has_factors"]:
            _express(state, row, species)
