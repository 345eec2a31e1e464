"""A run that an earlier version began goes on, whatever its checkpoints and columns."""

import json
import shutil

import duckdb
import numpy as np
import pandas as pd
import pyarrow.parquet as pq
import pytest

from abm import realisation
from abm.engine.population import checkpoint
from abm.ensemble import local, resuming, run
from abm.errors import InputError
from abm.store import Results
from abm.store.writer import Writer
from tests.support.ensembles import EVERY_TABLE, assert_same_tables, pond

pytestmark = pytest.mark.filterwarnings("ignore:.* is unfinished")

SCENARIO = pond({**EVERY_TABLE, "run.realisations": 3})


@pytest.fixture(scope="module")
def whole():
    return run(SCENARIO, workers=1)


@pytest.fixture
def begun(tmp_path):
    """A run that was stopped half way through its second realisation."""
    perform, append = local.perform, Writer.append

    def append_once(*arguments):
        append(*arguments)
        raise KeyboardInterrupt

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(realisation, "STRETCH_SECONDS", -1)
        patch.setattr("abm.ensemble.task.TASK_SECONDS", 300)
        patch.setattr("abm.ensemble.task.CHECKPOINT_SECONDS", 300)
        patch.setattr(local, "perform", lambda task, _: perform(task, lambda done: done < 1.45))
        patch.setattr(Writer, "append", append_once)
        with pytest.raises(KeyboardInterrupt):
            run(SCENARIO, tmp_path, workers=1)
    assert 5 < len(pd.read_parquet(tmp_path / "totals")) < 10
    return tmp_path


def edit_info(folder, edit):
    info = json.loads((folder / "run.json").read_text())
    edit(info)
    (folder / "run.json").write_text(json.dumps(info))


def drop_columns(path, columns):
    pq.write_table(pq.read_table(path).drop_columns(columns), path)


def without_array(name):
    def damage(path):
        with np.load(path) as arrays:
            kept = {key: arrays[key] for key in arrays if key != name}
        np.savez(path, **kept)

    return damage


def zero_the_middle(path):
    content = path.read_bytes()
    path.write_bytes(
        content[:1000] + bytes(len(content) // 2) + content[1000 + len(content) // 2 :]
    )


def test_a_sound_checkpoint_is_continued(begun, whole, caplog):
    run(SCENARIO, begun, workers=1, resume=True)
    assert "starts again" not in caplog.text
    assert_same_tables(begun, whole.folder)


@pytest.mark.parametrize(
    "damage",
    [
        lambda path: path.unlink(),
        lambda path: path.write_bytes(path.read_bytes()[:-100]),
        zero_the_middle,
        without_array("engine"),
        without_array("weight"),
    ],
)
def test_a_checkpoint_that_cannot_be_used_restarts_its_realisation(begun, whole, caplog, damage):
    damage(*begun.rglob("*.npz"))
    run(SCENARIO, begun, workers=1, resume=True)
    assert "Realisation 1 starts again" in caplog.text
    assert_same_tables(begun, whole.folder)
    assert not list(begun.rglob("*.npz"))


def test_another_engines_checkpoint_restarts_its_realisation(begun, whole, caplog, monkeypatch):
    monkeypatch.setattr(checkpoint, "ENGINE", checkpoint.ENGINE + 1)
    run(SCENARIO, begun, workers=1, resume=True)
    assert "another version's engine" in caplog.text
    assert_same_tables(begun, whole.folder)


def test_an_earlier_version_is_resumed_and_recorded_and_a_later_one_is_not(begun, monkeypatch):
    now = {**resuming.versions(), "jumpgrowth": "0.9.0"}
    monkeypatch.setattr(resuming, "versions", lambda: now)
    edit_info(begun, lambda info: info["versions"].update(jumpgrowth="0.10.0"))
    with pytest.raises(InputError, match=r"jumpgrowth 0\.10\.0"):
        run(SCENARIO, begun, resume=True)
    edit_info(begun, lambda info: info["versions"].update(jumpgrowth="0.1.0"))
    with pytest.warns(UserWarning, match=r"jumpgrowth 0\.1\.0, and this is 0\.9\.0"):
        info = run(SCENARIO, begun, workers=1, resume=True).info
    assert (info["versions"]["jumpgrowth"], info["resumed_with"]) == ("0.1.0", [now])
    now["jumpgrowth"] = "0.8.0"
    with pytest.raises(InputError, match=r"jumpgrowth 0\.9\.0"):
        run(SCENARIO, begun, resume=True)


def test_a_setting_that_the_stored_scenario_lacks_has_its_default(begun, whole):
    edit_info(begun, lambda info: info["scenario"]["run"].pop("accuracy"))
    with pytest.raises(InputError, match=r"run\.accuracy was 0\.05"):
        run(SCENARIO.replace({"run.accuracy": 0.1}), begun, resume=True)
    run(SCENARIO, begun, workers=1, resume=True)
    assert_same_tables(begun, whole.folder)


def test_every_reader_sees_new_columns_in_older_rows_after_resuming(begun, whole):
    drop_columns(*(begun / "totals").iterdir(), ["count_died", "events"])
    old = len(pd.read_parquet(begun / "totals"))
    expected = whole.totals
    expected.loc[: old - 1, ["count_died", "events"]] = 0, np.nan
    results = run(SCENARIO, begun, workers=1, resume=True)
    by_duckdb = duckdb.sql(f"select * from '{begun}/totals/*.parquet'").df()
    for found in (results.totals, pd.read_parquet(begun / "totals"), by_duckdb):
        pd.testing.assert_frame_equal(found, expected, check_dtype=False)


@pytest.mark.parametrize("older", [0, 1])
def test_results_fill_in_the_columns_that_some_files_lack(tmp_path, older):
    results = run(SCENARIO.replace(sweep={"volume": [50, 100]}), tmp_path, workers=1)
    totals, individuals = results.totals, results.individuals
    drop_columns(sorted((tmp_path / "totals").iterdir())[older], ["count_died"])
    drop_columns(sorted((tmp_path / "individuals").iterdir())[older], ["cohort"])
    totals.loc[totals["point"] == older, "count_died"] = 0
    pd.testing.assert_frame_equal(results.totals, totals)
    found = results.table("totals", ["point"], [("count_died", "==", 0), ("time", "==", 1)])
    assert found["point"].tolist() == [older] * 3
    untagged = individuals["cohort"].isna() | (individuals["point"] == older)
    assert results.individuals["cohort"].isna().equals(untagged)


def test_a_table_that_the_earlier_version_lacked_holds_the_new_realisations(begun, whole):
    shutil.rmtree(begun / "events")
    edit_info(begun, lambda info: info["tables"].remove("events"))
    with pytest.raises(InputError, match="has no events table"):
        Results(begun).table("events")
    results = run(SCENARIO, begun, workers=1, resume=True)
    assert results.finished
    assert results.totals.equals(whole.totals)
    expected = whole.events.query("realisation > 0").reset_index(drop=True)
    with pytest.warns(UserWarning, match="events has no rows for"):
        pd.testing.assert_frame_equal(results.events, expected)
    pd.testing.assert_frame_equal(pd.read_parquet(begun / "events"), expected)
    assert len(duckdb.sql(f"select * from '{begun}/events/*.parquet'")) == len(expected)
