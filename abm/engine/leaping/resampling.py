"""Merges and splits super-individuals, so that every species and size is well sampled.

Of two agents that merge, one carries on for both, chosen in proportion to its multiplicity. That
keeps the count exactly, and every other sum over organisms on average.
"""

import numpy as np

from abm.arrays import Floats, Integers
from abm.engine.numerics.random import uniform
from abm.engine.population.budget import Budget
from abm.engine.population.rows import free_row, log, tags_of, take_row
from abm.engine.population.state import State
from abm.engine.population.workspace import Workspace
from abm.jit import entry, kernel
from abm.tables import MASS, NOBODY, Cause

RESAMPLED, MERGED = int(Cause.RESAMPLED), int(Cause.MERGED)
SPLIT, RESCALED = int(Cause.SPLIT), int(Cause.RESCALED)


def resample(budget: Budget, space: Workspace) -> None:
    """Bring every cell back to its budget."""
    population = space.state.population
    rows = np.flatnonzero(population.weight)
    position = np.log(population.weight[rows] / budget.low) / budget.width
    position += population.species[rows].astype(int) * budget.cells
    order = np.argsort(position, kind="stable")  # any other sort would break ties by processor
    rows, cells = rows[order], position[order].astype(np.int64)
    fair = (np.bincount(cells, population.multiplicity[rows]) / budget.each)[cells]
    many = population.multiplicity[rows]
    pieces = np.where(many > 2 * fair, np.minimum(many // fair, many), 1).astype(np.int64)
    extra = int(pieces.sum()) - len(rows)
    tagged = space.state.status[0]["reported_tags"] != 0
    space.state.status[0]["stale_index"] = False  # the index is not needed, and soon out of date
    space.make_room(extra, tagged * (2 * len(rows) + extra))
    _resample(space.state, rows, cells, fair, pieces)
    status = space.state.status[0]
    status["first_new_id"], status["stale_index"] = status["next_id"], True


@entry
def _resample(
    state: State, rows: Integers, cells: Integers, fair: Floats, pieces: Integers
) -> None:
    many, waiting = state.population.multiplicity, NOBODY
    for place in range(len(rows)):
        row = rows[place]
        if place > 0 and cells[place] != cells[place - 1]:
            waiting = NOBODY
        if pieces[place] > 1:
            _split(state, row, pieces[place])
        elif many[row] < fair[place] / 2:
            row = row if waiting == NOBODY else _merge(state, waiting, row)
            waiting = row if many[row] < fair[place] / 2 else NOBODY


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
        many[copy], many[row] = piece, many[row] - piece
        if tags:
            log(state, tags, copy, SPLIT, now, weight, population.identity[row], weight, piece)
    if tags:
        log(state, tags, row, RESCALED, now, weight, NOBODY, np.nan, many[row] - before)
