"""Format 1 must open, whole, in every later release. Never rewrite its fixtures."""

import json
import shutil
from pathlib import Path

import pandas as pd
import pytest

import abm
import analysis
from tests.support.ensembles import read_tables

FIXTURES = Path(__file__).parent / "fixtures" / "format-1"


def assert_contains(found, stored):
    """Later releases may add settings, but may not lose or change one."""
    if isinstance(stored, dict):
        for key, value in stored.items():
            assert_contains(found[key], value)
    elif isinstance(stored, list):
        for pair in zip(found, stored, strict=True):
            assert_contains(*pair)
    else:
        assert found == (pytest.approx(stored) if isinstance(stored, float) else stored)


def test_the_scenario_file_and_the_stored_scenario_keep_their_meaning():
    stored = json.loads((FIXTURES / "result" / "run.json").read_text("utf-8"))
    assert stored["format"] == 1
    assert_contains(abm.load_scenario(FIXTURES / "scenario.toml").to_dict(), stored["scenario"])
    assert_contains(abm.Results(FIXTURES / "result").scenario.to_dict(), stored["scenario"])


@pytest.mark.parametrize("name", ["totals", "spectra", "individuals", "cohorts", "events"])
def test_every_stored_row_and_column_is_read(name):
    raw = pd.read_parquet(FIXTURES / "result" / name)
    assert len(raw)
    pd.testing.assert_frame_equal(abm.Results(FIXTURES / "result").table(name)[raw.columns], raw)


def test_the_stored_result_can_be_analysed_and_its_scenario_run(tmp_path):
    results = abm.Results(shutil.copytree(FIXTURES / "result", tmp_path / "result"))
    assert results.finished
    assert len(analysis.summarise(results)) == 2 * 3 * 2  # points, times and species
    assert len(analysis.cohorts.survival(results))
    assert abm.run(results.scenario, workers=1).totals.shape == results.totals.shape


@pytest.mark.filterwarnings("ignore:.* (is unfinished|was started with)")
def test_an_unfinished_run_resumes_to_a_whole_result(tmp_path, caplog):
    folder = shutil.copytree(FIXTURES / "unfinished", tmp_path / "out")
    before = read_tables(folder)
    assert before["totals"]["realisation"].tolist() == [0] * 5 + [1] * 3
    results = abm.run(FIXTURES / "unfinished.toml", folder, workers=1, resume=True)
    assert results.finished
    assert "Realisation 1 starts again" in caplog.text
    fresh = abm.run(FIXTURES / "unfinished.toml", workers=1)
    assert len(before) == 5
    for name, old in before.items():
        found, kept = results.table(name), old.query("realisation == 0")
        pd.testing.assert_frame_equal(found[: len(kept)][old.columns], kept)
        later = fresh.table(name, filters=[("realisation", ">", 0)])
        pd.testing.assert_frame_equal(found[len(kept) :].reset_index(drop=True), later)


def test_a_lost_table_is_noticed(tmp_path):
    shutil.rmtree(shutil.copytree(FIXTURES / "result", tmp_path / "result") / "events")
    with pytest.warns(UserWarning, match="events lacks rows"):
        assert not abm.Results(tmp_path / "result").finished
