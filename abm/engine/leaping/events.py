"""What befalls one lane's organism besides its steady growth: deaths, jumps and boundaries.

A whole organism's death, and anybody's jump, is proposed at a rate that is known to be too high and
accepted with the true rate at its own weight, so thresholds stay sharp. A super-individual follows
the path of one of its members, and loses the others binomially (Scheffer et al. 1995).
"""

import math

from abm.arrays import Record
from abm.engine.fields.rates import (
    Position,
    appetite,
    draw_efficiency,
    draw_spawning,
    field,
    locate,
    rate_of,
)
from abm.engine.leaping.growth import DEATHS, JUMPS
from abm.engine.leaping.lanes import (
    BEFORE,
    CREDIT,
    EGGS,
    EVENTS,
    FED,
    GAINED,
    GROWN,
    HAS_EVENT,
    LAID,
    LEFT,
    LOG_MATURITY,
    LOST,
    MANY,
    RESPIRED,
    ROW,
    SPECIES,
    STEP,
    TOP,
    WEIGHT,
    Block,
    X,
    note,
)
from abm.engine.leaping.tables import Tables
from abm.engine.numerics.random import Stream, binomial, uniform
from abm.engine.population import state as names
from abm.engine.population.heredity import factor_of
from abm.engine.population.rows import in_nursery
from abm.engine.population.state import REMOVE, SHRINK, SPAWN, State
from abm.jit import kernel, routine, signed, unsigned
from abm.processes.maturation import kept_for_growth
from abm.tables import COUNT, MASS, NOBODY, Cause

BORN, REPLACED, EATEN, GONE = (int(Cause[name]) for name in ("BORN", "REPLACED", "EATEN", "LEFT"))


@kernel
def attend(state: State, tables: Tables, block: Block, lane: int, until: float) -> int:
    """Finish a lane's step. Returns the organism's fate, or NOBODY if it lives on."""
    lanes, constants = block.lanes, state.constants[0]
    which, many, fate = signed(lanes[SPECIES + lane]), lanes[MANY + lane], NOBODY
    position = locate(state.fields, constants, lanes[X + lane])
    if many > 1:
        fate = _thin(state, block, lane, which, position)
    before, grown, now = lanes[BEFORE + lane], lanes[WEIGHT + lane], until - lanes[LEFT + lane]
    stays = (grown + lanes[CREDIT + lane] >= constants["low"]) & (grown < lanes[TOP + lane])
    if lanes[HAS_EVENT + lane] and fate == NOBODY and stays:
        fate = _discrete_event(state, tables, block, lane, which, position, many == 1, now)
    weight = lanes[WEIGHT + lane]
    if fate == NOBODY and not (
        weight + lanes[CREDIT + lane] >= constants["low"] and weight < lanes[TOP + lane]
    ):
        fate = GONE
    if in_nursery(constants, before):
        leavers, start = many - lanes[MANY + lane], now - lanes[STEP + lane]
        if not in_nursery(constants, grown):
            edge = constants["nursery_high"] if grown > before else constants["nursery_low"]
            leavers = many
            start = now = start + lanes[STEP + lane] * (edge - before) / (grown - before)
        elif fate != NOBODY or not in_nursery(constants, weight):
            leavers, start = many, now
        if leavers:
            note(block, lane, REPLACED, start, now, 0.0, leavers)
    return fate


@kernel
def _risk(state: State, row: int, which: int, position: Position) -> float:
    """The rate at which an organism is eaten."""
    exposure = factor_of(state, row, state.constants[0]["exposure_column"])
    return exposure * field(state.fields, names.EATEN, which, position)


@kernel
def _discrete_event(
    state: State,
    tables: Tables,
    block: Block,
    lane: int,
    which: int,
    position: Position,
    can_die: bool,
    now: float,
) -> int:
    lanes, biology = block.lanes, state.biology
    species, many = biology.species[which], lanes[MANY + lane]
    left = uniform(block.stream) * (lanes[JUMPS + lane] + can_die * lanes[DEATHS + lane])
    row = signed(lanes[ROW + lane])
    if can_die and (left := left - _risk(state, row, which, position)) < 0:
        return EATEN
    weight, log_maturity = lanes[WEIGHT + lane], lanes[LOG_MATURITY + lane]
    felt, (node, share) = weight + lanes[CREDIT + lane], position
    x = math.log(felt)
    above = share * tables.large_meals[which, node + unsigned(1)]
    large = above + (1 - share) * tables.large_meals[which, node]
    if state.constants[0]["has_factors"]:
        eats = appetite(state, row, field(state.fields, names.HUNGER, which, position))
        above, large = eats * above, eats * large
    if left < large:
        ratio = _large_prey(
            tables, which, signed(node) + (left < above), state.constants[0], block.stream
        )
        gain = felt * ratio * draw_efficiency(species, block.stream)
        gain *= kept_for_growth(species, biology.points, x, log_maturity)
        lanes[WEIGHT + lane] += gain
        lanes[FED + lane] += gain
        lanes[GAINED + lane] += many * gain
        lanes[EVENTS + lane] += many
        return NOBODY
    left -= large
    lone = share * tables.lone_steps[which, node + unsigned(1)]
    lone += (1 - share) * tables.lone_steps[which, node]
    for kind in range(len(biology.rates)):
        effect, cause = biology.rates[kind, which]["effect"], biology.rates[kind, which]["cause"]
        part = (
            lone if effect == SHRINK else 1.0 * (effect == SPAWN or (effect == REMOVE and can_die))
        )
        if part:
            left -= part * rate_of(state, row, kind, which, x, position, log_maturity)
        if left >= 0:
            continue
        lanes[EVENTS + lane] += many
        if effect == REMOVE:
            return cause
        after = weight * (1 - state.constants[0]["lone_step"])
        if effect == SPAWN:
            after, offspring, count = draw_spawning(species, felt, block.stream)
            after = max(weight - (felt - after), after * weight / felt / 2)
            note(block, lane, BORN, now, now, offspring, many * count)
        block.ledger[which, cause, MASS] += many * (after - weight)
        lanes[WEIGHT + lane] = after
        break
    return NOBODY


@routine
def _large_prey(tables: Tables, which: int, node: int, constants: Record, stream: Stream) -> float:
    """The weight of a large meal, as a share of the predator's."""
    taste = tables.edge_kernel if tables.lone_steps[which, node] else tables.large_kernel
    reach, total = min(node + 1, taste.shape[1]), 0.0
    for below in range(reach):
        total += taste[which, below] * tables.food[which, node - below]
    left, below = uniform(stream) * total, 0
    while below < reach - 1:
        left -= taste[which, below] * tables.food[which, node - below]
        if left < 0:
            break
        below += 1
    return math.exp(-abs(below + uniform(stream) - 0.5) * constants["field_spacing"])


@kernel
def _chance(exposure: float) -> float:
    """1 − e^(−exposure). For the usual small values Padé's approximant is within 1e-7 of it."""
    if exposure > 0.25:
        return -math.expm1(-exposure)
    square = exposure * exposure
    return exposure * (1 + square / 60) / (1 + exposure / 2 + square * (0.1 + exposure / 120))


@kernel
def _thin(state: State, block: Block, lane: int, which: int, position: Position) -> int:
    """Take a step's deaths from a super-individual. Returns its fate if no member is left."""
    lanes, hazards, rates = block.lanes, block.hazards, state.biology.rates
    many, x, log_maturity = lanes[MANY + lane], lanes[X + lane], lanes[LOG_MATURITY + lane]
    # Each place holds the sum of the hazards from there on, and being eaten is the last.
    row = signed(lanes[ROW + lane])
    hazard = hazards[len(rates)] = _risk(state, row, which, position)
    for kind in range(len(rates) - 1, -1, -1):
        if rates[kind, 0]["effect"] == REMOVE:
            hazard += rate_of(state, row, kind, which, x, position, log_maturity)
        hazards[kind] = hazard
    exposure = hazard * lanes[STEP + lane]
    chance = _chance(exposure)
    dead = binomial(block.stream, many, chance)
    if not dead:
        return NOBODY
    # The dead have lived through half of the step.
    gain, loss = lanes[GROWN + lane], lanes[RESPIRED + lane]
    halfway = lanes[WEIGHT + lane] - (gain - loss) / 2
    lanes[GAINED + lane] -= dead * gain / 2
    lanes[LOST + lane] -= dead * loss / 2
    lanes[LAID + lane] -= (
        dead * lanes[EGGS + lane] * (1 / chance - 1 / exposure if exposure > 0.01 else 0.5)
    )
    lanes[EVENTS + lane] += dead
    if dead == many:  # the last to die are booked with the agent, under one cause
        lanes[WEIGHT + lane], left = halfway, uniform(block.stream) * hazard
        lanes[LEFT + lane] += lanes[STEP + lane] / 2
        lanes[STEP + lane] /= 2
        for kind in range(len(rates)):
            if left >= hazards[kind + 1]:
                return rates[kind, 0]["cause"]
        lanes[EVENTS + lane] -= dead
        return EATEN
    lanes[MANY + lane] = many - dead
    for kind in range(len(rates)):
        if hazards[kind] > hazards[kind + 1]:
            these = binomial(block.stream, dead, 1 - hazards[kind + 1] / hazards[kind])
            block.ledger[which, rates[kind, 0]["cause"], COUNT] -= these
            block.ledger[which, rates[kind, 0]["cause"], MASS] -= these * halfway
            dead -= these
    block.ledger[which, EATEN, COUNT] -= dead
    block.ledger[which, EATEN, MASS] -= dead * halfway
    lanes[EVENTS + lane] -= dead  # a meal is the predator's event
    return NOBODY
