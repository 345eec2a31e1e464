"""The end of a leap: each real prey goes to a real predator, and the dead are removed.

So between whole organisms no mass is made or lost, and no prey is eaten twice. During the leap the
predator's rates counted on the mean of these meals.
"""

import math

import numpy as np

from abm.arrays import Integers, Record, Records
from abm.engine.fields.fields import Fields
from abm.engine.fields.rates import draw_efficiency
from abm.engine.leaping.lanes import PASSAGE, STRAYED
from abm.engine.leaping.predators import (
    CELL,
    RESERVOIR,
    Predators,
    predator_of,
    propose,
    sort_predators,
    sum_attacks,
    weigh_cells,
)
from abm.engine.leaping.tables import Tables
from abm.engine.numerics import vector
from abm.engine.numerics.intrinsics import prefetch
from abm.engine.numerics.random import Stream, branch, uniform
from abm.engine.population import rows as bookkeeping
from abm.engine.population.state import SEARCH, State, record
from abm.engine.population.workspace import Workspace
from abm.jit import entry, kernel, signed
from abm.processes.maturation import kept_for_growth
from abm.tables import MASS, NOBODY, Cause

EATEN, LEFT, GROWN = int(Cause.EATEN), int(Cause.LEFT), int(Cause.GROWN)
MEAL, MEALS, MATURED = int(Cause.MEAL), int(Cause.MEALS), int(Cause.MATURED)
AHEAD = 32
# `cell` and `candidate` are the first try at a predator: a place in `members`, and then a row.
_MEAL = record(floats="time", integers="prey cell candidate")


def settle(space: Workspace, fields: Fields, tables: Tables, notes: Records, until: float) -> None:
    """Follow up the notes of a whole leap."""
    count, tagged = (
        int(np.count_nonzero(notes["kind"] == EATEN)),
        space.status["reported_tags"] != 0,
    )
    space.reserve(count * bool(space.plan.scenario.nursery), tagged * 5 * len(notes))
    if tagged:
        _log_growth(space.state, notes)
    strays = np.empty(count, np.int64)
    if count:
        state, grid, cells = space.state, fields.grid, fields.search.size
        if len(state.by_size.members) < space.status["rows"]:
            members = np.zeros(len(state.population.weight), np.uint32)
            state = space.state = state._replace(by_size=state.by_size._replace(members=members))
        highest = int(grid.node_below(math.log(space.plan.scenario.weights[1]))) + 2
        differ = state.constants[0]["has_budget"] | state.constants[0]["has_factors"]
        predators = Predators(
            space.scratch(PASSAGE),
            np.zeros(cells + 1, np.int64),
            state.by_size.members,
            np.empty(space.status["rows"] * differ, np.float32),
            np.zeros(cells, CELL),
            fields.search * state.fields[SEARCH],
            fields.fixed_predators * space.plan.scenario.volume,
            fields.kernel.kernels,
            len(grid.x) if fields.fixed_predators.any() else highest,
            np.zeros(fields.search.shape),
        )
        # A predator that is only for the log is drawn from a stream aside, so tags change nothing.
        branch(state.random, aside := np.zeros((1, 4), np.uint64))
        meals, starts = np.empty(count, _MEAL), np.zeros(predators.stop + 1, np.int64)
        _list_meals(state, notes, starts, meals)
        strays = strays[: _feed(state, tables, predators, meals, starts, aside[0], strays, until)]
    _remove(space.state, notes, strays, until)


@entry
def _list_meals(state: State, notes: Records, starts: Integers, meals: Records) -> None:
    """Those who were eaten, by a counting sort on their nearest node."""
    origin, density = state.constants[0]["field_origin"], state.constants[0]["nodes_per_unit"]
    for place in range(len(notes)):
        line = notes[place]
        if line["kind"] == EATEN:
            line["amount"] = vector.within(
                (vector.log(line["weight"]) - origin) * density + 0.5, len(starts) - 2.0
            )
            starts[signed(line["amount"])] += 1
    for node in range(1, len(starts)):
        starts[node] += starts[node - 1]
    for place in range(len(notes)):
        line = notes[place]
        if line["kind"] == EATEN:
            at = starts[signed(line["amount"])] = starts[signed(line["amount"])] - 1
            meals[at]["prey"], meals[at]["time"] = line["row"], line["time"]


@entry
def _log_growth(state: State, notes: Records) -> None:
    for place in range(len(notes)):
        line = notes[place]
        if line["kind"] != MEALS:
            continue
        row, before, after = line["row"], line["weight"], line["parent_weight"]
        tags, maturity = state.population.tags[row], state.population.origin[row]["maturity_weight"]
        detailed = tags & state.status[0]["detailed_tags"]
        if detailed:
            bookkeeping.log(
                state, detailed, row, MEALS, line["time"], before, NOBODY, np.nan, line["amount"]
            )
        if before < maturity <= after:
            share = math.log(maturity / before) / math.log(after / before)
            time = line["start"] + share * (line["time"] - line["start"])
            bookkeeping.log(state, tags, row, MATURED, time, before, NOBODY, np.nan, np.nan)


@entry
def _feed(
    state: State,
    tables: Tables,
    predators: Predators,
    meals: Records,
    starts: Integers,
    aside: Stream,
    strays: Integers,
    until: float,
) -> int:
    """Serve the lightest prey first, so that a predator is fed before it is eaten in turn.

    Lists the organisms that may now be out of range, and returns how many they are.
    """
    population, constants, count = state.population, state.constants[0], 0
    sort_predators(state, predators)
    weigh_cells(predators)
    for node in range(len(starts) - 1):
        x = constants["field_origin"] + node * constants["field_spacing"]
        if starts[node + 1] > starts[node]:
            sum_attacks(predators, node)
        # A batch is drawn before it is served, so that its rows can be fetched from memory early.
        for first in range(starts[node], starts[node + 1], AHEAD):
            stop = min(first + AHEAD, starts[node + 1])
            for place in range(first, stop):
                bookkeeping.fetch_row(state, meals[place]["prey"])
            for place in range(first, stop):
                is_real = _is_real(state, tables, meals[place]["prey"], x)
                propose(state, predators, meals[place], node, state.random if is_real else aside)
                prefetch(predators.members, max(meals[place]["candidate"], 0))
            for place in range(first, stop):
                if meals[place]["candidate"] >= 0:
                    row = meals[place]["candidate"] = predators.members[meals[place]["candidate"]]
                    prefetch(population.weight, row)
                    prefetch(population.origin, row)
                    prefetch(predators.passages, row)
            for place in range(first, stop):
                meal = meals[place]
                is_real = _is_real(state, tables, meal["prey"], x)
                row = predator_of(state, predators, meal, node, state.random if is_real else aside)
                strays[count] = _serve(state, predators, meal, row, is_real, until)
                count += strays[count] != NOBODY
    return count


@kernel
def _is_real(state: State, tables: Tables, prey: int, x: float) -> bool:
    return not state.constants[0]["has_budget"] or (
        state.population.multiplicity[prey] == 1
        and x > tables.real_from[state.population.species[prey]]
    )


@kernel
def _serve(
    state: State, predators: Predators, meal: Record, row: int, is_real: bool, until: float
) -> int:
    """Remove the prey, and feed its predator if it is real. Returns who may be out of range."""
    population, constants, prey, stray = state.population, state.constants[0], meal["prey"], NOBODY
    if row == NOBODY and is_real:  # the field was its own, so it lives on
        return prey
    identity, weight = NOBODY, np.nan
    if row == RESERVOIR:
        state.events[population.species[prey]] += is_real
        node = meal["cell"] % predators.reached.shape[1]
        weight = math.exp(constants["field_origin"] + node * constants["field_spacing"])
    elif row != NOBODY and bookkeeping.tags_of(state, prey):
        identity, weight = population.identity[row], math.exp(predators.passages[row]["x"])
    # Of a super-individual's meals, the member that it follows has its share.
    if (
        row >= 0
        and is_real
        and (
            not constants["has_budget"] or uniform(state.random) * population.multiplicity[row] < 1
        )
    ):
        was_nursed = bookkeeping.in_nursery(constants, population.weight[row])
        _eat(state, row, np.float64(predators.passages[row]["x"]), prey, meal["time"])
        after, is_alive = population.weight[row], predators.passages[row]["until"] == np.inf
        if was_nursed and is_alive and not bookkeeping.in_nursery(constants, after):
            bookkeeping.replace_in_nursery(state, row, until)
        if not bookkeeping.within_range(state, bookkeeping.species_of(state, row), after):
            stray = row
    bookkeeping.remove_row(state, prey, EATEN, meal["time"], identity, weight)
    return stray


@kernel
def _eat(state: State, row: int, x: float, prey: int, time: float) -> None:
    population, which = state.population, bookkeeping.species_of(state, row)
    species, meal, before = (
        state.biology.species[which],
        population.weight[prey],
        population.weight[row],
    )
    log_maturity = bookkeeping.log_maturity_of(state, row, which)
    gain = meal * draw_efficiency(species, state.random)
    if state.biology.species[which]["maturation_shape"]:
        gain *= kept_for_growth(species, state.biology.points, x, log_maturity)
    many = population.multiplicity[row] if state.constants[0]["has_budget"] else 1.0
    population.weight[row] = before + gain
    state.ledger[which, GROWN, MASS] += many * gain
    state.ledger[which, MEAL, MASS] += many * meal
    state.events[which] += many
    if bookkeeping.tags_of(state, row):
        bookkeeping.log_growth(
            state, row, MEAL, time, before, before + gain, population.identity[prey], meal, gain
        )


@entry
def _remove(state: State, notes: Records, strays: Integers, until: float) -> None:
    """Remove the rest of the dead, and those who have ended out of range."""
    for place in range(len(notes)):
        line = notes[place]
        if line["kind"] > EATEN or line["kind"] == LEFT:  # the causes of death come last
            bookkeeping.remove_row(state, line["row"], line["kind"], line["time"], NOBODY, np.nan)
    for place in range(len(notes) + len(strays)):
        if place >= len(notes) or notes[place]["kind"] == STRAYED:
            row = notes[place]["row"] if place < len(notes) else strays[place - len(notes)]
            weight, which = state.population.weight[row], bookkeeping.species_of(state, row)
            if weight > 0 and not bookkeeping.within_range(state, which, weight):
                bookkeeping.remove_row(state, row, LEFT, until, NOBODY, np.nan)
