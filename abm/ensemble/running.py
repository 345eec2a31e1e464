"""Running an ensemble, from the checks before it to the last word in `run.json`."""

import contextlib
import functools
import logging
import numbers
import os
import pickle
import secrets
import shutil
import tempfile
import warnings
import weakref
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from abm.ensemble import task
from abm.ensemble.backlog import Backlog
from abm.ensemble.cluster import ClusterWorkers, connected
from abm.ensemble.failure import Failure
from abm.ensemble.interrupts import deferred_interrupt, interruptibly
from abm.ensemble.local import LocalWorkers, local_cores
from abm.ensemble.progress import progress_bar
from abm.ensemble.resuming import check_same_model, reopen
from abm.ensemble.scheduler import Scheduler
from abm.ensemble.subclass import Subclass
from abm.ensemble.workers import Workers
from abm.errors import InputError
from abm.readers import load_scenario
from abm.scenario import Scenario, ScenarioLike
from abm.store.checkpoints import Checkpoint
from abm.store.info import INFO, MIXED, read_info
from abm.store.parts import Span, recorded_tables
from abm.store.results import Results
from abm.store.sweeps import swept_columns
from abm.store.writer import Writer, writing

MOST_WORKERS = 1024

log = logging.getLogger("jumpgrowth")


def run(
    scenario: ScenarioLike,
    folder: str | os.PathLike[str] | None = None,
    *,
    model: type | str | os.PathLike[str] | None = None,
    workers: int | None = None,
    resume: bool = False,
    overwrite: bool = False,
    client: Any = None,
    progress: bool | None = None,
) -> Results:
    """Run every realisation of a scenario, a scenario file or a preset, and store the tables.

    Without a `folder`, the tables go to a temporary one that lasts as long as the results do.
    `model`, a subclass of `SizeSpectrumModel`, "file.py:Class" or "module:Class", is made for each
    realisation, with the scenario's `[model]` as its keyword arguments, and is stepped to the end.
    `workers` is the number of local cores to use, by default all. `client`, a Dask client or a
    scheduler's address, takes the work to a cluster instead. Neither changes the tables.
    `resume` goes on with the run in `folder`, if there is one, and `overwrite` replaces it.
    `progress` shows a bar, by default if standard error is a terminal.
    """
    _check_arguments(folder, workers, resume, overwrite, client)
    scenario = load_scenario(scenario)
    subclass = None if model is None else Subclass(model)
    with contextlib.ExitStack() as unless_finished:
        place = tempfile.mkdtemp(prefix="jumpgrowth-") if folder is None else folder
        discard = functools.partial(shutil.rmtree, place, ignore_errors=True)
        if folder is None:
            unless_finished.callback(discard)
        with (
            writing(place, overwrite=overwrite, resume=resume) as writer,
            contextlib.nullcontext() if client is None else connected(client) as cluster,
        ):
            writer.is_temporary = folder is None
            _fill(writer, scenario, subclass, resume, workers, cluster, progress)
        results = Results(place)
        unless_finished.pop_all()
    if folder is None:
        weakref.finalize(results, discard)
    return results


def _check_arguments(folder: Any, workers: Any, resume: bool, overwrite: bool, client: Any) -> None:
    is_whole = isinstance(workers, numbers.Integral) and not isinstance(workers, bool)
    if workers is not None and not (is_whole and 1 <= workers <= MOST_WORKERS):
        raise InputError(
            f"workers must be a whole number from 1 to {MOST_WORKERS}, not {workers!r}."
        )
    if workers is not None and client is not None:
        raise InputError("workers counts local cores, and a cluster has its own: give only one.")
    if resume and overwrite:
        raise InputError("resume keeps earlier results and overwrite removes them: give only one.")
    if resume and folder is None:
        raise InputError("resume needs the folder of the run to go on with.")


def _seeded(scenario: Scenario, earlier: dict[str, Any] | None) -> Scenario:
    """The scenario with its own seed, else that of the run being resumed, else a fresh one."""
    if scenario.run.seed is not None:
        return scenario
    seed = earlier.get("seed") if earlier else None
    # 48 bits survive a reader of JSON that takes every number for a float.
    return scenario.replace({"run.seed": secrets.randbits(48) if seed is None else seed})


def _fill(
    writer: Writer,
    scenario: Scenario,
    model: Subclass | None,
    resume: bool,
    cores: int | None,
    client: Any,
    progress: bool | None,
) -> None:
    """Run whatever the folder lacks."""
    earlier = read_info(writer.folder) if resume and (writer.folder / INFO).exists() else None
    scenario = _seeded(scenario, earlier)
    points = [point for _, point in scenario.points()]
    if any(point.run.seed is None for point in points):
        raise InputError("sweep removes run.seed: give every point a seed, or none of them.")
    wanted = [point.run.realisations for point in points]
    tables, methods = recorded_tables(points), {point.run.method for point in points}
    described = model.info if model else None
    if earlier:
        check_same_model(writer.folder, earlier, described)
    _check_model(model, points)
    if earlier:
        backlog = reopen(writer, earlier, scenario, points, described)
    else:
        backlog = Backlog(wanted)
        writer.begin(
            scenario, MIXED if len(methods) > 1 else methods.pop(), list(tables), described
        )
    if backlog.count:
        done = sum(wanted) - backlog.count
        with (
            contextlib.closing(
                _start_workers(points, backlog.count, cores, client, model)
            ) as workers,
            deferred_interrupt() as interrupted,
            progress_bar(done, sum(wanted), progress) as show,
        ):
            scheduler = Scheduler(
                backlog, workers, writer, _describer(scenario, points, tables, model)
            )
            scheduler.run(lambda more: show(done + more), interrupted)
        if scheduler.failures:
            raise _failed(writer, scheduler.failures, bool(earlier), bool(scenario.sweep))
    writer.merge_small_files()
    writer.finish()
    if model:
        _warn_of_empty_tables(writer, model.name)


def _check_model(model: Subclass | None, points: Sequence[Scenario]) -> None:
    """Refuse arguments that no model is there to take, and a model that cannot take them."""
    for point in points:
        if model:
            model.load()._as_member(point, 0, 1)
        elif point.model:
            raise InputError(
                f"model.{next(iter(point.model))} is an argument for a subclass of the Mesa model, "
                "and there is none. Give it with --model (model= in Python), or remove [model]."
            )


def _failed(
    writer: Writer, failures: Sequence[Failure], resumed: bool, swept: bool
) -> BaseException:
    """The earliest exception of the user's model, once the folder knows of it."""
    failure = min(failures, key=lambda one: (one.point, one.realisation))
    where = f" of point {failure.point}" if swept else ""
    seed = writer.info["seed"]
    note = f"This came from realisation {failure.realisation}{where}, with the seed {seed}."
    if resumed or writer.has_written:
        writer.note_failure(failure.point, failure.realisation)
        if not writer.is_temporary:
            note += (
                f" The finished realisations are safe in {writer.folder}: mend the model, and go "
                "on with --resume (resume=True in Python)."
            )
    return failure.error(note)


def _warn_of_empty_tables(writer: Writer, name: str) -> None:
    reporters = [table for table in writer.info["tables"] if table.endswith("_reporters")]
    if reporters and not any(map(writer.has_rows, reporters)):
        warnings.warn(
            f"{' and '.join(reporters)} got no rows. As in any Mesa model, {name}.step must call "
            "self.datacollector.collect(self).",
            stacklevel=4,
        )


def _start_workers(
    points: Sequence[Scenario],
    realisations: int,
    cores: int | None,
    client: Any,
    model: Subclass | None,
) -> Workers:
    """Workers for a run that has passed every check, with the engine compiled for them."""
    from abm.cost import advice
    from abm.realisation import prepare

    cores = cores or local_cores()
    count = 0 if client else _affordable(points, min(cores, realisations))
    if model and count != 1:
        try:
            model.pack()
        except InputError as error:
            if client:
                raise
            warnings.warn(f"{error} The run goes on with one worker.", stacklevel=4)
            count = 1
    for point in points:
        interruptibly(functools.partial(prepare, point))
    if client:
        return ClusterWorkers(client)
    # An estimate builds a population, and a sweep's dearest point is usually at one of its ends.
    for number in sorted({0, len(points) - 1}):
        if hint := interruptibly(functools.partial(advice, points[number], count)):
            log.info("%s%s", f"Point {number} of the sweep: " if len(points) > 1 else "", hint)
    return LocalWorkers(count, cores, pickle.dumps(points[0]), model)


def _affordable(points: Sequence[Scenario], wanted: int) -> int:
    """As many of the workers as this machine has memory for."""
    from abm.cost import check_memory

    count = wanted
    for point in points:
        while True:
            try:
                check_memory(point, count)
                break
            except InputError:
                if count == 1:
                    raise
                count -= 1
    if count < wanted:
        log.info("There is memory for only %d of the %d workers.", count, wanted)
    return count


def _describer(
    scenario: Scenario,
    points: Sequence[Scenario],
    tables: dict[str, np.dtype],
    model: Subclass | None,
) -> Callable[[Span, Checkpoint | None, int], task.Task]:
    swept = swept_columns(scenario)

    @functools.lru_cache(maxsize=2)
    def settings(point: int) -> bytes:
        return pickle.dumps(points[point])

    def describe(span: Span, checkpoint: Checkpoint | None, threads: int) -> task.Task:
        pace = task.TASK_SECONDS, task.CHECKPOINT_SECONDS
        point = settings(span.point), swept[span.point]
        return task.Task(span, *point, tables, checkpoint, threads, *pace, model)

    return describe
