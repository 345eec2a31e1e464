"""Format 1 must open, whole, in every later release. Never rewrite its fixtures."""

import json
import shutil
from pathlib import Path

import pandas as pd
import pytest

import abm
import analysis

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
