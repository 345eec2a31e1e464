"""A task: about a second of realisations, handed back as Parquet files in memory.

A worker keeps nothing between tasks and writes nothing to disk. So any worker may take any task,
a dead one costs one task at most, and a cluster needs no shared file system.
"""

import gc
import pickle
import threading
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa

from abm.ensemble.failure import Failure
from abm.ensemble.subclass import Sent, Subclass
from abm.scenario import Scenario
from abm.store.checkpoints import Checkpoint
from abm.store.own_tables import OwnEncoder
from abm.store.parts import FILE_BYTES, Encoder, Position, Span

TASK_SECONDS = 1.0  # after this, a task ends with the realisation in hand
CHECKPOINT_SECONDS = 5.0  # after this, it ends at a checkpoint
CHECKPOINT_AGENTS = 5e5  # each so many add as long again, so that checkpoints stay a small cost
AGENT_BYTES = 100  # roughly, in a checkpoint
COLLECT_SECONDS = 0.5  # a model that ran for so long may be large, and is freed at once


@dataclass(frozen=True)
class Task:
    """Work on offer: all of `span`, or as much of its beginning as fits in its time."""

    span: Span
    settings: bytes  # of the point's scenario, pickled
    swept: dict[str, pa.Scalar]
    tables: dict[str, np.dtype]
    checkpoint: Checkpoint | None = None  # if the span starts within a realisation
    threads: int = 1
    task_seconds: float = TASK_SECONDS
    checkpoint_seconds: float = CHECKPOINT_SECONDS
    model: Subclass | Sent | None = None  # the user's, to be run in place of the bare engine


@dataclass(frozen=True)
class Output:
    """Work done: the rows of `span`."""

    span: Span
    files: dict[str, pa.Buffer]
    stopped: list[dict[str, Any]]
    checkpoint: Checkpoint | None = None  # if the span ends within a realisation
    progress: float = 0.0  # of that realisation
    failure: Failure | None = None  # of the user's model, in the realisation after the span


_latest = threading.local()


def scenario_of(settings: bytes) -> Scenario:
    """The same object for as long as the settings are, since the engine caches its set-up on it."""
    if getattr(_latest, "settings", None) != settings:
        _latest.scenario, _latest.settings = pickle.loads(settings), settings
    return _latest.scenario


def perform(task: Task, carry_on: Callable[[float], bool] = lambda done: True) -> Output:
    """Run a task. `carry_on` hears how many realisations are done, and can end it early."""
    from abm.realisation import Realisation

    if task.model:
        return _perform_with(task.model, task, carry_on)
    scenario, (point, start, end) = scenario_of(task.settings), task.span
    encoder = Encoder(scenario, task.swept, task.tables)
    stopped: list[dict[str, Any]] = []
    state, began = task.checkpoint, time.monotonic()
    agents = sum(array.nbytes for array in state.values()) / AGENT_BYTES if state else 0.0

    def is_over(done: float, seconds: float, size: float) -> bool:
        return not carry_on(done) or time.monotonic() - began >= seconds or encoder.size > size

    def output(end: Position, *under_way: Any) -> Output:
        return Output(Span(point, start, end), encoder.finish(), stopped, *under_way)

    for done, number in enumerate(range(start.realisation, end.realisation)):
        realisation = Realisation(scenario, number, threads=task.threads, checkpoint=state)
        state = None
        while True:
            realisation.work()
            tables = realisation.take()
            encoder.add(tables)
            if realisation.finished:
                break
            if (totals := tables.get("totals")) is not None and len(totals):
                agents = float(totals["agents"][totals["time"] == totals["time"][-1]].sum())
            seconds = task.checkpoint_seconds * (1 + agents / CHECKPOINT_AGENTS)
            if is_over(done + realisation.progress, seconds, 2 * FILE_BYTES + agents * AGENT_BYTES):
                reached = Position(number, 1 if done else start.segment + 1)
                return output(reached, realisation.checkpoint(), realisation.progress)
        if realisation.stopped:
            stopped.append({"point": point, "realisation": number, "message": realisation.stopped})
        del realisation, tables  # before the next takes as much memory again
        if is_over(done + 1, task.task_seconds, FILE_BYTES):
            return output(Position(number + 1))
    return output(end)


class _Abandoned(BaseException):
    """Ends the realisation in hand. It is no `Exception`, which the user's code might catch."""


def _perform_with(model: Subclass | Sent, task: Task, carry_on: Callable[[float], bool]) -> Output:
    """The same for a user's model. Its state is anything at all, so it has no checkpoints."""
    kind, scenario, (point, start, end) = model.load(), scenario_of(task.settings), task.span
    encoder, own = Encoder(scenario, task.swept, task.tables), OwnEncoder(task.swept)
    stopped: list[dict[str, Any]] = []
    number, failure, began = start.realisation, None, time.monotonic()

    def hear(progress: float) -> None:
        if not carry_on(number - start.realisation + progress):
            raise _Abandoned

    while number < end.realisation:
        started = time.monotonic()
        try:
            member = kind._as_member(scenario, number, task.threads, task.swept)
            member.run(hear)
            own.add(member.own_tables())
        except _Abandoned:
            break
        except BaseException as error:
            failure = Failure(point, number, error)
            break
        encoder.relabel(member.labels())
        for tables in member.records():
            encoder.add(tables)
        if member.stopped:
            stopped.append({"point": point, "realisation": number, "message": member.stopped})
        number += 1
        del member
        if time.monotonic() > started + COLLECT_SECONDS:
            gc.collect()  # a Mesa model refers to itself
        if time.monotonic() - began >= task.task_seconds or encoder.size + own.size > FILE_BYTES:
            break
    files = encoder.finish() | own.finish()
    return Output(Span(point, start, Position(number)), files, stopped, failure=failure)
