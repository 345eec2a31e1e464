"""Takes every organism through a leap, a block of rows to a thread."""

import math

import numpy as np

from abm.arrays import Floats, Integers, Record, Records
from abm.engine.leaping import lanes as lane_of
from abm.engine.leaping.events import attend
from abm.engine.leaping.growth import grow
from abm.engine.leaping.lanes import (
    ACTIVE,
    NEXT,
    NOTE,
    NOTED,
    PASSAGE,
    RUN,
    STRAYED,
    Block,
    idle_lanes,
    note,
)
from abm.engine.leaping.tables import Tables
from abm.engine.numerics.random import LANES, branch, seed_lanes
from abm.engine.numerics.vector import within
from abm.engine.population.heredity import factor_of
from abm.engine.population.rows import fetch_row, log_maturity_of, tags_of
from abm.engine.population.state import DEATH_FACTOR, JUMP_FACTOR, State
from abm.engine.population.workspace import Workspace
from abm.jit import fused_entry, kernel, signed, unsigned
from abm.tables import CAUSES, MASS, NOBODY, Cause

GROWN, RESPIRED = int(Cause.GROWN), int(Cause.RESPIRED)
MEALS, SPAWNING = int(Cause.MEALS), int(Cause.SPAWNING)
NOTES = 16384  # that a block holds at once
EVERYONE = np.zeros(0, np.int64)


def live(space: Workspace, tables: Tables, until: float, rows: Integers = EVERYONE) -> Records:
    """Take the given rows, or all, from now or their birth to `until`. Returns their notes."""
    state, passages = space.state, space.scratch(PASSAGE)
    spans, species = space.blocks.spans(len(rows) or space.status["rows"]), len(state.events)
    # The spare words and rows keep each block's sums in cache lines of their own.
    streams = np.zeros((len(spans), 16), np.uint64)
    branch(state.random, streams)
    ledgers = np.zeros((len(spans), species + 1, CAUSES, 2))
    events = np.zeros((len(spans), species + 16))
    found: list[list[bytes]] = [[] for _ in spans]

    def run(b: int, start: int, stop: int) -> None:
        progress, notes = np.array([start, 0, 0]), np.empty(NOTES, NOTE)
        words, hazards = np.zeros(8 * LANES, np.uint64), np.zeros(len(state.biology.rates) + 16)
        work = words, streams[b], idle_lanes(), progress, np.arange(LANES + 1)
        block = Block(*work, notes, ledgers[b], events[b], hazards)
        seed_lanes(block.stream, words)
        while progress[ACTIVE] or progress[NEXT] < stop:
            _live(state, tables, block, passages, rows, stop, until)
            found[b].append(notes[: progress[NOTED]].tobytes())
            progress[NOTED] = 0

    space.blocks.each(spans, run)
    state.ledger[:] += ledgers.sum(axis=0)[:species]
    state.events[:] += events.sum(axis=0)[:species]
    return np.frombuffer(bytearray().join(part for parts in found for part in parts), NOTE)


@fused_entry
def _live(
    state: State,
    tables: Tables,
    block: Block,
    passages: Records,
    rows: Integers,
    stop: int,
    until: float,
) -> None:
    """Work until the block is done, or its notes must be taken."""
    lanes, progress, constants = block.lanes, block.progress, state.constants[0]
    step = state.biology.species[0]["respiration_step"] * constants["sums_respiration"]
    active, listed = progress[ACTIVE], block.listed
    active, finished = (active, 0) if active else (LANES, LANES)
    while True:
        active = _refill(state, tables, block, active, finished, rows, stop, until)
        if not active or progress[NOTED] > NOTES - 6 * LANES:
            break
        grow(state, block, active, tables, step)
        # Making a list first spares a branch that is hard to predict.
        count = finished = 0
        for lane in range(unsigned(active)):
            listed[unsigned(count)] = lane
            count += lanes[lane_of.NEEDS_CARE + lane] > 0
        for place in range(unsigned(count)):
            own = unsigned(listed[place])
            lanes[lane_of.FATE + own] = attend(state, tables, block, own, until)
        for lane in range(unsigned(active)):
            listed[unsigned(finished)] = lane
            finished += not (lanes[lane_of.LEFT + lane] > 0) & (lanes[lane_of.FATE + lane] < 0)
        _find_means(lanes, active, state.fields, constants)
        for place in range(unsigned(finished)):
            _put_back(state, block, unsigned(listed[place]), passages, until)
    progress[ACTIVE] = active


@kernel
def _refill(
    state: State,
    tables: Tables,
    block: Block,
    active: int,
    free: int,
    rows: Integers,
    stop: int,
    until: float,
) -> int:
    """Give the listed lanes to the next organisms, or else close them. Returns the lanes in use."""
    lanes, population, constants = block.lanes, state.population, state.constants[0]
    place, filled, span = block.progress[NEXT], 0, until - state.status[0]["time"]
    nowhere, are_new = (
        state.fields.shape[1] * state.fields.shape[2],
        len(rows) or constants["has_sources"],
    )
    is_whole, has_factors = not constants["has_budget"], constants["has_factors"]
    while filled < free and place < stop:
        if len(rows):
            fetch_row(state, rows[min(place + 8, stop - 1)])
        row, lane = (
            unsigned(rows[place] if len(rows) else place),
            unsigned(block.listed[unsigned(filled)]),
        )
        weight, which = population.weight[row], unsigned(population.species[row])
        left = min(span, until - population.origin[row]["birth_time"]) if are_new else span
        log_maturity = log_maturity_of(state, signed(row), which)
        lanes[lane_of.ROW + lane], lanes[lane_of.SPECIES + lane] = signed(row), signed(which)
        lanes[lane_of.WEIGHT + lane], lanes[lane_of.LOG_MATURITY + lane] = weight, log_maturity
        lanes[lane_of.KEPT_ORIGIN + lane] = log_maturity + tables.kept_origin[which]
        lanes[lane_of.TOP + lane] = state.biology.species[which]["max_weight"]
        lanes[lane_of.MANY + lane] = 1.0 if is_whole else population.multiplicity[row]
        lanes[lane_of.SPAN + lane] = lanes[lane_of.LEFT + lane] = left if left > 0 else 1e-300
        lanes[lane_of.CREDIT + lane] = lanes[lane_of.HAS_BEGUN + lane] = 0.0
        if has_factors:
            _take_factors(lanes, lane, population.factors, row, constants)
        population.slot[row] = nowhere
        place, filled = place + 1, filled + (weight > 0)  # a free row gives its lane to the next
    block.progress[NEXT], kept = place, lane_of.X if has_factors else lane_of.SEARCH
    for spare in range(free - 1, filled - 1, -1):
        active -= 1
        for run in range(unsigned(0), kept, unsigned(RUN)):
            lanes[run + unsigned(block.listed[spare])] = lanes[run + unsigned(active)]
        lanes[lane_of.LEFT + unsigned(active)], lanes[lane_of.WEIGHT + unsigned(active)] = 0.0, 1.0
    return active


@kernel
def _take_factors(lanes: Floats, lane: int, factors: Floats, row: int, constants: Record) -> None:
    lanes[lane_of.SEARCH + lane] = factors[row, unsigned(constants["search_column"])]
    lanes[lane_of.INTAKE + lane] = factors[row, unsigned(constants["intake_column"])]
    lanes[lane_of.NEEDS + lane] = factors[row, unsigned(constants["upkeep_column"])]
    lanes[lane_of.DYING + lane] = factors[row, DEATH_FACTOR]
    lanes[lane_of.JUMPING + lane] = factors[row, JUMP_FACTOR]


@kernel
def _find_means(lanes: Floats, active: int, fields: Floats, constants: Record) -> None:
    """Each organism's mean log weight so far, and the cell of species and node nearest to it."""
    origin, density, nodes = constants["field_origin"], constants["nodes_per_unit"], fields.shape[2]
    for lane in range(unsigned(active)):
        lived = lanes[lane_of.SPAN + lane] - lanes[lane_of.LEFT + lane]
        x = lanes[lane_of.PATH + lane] / lived if lived > 0 else lanes[lane_of.X + lane]
        node = within((x - origin) * density + 0.5, nodes - 1.0)
        lanes[lane_of.X + lane], lanes[lane_of.NODE + lane] = (
            x,
            lanes[lane_of.SPECIES + lane] * nodes + node,
        )


@kernel
def _put_back(state: State, block: Block, lane: int, passages: Records, until: float) -> None:
    """Write a lane's organism back to its row, and book what it has done."""
    lanes, population = block.lanes, state.population
    row = unsigned(signed(lanes[lane_of.ROW + lane]))
    which = unsigned(signed(lanes[lane_of.SPECIES + lane]))
    weight, fate = lanes[lane_of.WEIGHT + lane], signed(lanes[lane_of.FATE + lane])
    start, end = until - lanes[lane_of.SPAN + lane], until - lanes[lane_of.LEFT + lane]
    block.ledger[which, GROWN, MASS] += lanes[lane_of.GAINED + lane]
    block.ledger[which, RESPIRED, MASS] -= lanes[lane_of.LOST + lane]
    block.events[which] += lanes[lane_of.EVENTS + lane]
    # The size classes lapse during a leap, so `slot` can hold the cell that `fates` sorts by.
    population.slot[row] = signed(lanes[lane_of.NODE + lane])
    passages[row]["x"], passages[row]["until"] = lanes[lane_of.X + lane], np.inf
    if tags_of(state, row):
        note(block, lane, MEALS, start, end, population.weight[row], lanes[lane_of.FED + lane])
    if lanes[lane_of.LAID + lane] > 0:
        rate = state.biology.rates[state.constants[0]["laying"], which]
        laid = lanes[lane_of.LAID + lane] * factor_of(state, signed(row), rate["column"])
        if rate["maturity_exponent"]:
            laid *= math.exp(rate["maturity_exponent"] * lanes[lane_of.LOG_MATURITY + lane])
        note(block, lane, SPAWNING, start, end, 0.0, laid)
    if fate != NOBODY:
        passages[row]["until"] = end - state.status[0]["time"]
        note(block, lane, fate, end, end, weight + lanes[lane_of.CREDIT + lane], 0.0)
    elif weight < state.constants[0]["low"]:
        note(block, lane, STRAYED, end, end, 0.0, 0.0)
    population.weight[row] = weight
    if state.constants[0]["has_budget"]:
        population.multiplicity[row] = lanes[lane_of.MANY + lane]
