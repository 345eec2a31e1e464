import gc
import subprocess
import sys

import numpy as np
import psutil
import pytest

from abm import cost, realisation
from abm.ensemble import local, run
from abm.errors import InputError
from abm.realisation import Realisation
from tests.support.ensembles import EVERY_TABLE, assert_same_tables, contents, pond

EVERYTHING = {**EVERY_TABLE, "sweep": {"death.rate": [0.5, 2]}}


def test_the_tables_hold_what_the_engine_records():
    scenario = pond()
    expected = []
    for number in range(6):
        one = Realisation(scenario, number)
        while not one.finished:
            one.work()
        expected.append(one.take()["totals"])
    results = run(scenario)
    assert (results.finished, results.source) == (True, "exact")
    for column in ("realisation", "time", "count", "biomass"):
        np.testing.assert_array_equal(results.totals[column], np.concatenate(expected)[column])


def test_one_seed_gives_the_same_tables_on_one_and_two_workers(tmp_path, request):
    run(pond(EVERYTHING), tmp_path / "one", workers=1)
    outputs = request.getfixturevalue("child_outputs")
    request.getfixturevalue("short_tasks")
    before = psutil.Process().children()
    results = run(pond(EVERYTHING), tmp_path / "two", workers=2)
    assert outputs
    assert len(results.events)
    assert_same_tables(tmp_path / "two", tmp_path / "one")
    assert psutil.Process().children() == before


def test_a_point_of_a_sweep_equals_that_scenario_run_alone():
    results = run(pond({"sweep": {"volume": [50, 200], "run.realisations": [1, 3]}}))
    alone = run(pond({"volume": 200, "run.realisations": 3})).totals
    assert results.at(3).totals[list(alone)].equals(alone)
    assert results.totals.groupby("point").realisation.nunique().tolist() == [1, 3, 1, 3]


def test_a_table_that_only_some_points_record_is_whole():
    results = run(pond({"sweep": {"output.individuals": [False, True]}}))
    assert results.at(0).individuals.empty
    assert len(results.individuals) == results.at(1).totals["count"].sum()


def test_a_seed_is_drawn_and_stored():
    first, second = (run(pond({"run.seed": None})) for _ in range(2))
    assert first.info["seed"] == first.scenario.run.seed != second.info["seed"]
    assert run(first.scenario).totals.equals(first.totals)


def test_small_tasks_are_merged_into_few_files(short_tasks):
    results = run(pond({"run.realisations": 30}), workers=1)
    assert len(list(results.folder.rglob("*.parquet"))) == 2
    assert results.totals.realisation.tolist() == np.repeat(range(30), 5).tolist()


def test_a_temporary_folder_lasts_as_long_as_any_view_of_it():
    view = run(pond()).at(0)
    gc.collect()
    folder = view.folder
    assert len(view.totals) == 30
    del view
    gc.collect()
    assert not folder.exists()


def test_extinction_is_a_result():
    results = run(pond({"recruitment": None, "death.rate": 200}))
    assert results.finished
    assert results.totals.query("time == 1")["count"].tolist() == [0] * 6


def test_an_explosion_stops_its_realisation_and_keeps_what_was_recorded():
    # Some 4,000 recruits arrive in unit time at the second point: 1,000 by the first record.
    changes = {"predation": None, "run.max_organisms": 1500, "run.realisations": 2}
    with pytest.warns(UserWarning, match=r"point 1.*max_organisms.*2 realisations stopped"):
        results = run(pond({**changes, "sweep": {"recruitment.rate": [0.5, 40]}}))
    assert not results.finished
    assert [(s["point"], s["realisation"]) for s in results.info["stopped"]] == [(1, 0), (1, 1)]
    assert results.totals.groupby(["point", "realisation"]).time.max().tolist() == [
        1,
        1,
        0.25,
        0.25,
    ]


@pytest.mark.parametrize(("realisations", "threads"), [(1, 4), (2, 2), (9, 1)])
def test_spare_cores_become_threads(monkeypatch, realisations, threads):
    given = []

    def spy(*arguments, threads, checkpoint):
        given.append(threads)
        return Realisation(*arguments, checkpoint=checkpoint)

    monkeypatch.setattr(realisation, "Realisation", spy)
    monkeypatch.setattr(local, "WORTH_A_PROCESS", np.inf)
    run(pond({"run.realisations": realisations}), workers=4)
    assert given[0] == threads


def test_fewer_workers_are_used_if_memory_is_short(monkeypatch, caplog):
    def check_memory(scenario, workers):
        if workers > 1:
            raise InputError("too large")

    monkeypatch.setattr(cost, "check_memory", check_memory)
    with caplog.at_level("INFO", "jumpgrowth"):
        assert run(pond(), workers=3).finished
    assert "only 1 of the 3 workers" in caplog.text


@pytest.mark.parametrize(
    ("changes", "options", "message"),
    [
        ({"sweep": {"death.rate": [1, -1]}}, {}, "death.rate"),
        ({"sweep": {"initial.count": [10, 10**15]}}, {}, "initial|volume"),
        ({}, {"workers": 0}, "workers must be"),
        ({}, {"workers": 1.5}, "workers must be"),
        ({}, {"resume": True}, "give only one"),
        ({}, {"client": 7}, "client must be"),
    ],
)
def test_a_mistake_is_found_before_anything_is_written(tmp_path, changes, options, message):
    run(pond(), tmp_path / "old")
    before = contents(tmp_path)
    for name in ("old", "new"):
        with pytest.raises(InputError, match=message):
            run(pond(changes), tmp_path / name, overwrite=True, **options)
    assert contents(tmp_path) == before
    assert not (tmp_path / "new").exists()


@pytest.mark.parametrize("error", [MemoryError, KeyboardInterrupt])
def test_old_results_stay_until_the_new_run_has_rows(tmp_path, monkeypatch, error):
    def fails(*arguments):
        raise error

    run(pond(), tmp_path)
    (tmp_path / "report.html").write_text("still true")
    before = contents(tmp_path)
    monkeypatch.setattr(local, "perform", fails)
    for option in ("overwrite", "resume"):
        with pytest.raises(error):
            run(pond({"run.realisations": 7}), tmp_path, workers=1, **{option: True})
        assert contents(tmp_path) == before


def test_the_bar_shows_on_standard_error_only_when_wanted(capsys, monkeypatch):
    for name in ("FORCE_COLOR", "TTY_COMPATIBLE", "TTY_INTERACTIVE"):
        monkeypatch.delenv(name, raising=False)
    run(pond())
    assert capsys.readouterr() == ("", "")
    run(pond(), progress=True)
    out, err = capsys.readouterr()
    assert "6/6 realisations" in err
    assert not out


UNGUARDED = """
import multiprocessing, sys, threading
from abm.ensemble import scheduler, local, run
from tests.support.ensembles import pond

multiprocessing.set_start_method("spawn", force=True)  # as importing Mesa 3.3 does
print("script ran")
arrived, here, there = threading.Event(), local.perform, local._Child.perform
scheduler.FIRST_ESTIMATE = 0
local.perform = lambda *arguments: arrived.wait(300) and here(*arguments)
local._Child.perform = lambda *arguments: (there(*arguments), arrived.set())[0]
print(len(run(pond(), workers=2).totals), arrived.is_set(), "mesa" in sys.modules)
"""


def test_a_script_needs_no_main_guard_and_no_mesa(tmp_path, pytestconfig):
    script = tmp_path / "script.py"
    script.write_text(f"import sys; sys.path.insert(0, {str(pytestconfig.rootpath)!r}){UNGUARDED}")
    done = subprocess.run([sys.executable, script], capture_output=True, text=True, check=False)
    assert done.stdout == "script ran\n30 True False\n", done.stderr
