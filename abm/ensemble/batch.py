"""A worker's turn: about a second of realisations, handed back as Parquet files in memory.

A worker keeps nothing between turns and writes nothing to disk. So any worker may take any turn,
a dead one costs a turn at most, and a cluster needs no shared file system.
"""

import io
import pickle
import threading
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pyarrow as pa

from abm.scenario import Scenario
from abm.store.parts import FILE_BYTES, Encoder, Position, Span

TURN_SECONDS = 1.0  # after this, a turn ends with the realisation in hand
LEG_SECONDS = 5.0  # after this, it ends at a checkpoint
CHECKPOINT_RATE = 5e6  # bytes a second: a large state earns a longer leg, to keep its cost small


@dataclass(frozen=True)
class Batch:
    """Work on offer: all of `span`, or as much of its beginning as fits in a turn."""

    span: Span
    settings: bytes  # of the point's scenario, pickled
    swept: dict[str, pa.Scalar]
    tables: list[str]
    checkpoint: bytes | None = None  # if the span starts within a realisation
    threads: int = 1
    turn_seconds: float = TURN_SECONDS
    leg_seconds: float = LEG_SECONDS


@dataclass(frozen=True)
class Piece:
    """Work done: the rows of `span`."""

    span: Span
    files: dict[str, pa.Buffer]
    checkpoint: bytes | None = None  # if the span ends within a realisation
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
    state = None if batch.checkpoint is None else _unpack(batch.checkpoint)
    state_bytes = len(batch.checkpoint or b"")
    began = time.monotonic()

    def is_over(done: float, seconds: float, size: int) -> bool:
        return not carry_on(done) or time.monotonic() - began >= seconds or encoder.size > size

    def piece(end: Position, checkpoint: bytes | None = None, progress: float = 0.0) -> Piece:
        return Piece(Span(point, start, end), encoder.finish(), checkpoint, progress, stopped)

    leg_seconds = batch.leg_seconds * (1 + state_bytes / CHECKPOINT_RATE / LEG_SECONDS)
    for done, number in enumerate(range(start.realisation, end.realisation)):
        realisation = Realisation(scenario, number, threads=batch.threads, checkpoint=state)
        state = None
        while True:
            if not realisation.finished:
                realisation.work()
            encoder.add(realisation.take())
            if realisation.finished:
                break
            if is_over(done + realisation.progress, leg_seconds, 2 * FILE_BYTES + state_bytes):
                leg = 1 if done else start.leg + 1
                checkpoint = _pack(realisation.checkpoint())
                return piece(Position(number, leg), checkpoint, realisation.progress)
        if realisation.stopped:
            stopped.append({"point": point, "realisation": number, "message": realisation.stopped})
        del realisation  # before the next takes as much memory again
        if is_over(done + 1, batch.turn_seconds, FILE_BYTES):
            return piece(Position(number + 1))
    return piece(end)


def _pack(state: dict[str, Any]) -> bytes:
    packed = io.BytesIO()
    np.savez(packed, **state)
    return packed.getvalue()


def _unpack(packed: bytes) -> dict[str, Any]:
    with np.load(io.BytesIO(packed), allow_pickle=False) as arrays:
        return dict(arrays)
