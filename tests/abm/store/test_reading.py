import json

import duckdb
import numpy as np
import pandas as pd
import pyarrow.compute as pc
import pytest

from abm.errors import InputError
from abm.store import Results, parts, write_results, writer
from abm.store import results as reader
from abm.tables import TABLES
from tests.support.ensembles import pond


def rows(counts, name="totals", species=0):
    records = np.zeros(len(counts), TABLES[name])
    records["time"] = records["count"] = counts
    records["species"] = species
    return records


def swept(folder, sweep):
    scenario = pond({"sweep": sweep})
    chunks = [(p, {"totals": rows([p, p + 0.5])}) for p in range(len(scenario.points()))]
    return write_results(folder, scenario, "by hand", chunks)


@pytest.fixture
def small_files(monkeypatch):
    monkeypatch.setattr(parts, "GROUP_BYTES", 7 * TABLES["totals"].itemsize)
    monkeypatch.setattr(writer, "FILE_BYTES", 1)


@pytest.fixture
def counted(tmp_path, small_files):
    chunks = [(0, {"totals": rows(range(first, first + 10))}) for first in range(0, 120, 10)]
    return write_results(tmp_path, pond(), "by hand", chunks)


def test_every_reader_gives_the_rows_in_order_across_files(counted):
    folder = counted.folder / "totals"
    assert len(list(folder.iterdir())) == 12
    by_duckdb = duckdb.sql(f"select count from '{folder}/*.parquet'").df()
    for table in (counted.totals, pd.read_parquet(folder), by_duckdb):
        assert table["count"].tolist() == list(range(120))


def test_batches_have_a_fixed_size_whatever_the_files(counted, monkeypatch):
    monkeypatch.setattr(reader, "BATCH_ROWS", 25)
    batches = list(counted.batches("totals", ["count"], [("time", ">=", 13)]))
    assert [len(batch) for batch in batches] == [25, 25, 25, 25, 7]
    assert pd.concat(batches)["count"].tolist() == list(range(13, 120))


@pytest.mark.parametrize(
    ("filters", "expected"),
    [
        ([("time", "<", 3), ("species", "==", "consumer")], [0, 1, 2]),
        ([[("time", "==", 3)], [("time", "in", [50, 119])]], [3, 50, 119]),
        (pc.field("time") > 117, [118, 119]),
        ([("time", "<", 0)], []),
        ([], list(range(120))),
    ],
)
def test_filters_work_as_in_pandas(counted, filters, expected):
    table = counted.table("totals", ["count", "species"], filters)
    assert list(table) == ["count", "species"]
    assert table["count"].tolist() == expected


def test_a_table_without_rows_has_its_columns(counted):
    for table in (counted.spectra, pd.read_parquet(counted.folder / "spectra")):
        assert table.empty
        assert tuple(table) == TABLES["spectra"].names
    assert list(counted.batches("spectra")) == []


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["total"], "Did you mean totals"),
        (["individuals"], "output.individuals = true"),
        (["totals", ["biomas"]], "Did you mean biomass"),
        (["totals", None, [("tyme", "==", 1)]], "Did you mean time"),
        (["totals", None, [("time", "about", 1)]], "Filters look like"),
        (["totals", None, [("time", "==", "noon")]], "Filters look like"),
        (["totals", None, "time > 1"], "Filters look like"),
    ],
)
def test_a_mistaken_request_is_explained(counted, arguments, message):
    with pytest.raises(InputError, match=message):
        counted.table(*arguments)


def test_a_damaged_file_is_named(counted):
    damaged = sorted((counted.folder / "totals").iterdir())[3]
    damaged.write_bytes(damaged.read_bytes()[:100])
    with pytest.raises(InputError, match=f"{damaged.name} is damaged"):
        counted.table("totals")


def test_run_json_is_strict_and_gives_the_scenario_back(tmp_path):
    scenario = pond({"description": "Öresund"})
    write_results(tmp_path, scenario, "by hand", [])
    info = json.loads((tmp_path / "run.json").read_text("ascii"), parse_constant=pytest.fail)
    assert (info["format"], info["seed"], info["finished"]) == (1, 11, True)
    assert info["versions"]["numpy"] == np.__version__
    results = Results(tmp_path)
    assert (results.scenario, results.source) == (scenario, "by hand")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('{"format": 2}', "format 2.*Upgrade"),
        ('{"format": 1}', "damaged"),
        ("[1]", "not written by jumpgrowth"),
        ('{"form', "cannot be read"),
        (None, "has no run.json"),
    ],
)
def test_a_folder_that_cannot_be_understood_is_refused(tmp_path, text, message):
    if text:
        (tmp_path / "run.json").write_text(text)
    with pytest.raises(InputError, match=message):
        Results(tmp_path)


def test_swept_values_are_columns_of_one_type(tmp_path):
    sweep = {"death.rate": [1, 2.5], "output.individuals": [False], "weights": [[1, 50], [1, 60]]}
    results = swept(tmp_path, sweep)
    expected = {
        "point": [0, 1, 2, 3],
        "death.rate": [1.0, 1.0, 2.5, 2.5],
        "output.individuals": [False] * 4,
        "weights": ["[1, 50]", "[1, 60]"] * 2,
    }
    assert results.points.to_dict("list") == expected
    stored = pd.read_parquet(tmp_path / "totals")[list(expected)]
    pd.testing.assert_frame_equal(stored.drop_duplicates(ignore_index=True), results.points)
    assert results.table("totals", ["point"], [("death.rate", ">", 2)]).point.tolist() == [
        2,
        2,
        3,
        3,
    ]


def test_a_swept_key_does_not_displace_a_column(tmp_path):
    results = swept(tmp_path, {"species": [[{"name": "Cod"}], [{"name": "Dab"}]]})
    assert results.totals["species"].tolist() == ["Cod", "Cod", "Dab", "Dab"]
    assert results.totals["sweep.species"][0] == '[{"name": "Cod"}]'


def test_a_point_has_its_own_rows_and_scenario(tmp_path):
    results = swept(tmp_path, {"volume": [10, 20, 30]})
    view = results.at(1)
    assert view.scenario == pond({"volume": 20})
    assert (
        view.totals["count"].tolist() == next(view.batches("totals"))["count"].tolist() == [1, 1.5]
    )
    assert view.points.to_dict("list") == {"point": [1], "volume": [20]}
    assert len(results.totals) == 6
    with pytest.raises(InputError, match="points 0 to 2"):
        results.at(3)


def test_without_a_sweep_there_is_one_point_and_no_column_for_it(counted):
    assert counted.points.to_dict("list") == {"point": [0]}
    assert "point" not in counted.at(0).totals


def test_names_stay_text_and_never_become_paths(tmp_path):
    name = "../../[bold]Cod/é=1"
    scenario = pond({"species": [{"name": name}]})
    results = write_results(tmp_path / "a" / "b", scenario, "x", [(0, {"totals": rows([1])})])
    assert results.totals["species"].tolist() == [name]
    assert not [path for path in tmp_path.rglob("*") if "Cod" in str(path)]
