"""The end of a leap: each real prey goes to a real predator, and the dead are removed.

A predator is drawn in proportion to its share of the field that killed the prey, from those who
were alive at that moment. So between whole organisms no mass is made or lost, and no prey is eaten
twice. During the leap the predator's rates counted on the mean of these meals.
"""

import math
from typing import NamedTuple

import numpy as np

from abm.arrays import Floats, Integers, Record, Records
from abm.engine.fields.fields import Fields
from abm.engine.fields.rates import appetite, draw_efficiency
from abm.engine.leaping.lanes import PASSAGE, STRAYED
from abm.engine.leaping.tables import Tables
from abm.engine.numerics import vector
from abm.engine.numerics.intrinsics import prefetch
from abm.engine.numerics.random import Stream, branch, uniform
from abm.engine.population import rows as bookkeeping
from abm.engine.population.state import HUNGER, SEARCH, State, record
from abm.engine.population.workspace import Workspace
from abm.jit import entry, kernel, signed, unsigned
from abm.processes.maturation import kept_for_growth
from abm.tables import MASS, NOBODY, Cause

EATEN, LEFT, GROWN = int(Cause.EATEN), int(Cause.LEFT), int(Cause.GROWN)
MEAL, MEALS, MATURED = int(Cause.MEAL), int(Cause.MEALS), int(Cause.MATURED)
RESERVOIR, TRIES, AHEAD = -2, 64, 32
# `cell` and `candidate` are the first try at a predator: a place in `members`, and then a row.
_MEAL = record(floats="time", integers="prey cell candidate")


class Predators(NamedTuple):
    """Everybody who lived in the leap, by species and by the node nearest to their mean weight."""

    passages: Records
    starts: Integers  # [species × nodes + node]: where each cell begins in `members`
    members: Integers
    most: Floats  # [species × nodes + node]: the greatest `_strength` in each cell
    attacks: Floats  # [species, node]: those of one member, before the kernel
    fixed: Floats  # [node]: the members of reservoirs that are predators
    kernels: Floats
    stop: int  # no predator is at this node or beyond
    reached: Floats  # [species, nodes above the prey]: workspace for cumulative attacks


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
        predators = Predators(
            space.scratch(PASSAGE),
            np.zeros(cells + 1, np.int64),
            state.by_size.members,
            np.full(cells + 1, float(not state.constants[0]["has_factors"])),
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


@kernel
def _sort_predators(state: State, predators: Predators) -> None:
    """A counting sort. Free rows are in a cell beyond the last."""
    cells, starts, rows = state.population.slot, predators.starts, unsigned(state.status[0]["rows"])
    for row in range(rows):
        starts[cells[row]] += 1
    for cell in range(1, len(starts)):
        starts[cell] += starts[cell - 1]
    for row in range(rows):
        place = starts[cells[row]] = starts[cells[row]] - 1
        predators.members[unsigned(place)] = row
    for row in range(rows if _strengths_differ(state) else unsigned(0)):
        if cells[row] < len(starts) - 1:
            strength = _strength(state, signed(row), signed(cells[row]))
            predators.most[cells[row]] = max(predators.most[cells[row]], strength)


@kernel
def _strengths_differ(state: State) -> bool:
    return state.constants[0]["has_budget"] or state.constants[0]["has_factors"]


@kernel
def _strength(state: State, row: int, cell: int) -> float:
    """An agent's attacks, over those of one organism without traits in its cell."""
    many, which = state.population.multiplicity[row], state.population.species[row]
    if not state.constants[0]["has_factors"]:
        return many
    return many * appetite(
        state, row, state.fields[HUNGER, which, cell - which * state.fields.shape[2]]
    )


@kernel
def _weigh_cells(predators: Predators) -> None:
    """Turn one member's attacks into a bound on its whole cell's."""
    species, nodes = predators.attacks.shape
    for which in range(species):
        for node in range(nodes):
            cell = which * nodes + node
            members = (predators.starts[cell + 1] - predators.starts[cell]) * predators.most[cell]
            predators.attacks[which, node] *= (
                members if which < species - 1 else predators.fixed[node]
            )


@kernel
def _sum_attacks(predators: Predators, node: int) -> None:
    """Accumulate each species' attacks on the prey at a node, from the lightest predator up."""
    attacks, kernels, reached = predators.attacks, predators.kernels, predators.reached
    for which in range(len(attacks)):
        reached[which, 0] = attacks[which, node] * kernels[which, 0]
    for above in range(unsigned(1), unsigned(predators.stop - node)):
        for which in range(unsigned(len(attacks))):  # innermost, so that the sums overlap
            more = attacks[which, unsigned(node) + above] * kernels[which, above]
            reached[which, above] = reached[which, above - unsigned(1)] + more


@kernel
def _propose(state: State, predators: Predators, meal: Record, node: int, stream: Stream) -> None:
    """Choose a cell by its share of the attacks, and a place in it, or RESERVOIR or NOBODY."""
    interaction, reached = state.biology.interaction, predators.reached
    (species, nodes), kind = reached.shape, bookkeeping.species_of(state, meal["prey"])
    last, total, which = predators.stop - node - 1, 0.0, 0
    for other in range(species):
        total += interaction[other, kind] * reached[other, last]
    left = uniform(stream) * total
    while which < species - 1 and left >= interaction[which, kind] * reached[which, last]:
        left, which = left - interaction[which, kind] * reached[which, last], which + 1
    left, above, size = uniform(stream) * reached[which, last], 0, last + 1
    while size > 1:
        half = size >> 1
        above, size = (
            above + half * (reached[which, unsigned(above + half - 1)] <= left),
            size - half,
        )
    cell = meal["cell"] = which * nodes + node + above
    first, count = predators.starts[cell], predators.starts[cell + 1] - predators.starts[cell]
    meal["candidate"] = first + signed(uniform(stream) * count) if count else NOBODY
    if which == species - 1 and total > 0:
        meal["candidate"] = RESERVOIR


@kernel
def _predator_of(
    state: State, predators: Predators, meal: Record, node: int, stream: Stream
) -> int:
    """The candidate if it could have eaten the prey, else another. NOBODY if that is the prey."""
    population, prey, row = state.population, meal["prey"], meal["candidate"]
    elapsed, nodes = meal["time"] - state.status[0]["time"], predators.reached.shape[1]
    for _ in range(TRIES):
        if row < 0 or (row == prey and population.multiplicity[prey] == 1):
            return min(row, NOBODY)
        if (
            population.weight[row] > 0
            and predators.passages[row]["until"] > elapsed
            and population.origin[row]["birth_time"] <= meal["time"]
            and (
                population.weight[row] > population.weight[prey] or meal["cell"] % nodes > node + 1
            )
            and (
                not _strengths_differ(state)
                or uniform(stream) * predators.most[meal["cell"]]
                < _strength(state, row, meal["cell"])
            )
        ):
            return row
        _propose(state, predators, meal, node, stream)
        row = (
            signed(predators.members[meal["candidate"]])
            if meal["candidate"] >= 0
            else meal["candidate"]
        )
    return NOBODY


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
    _sort_predators(state, predators)
    _weigh_cells(predators)
    for node in range(len(starts) - 1):
        x = constants["field_origin"] + node * constants["field_spacing"]
        if starts[node + 1] > starts[node]:
            _sum_attacks(predators, node)
        # A batch is drawn before it is served, so that its rows can be fetched from memory early.
        for first in range(starts[node], starts[node + 1], AHEAD):
            stop = min(first + AHEAD, starts[node + 1])
            for place in range(first, stop):
                bookkeeping.fetch_row(state, meals[place]["prey"])
            for place in range(first, stop):
                is_real = _is_real(state, tables, meals[place]["prey"], x)
                _propose(state, predators, meals[place], node, state.random if is_real else aside)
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
                row = _predator_of(state, predators, meal, node, state.random if is_real else aside)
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
