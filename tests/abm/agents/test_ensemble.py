"""A subclass of the model, run as an ensemble."""

import enum
import os
import pickle
import subprocess
import sys
import threading
import traceback
from pathlib import Path

import duckdb
import mesa
import numpy as np
import pandas as pd
import pytest

from abm import InputError, Organism, Results, SizeSpectrumModel, run
from abm.ensemble import local
from abm.ensemble.failure import Failure, raised_by_model
from abm.store.writer import Writer
from tests.support.ensembles import EVERY_TABLE, contents, pond
from tests.support.scenarios import shallow_ocean

pytestmark = pytest.mark.filterwarnings("ignore:.* is unfinished")

THREE = pond({"run.realisations": 3})


class Boat(mesa.Agent):
    landed, weight = 0, None


class Fishery(SizeSpectrumModel):
    """It passes on nothing but the scenario."""

    def __init__(self, scenario, catch=2):
        super().__init__(scenario)
        self.catch, self.boat = catch, Boat(self)
        self.datacollector = mesa.DataCollector(
            {"count": "count", "luck": lambda model: model.rng.random()},
            {"weight": "weight"},
            {Boat: {"landed": "landed"}},
            {"landings": ["fish", "weight"]},
        )
        self.datacollector.collect(self)

    def step(self):
        super().step()
        for fish in self.random.sample(list(self.agents_by_type[Organism]), self.catch):
            self.boat.landed += fish.weight
            row = {"fish": fish.unique_id, "weight": fish.weight}
            self.datacollector.add_table_row("landings", row)
            fish.remove()
        self.datacollector.collect(self)


def reporting(**reporters):
    """A model whose reporters are functions of the realisation's number."""

    class Reporting(SizeSpectrumModel):
        def __init__(self, scenario, realisation=0):
            super().__init__(scenario, realisation=realisation)
            given = {name: [report, [realisation]] for name, report in reporters.items()}
            self.collector = mesa.DataCollector(given)
            self.collector.collect(self)

    return Reporting


def failing(at, error=ZeroDivisionError):
    class Failing(SizeSpectrumModel):
        def __init__(self, scenario, realisation):
            super().__init__(scenario)
            self.number = realisation

        def step(self):
            super().step()
            if self.number == at and self.simulated_time > 0.3:
                raise error("no fish")

    return Failing


def assert_same(found, expected):
    assert found.tables == expected.tables
    for name in expected.tables:
        pd.testing.assert_frame_equal(found.table(name), expected.table(name), check_exact=True)


@pytest.mark.parametrize(
    "scenario",
    [
        pond({**EVERY_TABLE, "run.realisations": 2, "sweep.volume": [50, 100]}),
        shallow_ocean({"run.method": "tau-leap", "run.realisations": 2, "run.agents": 1000}),
    ],
)
def test_a_subclass_that_changes_nothing_gives_the_plain_ensemble(scenario):
    class Idle(SizeSpectrumModel):
        def step(self):
            self.rng.random()
            super().step()

    found, plain = run(scenario, model=Idle, workers=1), run(scenario, workers=1)
    assert (found.model, found.at(0).model, plain.model) == ("Idle", "Idle", None)
    assert_same(found, plain)


def test_reporters_become_tables_that_agree_with_the_engines():
    swept = THREE.replace({"sweep.model.catch": [1, 3], "output.individuals": True})
    results = run(swept, model=Fishery, workers=1)
    keys, totals = ["realisation", "time", "point", "model.catch"], results.totals
    reported = results.table("model_reporters")
    pd.testing.assert_frame_equal(reported[[*keys, "count"]], totals[[*keys, "count"]])
    assert reported["luck"].nunique() > 3 * 4
    weights, columns = results.table("agent_reporters").query("id >= 0"), [*keys, "id", "weight"]
    assert weights[columns].values.tolist() == results.individuals[columns].values.tolist()
    np.testing.assert_allclose(results.table("agenttype_Boat").landed, -totals["biomass_removed"])
    landings = duckdb.sql(
        f"""select "model.catch", time, count(*) from '{results.folder}/landings/*.parquet'
        group by all order by all"""
    )
    assert landings.fetchall() == [(n, t, 3 * n) for n in (1, 3) for t in (0.25, 0.5, 0.75, 1)]

    one = Fishery(THREE, catch=3)
    one.run_model()
    luck = results.at(1).table("model_reporters", filters=[("realisation", "==", 0)])["luck"]
    assert list(luck) == one.datacollector.model_vars["luck"]


class Stock(enum.Enum):
    LOW, HIGH = 1, 2


@pytest.mark.parametrize("tasks", ["one", "short"])
def test_columns_that_differ_between_realisations_make_one_table(tasks, request):
    if tasks == "short":
        request.getfixturevalue("short_tasks")
    model = reporting(
        number=lambda k: [None, 1, 2.5][k],
        whole=np.int32,
        flag=lambda k: [np.True_, False, 2][k],
        stock=lambda k: pd.Series({"Cod": k}) if k else {"Ling": 7},
        state=lambda k: Stock.HIGH if k else None,
        sizes=lambda k: np.ones(k) / 2 if k else [],
        time=lambda k: "noon",
    )
    results = run(THREE.replace(sweep={"volume": [100]}), model=model, workers=1)
    query = duckdb.sql(f"select * from '{results.folder}/model_reporters/*.parquet'")
    assert query.columns[-2:] == ["point", "volume"]
    found = dict(zip(query.columns, zip(*query.fetchall(), strict=True), strict=True))
    assert found == {
        "realisation": (0, 1, 2),
        "time": (0, 0, 0),
        "number": (None, 1, 2.5),
        "whole": (0, 1, 2),
        "flag": (1, 0, 2),
        "stock.Ling": (7, None, None),
        "stock.Cod": (None, 1, 2),
        "state": (None, "HIGH", "HIGH"),
        "sizes": ([], [0.5], [0.5, 0.5]),
        "reported.time": ("noon",) * 3,
        "point": (0, 0, 0),
        "volume": (100,) * 3,
    }
    assert results.table("model_reporters")["whole"].dtype == np.int64


@pytest.mark.parametrize("tasks", ["one", "short"])
def test_tables_and_cohorts_that_only_some_realisations_have(tasks, request, tmp_path):
    class Tagging(SizeSpectrumModel):
        def __init__(self, scenario, realisation):
            super().__init__(scenario)
            if realisation in (1, 2):
                self.tag(self.agents.select(at_most=realisation), f"of {realisation}")
                self.datacollector = mesa.DataCollector(tables={"notes": ["k"]})
                self.other = mesa.DataCollector(tables={"notes": ["k"]})
                self.datacollector.add_table_row("notes", {"k": realisation})

    if tasks == "short":
        request.getfixturevalue("short_tasks")
    run(pond({"run.realisations": 4}), tmp_path, model=Tagging, workers=1)
    results = run(pond({"run.realisations": 5}), tmp_path, model=Tagging, workers=1, resume=True)
    assert results.finished
    first = results.cohorts.query("time == 0")
    assert first[["realisation", "cohort"]].values.tolist() == [[1, "of 1"], *[[2, "of 2"]] * 2]
    assert results.table("notes").values.tolist() == [[1, 0, 1], [2, 0, 2]]
    assert list(results.table("other_notes")) == ["realisation", "time", "k"]
    run(THREE, tmp_path, workers=1, overwrite=True)
    assert {path.name for path in tmp_path.glob("[!.]*")} == {"run.json", "totals", "spectra"}


def test_rows_have_the_time_at_which_they_were_collected():
    class Monthly(SizeSpectrumModel):
        def __init__(self, *arguments):
            super().__init__(*arguments)
            self.log = mesa.DataCollector({"now": "simulated_time"}, {"age": "age"})
            for _ in range(2):  # both in Mesa's step 0
                self.log.collect(self)
                self.advance(1 / 12)

        def step(self):
            self.advance(1 / 12)
            self.log.collect(self)

    results = run(pond({"run.realisations": 1}), model=Monthly, workers=1)
    rows, times = results.table("model_reporters"), np.array([0, 1, *range(3, 13)]) / 12
    np.testing.assert_allclose(rows[["time", "now"]].T, [times, times])
    oldest = results.table("agent_reporters").groupby("time")["age"].max()
    np.testing.assert_allclose([oldest.index, oldest], [times, times])


def test_records_end_at_the_duration_though_the_last_step_does_not():
    class Striding(SizeSpectrumModel):
        def step(self):
            self.advance(0.8)

    assert_same(run(THREE, model=Striding, workers=1), run(THREE, workers=1))


def test_a_realisation_that_ends_early_is_listed_as_stopped():
    class Quitting(SizeSpectrumModel):
        def step(self):
            super().step()
            self.running = self.simulated_time < 0.5

    with pytest.warns(UserWarning, match="at time 0.5 Quitting set running to False"):
        assert run(THREE, model=Quitting, workers=1).totals["time"].max() == 0.5
    exploding = THREE.replace({"recruitment.rate": 20, "run.max_organisms": 300})
    found, plain = run(exploding, model=SizeSpectrumModel, workers=1), run(exploding, workers=1)
    assert len(plain.info["stopped"]) == 3
    assert found.info["stopped"] == plain.info["stopped"]
    assert_same(found, plain)


def test_an_exception_keeps_what_was_finished_and_the_mended_model_goes_on(tmp_path):
    with pytest.raises(ZeroDivisionError) as raised:
        run(pond(), tmp_path, model=failing(4), workers=1)
    shown = "".join(traceback.format_exception(raised.value))
    assert 'raise error("no fish")' in shown
    assert "realisation 4, with the seed 11" in shown
    assert raised_by_model(raised.value)
    assert Results(tmp_path).totals.groupby("realisation").size().tolist() == [5] * 4
    with pytest.warns(UserWarning, match="Failing has changed in at in Failing.step since it made"):
        results = run(pond(), tmp_path, model=failing(-1), workers=1, resume=True)
    assert results.info["model"]["edits"][0]["realisations_before"] == 4
    assert_same(results, run(pond(), workers=1))


class NoFishError(Exception):
    pass


def test_an_exception_that_cannot_be_pickled_keeps_its_name_and_its_cause():
    error = NoFishError(threading.Lock())
    error.__cause__ = KeyError("Cod")
    arrived = pickle.loads(pickle.dumps(Failure(0, 0, error))).error("")
    assert str(arrived).startswith("NoFishError: <unlocked")
    assert repr(arrived.__cause__) == "KeyError('Cod')"


def test_a_worker_process_gives_the_same_rows_and_then_the_users_line(tmp_path, request):
    class Failing(Fishery):
        def __init__(self, scenario, realisation):
            super().__init__(scenario)
            if realisation == 4:
                raise NoFishError("no fish")

    here = run(pond({"run.realisations": 4}), model=Fishery, workers=1)
    outputs = request.getfixturevalue("child_outputs")
    with pytest.raises(NoFishError, match="no fish") as raised:
        run(pond(), tmp_path, model=Failing, workers=2)
    assert outputs[0].failure and outputs[0].span.start.realisation == 3
    assert 'raise NoFishError("no fish")' in "".join(traceback.format_exception(raised.value))
    there, third = Results(tmp_path), [("realisation", "==", 3)]
    assert there.tables == here.tables
    for name in here.tables:
        assert there.table(name, filters=third).equals(here.table(name, filters=third)), name


def test_a_model_that_fails_at_once_leaves_old_results_whole(tmp_path):
    run(THREE, tmp_path, workers=1)
    before = contents(tmp_path)
    with pytest.raises(RuntimeError, match="SystemExit"):
        run(THREE, tmp_path, model=failing(0, SystemExit), workers=1, overwrite=True)
    assert contents(tmp_path) == before


def test_an_interrupted_run_keeps_whole_realisations_and_resumes(tmp_path, monkeypatch):
    perform, append = local.perform, Writer.append

    def append_once(*arguments):
        append(*arguments)
        raise KeyboardInterrupt

    with monkeypatch.context() as patch:
        patch.setattr("abm.ensemble.task.TASK_SECONDS", 300)
        patch.setattr(local, "perform", lambda task, _: perform(task, lambda done: done < 2.45))
        patch.setattr(Writer, "append", append_once)
        with pytest.raises(KeyboardInterrupt):
            run(THREE, tmp_path, model=Fishery, workers=1)
    assert len(Results(tmp_path).table("model_reporters")) == len(Results(tmp_path).totals) == 10
    whole = run(THREE, model=Fishery, workers=1)
    assert_same(run(THREE, tmp_path, model=Fishery, workers=1, resume=True), whole)
    next((tmp_path / "landings").iterdir()).unlink()
    assert_same(run(THREE, tmp_path, model=Fishery, workers=1, resume=True), whole)


RULES = """
import abm
LIMIT = 5
def is_large(fish):
    return fish.weight > LIMIT
class Cull(abm.SizeSpectrumModel):
    every = 1
    def step(self):
        super().step()
        self.agents.select(is_large).do("remove")
"""


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("LIMIT = 5", "LIMIT = 6", "differs in LIMIT"),
        ("> LIMIT", ">= LIMIT", "differs in is_large"),
        ("every = 1", "every = 2", "differs in Cull.every"),
        ('"remove"', '"step"', "differs in Cull.step"),
        ("Cull", "Catch", "with the model Cull, and this run has the model Catch"),
        ("(self):\n", '(self):\n        """Cull."""\n\n        # the large\n', None),
    ],
)
def test_an_edited_model_is_not_resumed(tmp_path, monkeypatch, old, new, message):
    monkeypatch.setattr(sys, "path", sys.path[:])
    file, folder = tmp_path / "rules.py", tmp_path / "out"
    file.write_text(RULES)
    run(pond({"run.realisations": 1}), folder, model=f"{file}:Cull", workers=1)
    file.write_text(RULES.replace(old, new))
    if message is None:
        assert run(THREE, folder, model=file, workers=1, resume=True).finished
        return
    before = contents(folder)
    with pytest.raises(InputError, match=message):
        run(THREE, folder, model=file, workers=1, resume=True)
    assert contents(folder) == before


def test_resuming_with_no_model_or_other_arguments_is_refused(tmp_path):
    run(THREE, tmp_path / "own", model=Fishery, workers=1)
    run(THREE, tmp_path / "plain", workers=1)
    with pytest.raises(InputError, match="with the model Fishery, and this run has no model"):
        run(THREE, tmp_path / "own", resume=True)
    with pytest.raises(InputError, match="with no model, and this run has the model Fishery"):
        run(THREE, tmp_path / "plain", model=Fishery, resume=True)
    with pytest.raises(InputError, match=r"model\.catch was not set and is now 3"):
        run(THREE.replace({"model.catch": 3}), tmp_path / "own", model=Fishery, resume=True)


def subclass(**members):
    return type("Mine", (SizeSpectrumModel,), members)


def collecting(**options):
    def init(self, scenario):
        SizeSpectrumModel.__init__(self, scenario)
        self.datacollector = mesa.DataCollector(**options)

    return subclass(__init__=init)


@pytest.mark.parametrize(
    ("model", "changes", "message"),
    [
        (mesa.Model, {}, "must be a subclass of SizeSpectrumModel"),
        ("nowhere.py:Mine", {}, "does not exist"),
        ("Mine", {}, "a file and a class"),
        (None, {"model.catch": 1}, "there is none"),
        (Fishery, {"model.cach": 1}, r"Did you mean model\.catch"),
        (Fishery, {"model.seed": 1}, "the ensemble gives"),
        (subclass(__init__=lambda self: None), {}, "must take the scenario"),
        (subclass(__init__=lambda self, scenario, quota: None), {}, "quota"),
        (subclass(__init__=lambda self, scenario: None), {}, r"must call super\(\).__init__"),
        (
            subclass(__init__=lambda self, s: SizeSpectrumModel.__init__(self, s, seed=1)),
            {},
            "it changes run",
        ),
        (subclass(step=lambda self: None), {}, "No time has passed"),
        (subclass(datacollector=mesa.DataCollector()), {}, "belongs to the class"),
        (collecting(tables={"Events": ["a"]}), {}, "share a folder with the table events"),
        (collecting(tables={"../up": ["a"]}), {}, "a name that a folder can have"),
        (reporting(boat=lambda k: object()), {}, "boat in model_reporters holds <object"),
        (reporting(x=lambda k: "low" if k else 0), {}, "int64 in one realisation and string in"),
    ],
)
def test_a_mistake_is_explained(model, changes, message):
    with pytest.raises(InputError, match=message):
        run(THREE.replace(changes), model=model, workers=1)


def test_what_would_be_lost_in_silence_gets_a_warning():
    with pytest.warns(UserWarning, match=r"must call self\.datacollector\.collect"):
        run(THREE, model=collecting(model_reporters={"n": "count"}), workers=1)
    with pytest.warns(UserWarning, match=r"model\.catch has no effect"):
        Fishery(THREE.replace({"model.catch": 3}))
    with pytest.warns(UserWarning, match="cannot be sent to other processes.*one worker"):
        assert run(THREE, model=subclass(lock=threading.Lock()), workers=2).finished


def test_a_users_folder_with_a_tables_name_is_left_alone(tmp_path):
    (tmp_path / "landings").mkdir()
    (tmp_path / "landings" / "1990.csv").write_text("mine")
    with pytest.raises(InputError, match=r"1990\.csv is in the way"):
        run(THREE, tmp_path, model=Fishery, workers=1, overwrite=True)
    assert list(contents(tmp_path)) == [tmp_path / "landings" / "1990.csv"]


SCRIPT = """
import functools, os, time, abm, mesa, helpers
from abm.ensemble import scheduler
from tests.support.ensembles import pond

print("started")
scheduler.FIRST_ESTIMATE, PARENT, helpers.LIMIT = 0, os.getpid(), 7

@functools.cache
def limit(depth):
    return limit(depth - 1) if depth else helpers.limit()

class Mine(abm.SizeSpectrumModel):
    @functools.cached_property
    def limit(self):
        return limit(2)

    def __init__(self, scenario):
        super().__init__(scenario)
        if os.getpid() != PARENT:
            open("met", "w").close()
        while not os.path.exists("met"):
            time.sleep(0.02)
        reporters = {"pid": lambda _: os.getpid(), "limit": "limit"}
        self.datacollector = mesa.DataCollector(reporters)
        self.datacollector.collect(self)

rows = abm.run(pond({"run.realisations": 2}), model=Mine, workers=2).table("model_reporters")
print(rows["pid"].nunique(), *rows["limit"])
"""


def test_a_script_needs_no_guard_and_workers_see_its_modules_as_they_are(tmp_path):
    (tmp_path / "study.py").write_text(SCRIPT)
    (tmp_path / "helpers.py").write_text("LIMIT = 0\ndef limit():\n    return LIMIT\n")
    environment = {**os.environ, "PYTHONPATH": str(Path(__file__).parents[3])}
    done = subprocess.run(
        [sys.executable, "study.py"],
        cwd=tmp_path,
        env=environment,
        capture_output=True,
        text=True,
        timeout=300,
    )
    assert (done.stdout, done.stderr) == ("started\n2 7 7\n", "")
