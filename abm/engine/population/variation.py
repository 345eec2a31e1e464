"""The population's traits from outside: setting them, and summing them for the table `traits`."""

import math

import numpy as np

from abm.arrays import Floats, Integers, Records
from abm.engine.population.heredity import assign
from abm.engine.population.rows import trait_values
from abm.engine.population.state import (
    BIRTHS,
    FIRST_GENE,
    LINEAGE,
    NEWBORN_SUM,
    PARENT_AGE,
    PARENT_SUM,
    State,
)
from abm.engine.population.workspace import Workspace
from abm.errors import InputError, suggestion
from abm.jit import entry, kernel, unsigned
from abm.processes.maturation import mature_share
from abm.tables import EDGE, TABLES

# Sums about the centre of the founders. Each of these three is followed by that of its squares.
VALUE, LOG, GENE = 0, 2, 4
COUNT, ADULTS, ADULT_LOG, AT_BOUNDS, MATURE, MATURE_SQUARES, SUMS = range(6, 13)


def set_trait(space: Workspace, name: str, rows: Integers, values: Floats) -> None:
    """Set a trait of living organisms, or else change nothing and say why."""
    state, names = space.state, space.plan.genetics.names
    if name not in names:
        raise InputError(f"{name!r} is no trait. {suggestion(name, names)}")
    trait, species = names.index(name), state.population.species[rows]
    values, laws = np.broadcast_to(values, rows.shape), state.heredity.laws[species, trait]
    low, high = laws["low"], laws["high"]
    if trait == 0:  # under [traits], an organism stays in its class
        low, high = (
            state.biology.species[f"log_maturity_{end}"][species] for end in ("low", "high")
        )
    now = trait_values(state, trait, rows)
    is_new = (values != now) & ~(np.isnan(values) & np.isnan(now))
    with np.errstate(all="ignore"):
        logs = np.log(values)
    fits = np.isfinite(logs) & (logs >= low - 1e-12) & (logs <= high + 1e-12)
    for place in np.flatnonzero(is_new & ~(fits & (laws["is_on"] == 1)))[:1]:
        whose = space.plan.species_names[species[place]]
        if not laws["is_on"][place]:
            needs = (
                "maturity_weights, or traits.mutation"
                if trait == 0
                else f"a place in trait.{name}.species"
            )
            raise InputError(f"The {name} of {whose} cannot be set: for that it needs {needs}.")
        raise InputError(
            f"The {name} of {whose} must be a number above 0, from {math.exp(low[place]):g} to "
            f"{math.exp(high[place]):g}, not {values[place]:g}."
        )
    assign(state, trait, rows[is_new], values[is_new], np.zeros(is_new.sum()))


def take_variation(space: Workspace) -> Records:
    """The traits of the living, and of those born since this was last called. No time is set."""
    state, laws = space.state, space.state.heredity.laws
    sums, adults = np.zeros((*laws.shape, SUMS)), np.zeros(space.status["rows"])
    _add_up(state, np.exp(laws["centre"]), sums, adults)
    by_draw = _squares_by_draw(state, adults) if space.plan.budget else np.zeros(0)
    rows = np.zeros(laws.size, TABLES["traits"])
    unrecorded = laws.shape[1] - len(space.plan.scenario.trait_names())  # w*, if it is fixed
    return rows[: _describe(laws, state.heredity.births, sums, by_draw, unrecorded, rows)]


@entry
def _describe(
    laws: Records, births: Floats, sums: Floats, by_draw: Floats, unrecorded: int, rows: Records
) -> int:
    """Fill a row for each trait that a species has, and count them. Forgets the births."""
    count = 0
    for which in range(laws.shape[0]):
        for trait in range(laws.shape[1]):
            law, row = laws[which, trait], rows[count]
            if not law["is_on"]:
                continue
            count += 1
            row["species"], row["trait"] = which, trait - unrecorded
            row["count"], row["adults"] = sums[which, trait, COUNT], sums[which, trait, ADULTS]
            centre = law["centre"]
            row["mean"], row["variance"] = _moments(sums, which, trait, VALUE, math.exp(centre))
            row["log_mean"], row["log_variance"] = _moments(sums, which, trait, LOG, centre)
            row["genetic_mean"], row["genetic_variance"] = _moments(
                sums, which, trait, GENE, centre
            )
            row["adult_log_mean"] = centre + sums[which, trait, ADULT_LOG] / row["adults"]
            at_bounds = sums[which, trait, AT_BOUNDS] / row["count"]
            row["at_bounds"] = at_bounds if law["high"] < np.inf else np.nan
            born = row["births"] = births[which, trait, BIRTHS]
            row["newborn_log_mean"] = births[which, trait, NEWBORN_SUM] / born
            row["parent_log_mean"] = births[which, trait, PARENT_SUM] / born
            row["parent_age"] = births[which, trait, PARENT_AGE] / born
            for place in range(births.shape[2]):
                births[which, trait, place] = 0.0
            mature, squares = sums[which, trait, MATURE], sums[which, trait, MATURE_SQUARES]
            row["effective_count"] = mature**2 / squares
            row["effective_agents"] = mature**2 / (by_draw[which] if len(by_draw) else squares)
    return count


@kernel
def _moments(sums: Floats, which: int, trait: int, place: int, about: float) -> tuple[float, float]:
    mean = sums[which, trait, place] / sums[which, trait, COUNT]
    variance = sums[which, trait, place + 1] / sums[which, trait, COUNT] - mean**2
    return about + mean, 0.0 if variance < 0 else variance


def _squares_by_draw(state: State, adults: Floats) -> Floats:
    """By species, the sum of the squared mature biomass of each draw of traits.

    All the members of an agent, and of those split from it, had one draw.
    """
    population, rows = state.population, np.flatnonzero(adults)
    _, first, lineage = np.unique(population.traits[rows, LINEAGE], True, True)
    mature = np.bincount(lineage, population.multiplicity[rows] * adults[rows])
    squares = np.bincount(population.species[rows[first]], mature**2, len(state.events))
    return squares.astype(float)  # which it is not if there are no adults


@entry
def _add_up(state: State, medians: Floats, sums: Floats, adults: Floats) -> None:
    """`adults` gets each one's mature weight. Without a maturity weight, everybody is adult."""
    population, laws, constants = state.population, state.heredity.laws, state.constants[0]
    for row in range(unsigned(len(adults))):
        weight, which, many = (
            population.weight[row],
            population.species[row],
            population.multiplicity[row],
        )
        if weight == 0:
            continue
        species, maturity = state.biology.species[which], population.origin[row]["maturity_weight"]
        mature = 0.0 if maturity > 0 else 1.0
        if weight >= species["immature_below"]:
            mature = mature_share(species, state.biology.points, math.log(weight / maturity))
        adults[row] = mature * weight
        for trait in range(laws.shape[1]):
            law = laws[which, trait]
            if not law["is_on"]:
                continue
            value = population.traits[row, constants["first_value"] + trait]
            gene = population.traits[row, FIRST_GENE + trait]
            log = value - law["centre"]
            plain = math.exp(value) - medians[which, trait]
            for place, term in ((VALUE, plain), (LOG, log), (GENE, gene - law["centre"])):
                sums[which, trait, place] += many * term
                sums[which, trait, place + 1] += many * term * term
            sums[which, trait, COUNT] += many
            sums[which, trait, ADULTS] += many * mature
            sums[which, trait, ADULT_LOG] += many * mature * log
            sums[which, trait, MATURE] += many * adults[row]
            sums[which, trait, MATURE_SQUARES] += many * adults[row] ** 2
            inside = min(value - law["low"], law["high"] - value)
            sums[which, trait, AT_BOUNDS] += many * (inside < EDGE * (law["high"] - law["low"]))
