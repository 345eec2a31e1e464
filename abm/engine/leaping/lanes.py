"""The organisms that a block is working on, side by side, and the notes that it leaves.

Threads touch only their own rows. Whatever changes who is alive, or writes to the log, is left as a
note and followed up afterwards in order.
"""

from typing import NamedTuple

import numpy as np

from abm.arrays import Floats, Integers, Records
from abm.engine.numerics.random import LANES, Stream
from abm.engine.population.state import record
from abm.jit import kernel, unsigned

# `Block.lanes` is one array, with a run of LANES numbers for each of these. With the offsets known,
# the compiler can see that they do not overlap, and puts loops over them on vector registers.
RUN = LANES + 8  # a power of two would crowd the runs into the same sets of the cache
_RUNS = map(np.uint64, range(0, 64 * RUN, RUN))
# An organism keeps these while it has a lane.
ROW, SPECIES, LOG_MATURITY, TOP, MANY, WEIGHT = (next(_RUNS) for _ in range(6))
KEPT_ORIGIN = next(_RUNS)  # the log weight at which its table of 1 − ψ begins
CREDIT = next(_RUNS)  # what it may expect to have gained from real prey; its rates count this in
SPAN, LEFT = next(_RUNS), next(_RUNS)  # its time in this leap, and what is left of that
HAS_BEGUN = next(_RUNS)  # 0 until its first step, when the sums that follow are another's
PATH = next(_RUNS)  # ∫ x dt
GAINED, LOST, EVENTS, LAID = (next(_RUNS) for _ in range(4))  # by all its members
FED = next(_RUNS)  # gained by the one member that it follows
SEARCH, INTAKE, NEEDS, DYING, JUMPING = (next(_RUNS) for _ in range(5))  # its factors, if any
# These hold for one step.
X, STEP, KEPT, SLOPE, BEFORE, GROWN, RESPIRED, EGGS = (next(_RUNS) for _ in range(8))
HAS_EVENT, NEEDS_CARE, FATE, NODE, POINT, VARIANCE = (next(_RUNS) for _ in range(6))
HUNGER, INCOME, UPKEEP = (next(_RUNS) for _ in range(3))  # those of one without traits
START, ROOM = next(_RUNS), next(_RUNS)  # X at first, and how far that is from where growth stops
RATES = next(_RUNS)  # and on from here, the columns of `Tables.rates`

# `kind` is the cause of a fate or of newcomers; MEALS for a tagged organism's growth; SPAWNING for
# the clutches that an organism is expected to lay between `start` and `time`; or STRAYED for one
# that is in range only if it gets its real prey.
STRAYED = -1
NOTE = record(floats="start time weight amount parent_weight", integers="row kind")
# Where an organism was on average during the leap, and for how long of it it lived.
PASSAGE = np.dtype([("x", "f4"), ("until", "f4")])
NEXT, ACTIVE, NOTED = range(3)


def idle_lanes() -> Floats:
    """Lanes that hold nobody, each run beginning on a cache line."""
    lanes = np.zeros(int(RATES) + 8 * RUN + 8)
    lanes = lanes[-lanes.__array_interface__["data"][0] % 64 // 8 :]
    lanes[WEIGHT : WEIGHT + RUN] = 1
    return lanes


class Block(NamedTuple):
    """What one block of rows works with."""

    streams: Stream  # for `step_lanes`
    stream: Stream
    lanes: Floats
    progress: Integers  # NEXT, the row to take; ACTIVE, the lanes in use; NOTED, the notes
    listed: Integers  # workspace for a list of lanes
    notes: Records
    ledger: Floats
    events: Floats
    hazards: Floats  # workspace


@kernel
def note(
    block: Block,
    lane: int,
    kind: int,
    start: float,
    time: float,
    weight: float,
    amount: float,
) -> None:
    """Leave a note about the organism in a lane."""
    line = block.notes[unsigned(block.progress[NOTED])]
    line["row"], line["kind"] = block.lanes[ROW + lane], kind
    line["start"], line["time"], line["weight"], line["amount"] = start, time, weight, amount
    line["parent_weight"] = block.lanes[WEIGHT + lane]
    block.progress[NOTED] += 1
