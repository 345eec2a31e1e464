"""Merges and splits agents that stand for many, so that every species and size is well sampled.

Of two agents that merge, one carries on for both, chosen in proportion to its multiplicity. That
keeps the count exactly, and every other sum over organisms on average.
"""

import math

import numpy as np

from abm.arrays import Floats, Integers
from abm.engine.plan import Plan
from abm.engine.population import free_row, log, tags_of, take_row
from abm.engine.random import uniform
from abm.engine.state import MASS, State
from abm.engine.workspace import Workspace
from abm.errors import InputError
from abm.jit import entry, kernel
from abm.processes.arrivals import PowerLaw
from abm.tables import NOBODY, Cause

RESAMPLED, MERGED = int(Cause.RESAMPLED), int(Cause.MERGED)
SPLIT, RESCALED = int(Cause.SPLIT), int(Cause.RESCALED)


class Quota:
    """Divides the budget of agents evenly among cells of species and log weight.

    A cell aims at `each` agents of equal multiplicity. None is left with less than half of that
    multiplicity, bar one, so a cell never holds more than 2 `each` + 1.
    """

    def __init__(self, plan: Plan) -> None:
        self._low = plan.scenario.weights[0]
        budget = plan.scenario.run.agents or 0
        spans = np.log(plan.biology.species["max_weight"][:-1] / self._low)
        if budget < (least := 5 * int(np.ceil(spans).sum())):
            raise InputError(
                f"run.agents must be at least {least}, to sample every species and size."
            )
        self.width = next(w for w in (0.25, 0.5, 1.0) if 5 * np.ceil(spans / w).sum() <= budget)
        self._cells = math.ceil(spans.max() / self.width) + 1
        self.each = int((budget / np.ceil(spans / self.width).sum() - 1) // 2)

    def most_for(self, weights: PowerLaw) -> int:
        """How many agents it takes to sample a distribution."""
        return self.each * max(1, math.ceil(math.log(weights.high / weights.low) / self.width))

    def stratified(
        self, weights: PowerLaw, count: float, generator: np.random.Generator
    ) -> tuple[Floats, Floats]:
        """Quantiles spread evenly over log weight, and how many of `count` each stands for."""
        strata = self.most_for(weights)
        edges = np.linspace(0, 1, strata + 1)
        if weights.low < weights.high:
            edges = weights.share_below(np.geomspace(weights.low, weights.high, strata + 1))
        chances = np.maximum(np.diff(edges), 0)
        if count < 2**62:
            many = generator.multinomial(int(count), chances / chances.sum()).astype(float)
        else:
            many = np.round(count * chances)
        return (edges[:-1] + chances * generator.random(strata))[many > 0], many[many > 0]

    def resample(self, space: Workspace) -> None:
        """Bring every cell back to its quota."""
        population = space.state.population
        rows = np.flatnonzero(population.weight)
        position = np.log(population.weight[rows] / self._low) / self.width
        position += population.species[rows].astype(int) * self._cells
        order = np.argsort(position, kind="stable")  # any other sort would break ties by processor
        rows, cells = rows[order], position[order].astype(np.int64)
        fair = (np.bincount(cells, population.multiplicity[rows]) / self.each)[cells]
        many = population.multiplicity[rows]
        pieces = np.where(many > 2 * fair, np.minimum(many // fair, many), 1).astype(np.int64)
        extra = int(pieces.sum()) - len(rows)
        tagged = space.state.clock[0]["reported_tags"] != 0
        space.state.clock[0]["cramped"] = False  # the index is not needed, and soon out of date
        space.make_room(extra, tagged * (2 * len(rows) + extra))
        _resample(space.state, rows, cells, fair, pieces)
        clock = space.state.clock[0]
        clock["first_new_id"], clock["cramped"] = clock["next_id"], True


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
    population, now = state.population, state.clock[0]["time"]
    weight, many, identity = population.weight, population.multiplicity, population.identity
    if uniform(state.random) * (many[kept] + many[lost]) >= many[kept]:
        kept, lost = lost, kept
    moved = many[lost]
    state.books.ledger[population.species[kept], RESAMPLED, MASS] += moved * (
        weight[kept] - weight[lost]
    )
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
    population, now = state.population, state.clock[0]["time"]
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
