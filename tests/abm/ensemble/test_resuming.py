import errno
import itertools
import os
import signal
import subprocess
import sys
from pathlib import Path

import psutil
import pytest
import tomli_w

from abm.ensemble import interrupts, local, run, scheduler, task
from abm.errors import InputError
from abm.readers import load_scenario
from abm.store import Results, write_results
from abm.store.writer import Writer
from tests.support.ensembles import (
    assert_part_of,
    assert_same_tables,
    changing_sea,
    contents,
    pond,
    wait_until,
)

pytestmark = pytest.mark.filterwarnings("ignore:.* is unfinished")

# So many rows that the engine pauses several times within a realisation.
LONG = {"run.realisations": 1, "run.record_every": 0.001, "output.bin_width": 0.02}


class Crash(BaseException):
    pass


@pytest.fixture(autouse=True)
def ctrl_c_is_on():
    """A shell turns it off for a job in the background."""
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, before)


def fail_at(patch, count, error, *targets):
    """Raise `error` at the call numbered `count` to any of the targets, and at every later one."""
    calls = itertools.count()
    for owner, name in targets:

        def failing(*arguments, real=getattr(owner, name), **options):  # noqa: B008
            if next(calls) >= count:
                raise error
            return real(*arguments, **options)

        patch.setattr(owner, name, failing)


def test_a_crash_at_any_step_of_writing_loses_nothing_and_doubles_nothing(tmp_path, short_tasks):
    scenario, whole = pond({"run.realisations": 2}), tmp_path / "whole"
    run(scenario, whole, workers=1)
    stored = []
    for step in itertools.count():
        folder = tmp_path / str(step)
        folder.mkdir()
        with pytest.MonkeyPatch.context() as patch:
            fail_at(patch, step, Crash, (Path, "rename"), (Path, "replace"), (Path, "unlink"))
            try:
                run(scenario, folder, workers=1)
                break
            except Crash:
                pass
        assert_part_of(folder, whole)
        if (folder / "run.json").exists():
            results = Results(folder)
            assert not results.finished or len(results.totals) == 10
            assert len(results.spectra) == 5 * len(results.totals)
            stored.append(len(results.totals))
        run(scenario, folder, workers=1, resume=True)
        assert_same_tables(folder, whole)
    assert stored == sorted(stored)
    assert set(stored) == {5, 10}


def test_a_full_disk_is_explained_and_the_run_goes_on_later(tmp_path, short_tasks):
    whole = run(pond())
    with pytest.MonkeyPatch.context() as patch:
        fail_at(patch, 14, OSError(errno.ENOSPC, "No space left on device"), (os, "fsync"))
        with pytest.raises(OSError, match=r"no room left.*--resume"):
            run(pond(), tmp_path, workers=1)
    assert_part_of(tmp_path, whole.folder)
    assert 0 < len(Results(tmp_path).totals) < 30
    assert run(pond(), tmp_path, resume=True).finished
    assert_same_tables(tmp_path, whole.folder)


def test_ctrl_c_keeps_a_checkpoint_from_which_a_long_realisation_goes_on(tmp_path, monkeypatch):
    whole, perform = run(pond(LONG)), local.perform

    def interrupted(task, carry_on):
        def at_first_pause(done):
            signal.raise_signal(signal.SIGINT)
            wait_until(lambda: not carry_on(done))
            return False

        return perform(task, at_first_pause)

    with monkeypatch.context() as patch:
        patch.setattr(scheduler, "STOP_SECONDS", 300)
        patch.setattr(interrupts, "PATIENCE_SECONDS", 300)
        patch.setattr(local, "perform", interrupted)
        with pytest.raises(KeyboardInterrupt):
            run(pond(LONG), tmp_path)
    assert signal.getsignal(signal.SIGINT) is signal.default_int_handler
    assert 0 < len(Results(tmp_path).totals) < 1001
    run(pond(LONG), tmp_path, resume=True)
    assert_same_tables(tmp_path, whole.folder)
    assert not list(tmp_path.rglob("*.npz"))


def test_ctrl_c_does_not_wait_for_a_slow_disk(monkeypatch):
    def endless(*arguments):
        signal.raise_signal(signal.SIGINT)
        wait_until(lambda: False, seconds=60)

    monkeypatch.setattr(Writer, "append", endless)
    with pytest.raises(KeyboardInterrupt):
        run(pond(), workers=1)


@pytest.mark.parametrize("method", ["exact", "tau-leap"])
def test_checkpoints_do_not_change_the_tables(request, monkeypatch, method):
    scenario = pond({**LONG, "run.realisations": 2, "run.method": method})
    whole, segments, checkpoint = run(scenario, workers=1), [], Writer.checkpoint
    request.getfixturevalue("short_tasks")
    monkeypatch.setattr(Writer, "checkpoint", lambda *a: segments.append(a) or checkpoint(*a))
    in_segments = run(scenario, workers=1)
    assert len(segments) >= 4
    assert_same_tables(in_segments.folder, whole.folder)


@pytest.mark.parametrize(
    "method", [{}, {"run.method": "tau-leap"}, {"run.method": "tau-leap", "run.agents": 1000}]
)
def test_weather_seasons_and_traits_go_on_from_a_checkpoint(tmp_path, monkeypatch, method):
    scenario, perform, append = changing_sea(method), local.perform, Writer.append
    whole = run(scenario.replace({"run.realisations": 2}), workers=1)
    assert len(whole.forcing) > 9 and whole.traits["births"].sum() > 20

    def append_once(*arguments):
        append(*arguments)
        raise Crash

    with monkeypatch.context() as patch:  # in the spawning season, and between two records
        patch.setattr("abm.realisation.STRETCH_SECONDS", 0)
        patch.setattr(task, "CHECKPOINT_SECONDS", 300)
        patch.setattr(local, "perform", lambda work, _: perform(work, lambda done: done < 0.55))
        patch.setattr(Writer, "append", append_once)
        with pytest.raises(Crash):
            run(scenario, tmp_path, workers=1)
    assert Results(tmp_path).totals["time"].max() == 0.5
    monkeypatch.setattr("abm.ensemble.resuming.log.warning", pytest.fail)  # of starting again
    run(whole.scenario, tmp_path, workers=1, resume=True)
    assert_same_tables(tmp_path, whole.folder)


def test_a_series_whose_file_was_edited_is_not_resumed_but_one_that_moved_is(tmp_path):
    def scenario(file, last):
        (tmp_path / file).write_text(f"time,factor\n0,1\n0.5,{last}\n")
        forcing = {"forcing": [{"setting": "death.rate", "file": file}]}
        (tmp_path / "sea.toml").write_text(tomli_w.dumps(pond().to_dict() | forcing))
        return load_scenario(tmp_path / "sea.toml", {"run.realisations": 1})

    run(scenario("deaths.csv", 2), tmp_path / "out")
    assert run(scenario("moved.csv", 2), tmp_path / "out", resume=True).finished
    with pytest.raises(InputError, match=r"forcing\.0\.factors\.1 was 2\.0 and is now 3\.0"):
        run(scenario("deaths.csv", 3), tmp_path / "out", resume=True)


SLOW_RUN = """
import sys, time
from abm.ensemble import task, local, run
from tests.support.ensembles import pond

task.TASK_SECONDS, here, there = 0, local.perform, local._Child.perform
local.perform = lambda *arguments: time.sleep(0.5) or here(*arguments)
local._Child.perform = lambda *a: print(flush=True) or time.sleep(0.05) or there(*a)
run(pond({"run.realisations": 1000}), sys.argv[1], workers=2)
"""


def is_gone(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def test_kill_9_leaves_no_worker_and_no_lock_and_the_run_goes_on(tmp_path, pytestconfig):
    scenario, command = pond({"run.realisations": 1000}), [sys.executable, "-c", SLOW_RUN, tmp_path]
    with subprocess.Popen(command, stdout=subprocess.PIPE, cwd=pytestconfig.rootpath) as parent:
        try:
            assert all(parent.stdout.readline() for _ in range(3))  # a child has had tasks
            (child,) = psutil.Process(parent.pid).children()
            with pytest.raises(InputError, match="Another run is writing"):
                run(scenario, tmp_path, resume=True)
        finally:
            parent.kill()
    wait_until(lambda: is_gone(child))
    whole = run(scenario, workers=1)
    assert len(Results(tmp_path).totals)
    assert_part_of(tmp_path, whole.folder)
    run(scenario, tmp_path, workers=1, resume=True)
    assert_same_tables(tmp_path, whole.folder)


def test_a_dead_worker_is_replaced_and_its_task_run_again(request, monkeypatch, caplog):
    whole, victims, perform = run(pond()), [], local._Child.perform

    def killed_once(child, *arguments):
        if not victims:
            victims.append(child)
            child.process.kill()
        return perform(child, *arguments)

    monkeypatch.setattr(local._Child, "perform", killed_once)
    request.getfixturevalue("child_outputs")
    results = run(pond(), workers=2)
    assert "A worker died" in caplog.text
    assert_same_tables(results.folder, whole.folder)


def test_a_task_that_kills_every_worker_ends_the_run(monkeypatch):
    def dies(workers, task):
        workers.outcomes.put((task, local.WorkerDiedError("exit status -9")))

    monkeypatch.setattr(local.LocalWorkers, "start", dies)
    with pytest.raises(ChildProcessError, match="3 workers died"):
        run(pond(), workers=1)


def test_resuming_adds_realisations_at_every_point_with_the_stored_seed(tmp_path):
    changes = {"run.seed": None, "sweep": {"volume": [50, 100]}}
    first = run(pond({**changes, "run.realisations": 2}), tmp_path, resume=True)
    (tmp_path / "report.html").write_text("of two realisations")
    more = run(pond({**changes, "description": "more"}), tmp_path, resume=True)
    assert more.scenario.run.realisations == 6
    assert not (tmp_path / "report.html").exists()
    whole = run(pond({**changes, "run.seed": first.info["seed"]}))
    assert_same_tables(tmp_path, whole.folder)


def test_resuming_a_finished_run_changes_nothing(tmp_path):
    run(pond(), tmp_path)
    (tmp_path / "report.html").write_text("still true")
    before = contents(tmp_path)
    run(pond(), tmp_path, resume=True)
    assert contents(tmp_path) == before


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"predation.kernel.width": 0.6}, "predation.kernel.width was 0.5 and is now 0.6"),
        ({"run.seed": 12}, "run.seed was 11 and is now 12"),
        ({"death": None}, "death was .* and is now not set"),
        ({"initial.count": 99}, "initial.0.count was 100 and is now 99"),
        ({"run.realisations": 5}, "run.realisations was 6 and is now 5"),
    ],
)
def test_resuming_a_different_scenario_is_refused_by_name(tmp_path, changes, message):
    run(pond(), tmp_path)
    before = contents(tmp_path)
    with pytest.raises(InputError, match=message):
        run(pond(changes), tmp_path, resume=True)
    assert contents(tmp_path) == before


def test_resuming_a_sweep_in_another_order_is_refused(tmp_path):
    run(pond({"sweep": {"volume": [50], "death.rate": [1]}}), tmp_path)
    with pytest.raises(InputError, match="order"):
        run(pond({"sweep": {"death.rate": [1], "volume": [50]}}), tmp_path, resume=True)


def test_a_solvers_folder_is_not_resumed(tmp_path):
    write_results(tmp_path, pond(), "diffusion", [])
    with pytest.raises(InputError, match="diffusion solver"):
        run(pond(), tmp_path, resume=True)


def test_a_steady_start_is_not_resumed_with_another_solver(tmp_path):
    steady = pond({"initial": "steady", "predation": None, "solver.spacing": 0.2})
    finer = steady.replace({"solver.spacing": 0.1, "run.realisations": 7})
    assert finer.snapshots() != steady.snapshots()
    run(steady, tmp_path, workers=1)
    with pytest.raises(InputError, match="the steady start depends on it"):
        run(finer, tmp_path, resume=True)


def test_resuming_stores_a_changed_solver_and_says_what_becomes_of_the_report(tmp_path, caplog):
    run(pond(), tmp_path)
    (tmp_path / "report.html").write_text("of six realisations")
    changed = pond({"solver.spacing": 0.01, "description": "finer"})
    assert run(changed, tmp_path, resume=True).scenario == changed
    assert "new [solver] is stored" in caplog.text
    assert (tmp_path / "report.html").exists()
    run(changed.replace({"run.realisations": 7}), tmp_path, resume=True)
    assert "report.html goes" in caplog.text
