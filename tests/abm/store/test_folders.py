import numpy as np
import pandas as pd
import pytest

from abm.errors import InputError
from abm.store import Results, write_results
from abm.store.writer import writing
from abm.tables import TABLES
from tests.support.ensembles import contents, pond


def write(folder, count=1, overwrite=False, tables=("totals",)):
    chunk = {name: np.zeros(count, TABLES[name]) for name in tables}
    return write_results(
        folder, pond({"cohort": [{"name": "all"}]}), "by hand", [(0, chunk)], overwrite
    )


def failing(after):
    yield from [(0, {"totals": np.zeros(1, TABLES["totals"])})] * after
    raise InputError("no convergence")


def test_results_are_not_overwritten_unasked(tmp_path):
    write(tmp_path)
    before = contents(tmp_path)
    with pytest.raises(InputError, match="already holds results"):
        write(tmp_path, 2)
    assert contents(tmp_path) == before


def test_a_folder_of_other_things_is_refused_and_left_as_it_was(tmp_path):
    (tmp_path / "thesis.tex").write_text("mine")
    with pytest.raises(InputError, match="is not empty"):
        write(tmp_path)
    assert [path.name for path in tmp_path.iterdir()] == ["thesis.tex"]


@pytest.mark.parametrize("name", [".DS_Store", "._totals", "Thumbs.db", "desktop.ini", ".gitkeep"])
def test_what_a_file_browser_leaves_does_not_occupy_a_folder(tmp_path, name):
    (tmp_path / name).write_text("theirs")
    with writing(tmp_path, resume=True):
        pass
    write(tmp_path)
    (tmp_path / "totals" / name).write_text("theirs")
    assert len(write(tmp_path, 2, overwrite=True).totals) == 2
    assert (tmp_path / name).read_text() == "theirs"


def test_a_slow_solvers_rows_are_stored_as_it_goes(tmp_path, monkeypatch):
    def chunks():
        yield from [(0, {"totals": np.zeros(1, TABLES["totals"])})] * 3
        assert len(pd.read_parquet(tmp_path / "totals")) == 2

    monkeypatch.setattr("abm.store.writer.SOLVER_SECONDS", -1)
    assert len(write_results(tmp_path, pond(), "x", chunks()).totals) == 3


def test_overwriting_removes_all_of_ours_and_nothing_else(tmp_path):
    write(tmp_path, tables=("totals", "individuals"))
    (tmp_path / "report.html").write_text("stale")
    (tmp_path / "notes.txt").write_text("mine")
    assert len(write(tmp_path, 3, overwrite=True).totals) == 3
    names = {path.name for path in tmp_path.iterdir()}
    assert names == {".jumpgrowth", "notes.txt", "run.json", "spectra", "totals"}


def test_a_report_that_is_not_ours_survives(tmp_path):
    (tmp_path / "report.html").write_text("mine")
    write(tmp_path, overwrite=True)
    assert (tmp_path / "report.html").read_text() == "mine"


@pytest.mark.parametrize("name", ["run.json", "totals", "spectra/part-0.parquet"])
def test_overwriting_stops_at_a_foreign_file_in_the_way(tmp_path, name):
    (tmp_path / name).parent.mkdir(exist_ok=True)
    (tmp_path / name).write_text("{}")
    with pytest.raises(InputError, match="is in the way"):
        write(tmp_path, overwrite=True)
    assert contents(tmp_path) == {tmp_path / name: b"{}"}


@pytest.mark.parametrize(("name", "message"), [("file", "is a file"), ("file/in", "Cannot write")])
def test_a_file_is_no_folder(tmp_path, name, message):
    (tmp_path / "file").write_text("mine")
    with pytest.raises(InputError, match=message):
        write(tmp_path / name, overwrite=True)


def test_two_runs_cannot_write_one_folder(tmp_path):
    with writing(tmp_path), pytest.raises(InputError, match="Another run is writing"):
        write(tmp_path, overwrite=True)
    assert write(tmp_path).finished


def test_a_solver_that_fails_at_once_changes_nothing(tmp_path):
    write(tmp_path / "old")
    before = contents(tmp_path)
    for name in ("old", "new"):
        with pytest.raises(InputError, match="no convergence"):
            write_results(tmp_path / name, pond(), "x", failing(after=0), overwrite=True)
    assert contents(tmp_path) == before
    assert not (tmp_path / "new").exists()


def test_a_solver_that_fails_later_leaves_an_unfinished_folder(tmp_path):
    with pytest.raises(InputError, match="no convergence"):
        write_results(tmp_path, pond(), "x", failing(after=2))
    with pytest.warns(UserWarning, match="unfinished"):
        results = Results(tmp_path)
    assert not results.finished
    assert len(results.totals) == 2
    assert "unfinished" in repr(results)
