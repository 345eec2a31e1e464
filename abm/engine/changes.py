"""The three ways in which the population changes, each respecting the range and the nursery."""

import math

import numpy as np

from abm.arrays import Record
from abm.engine.index import class_of, link, unlink
from abm.engine.population import enrol, retire, within_range
from abm.engine.random import Stream, uniform
from abm.engine.state import MASS, NURSERY, State
from abm.jit import entry, kernel, routine, signed, unsigned
from abm.processes.arrivals import power_law_quantile, quantile_terms
from abm.tables import NOBODY, Cause

REPLACED, DISPLACED, LEFT = int(Cause.REPLACED), int(Cause.DISPLACED), int(Cause.LEFT)
ADDED, REMOVED, REWEIGHED = int(Cause.ADDED), int(Cause.REMOVED), int(Cause.REWEIGHED)


@routine
def arrive(
    state: State, cause: int, species: int, weight: float, maturity_weight: float, parent: int
) -> int:
    """Add an organism if it is within range. Returns its row, or NOBODY."""
    if not within_range(state, species, weight):
        return NOBODY
    now, home = state.clock[0]["time"], class_of(state, weight)
    row = enrol(state, cause, now, species, weight, maturity_weight, parent, 1.0)
    if home["is_nursery"]:
        _enter_nursery(state, row, home)
    else:
        link(state, row, home)
    return row


@routine
def depart(state: State, row: int, cause: int, by: int, by_weight: float) -> None:
    """Remove an organism."""
    home = class_of(state, state.population.weight[row])
    unlink(state, row, home)
    if home["is_nursery"]:
        _refill_nursery(state, row)
    retire(state, row, cause, state.clock[0]["time"], by, by_weight)


@kernel
def reweigh(state: State, row: int, species: int, home: Record, weight: float, cause: int) -> None:
    """Change the weight of an organism in the class `home`."""
    population, place = state.population, unsigned(row)
    state.books.ledger[unsigned(species), unsigned(cause), MASS] += (
        weight - population.weight[place]
    )
    population.weight[place] = weight
    # Moving to the end of the same class is harmless, and cheaper than a branch that is hard to
    # predict.
    unlink(state, row, home)
    stays = within_range(state, species, weight)
    new_home = _near(state, home, weight if stays else home["low"])
    if stays & (new_home["is_nursery"] == home["is_nursery"]):
        link(state, row, new_home)
    elif stays and new_home["is_nursery"]:
        _enter_nursery(state, row, new_home)
    else:
        if home["is_nursery"]:
            _refill_nursery(state, row)
        if stays:
            link(state, row, new_home)
        else:
            retire(state, row, LEFT, state.clock[0]["time"], NOBODY, np.nan)


@kernel
def _near(state: State, home: Record, weight: float) -> Record:
    """`class_of`, but quicker for a weight that is likely to be in `home` or next to it."""
    step = signed(weight >= home["high"]) - signed(weight < home["low"])
    guess = state.by_size.classes[unsigned(home["place"] + step)]
    return guess if (weight >= guess["low"]) & (weight < guess["high"]) else class_of(state, weight)


@kernel
def replacement(state: State, leaver: int, time: float) -> int:
    """Enrol the newborn that takes a leaver's place in the nursery. It has the leaver's traits."""
    population = state.population
    weight = power_law_quantile(state.arrivals[NURSERY], uniform(state.random))
    species, maturity = population.species[leaver], population.origin[leaver]["maturity_weight"]
    return enrol(state, REPLACED, time, signed(species), weight, maturity, NOBODY, 1.0)


@kernel
def _refill_nursery(state: State, leaver: int) -> None:
    row = replacement(state, leaver, state.clock[0]["time"])
    link(state, row, class_of(state, state.population.weight[row]))


@routine
def _enter_nursery(state: State, row: int, home: Record) -> None:
    if state.clock[0]["nursery_size"]:
        displace(state, state.clock[0]["nursery_size"])
        link(state, row, home)
    else:  # a nursery that began empty stays so
        retire(state, row, DISPLACED, state.clock[0]["time"], NOBODY, np.nan)


@routine
def displace(state: State, members: int) -> None:
    """Remove a random one of the nursery's members."""
    place, which = int(uniform(state.random) * members), state.rules[0]["first_nursery_class"]
    while place >= state.by_size.classes[which]["count"]:
        place -= state.by_size.classes[which]["count"]
        which += 1
    home = state.by_size.classes[which]
    row = signed(state.by_size.members[home["start"] + place])
    unlink(state, row, home)
    retire(state, row, DISPLACED, state.clock[0]["time"], NOBODY, np.nan)


@kernel
def draw_maturity(species: Record, exponent: float, stream: Stream) -> float:
    """A maturity weight within one class of a continuous trait."""
    low, high = math.exp(species["log_maturity_low"]), math.exp(species["log_maturity_high"])
    return power_law_quantile(quantile_terms(low, high, exponent), uniform(stream))


@entry
def edit(state: State, cause: int, row: int, species: int, weight: float, maturity: float) -> int:
    """Add, remove or reweigh one organism from outside the process. Returns its row."""
    if cause == ADDED:
        return arrive(state, cause, species, weight, maturity, NOBODY)
    if cause == REMOVED:
        depart(state, row, cause, NOBODY, np.nan)
    else:
        population = state.population
        others = (population.multiplicity[row] - 1) * (weight - population.weight[row])
        state.books.ledger[species, cause, MASS] += others
        reweigh(state, row, species, class_of(state, population.weight[row]), weight, cause)
    return row
