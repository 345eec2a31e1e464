"""The inner loop: one step of growth for every lane at once.

Small meals are summed into one draw with their mean and variance, and so are small steps of
respiration. Rates are taken at the midpoint of the way, so the error is of second order in the
step. A step ends early when a discrete event is due.
"""

import math
from typing import Any

import numpy as np

from abm.arrays import Floats, Record
from abm.engine.fields import rates as rates_of
from abm.engine.fields.rates import appetite_of, field, is_satiable
from abm.engine.leaping import tables as columns
from abm.engine.leaping.lanes import (
    BEFORE,
    CREDIT,
    DYING,
    EGGS,
    EVENTS,
    FATE,
    FED,
    GAINED,
    GROWN,
    HAS_BEGUN,
    HAS_EVENT,
    HUNGER,
    INCOME,
    INTAKE,
    JUMPING,
    KEPT,
    KEPT_ORIGIN,
    LAID,
    LEFT,
    LOG_MATURITY,
    LOST,
    MANY,
    NEEDS,
    NEEDS_CARE,
    NODE,
    PATH,
    POINT,
    RATES,
    RESPIRED,
    ROOM,
    RUN,
    SEARCH,
    SLOPE,
    SPECIES,
    START,
    STEP,
    TOP,
    UPKEEP,
    VARIANCE,
    WEIGHT,
    Block,
    X,
)
from abm.engine.leaping.tables import COLUMNS, KEPT_PER_UNIT, Tables
from abm.engine.numerics import vector
from abm.engine.numerics.random import LANES, Stream, step_lanes
from abm.engine.population import state as names
from abm.engine.population.state import State
from abm.jit import kernel, signed, unsigned
from abm.tables import NOBODY

GAIN, SPREAD, EXPECTED, LOSS, MEALS, JUMPS, DEATHS, CLUTCHES = RATES + np.arange(
    0, COLUMNS * RUN, RUN, dtype=np.uint64
)
HAIR = 1e-7  # in log weight
_FOR_GAIN, _FOR_LOSS, _WAIT, _ATOMS = np.arange(4 * LANES, 8 * LANES, LANES, dtype=np.uint64)
_GAIN, _EXPECTED, _LOSS, _DEATHS, _ONE, _NEXT = map(
    np.uint64, (columns.GAIN, columns.EXPECTED, columns.LOSS, columns.DEATHS, 1, COLUMNS)
)


@kernel
def grow(state: State, block: Block, active: int, tables: Tables, step: float) -> None:
    """Take each organism one step on. `step` is that of respiration."""
    lanes, constants = block.lanes, state.constants[0]
    for lane in range(unsigned(active)):
        lanes[X + lane] = vector.log(lanes[WEIGHT + lane] + lanes[CREDIT + lane])
    _locate(lanes, active, tables, constants, 0.5)
    _glance(lanes, active, tables)
    if constants["has_factors"]:
        _allow_for_traits(state, lanes, active, False)
    if len(tables.stops):
        _find_room(lanes, active, tables.stops)
    _choose_steps(lanes, active, constants)
    for lane in range(unsigned(active if len(tables.stops) else 0)):
        lanes[X + lane] = min(lanes[X + lane], lanes[START + lane] + lanes[ROOM + lane] / 2 - HAIR)
    _locate(lanes, active, tables, constants, 0.0)
    _look_up(lanes, active, tables, constants)
    if constants["has_factors"]:
        _allow_for_traits(state, lanes, active, True)
    if len(tables.stops):
        _stop_short(lanes, active)
    step_lanes(block.streams)
    _draw(lanes, active, block.streams, step)
    _add_up(lanes, active, constants)


@kernel
def _locate(lanes: Floats, active: int, tables: Tables, constants: Record, offset: float) -> None:
    """Each lane's place in the tables, which run through one species after another."""
    origin, density = constants["field_origin"], constants["nodes_per_unit"]
    species, nodes = tables.large_meals.shape
    points = len(tables.kept) // species
    for lane in range(unsigned(active)):
        x, which = lanes[X + lane], lanes[SPECIES + lane]
        node = (x - origin) * density + offset
        point = (x - lanes[KEPT_ORIGIN + lane]) * KEPT_PER_UNIT + offset
        lanes[NODE + lane] = which * nodes + vector.within(node, nodes - 1.001)
        lanes[POINT + lane] = which * points + vector.within(point, points - 1.001)


@kernel
def _glance(lanes: Floats, active: int, tables: Tables) -> None:
    """The rates that set the length of a step, at the nearest node."""
    rates = tables.rates
    for lane in range(unsigned(active)):
        at = unsigned(signed(lanes[NODE + lane]) * COLUMNS)
        kept = tables.kept[unsigned(signed(lanes[POINT + lane]))]
        lanes[GAIN + lane] = kept * (rates[at + _GAIN] + rates[at + _EXPECTED])
        lanes[LOSS + lane], lanes[DEATHS + lane] = kept * rates[at + _LOSS], rates[at + _DEATHS]


@kernel
def _allow_for_traits(state: State, lanes: Floats, active: int, in_full: bool) -> None:
    """Turn the rates of an organism without traits into each one's own."""
    constants, nodes, budgets = state.constants[0], state.fields.shape[2], state.heredity.budgets
    own_budgets, satiable = constants["own_budgets"], is_satiable(constants)
    for lane in range(unsigned(active * (own_budgets | satiable))):
        which, cell = signed(lanes[SPECIES + lane]), signed(lanes[NODE + lane])
        position = unsigned(cell - which * nodes), (lanes[NODE + lane] - cell) * in_full
        lanes[HUNGER + lane] = field(state.fields, names.HUNGER, which, position)
        if own_budgets:
            lanes[INCOME + lane] = field(budgets, rates_of.ASSIMILATED, which, position)
            lanes[UPKEEP + lane] = field(budgets, rates_of.UPKEEP, which, position)
    pays_what_it_can = own_budgets & constants["matures"]
    for lane in range(unsigned(active)):
        eats, needs = lanes[SEARCH + lane], lanes[NEEDS + lane]
        if satiable:
            eats = appetite_of(eats, lanes[INTAKE + lane], lanes[HUNGER + lane])
        income, upkeep = lanes[INCOME + lane], lanes[UPKEEP + lane]
        lanes[CLUTCHES + lane] *= (
            max(eats * income - needs * upkeep, 0.0) if own_budgets & in_full else 1.0
        )
        if pays_what_it_can:
            needs = min(eats * income, needs * upkeep) / (min(income, upkeep) + 1e-300)
        lanes[GAIN + lane] *= eats
        lanes[LOSS + lane] *= needs
        lanes[DEATHS + lane] *= lanes[DYING + lane]
        if in_full:
            lanes[SPREAD + lane] *= eats
            lanes[EXPECTED + lane] *= eats
            lanes[MEALS + lane] *= eats
            lanes[SLOPE + lane] *= eats
            lanes[JUMPS + lane] *= max(eats, lanes[JUMPING + lane])


@kernel
def _find_room(lanes: Floats, active: int, stops: Floats) -> None:
    """How far each may still grow, where ψ jumps to 1. It aims a hair beyond, so as to arrive."""
    for lane in range(unsigned(active)):
        start = lanes[START + lane] = lanes[X + lane]
        room = lanes[LOG_MATURITY + lane] + stops[signed(lanes[SPECIES + lane])] + HAIR - start
        lanes[ROOM + lane] = room if room > HAIR / 2 else 0.0
        if room <= HAIR / 2:
            lanes[GAIN + lane] = lanes[LOSS + lane] = 0.0


@kernel
def _stop_short(lanes: Floats, active: int) -> None:
    """Of a step that would pass the jump, keep for growth only the share that reaches it."""
    for lane in range(unsigned(active)):
        way = (lanes[GAIN + lane] + lanes[EXPECTED + lane] - lanes[LOSS + lane]) * lanes[
            STEP + lane
        ]
        lanes[KEPT + lane] = min(lanes[KEPT + lane], lanes[ROOM + lane] / max(way, 1e-300))


@kernel
def _choose_steps(lanes: Floats, active: int, constants: Record) -> None:
    """Divide each organism's time as finely as its growth needs, and find the step's midpoint."""
    low, high, fineness = (
        constants["nursery_low"],
        constants["nursery_high"],
        1 / constants["accuracy"],
    )
    # When the members of a nursery leave it matters, so they cross it in two steps at least.
    nursed = max(fineness, 2 / math.log(high / low)) if high else fineness
    for lane in range(unsigned(active)):
        gain, loss, left = lanes[GAIN + lane], lanes[LOSS + lane], lanes[LEFT + lane]
        weight = lanes[WEIGHT + lane]
        pace = max(abs(gain - loss), (gain + loss) / 2)
        pace *= nursed if (weight >= low) & (weight < high) else fineness
        # The deaths of a super-individual are summed as well.
        dying = min(lanes[DEATHS + lane] * fineness * left, 20.0) if lanes[MANY + lane] > 1 else 1.0
        step = lanes[STEP + lane] = left / np.rint(vector.within(max(pace * left, dying, 1.0), 1e6))
        lanes[X + lane] += (gain - loss) * step / 2


@kernel
def _look_up(lanes: Floats, active: int, tables: Tables, constants: Record) -> None:
    """The rates at the midpoint, and how the rate of growth changes with log weight there."""
    rates, density = tables.rates, constants["nodes_per_unit"]
    for lane in range(unsigned(active)):
        node, point = signed(lanes[NODE + lane]), signed(lanes[POINT + lane])
        share, at = lanes[NODE + lane] - node, unsigned(node * COLUMNS)
        gain, gain_rise = _between(rates, at + _GAIN, share)
        expected, expected_rise = _between(rates, at + _EXPECTED, share)
        loss, loss_rise = _between(rates, at + _LOSS, share)
        lanes[GAIN + lane], lanes[EXPECTED + lane], lanes[LOSS + lane] = gain, expected, loss
        for column in (
            columns.SPREAD,
            columns.MEALS,
            columns.JUMPS,
            columns.DEATHS,
            columns.CLUTCHES,
        ):
            lanes[RATES + unsigned(column * RUN) + lane] = _between(
                rates, at + unsigned(column), share
            )[0]
        below = tables.kept[unsigned(point)]
        bend = tables.kept[unsigned(point) + _ONE] - below
        kept = lanes[KEPT + lane] = below + (lanes[POINT + lane] - point) * bend
        lanes[SLOPE + lane] = kept * density * (gain_rise + expected_rise - loss_rise) + (
            KEPT_PER_UNIT * bend * (gain + expected - loss)
        )


@kernel
def _between(rates: Floats, at: Any, share: float) -> tuple[float, float]:
    """A rate part of the way to the next node, and its whole change on the way there."""
    rise = rates[at + _NEXT] - rates[at]
    return rates[at] + share * rise, rise


@kernel
def _draw(lanes: Floats, active: int, words: Stream, step: float) -> None:
    """How long the step lasts, and what is gained and lost in it as shares of the weight."""
    # The loops are short, so that the processor can overlap their passes.
    for lane in range(unsigned(active)):
        lanes[HAS_EVENT + lane] = 1e-16 - vector.log(vector.open_uniform(words[_WAIT + lane]))
    for lane in range(unsigned(active)):
        rate = lanes[JUMPS + lane] + (lanes[DEATHS + lane] if lanes[MANY + lane] == 1 else 0.0)
        wait, planned = lanes[HAS_EVENT + lane], lanes[STEP + lane]
        has_event = wait < rate * planned
        lanes[HAS_EVENT + lane] = 1.0 if has_event else 0.0
        lanes[STEP + lane] = wait / rate if has_event else planned
    for lane in range(unsigned(active)):
        time = lanes[STEP + lane]
        kept, gain = lanes[KEPT + lane], lanes[GAIN + lane]
        half = kept * time * (gain + lanes[EXPECTED + lane] - lanes[LOSS + lane]) / 2
        # Meals and steps are in proportion to the weight, whose mean on the way is 1 + half.
        lanes[BEFORE + lane] = kept * time * (1 + half * (1 + half * (2 / 3)))
        # An early lead compounds, as growth depends on weight. This is its effect on the variance.
        lanes[SLOPE + lane] = 0.5 + vector.within(0.5 + 2 * half + lanes[SLOPE + lane] * time, 1.5)
        lanes[VARIANCE + lane] = (
            lanes[SPREAD + lane] * lanes[SLOPE + lane] / (gain * gain * time + 1e-300)
        )
        lanes[RESPIRED + lane] = 0.0
    _scatter(lanes, active, GAIN, GROWN, words, _FOR_GAIN, 0)
    if step:
        for lane in range(unsigned(active)):
            steps = lanes[KEPT + lane] * lanes[LOSS + lane] * (1 / step)
            lanes[VARIANCE + lane] = lanes[SLOPE + lane] / (steps * lanes[STEP + lane] + 1e-300)
            lanes[MEALS + lane] += steps
        _scatter(lanes, active, LOSS, RESPIRED, words, _FOR_LOSS, 32)


@kernel
def _scatter(
    lanes: Floats, active: int, rate: Any, drawn: Any, words: Stream, normals: Any, shift: int
) -> None:
    """Draw the sum of many small changes, given their rate and their relative variance."""
    for lane in range(unsigned(active)):
        lanes[drawn + lane] = vector.near_normal(words[normals + lane])
    for lane in range(unsigned(active)):
        lanes[drawn + lane] = vector.squared_normal(lanes[VARIANCE + lane], lanes[drawn + lane])
    for lane in range(unsigned(active)):
        if lanes[VARIANCE + lane] > 1.5 and lanes[BEFORE + lane] * lanes[rate + lane] > 0:
            uniform = vector.open_uniform(words[_ATOMS + lane] << unsigned(shift))
            lanes[drawn + lane] = vector.exponential_or_zero(
                min(lanes[VARIANCE + lane], 1e12), uniform
            )
    for lane in range(unsigned(active)):
        lanes[drawn + lane] *= lanes[rate + lane] * lanes[BEFORE + lane]


@kernel
def _add_up(lanes: Floats, active: int, constants: Record) -> None:
    """Apply the step, and mark the lanes that need more than another step."""
    low, nursery_low, nursery_high = (
        constants["low"],
        constants["nursery_low"],
        constants["nursery_high"],
    )
    for lane in range(unsigned(active)):
        before, many, time = lanes[WEIGHT + lane], lanes[MANY + lane], lanes[STEP + lane]
        felt = before + lanes[CREDIT + lane]
        gain = lanes[GROWN + lane] = felt * lanes[GROWN + lane]
        loss = lanes[RESPIRED + lane] = min(felt * lanes[RESPIRED + lane], 0.9 * before)
        after = lanes[WEIGHT + lane] = before + gain - loss
        credit = lanes[CREDIT + lane] + felt * lanes[EXPECTED + lane] * lanes[BEFORE + lane]
        lanes[BEFORE + lane], lanes[CREDIT + lane] = before, credit
        lanes[LEFT + lane] -= time
        eggs = lanes[EGGS + lane] = (1 - lanes[KEPT + lane]) * lanes[CLUTCHES + lane] * time
        has_begun, lanes[HAS_BEGUN + lane], lanes[FATE + lane] = (
            lanes[HAS_BEGUN + lane] > 0,
            1,
            NOBODY,
        )
        lanes[PATH + lane] = lanes[X + lane] * time + (lanes[PATH + lane] if has_begun else 0.0)
        lanes[FED + lane] = gain + (lanes[FED + lane] if has_begun else 0.0)
        lanes[GAINED + lane] = many * gain + (lanes[GAINED + lane] if has_begun else 0.0)
        lanes[LOST + lane] = many * loss + (lanes[LOST + lane] if has_begun else 0.0)
        lanes[LAID + lane] = many * eggs + (lanes[LAID + lane] if has_begun else 0.0)
        events = many * lanes[MEALS + lane] * time
        lanes[EVENTS + lane] = events + (lanes[EVENTS + lane] if has_begun else 0.0)
        was_nursed = (before >= nursery_low) & (before < nursery_high)
        moved = (after + credit < low) | (after >= lanes[TOP + lane])
        moved |= was_nursed & ((after < nursery_low) | (after >= nursery_high))
        lanes[NEEDS_CARE + lane] = 1.0 if moved | (many > 1) else lanes[HAS_EVENT + lane]
