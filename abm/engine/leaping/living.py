"""Takes every organism through a leap, a block of rows to a thread."""

import math

import numpy as np

from abm.arrays import Integers, Records
from abm.engine.fields.rates import locate
from abm.engine.leaping import lanes as lane_of
from abm.engine.leaping.events import attend
from abm.engine.leaping.growth import grow
from abm.engine.leaping.lanes import (
    ACTIVE,
    LANE_SIZE,
    NEXT,
    NOTE,
    NOTED,
    PASSAGE,
    STRAYED,
    Block,
    note,
)
from abm.engine.leaping.tables import Tables
from abm.engine.numerics.random import LANES, branch, seed_lanes
from abm.engine.population.rows import log_maturity_of, species_of, tags_of
from abm.engine.population.state import State
from abm.engine.population.workspace import Workspace
from abm.jit import fused_entry, kernel, signed, unsigned
from abm.tables import CAUSES, MASS, NOBODY, Cause

GROWN, RESPIRED = int(Cause.GROWN), int(Cause.RESPIRED)
MEALS, SPAWNING = int(Cause.MEALS), int(Cause.SPAWNING)
NOTES = 4096  # that a block holds at once
_IDLE = np.zeros(LANE_SIZE)
_IDLE[lane_of.WEIGHT :][:LANES] = 1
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
        progress, notes = np.array([start, 0, 0] + [0] * 13), np.empty(NOTES, NOTE)
        words, hazards = np.zeros(8 * LANES, np.uint64), np.zeros(len(state.biology.rates) + 16)
        block = Block(
            words, streams[b], _IDLE.copy(), progress, notes, ledgers[b], events[b], hazards
        )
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
    step = state.biology.species[0]["respiration_step"]
    has_respiration = False
    for kind in range(len(state.biology.rates)):
        has_respiration |= state.biology.rates[kind, 0]["cause"] == RESPIRED
    step *= has_respiration and step <= constants["accuracy"]
    active = progress[ACTIVE]
    while active < LANES and _take(state, tables, block, unsigned(active), rows, stop, until):
        active += 1
    while active and progress[NOTED] < NOTES - 5 * LANES:
        grow(block, active, tables, constants, step)
        for place in range(active - 1, -1, -1):
            lane, fate = unsigned(place), NOBODY
            if lanes[lane_of.NEEDS_CARE + lane]:
                fate = attend(state, tables, block, lane, until)
            if fate != NOBODY or not lanes[lane_of.LEFT + lane] > 0:
                _put_back(state, block, lane, passages, fate, until)
                if not _take(state, tables, block, lane, rows, stop, until):
                    active -= 1
                    for run in range(
                        unsigned(0), unsigned(lane_of.KEPT_RUNS * LANES), unsigned(LANES)
                    ):
                        lanes[run + lane] = lanes[run + unsigned(active)]
                    lanes[lane_of.LEFT + unsigned(active)] = 0.0
    progress[ACTIVE] = active


@kernel
def _take(
    state: State, tables: Tables, block: Block, lane: int, rows: Integers, stop: int, until: float
) -> bool:
    """Give a lane to the block's next organism, if there is one."""
    lanes, population, place = block.lanes, state.population, block.progress[NEXT]
    while place < stop and not len(rows) and population.weight[unsigned(place)] == 0:
        population.slot[unsigned(place)] = state.fields.shape[1] * state.fields.shape[2]
        place += 1
    block.progress[NEXT] = place + 1
    if place >= stop:
        return False
    row, start = rows[place] if len(rows) else place, state.status[0]["time"]
    if len(rows) or state.constants[0]["has_sources"]:
        start = max(start, population.origin[row]["birth_time"])
    which = species_of(state, row)
    lanes[lane_of.ROW + lane], lanes[lane_of.SPECIES + lane] = row, which
    log_maturity = lanes[lane_of.LOG_MATURITY + lane] = log_maturity_of(state, row, which)
    lanes[lane_of.KEPT_ORIGIN + lane] = log_maturity + tables.kept_origin[unsigned(which)]
    lanes[lane_of.TOP + lane] = state.biology.species[unsigned(which)]["max_weight"]
    is_whole = not state.constants[0]["has_budget"]
    lanes[lane_of.MANY + lane] = 1.0 if is_whole else population.multiplicity[unsigned(row)]
    lanes[lane_of.WEIGHT + lane] = population.weight[unsigned(row)]
    lanes[lane_of.SPAN + lane] = lanes[lane_of.LEFT + lane] = max(until - start, 1e-300)
    lanes[lane_of.CREDIT + lane] = lanes[lane_of.PATH + lane] = lanes[lane_of.FED + lane] = 0.0
    lanes[lane_of.GAINED + lane] = lanes[lane_of.LOST + lane] = 0.0
    lanes[lane_of.EVENTS + lane] = lanes[lane_of.LAID + lane] = 0.0
    return True


@kernel
def _put_back(
    state: State, block: Block, lane: int, passages: Records, fate: int, until: float
) -> None:
    """Write a lane's organism back to its row, and book what it has done."""
    lanes, population = block.lanes, state.population
    row, which = (
        unsigned(signed(lanes[lane_of.ROW + lane])),
        unsigned(signed(lanes[lane_of.SPECIES + lane])),
    )
    span, left = lanes[lane_of.SPAN + lane], lanes[lane_of.LEFT + lane]
    start, end = until - span, until - left
    block.ledger[which, GROWN, MASS] += lanes[lane_of.GAINED + lane]
    block.ledger[which, RESPIRED, MASS] -= lanes[lane_of.LOST + lane]
    block.events[which] += lanes[lane_of.EVENTS + lane]
    x = lanes[lane_of.PATH + lane] / (span - left) if span > left else lanes[lane_of.X + lane]
    # The size classes lapse during a leap, so `slot` can hold the cell that `fates` sorts by.
    node, _ = locate(state.fields, state.constants[0], x + state.constants[0]["field_spacing"] / 2)
    population.slot[row], passages[row]["x"] = which * unsigned(state.fields.shape[2]) + node, x
    passages[row]["until"] = end - state.status[0]["time"] if fate != NOBODY else np.inf
    if tags_of(state, row):
        note(block, lane, MEALS, start, end, population.weight[row], lanes[lane_of.FED + lane])
    if lanes[lane_of.LAID + lane] > 0:
        laid, rate = lanes[lane_of.LAID + lane], state.biology.rates[-1, which]  # laying is last
        if rate["maturity_exponent"]:
            laid *= math.exp(rate["maturity_exponent"] * lanes[lane_of.LOG_MATURITY + lane])
        note(block, lane, SPAWNING, start, end, 0.0, laid)
    if fate != NOBODY:
        note(
            block,
            lane,
            fate,
            end,
            end,
            lanes[lane_of.WEIGHT + lane] + lanes[lane_of.CREDIT + lane],
            0.0,
        )
    elif lanes[lane_of.WEIGHT + lane] < state.constants[0]["low"]:
        note(block, lane, STRAYED, end, end, 0.0, 0.0)
    population.weight[row] = lanes[lane_of.WEIGHT + lane]
    if state.constants[0]["has_budget"]:
        population.multiplicity[row] = lanes[lane_of.MANY + lane]
