"""Merges and splits super-individuals, so that every species and size is well sampled.

Of two agents that merge, one carries on for both, chosen in proportion to its multiplicity. That
keeps the count exactly, and every other sum over organisms on average.
"""

import math

import numpy as np

from abm.arrays import Floats, Integers
from abm.biology.budget import Budget
from abm.engine.numerics import vector
from abm.engine.numerics.random import uniform
from abm.engine.population.rows import free_row, in_nursery, log, tags_of, take_row
from abm.engine.population.state import State
from abm.engine.population.workspace import Workspace
from abm.jit import entry, kernel, signed, unsigned
from abm.tables import MASS, NOBODY, Cause

SLICES = 32  # of a cell: agents are put in order of weight to within one
RESAMPLED, MERGED = int(Cause.RESAMPLED), int(Cause.MERGED)
SPLIT, RESCALED = int(Cause.SPLIT), int(Cause.RESCALED)


def resample(budget: Budget, space: Workspace) -> None:
    """Bring every cell back within its capacity."""
    rows, shape = int(space.status["rows"]), (len(space.state.events), budget.cells)
    order, cells = np.empty(rows, np.uint32), np.empty(rows, np.uint32)
    starts, numbers = np.zeros(shape[0] * shape[1] * SLICES + 1, np.uint32), np.zeros(shape)
    _sort(space.state, SLICES / budget.width, cells, starts, order, numbers)
    order = order[: starts[-1]]
    capacities, space.status["cell_capacity"] = budget.capacities(numbers)
    aims = np.maximum((capacities - 1) // 2, 1)
    fair = np.where(capacities >= numbers, 0.5, numbers / aims).ravel()
    extra = _count_pieces(space.state, order, cells, fair)
    space.reserve(extra, (space.status["reported_tags"] != 0) * (2 * rows + extra))
    _resample(space.state, order, cells, fair)
    space.status["stale_index"] = True


@entry
def _sort(
    state: State,
    density: float,
    cells: Integers,
    starts: Integers,
    order: Integers,
    numbers: Floats,
) -> None:
    """A counting sort by species and slice, with the free rows last. Leaves each row's cell."""
    population, low = state.population, math.log(state.constants[0]["low"])
    for row in range(unsigned(len(cells))):
        key = len(starts) - 1
        if population.weight[row] > 0:
            which = signed(population.species[row])
            key = max(signed((vector.log(population.weight[row]) - low) * density), 0)
            numbers[which, key // SLICES] += population.multiplicity[row]
            key += which * numbers.shape[1] * SLICES
        cells[row] = key
        starts[cells[row]] += 1
    for key in range(1, len(starts)):
        starts[key] += starts[key - 1]
    for row in range(unsigned(len(cells))):
        place = starts[cells[row]] = starts[cells[row]] - 1
        order[place], cells[row] = row, cells[row] // SLICES


@kernel
def _pieces(many: float, fair: float) -> int:
    return signed(min(many / fair, many)) if many > 2 * fair else 1


@entry
def _count_pieces(state: State, rows: Integers, cells: Integers, fair: Floats) -> int:
    extra = 0
    for place in range(len(rows)):
        extra += _pieces(state.population.multiplicity[rows[place]], fair[cells[rows[place]]]) - 1
    return extra


@entry
def _resample(state: State, rows: Integers, cells: Integers, fair: Floats) -> None:
    # One agent waits for a partner on each side of the nursery's edge, which keeps its count.
    many, waiting, across = state.population.multiplicity, NOBODY, NOBODY
    cell, was_nursed = NOBODY, False
    for place in range(len(rows)):
        row = signed(rows[place])
        if cells[row] != cell:
            cell, waiting, across = signed(cells[row]), NOBODY, NOBODY
        if in_nursery(state.constants[0], state.population.weight[row]) != was_nursed:
            waiting, across, was_nursed = across, waiting, not was_nursed
        if many[row] > 2 * fair[cell]:
            _split(state, row, _pieces(many[row], fair[cell]))
        elif many[row] < fair[cell] / 2:
            row = row if waiting == NOBODY else _merge(state, waiting, row)
            waiting = row if many[row] < fair[cell] / 2 else NOBODY


@kernel
def _merge(state: State, kept: int, lost: int) -> int:
    population, now = state.population, state.status[0]["time"]
    weight, many, identity = population.weight, population.multiplicity, population.identity
    if uniform(state.random) * (many[kept] + many[lost]) >= many[kept]:
        kept, lost = lost, kept
    moved = many[lost]
    state.ledger[population.species[kept], RESAMPLED, MASS] += moved * (weight[kept] - weight[lost])
    many[kept], many[lost] = many[kept] + moved, 0.0
    tags = tags_of(state, lost)
    if tags:
        log(state, tags, lost, MERGED, now, weight[lost], identity[kept], weight[kept], -moved)
    tags = tags_of(state, kept)
    if tags:
        log(state, tags, kept, RESCALED, now, weight[kept], identity[lost], weight[lost], moved)
    free_row(state, lost)
    return kept


@kernel
def _split(state: State, row: int, pieces: int) -> None:
    population, now = state.population, state.status[0]["time"]
    weight, many, tags = population.weight[row], population.multiplicity, tags_of(state, row)
    before = many[row]
    for remaining in range(pieces, 1, -1):
        copy, piece = take_row(state), np.floor(many[row] / remaining)
        population.weight[copy], population.species[copy] = weight, population.species[row]
        population.origin[copy], population.tags[copy] = (
            population.origin[row],
            population.tags[row],
        )
        for column in range(population.traits.shape[1]):
            population.traits[copy, column] = population.traits[row, column]
        for column in range(population.factors.shape[1]):
            population.factors[copy, column] = population.factors[row, column]
        many[copy], many[row] = piece, many[row] - piece
        if tags:
            log(state, tags, copy, SPLIT, now, weight, population.identity[row], weight, piece)
    if tags:
        log(state, tags, row, RESCALED, now, weight, NOBODY, np.nan, many[row] - before)
