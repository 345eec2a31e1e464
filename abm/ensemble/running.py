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
import weakref
from collections.abc import Callable, Sequence
from typing import Any

from abm.ensemble import batch
from abm.ensemble.backlog import Backlog
from abm.ensemble.cluster import ClusterWorkers, connected
from abm.ensemble.foreman import Foreman
from abm.ensemble.interrupts import deferred_interrupt, interruptibly
from abm.ensemble.local import LocalWorkers, local_cores
from abm.ensemble.progress import progress_bar
from abm.ensemble.resuming import check_resumable
from abm.ensemble.workers import Workers
from abm.errors import InputError
from abm.scenario import Scenario, ScenarioLike, load_scenario
from abm.store.info import INFO, MIXED, read_info
from abm.store.journal import table_files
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
    workers: int | None = None,
    resume: bool = False,
    overwrite: bool = False,
    client: Any = None,
    progress: bool | None = None,
) -> Results:
    """Run every realisation of a scenario, a scenario file or a preset, and store the tables.

    Without a `folder`, the tables go to a temporary one that lasts as long as the results do.
    `workers` is the number of local cores to use, by default all. `client`, a Dask client or a
    scheduler's address, takes the work to a cluster instead. Neither changes the tables.
    `resume` goes on with the run in `folder`, if there is one, and `overwrite` replaces it.
    `progress` shows a bar, by default if standard error is a terminal.
    """
    _check_arguments(folder, workers, resume, overwrite, client)
    scenario = load_scenario(scenario)
    with contextlib.ExitStack() as unless_finished:
        place = tempfile.mkdtemp(prefix="jumpgrowth-") if folder is None else folder
        discard = functools.partial(shutil.rmtree, place, ignore_errors=True)
        if folder is None:
            unless_finished.callback(discard)
        with writing(place, overwrite=overwrite, resume=resume) as writer:
            _fill(writer, scenario, resume, workers, client, progress)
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


def _fill(
    writer: Writer,
    scenario: Scenario,
    resume: bool,
    cores: int | None,
    client: Any,
    progress: bool | None,
) -> None:
    earlier = read_info(writer.folder) if resume and (writer.folder / INFO).exists() else None
    if scenario.run.seed is None:
        # Below 2^53, which survives any reader of JSON.
        stored = earlier.get("seed") if earlier else None
        scenario = scenario.replace(
            {"run.seed": secrets.randbits(48) if stored is None else stored}
        )
    points = [point for _, point in scenario.points()]
    if any(point.run.seed is None for point in points):
        raise InputError("sweep removes run.seed: give every point a seed, or none of them.")
    if earlier:
        check_resumable(writer.folder, earlier, scenario)
    wanted = [point.run.realisations for point in points]
    backlog = Backlog(wanted, table_files(writer.folder, "totals") if earlier else ())
    total, done = sum(wanted), sum(wanted) - backlog.count
    if earlier:
        log.info(
            "%s of %s realisations are already in %s.", f"{done:,}", f"{total:,}", writer.folder
        )
        writer.info = earlier

    with contextlib.ExitStack() as stack:
        if backlog.count:
            workers: Workers
            if client is None:
                workers = _local_workers(points, backlog.count, cores or local_cores())
            else:
                workers = ClusterWorkers(stack.enter_context(connected(client)))
            stack.callback(workers.close)
        interrupted = stack.enter_context(deferred_interrupt())
        if backlog.count:
            tables = recorded_tables(points)
            if earlier:
                writer.reopen({**earlier, "scenario": scenario.to_dict()})
            else:
                methods = {point.run.method for point in points}
                writer.begin(scenario, MIXED if len(methods) > 1 else methods.pop(), tables)
            foreman = Foreman(backlog, workers, writer, _describer(scenario, points, tables))
            with progress_bar(done, total, progress) as show:
                foreman.run(lambda more: show(done + more), interrupted)
        if not interrupted() and not any(interrupted() for _ in writer.tidy(now=True)):
            writer.finish()


def _local_workers(points: Sequence[Scenario], realisations: int, cores: int) -> LocalWorkers:
    """As many workers as there are cores, realisations and memory for, with the engine compiled."""
    from abm.cost import advice, check_memory
    from abm.realisation import prepare

    count = wanted = min(cores, realisations)
    for point in points:
        check_memory(point, 1)
        while count > 1 and not _fits(point, count):
            count -= 1
    if count < wanted:
        log.info("There is memory for only %d of the %d workers.", count, wanted)
    # Values are data to the engine. Only the method and the sections present choose its code.
    kinds = {
        (point.run.method, bool(point.run.agents), *(bool(value) for _, value in point)): point
        for point in points
    }
    for point in kinds.values():
        interruptibly(functools.partial(prepare, point))
    hints = (advice(point, count) for point in kinds.values())
    if hint := next(filter(None, hints), None):
        log.info(hint)
    return LocalWorkers(count, cores, pickle.dumps(points[0].to_dict()))


def _fits(scenario: Scenario, workers: int) -> bool:
    from abm.cost import check_memory

    try:
        check_memory(scenario, workers)
    except InputError:
        return False
    return True


def _describer(
    scenario: Scenario, points: Sequence[Scenario], tables: list[str]
) -> Callable[[Span, bytes | None, int], batch.Batch]:
    swept = swept_columns(scenario)

    @functools.lru_cache(maxsize=2)
    def settings(point: int) -> bytes:
        return pickle.dumps(points[point].to_dict())

    def describe(span: Span, checkpoint: bytes | None, threads: int) -> batch.Batch:
        pace = batch.TURN_SECONDS, batch.LEG_SECONDS
        point = settings(span.point), swept[span.point]
        return batch.Batch(span, *point, tables, checkpoint, threads, *pace)

    return describe
