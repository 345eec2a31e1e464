"""The three ways in which the population changes, each respecting the range and the nursery."""

import math

import numpy as np

from abm.arrays import Floats, Integers, Record
from abm.biology.power_law import power_law_quantile, quantile_terms
from abm.engine.numerics.random import Stream, uniform
from abm.engine.population.index import class_of, link, unlink
from abm.engine.population.rows import (
    add_row,
    remove_row,
    replace_in_nursery,
    species_of,
    within_range,
)
from abm.engine.population.state import HEADROOM, State
from abm.jit import entry, kernel, routine, signed, unsigned
from abm.tables import MASS, NOBODY, Cause

DISPLACED, LEFT = int(Cause.DISPLACED), int(Cause.LEFT)
ADDED, REMOVED, REWEIGHED = int(Cause.ADDED), int(Cause.REMOVED), int(Cause.REWEIGHED)


@routine
def arrive(
    state: State, cause: int, species: int, weight: float, maturity_weight: float, parent: int
) -> int:
    """Add an organism if it is within range. Returns its row, or NOBODY."""
    if not within_range(state, species, weight):
        return NOBODY
    row = add_row(
        state, cause, state.status[0]["time"], species, weight, maturity_weight, parent, 1.0
    )
    size_class = _class_of_row(state, row)  # a mutant may be of another class than its parent
    if size_class["is_nursery"]:
        _enter_nursery(state, row, size_class)
    else:
        link(state, row, size_class)
    return row


@kernel
def depart(state: State, row: int, cause: int, by: int, by_weight: float) -> None:
    """Remove an organism."""
    size_class = _class_of_row(state, row)
    unlink(state, row, size_class)
    if size_class["is_nursery"]:
        _refill_nursery(state, row)
    remove_row(state, row, cause, state.status[0]["time"], by, by_weight)


@kernel
def reweigh(
    state: State, row: int, species: int, size_class: Record, weight: float, cause: int
) -> None:
    """Change the weight of an organism in the class `size_class`."""
    population, place = state.population, unsigned(row)
    state.ledger[unsigned(species), unsigned(cause), MASS] += weight - population.weight[place]
    population.weight[place] = weight
    # Moving to the end of the same class is harmless, and cheaper than a branch that is hard to
    # predict.
    unlink(state, row, size_class)
    stays = within_range(state, species, weight)
    new_class = _near(state, species, size_class, weight if stays else size_class["low"])
    if stays & (new_class["is_nursery"] == size_class["is_nursery"]):
        link(state, row, new_class)
    elif stays and new_class["is_nursery"]:
        _enter_nursery(state, row, new_class)
    else:
        if size_class["is_nursery"]:
            _refill_nursery(state, row)
        if stays:
            link(state, row, new_class)
        else:
            remove_row(state, row, LEFT, state.status[0]["time"], NOBODY, np.nan)


@kernel
def _near(state: State, species: int, size_class: Record, weight: float) -> Record:
    """`class_of`, but quicker for a weight that is likely to be in `size_class` or next to it."""
    step = signed(weight >= size_class["high"]) - signed(weight < size_class["low"])
    guess = state.by_size.classes[unsigned(size_class["place"] + step)]
    is_right = (weight >= guess["low"]) & (weight < guess["high"])
    return guess if is_right else class_of(state, species, weight)


@kernel
def _class_of_row(state: State, row: int) -> Record:
    return class_of(state, species_of(state, row), state.population.weight[unsigned(row)])


@kernel
def _refill_nursery(state: State, leaver: int) -> None:
    row = replace_in_nursery(state, leaver, state.status[0]["time"])
    link(state, row, _class_of_row(state, row))


@routine
def _enter_nursery(state: State, row: int, size_class: Record) -> None:
    if state.constants[0]["has_budget"]:  # the next leap displaces as many as have entered
        link(state, row, size_class)
    elif state.status[0]["nursery_size"]:
        _displace(state, state.status[0]["nursery_size"])
        link(state, row, size_class)
    else:  # a nursery that began empty stays so
        remove_row(state, row, DISPLACED, state.status[0]["time"], NOBODY, np.nan)


@routine
def _displace(state: State, members: float) -> None:
    """Remove a random one of the nursery's members."""
    place = int(uniform(state.random) * members)
    which = first = state.constants[0]["first_nursery_class"]
    while place >= state.by_size.classes[which]["count"]:
        place -= state.by_size.classes[which]["count"]
        which += 1
        if not state.by_size.classes[which]["is_nursery"]:  # on to the next group's
            which = first = first + len(state.by_size.intervals.edges) - 1
    size_class = state.by_size.classes[which]
    row = signed(state.by_size.members[size_class["start"] + place])
    unlink(state, row, size_class)
    remove_row(state, row, DISPLACED, state.status[0]["time"], NOBODY, np.nan)


@kernel
def draw_maturity(species: Record, exponent: float, stream: Stream) -> float:
    """A maturity weight within one class of a continuous trait."""
    low, high = math.exp(species["log_maturity_low"]), math.exp(species["log_maturity_high"])
    return power_law_quantile(quantile_terms(low, high, exponent), uniform(stream))


@entry
def edit(state: State, cause: int, row: int, species: int, weight: float, maturity: float) -> int:
    """Add, remove or reweigh one organism from outside the process. Returns its row."""
    return _edit(state, cause, row, species, weight, maturity)


@entry
def edit_many(state: State, rows: Integers, identities: Integers, weights: Floats) -> int:
    """Reweigh organisms, or at 0 remove them, until room is needed. Returns how many are done."""
    population = state.population
    for place in range(len(rows)):
        row, cause = rows[place], REWEIGHED if weights[place] else REMOVED
        if needs_room(state):
            return place
        if population.weight[row] > 0 and population.identity[row] == identities[place]:
            _edit(state, cause, row, signed(population.species[row]), weights[place], np.nan)
    return len(rows)


@kernel
def needs_room(state: State) -> bool:
    """Whether one more event might overflow an array, or the population has passed its limit."""
    status = state.status[0]
    return (
        status["stale_index"]
        or status["alive"] > len(state.population.weight) - HEADROOM
        or status["alive"] > state.constants[0]["most_organisms"]
        or status["logged"] > len(state.log) - HEADROOM
    )


@kernel
def _edit(state: State, cause: int, row: int, species: int, weight: float, maturity: float) -> int:
    if cause == ADDED:
        return arrive(state, cause, species, weight, maturity, NOBODY)
    if cause == REMOVED:
        depart(state, row, cause, NOBODY, np.nan)
    else:
        population = state.population
        others = (population.multiplicity[row] - 1) * (weight - population.weight[row])
        state.ledger[species, cause, MASS] += others
        reweigh(state, row, species, _class_of_row(state, row), weight, cause)
    return row
