"""A worker's turn: about a second of realisations, handed back as Parquet files in memory.

A worker keeps nothing between turns and writes nothing to disk. So any worker may take any turn,
a dead one costs a turn at most, and a cluster needs no shared file system.
"""

import pickle
import threading
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import pyarrow as pa

from abm.scenario import Scenario
from abm.store.checkpoints import Checkpoint
from abm.store.parts import FILE_BYTES, Encoder, Position, Span

TURN_SECONDS = 1.0  # after this, a turn ends with the realisation in hand
LEG_SECONDS = 5.0  # after this, it ends at a checkpoint
LEG_AGENTS = 5e5  # each so many add as long again, so that checkpoints stay a small cost
AGENT_BYTES = 100  # roughly, in a checkpoint


@dataclass(frozen=True)
class Batch:
    """Work on offer: all of `span`, or as much of its beginning as fits in a turn."""

    span: Span
    settings: bytes  # of the point's scenario, pickled
    swept: dict[str, pa.Scalar]
    tables: list[str]
    checkpoint: Checkpoint | None = None  # if the span starts within a realisation
    threads: int = 1
    turn_seconds: float = TURN_SECONDS
    leg_seconds: float = LEG_SECONDS


@dataclass(frozen=True)
class Piece:
    """Work done: the rows of `span`."""

    span: Span
    files: dict[str, pa.Buffer]
    checkpoint: Checkpoint | None = None  # if the span ends within a realisation
    progress: float = 0.0  # of that realisation
    stopped: list[dict[str, Any]] = field(default_factory=list)


_latest = threading.local()


def scenario_of(settings: bytes) -> Scenario:
    """The same object for as long as the settings are, since the engine caches its set-up on it."""
    if getattr(_latest, "settings", None) != settings:
        _latest.scenario, _latest.settings = Scenario(**pickle.loads(settings)), settings
    return _latest.scenario


def perform(batch: Batch, carry_on: Callable[[float], bool] = lambda done: True) -> Piece:
    """Take a turn. `carry_on` hears how many realisations are done, and can end the turn early."""
    from abm.realisation import Realisation

    scenario, (point, start, end) = scenario_of(batch.settings), batch.span
    encoder = Encoder(scenario, batch.swept, batch.tables)
    stopped: list[dict[str, Any]] = []
    state, began = batch.checkpoint, time.monotonic()
    agents = sum(array.nbytes for array in state.values()) / AGENT_BYTES if state else 0.0

    def is_over(done: float, seconds: float, size: float) -> bool:
        return not carry_on(done) or time.monotonic() - began >= seconds or encoder.size > size

    def piece(end: Position, checkpoint: Checkpoint | None = None, progress: float = 0.0) -> Piece:
        return Piece(Span(point, start, end), encoder.finish(), checkpoint, progress, stopped)

    for done, number in enumerate(range(start.realisation, end.realisation)):
        realisation = Realisation(scenario, number, threads=batch.threads, checkpoint=state)
        state = None
        while True:
            realisation.work()
            tables = realisation.take()
            encoder.add(tables)
            if realisation.finished:
                break
            if (totals := tables.get("totals")) is not None and len(totals):
                agents = float(totals["agents"][totals["time"] == totals["time"][-1]].sum())
            seconds = batch.leg_seconds * (1 + agents / LEG_AGENTS)
            if is_over(done + realisation.progress, seconds, 2 * FILE_BYTES + agents * AGENT_BYTES):
                leg = 1 if done else start.leg + 1
                return piece(Position(number, leg), realisation.checkpoint(), realisation.progress)
        if realisation.stopped:
            stopped.append({"point": point, "realisation": number, "message": realisation.stopped})
        del realisation, tables  # before the next takes as much memory again
        if is_over(done + 1, batch.turn_seconds, FILE_BYTES):
            return piece(Position(number + 1))
    return piece(end)
