"""The end of a leap: each real prey goes to a real predator, and the dead are removed.

A predator is drawn in proportion to its share of the field that killed the prey, from those who
were alive at that moment. So between whole organisms no mass is made or lost, and no prey is eaten
twice. During the leap the predator's rates counted on the mean of these meals.
"""

import math
from typing import NamedTuple

import numpy as np

from abm.arrays import Floats, Integers, Records
from abm.engine.fields.fields import Fields
from abm.engine.fields.rates import draw_efficiency
from abm.engine.leaping.lanes import PASSAGE, STRAYED
from abm.engine.leaping.tables import Tables
from abm.engine.numerics.intrinsics import prefetch
from abm.engine.numerics.random import Stream, branch, uniform
from abm.engine.population import rows as bookkeeping
from abm.engine.population.state import HUNGER, State
from abm.engine.population.workspace import Workspace
from abm.jit import entry, kernel, signed, unsigned
from abm.processes.maturation import kept_for_growth
from abm.tables import MASS, NOBODY, Cause

EATEN, LEFT, GROWN = int(Cause.EATEN), int(Cause.LEFT), int(Cause.GROWN)
MEAL, MEALS, MATURED = int(Cause.MEAL), int(Cause.MEALS), int(Cause.MATURED)
RESERVOIR, TRIES = -2, 64


class Predators(NamedTuple):
    """Everybody who lived in the leap, by species and by the node nearest to their mean weight."""

    passages: Records
    starts: Integers  # [species × nodes + node]: where each cell begins in `members`
    members: Integers
    most: Floats  # [species × nodes + node]: the greatest multiplicity in each cell
    attacks: Floats  # [species, node]: those of one member, before the kernel
    fixed: Floats  # [node]: the members of reservoirs that are predators
    kernels: Floats
    stop: int  # no predator is at this node or beyond
    reached: Floats  # [species, nodes above the prey]: workspace for cumulative attacks


def settle(space: Workspace, fields: Fields, tables: Tables, notes: Records, until: float) -> None:
    """Follow up the notes of a whole leap."""
    kinds, tagged = notes["kind"], space.status["reported_tags"] != 0
    eaten, fates = notes[kinds == EATEN], notes[(kinds > EATEN) | (kinds == LEFT)]
    space.reserve(len(eaten) * bool(space.plan.scenario.nursery), tagged * 5 * len(notes))
    state = space.state
    if tagged:
        _log_growth(state, notes[kinds == MEALS])
    strays, count = np.append(notes["row"][kinds == STRAYED], np.empty(len(eaten), np.int64)), 0
    if len(eaten):
        cells = fields.search.size
        if len(state.by_size.members) < space.status["rows"]:
            members = np.zeros(len(state.population.weight), np.uint32)
            state = space.state = state._replace(by_size=state.by_size._replace(members=members))
        predators = Predators(
            space.scratch(PASSAGE),
            np.zeros(cells + 1, np.int64),
            state.by_size.members,
            np.ones(cells + 1),
            fields.search * state.fields[HUNGER],
            fields.fixed_predators * space.plan.scenario.volume,
            fields.kernel.kernels,
            int(fields.grid.node_below(math.log(space.plan.scenario.weights[1]))) + 2
            if not fields.fixed_predators.any()
            else len(fields.grid.x),
            np.zeros(fields.search.shape),
        )
        # Whose predator is only for the log draws from a stream of its own, so tags change nothing.
        aside = np.zeros((1, 4), np.uint64)
        branch(state.random, aside)
        nodes = fields.grid.node_below(np.log(eaten["weight"]) + fields.grid.spacing / 2)
        nodes = np.minimum(nodes, predators.stop - 1)
        order = np.argsort(nodes.astype(np.uint16), kind="stable")
        count = _feed(
            state, tables, predators, eaten, nodes, order, aside[0], strays[-len(eaten) :], until
        )
    _remove(state, fates, strays[: len(strays) - len(eaten) + count], until)


@entry
def _log_growth(state: State, notes: Records) -> None:
    for place in range(len(notes)):
        line = notes[place]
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
    for row in range(rows if state.constants[0]["has_budget"] else unsigned(0)):
        predators.most[cells[row]] = max(
            predators.most[cells[row]], state.population.multiplicity[row]
        )


@kernel
def _sum_attacks(predators: Predators, node: int) -> None:
    """Accumulate each species' attacks on the prey at a node, from the lightest predator up."""
    species, nodes = predators.attacks.shape
    for which in range(species):
        total = 0.0
        for above in range(predators.stop - node):
            cell = which * nodes + node + above
            members = (predators.starts[cell + 1] - predators.starts[cell]) * predators.most[cell]
            if which == species - 1:
                members = predators.fixed[node + above]
            total += (
                members * predators.attacks[which, node + above] * predators.kernels[which, above]
            )
            predators.reached[which, above] = total


@kernel
def _draw_predator(
    state: State, predators: Predators, prey: int, node: int, time: float, stream: Stream
) -> tuple[int, float]:
    """A row, or RESERVOIR, and its weight on the way. NOBODY if the prey has none but itself."""
    population, interaction, constants = (
        state.population,
        state.biology.interaction,
        state.constants[0],
    )
    (species, nodes), kind = predators.attacks.shape, bookkeeping.species_of(state, prey)
    last, total, elapsed = predators.stop - node - 1, 0.0, time - state.status[0]["time"]
    for which in range(species):
        total += interaction[which, kind] * predators.reached[which, last]
    for _ in range(TRIES * (total > 0)):
        left, which = uniform(stream) * total, 0
        while (
            which < species - 1
            and left >= interaction[which, kind] * predators.reached[which, last]
        ):
            left -= interaction[which, kind] * predators.reached[which, last]
            which += 1
        left, low, high = uniform(stream) * predators.reached[which, last], 0, last
        while low < high:
            middle = (low + high) >> 1
            is_past = predators.reached[which, unsigned(middle)] <= left
            low, high = (middle + 1 if is_past else low), (high if is_past else middle)
        if which == species - 1:
            x = constants["field_origin"] + (node + low) * constants["field_spacing"]
            return RESERVOIR, math.exp(x)
        cell = which * nodes + node + low
        first, size = predators.starts[cell], predators.starts[cell + 1] - predators.starts[cell]
        if not size:
            continue
        row = signed(predators.members[first + signed(uniform(stream) * size)])
        if row == prey and population.multiplicity[prey] == 1:
            break
        passage = predators.passages[row]
        if (
            population.weight[row] > 0
            and passage["until"] > elapsed
            and population.origin[row]["birth_time"] <= time
            and (low > 1 or population.weight[row] > population.weight[prey])
            and (
                not constants["has_budget"]
                or uniform(stream) * predators.most[cell] < population.multiplicity[row]
            )
        ):
            return row, math.exp(passage["x"])
    return NOBODY, np.nan


@entry
def _feed(
    state: State,
    tables: Tables,
    predators: Predators,
    eaten: Records,
    nodes: Integers,
    order: Integers,
    aside: Stream,
    strays: Integers,
    until: float,
) -> int:
    """Serve the lightest prey first, so that a predator is fed before it is eaten in turn.

    Lists the predators that a meal has taken out of range, and returns how many they are.
    """
    population, constants, summed, crossed, is_sorted = (
        state.population,
        state.constants[0],
        NOBODY,
        0,
        False,
    )
    for place in range(len(order)):
        line, node = eaten[order[place]], nodes[order[place]]
        _fetch(state, eaten[order[min(place + 4, len(order) - 1)]]["row"])
        prey, time = line["row"], line["time"]
        kind, many = bookkeeping.species_of(state, prey), population.multiplicity[prey]
        is_real = (
            constants["field_origin"] + node * constants["field_spacing"] > tables.real_from[kind]
            and many == 1
        )
        row, weight = NOBODY, np.nan
        if is_real or bookkeeping.tags_of(state, prey):
            if not is_sorted:
                _sort_predators(state, predators)
                is_sorted = True
            if node != summed:
                _sum_attacks(predators, node)
                summed = node
            row, weight = _draw_predator(
                state, predators, prey, node, time, state.random if is_real else aside
            )
        if is_real and row == NOBODY:  # it was its own field, so it lives on
            strays[crossed], crossed = prey, crossed + 1
            continue
        identity = (
            population.identity[row] if row >= 0 and bookkeeping.tags_of(state, prey) else NOBODY
        )
        if row == RESERVOIR and is_real:
            state.events[kind] += 1
        # Of a super-individual's meals, the member that it follows has its share.
        elif is_real and (
            not constants["has_budget"] or uniform(state.random) * population.multiplicity[row] < 1
        ):
            start = population.weight[row]
            _eat(state, row, weight, prey, time)
            end, which = population.weight[row], bookkeeping.species_of(state, row)
            has_left = bookkeeping.in_nursery(constants, start) and not bookkeeping.in_nursery(
                constants, end
            )
            if has_left and predators.passages[row]["until"] == np.inf:
                bookkeeping.replace_in_nursery(state, row, until)
            if not bookkeeping.within_range(state, which, end):
                strays[crossed], crossed = row, crossed + 1
        bookkeeping.remove_row(state, prey, EATEN, time, identity, weight)
    return crossed


@kernel
def _fetch(state: State, row: int) -> None:
    prefetch(state.population.weight, row)
    prefetch(state.population.multiplicity, row)
    prefetch(state.population.species, row)


@kernel
def _eat(state: State, row: int, weight: float, prey: int, time: float) -> None:
    population, which = state.population, bookkeeping.species_of(state, row)
    species, meal, before = (
        state.biology.species[which],
        population.weight[prey],
        population.weight[row],
    )
    log_maturity = bookkeeping.log_maturity_of(state, row, which)
    gain = meal * draw_efficiency(species, state.random)
    if state.biology.species[which]["maturation_shape"]:
        gain *= kept_for_growth(species, state.biology.points, math.log(weight), log_maturity)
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
def _remove(state: State, fates: Records, strays: Integers, until: float) -> None:
    population = state.population
    for place in range(len(fates)):
        _fetch(state, fates[min(place + 4, len(fates) - 1)]["row"])
        bookkeeping.remove_row(
            state, fates[place]["row"], fates[place]["kind"], fates[place]["time"], NOBODY, np.nan
        )
    for place in range(len(strays)):
        row = strays[place]
        weight, which = population.weight[row], bookkeeping.species_of(state, row)
        if weight > 0 and not bookkeeping.within_range(state, which, weight):
            bookkeeping.remove_row(state, row, LEFT, until, NOBODY, np.nan)
