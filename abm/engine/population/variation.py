"""Summing the population's traits, for the table `traits`."""

import math

import numpy as np

from abm.arrays import Floats, Records
from abm.biology.parameters import Biology
from abm.engine.population.rows import maturity_of
from abm.engine.population.state import (
    BIRTHS,
    FIRST_GENE,
    LINEAGE,
    NEWBORN_SUM,
    PARENT_AGE,
    PARENT_SUM,
    Heredity,
    Population,
    State,
)
from abm.engine.population.workspace import Workspace
from abm.jit import entry, kernel, routine, unsigned
from abm.tables import EDGE, TABLES

# The sums of `Heredity.births` come first. The next three are about the centre of the founders, and
# each is followed by that of its squares.
VALUE, LOG, GENE, ADULT_LOG, AT_BOUNDS = 4, 6, 8, 10, 11
# These are of the whole species, and stand with its first trait.
COUNT, ADULTS, MATURE, MATURE_SQUARES, BY_DRAW, TRAIT_SUMS = range(12, 18)


def take_variation(space: Workspace) -> Floats:
    """Sums by [species, trait] over the living, and those born since they were last taken."""
    state = space.state
    sums = np.zeros((len(state.events), state.heredity.laws.shape[1], TRAIT_SUMS))
    _take(state, sums)
    if space.plan.budget:
        sums[:, 0, BY_DRAW] = _squares_by_draw(state)
    return sums


@entry
def _take(state: State, sums: Floats) -> None:
    sum_traits(state, sums)


@kernel
def sum_traits(state: State, sums: Floats) -> None:
    """`take_variation` of whole organisms, into sums that are 0."""
    rows, first_value = state.status[0]["rows"], unsigned(state.constants[0]["first_value"])
    _add_up(state.population, state.biology, state.heredity, rows, first_value, sums)


@routine
def _add_up(
    population: Population,
    biology: Biology,
    heredity: Heredity,
    rows: int,
    first_value: int,
    sums: Floats,
) -> None:
    laws = heredity.laws
    for row in range(unsigned(rows)):
        weight, which = population.weight[row], population.species[row]
        if weight == 0:
            continue
        many, mature = population.multiplicity[row], _adulthood(population, biology, row)
        sums[which, 0, COUNT] += many
        sums[which, 0, ADULTS] += many * mature
        sums[which, 0, MATURE] += many * mature * weight
        sums[which, 0, MATURE_SQUARES] += many * (mature * weight) ** 2
        for trait in range(unsigned(laws.shape[1])):
            law = laws[which, trait]
            if not law["is_on"]:
                continue
            value = population.traits[row, first_value + trait]
            gene = population.traits[row, unsigned(FIRST_GENE) + trait] - law["centre"]
            log = value - law["centre"]
            for place, term in ((VALUE, math.exp(log) - 1), (LOG, log), (GENE, gene)):
                sums[which, trait, unsigned(place)] += many * term
                sums[which, trait, unsigned(place + 1)] += many * term * term
            sums[which, trait, ADULT_LOG] += many * mature * log
            if law["high"] < np.inf:
                inside = min(value - law["low"], law["high"] - value)
                sums[which, trait, AT_BOUNDS] += many * (inside < EDGE * (law["high"] - law["low"]))
    for which in range(len(sums)):
        sums[which, 0, BY_DRAW] = sums[which, 0, MATURE_SQUARES]
        for trait in range(laws.shape[1]):
            for place in range(heredity.births.shape[2]):
                sums[which, trait, place] = heredity.births[which, trait, place]
                heredity.births[which, trait, place] = 0.0


@kernel
def _adulthood(population: Population, biology: Biology, row: int) -> float:
    """The share of an organism that is mature. Without a maturity weight, everybody is adult."""
    has_maturity = population.origin[row]["maturity_weight"] > 0
    return maturity_of(population, biology, row) if has_maturity else 1.0


def _squares_by_draw(state: State) -> Floats:
    """By species, the sum of the squared mature biomass of each draw of traits.

    All the members of an agent, and of those split from it, had one draw.
    """
    population, adults = state.population, np.zeros(state.status[0]["rows"])
    _mature_biomass(population, state.biology, adults)
    rows = np.flatnonzero(adults)
    _, first, lineage = np.unique(population.traits[rows, LINEAGE], True, True)
    mature = np.bincount(lineage, adults[rows])
    return np.bincount(population.species[rows[first]], mature**2, len(state.events)).astype(float)


@entry
def _mature_biomass(population: Population, biology: Biology, found: Floats) -> None:
    for row in range(len(found)):
        if population.weight[row] > 0:
            biomass = population.weight[row] * population.multiplicity[row]
            found[row] = biomass * _adulthood(population, biology, row)


def describe(space: Workspace, times: Floats, sums: Floats) -> Records:
    """Rows of `traits` from the sums at each time, one for each trait that a species has."""
    laws = space.state.heredity.laws
    species, traits = np.nonzero(laws["is_on"])
    centre, is_bounded = laws["centre"][species, traits], laws["high"][species, traits] < np.inf
    own, whole = (np.moveaxis(sums[:, species, which], -1, 0) for which in (traits, 0))
    rows = np.zeros(own.shape[1:], TABLES["traits"])
    unrecorded = laws.shape[1] - len(space.plan.scenario.trait_names())  # w*, if it is fixed
    rows["time"], rows["species"], rows["trait"] = times[:, None], species, traits - unrecorded
    rows["count"], rows["adults"], rows["births"] = whole[COUNT], whole[ADULTS], own[BIRTHS]
    with np.errstate(divide="ignore", invalid="ignore"):
        for prefix, place in (("", VALUE), ("log_", LOG), ("genetic_", GENE)):
            mean, square = own[place : place + 2] / whole[COUNT]
            about, unit = (np.exp(centre),) * 2 if place == VALUE else (centre, 1.0)
            rows[f"{prefix}mean"] = about + unit * mean
            rows[f"{prefix}variance"] = unit**2 * np.maximum(square - mean**2, 0)
        rows["adult_log_mean"] = centre + own[ADULT_LOG] / whole[ADULTS]
        rows["at_bounds"] = np.where(is_bounded, own[AT_BOUNDS] / whole[COUNT], np.nan)
        rows["newborn_log_mean"] = own[NEWBORN_SUM] / own[BIRTHS]
        rows["parent_log_mean"] = own[PARENT_SUM] / own[BIRTHS]
        rows["parent_age"] = own[PARENT_AGE] / own[BIRTHS]
        rows["effective_count"] = whole[MATURE] ** 2 / whole[MATURE_SQUARES]
        rows["effective_agents"] = whole[MATURE] ** 2 / whole[BY_DRAW]
    return rows.ravel()
