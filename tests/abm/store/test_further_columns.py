"""Rows may have columns after the standard ones, which differ between the points of a sweep."""

import duckdb
import numpy as np
import pandas as pd
import pytest

from abm import tables
from abm.ensemble import run
from abm.realisation import Realisation
from abm.store import parts
from tests.support.ensembles import pond

FURTHER = {50: [], 100: ["boldness"], 150: ["appetite", "boldness"]}  # by volume
SCENARIO = pond({"output.individuals": True, "run.realisations": 2, "sweep.volume": list(FURTHER)})


@pytest.fixture(autouse=True)
def further_columns(monkeypatch):
    take = Realisation.take

    def recorded(scenario):
        more = [(name, "f8") for name in FURTHER[scenario.volume]]
        kind = np.dtype(tables.TABLES["individuals"].descr + more)
        return tables.recorded(scenario) | {"individuals": kind}

    def widened(realisation):
        found, scenario = take(realisation), realisation.simulation.plan.scenario
        rows = found["individuals"]
        wide = found["individuals"] = np.zeros(len(rows), recorded(scenario)["individuals"])
        wide[list(rows.dtype.names)] = rows
        for name in FURTHER[scenario.volume]:
            wide[name] = rows["weight"] * len(name.rstrip("s"))
        return found

    monkeypatch.setattr(parts, "recorded", recorded)
    monkeypatch.setattr(Realisation, "take", widened)


def test_they_are_stored_merged_repaired_and_read_as_one_table(tmp_path):
    run(SCENARIO, tmp_path, workers=1)
    sorted((tmp_path / "totals").iterdir())[1].unlink()
    results = run(SCENARIO.replace({"run.realisations": 3}), tmp_path, workers=1, resume=True)
    folder = tmp_path / "individuals"
    assert len(list(folder.iterdir())) == 3
    by_duckdb = duckdb.sql(f"select * from '{folder}/*.parquet'").df()
    for rows in (results.individuals, pd.read_parquet(folder), by_duckdb):
        assert list(rows)[-4:] == ["boldness", "appetite", "point", "volume"]
        assert rows.groupby(["point", "realisation"]).ngroups == 9
        np.testing.assert_equal(*np.array([rows.boldness, 6 * rows.weight.where(rows.point > 0)]))
        np.testing.assert_equal(*np.array([rows.appetite, 8 * rows.weight.where(rows.point > 1)]))
