"""A damaged folder is noticed, and resuming it gives the tables of an undisturbed run."""

import shutil

import pytest

from abm.ensemble import run, task
from abm.errors import InputError
from abm.store import Results, write_results
from abm.store.writer import Writer
from tests.support.ensembles import EVERY_TABLE, TABLE_NAMES, assert_same_tables, pond

SCENARIO = pond({**EVERY_TABLE, "run.realisations": 3, "sweep": {"volume": [50, 100]}})


@pytest.fixture(scope="module")
def whole(tmp_path_factory):
    """A file of each table for each realisation, as in a run with large files."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(task, "TASK_SECONDS", 0)
        patch.setattr(Writer, "merge_small_files", lambda *_: None)
        return run(SCENARIO, tmp_path_factory.mktemp("whole"), workers=1).folder


@pytest.fixture
def folder(whole, tmp_path):
    return shutil.copytree(whole, tmp_path / "out")


def files(folder, name):
    return sorted((folder / name).iterdir())


def delete(path):
    path.unlink()


def cut_short(path):
    path.write_bytes(path.read_bytes()[:-100])


def empty(path):
    path.write_bytes(b"")


def delete_the_table(path):
    shutil.rmtree(path.parent)


def delete_from_every_table(path):
    for name in TABLE_NAMES:
        (path.parents[1] / name / path.name).unlink()


@pytest.mark.parametrize(
    ("name", "number", "damage"),
    [
        *((name, 1, delete) for name in TABLE_NAMES),
        ("totals", 4, cut_short),
        ("events", 0, cut_short),
        ("spectra", 5, empty),
        ("individuals", 0, delete_the_table),
        ("totals", 0, delete_the_table),
        ("spectra", 5, delete_from_every_table),
    ],
)
def test_damage_is_noticed_and_run_again(folder, whole, name, number, damage):
    damage(files(folder, name)[number])
    with pytest.warns(UserWarning, match=f"is damaged.*{name}"):
        results = Results(folder)
    assert not results.finished
    with pytest.raises(InputError, match=f"{name}.*--resume"):
        results.table(name)
    assert run(SCENARIO, folder, workers=1, resume=True).finished
    assert_same_tables(folder, whole)


def test_only_what_is_damaged_is_cut_from_the_merged_files_of_other_tables(folder, whole, caplog):
    shutil.rmtree(folder)
    run(SCENARIO, folder, workers=1)
    shutil.rmtree(folder / "spectra")
    shutil.copytree(whole / "spectra", folder / "spectra")
    files(folder, "spectra")[1].unlink()
    with caplog.at_level("INFO", "jumpgrowth"):
        run(SCENARIO, folder, workers=1, resume=True)
    assert "Rows of spectra are missing" in caplog.text
    assert "5 of 6 realisations are stored" in caplog.text
    assert_same_tables(folder, whole)


def test_a_changed_bit_within_a_file_is_noticed_and_run_again(folder, whole):
    path = files(folder, "individuals")[2]
    weight = Results(folder).at(0).individuals.query("realisation == 2")["weight"].to_numpy()[3]
    content = bytearray(path.read_bytes())
    content[content.index(weight.tobytes()[:4])] ^= 1
    path.write_bytes(content)
    with pytest.raises(InputError, match=f"{path.name} is damaged"):
        Results(folder).table("individuals")
    run(SCENARIO, folder, workers=1, resume=True)
    assert_same_tables(folder, whole)


def test_files_that_a_backup_brings_back_beside_their_merger_are_not_read_twice(tmp_path, whole):
    run(SCENARIO, tmp_path, workers=1)
    shutil.copytree(whole / "spectra", tmp_path / "spectra", dirs_exist_ok=True)
    with pytest.warns(UserWarning, match="repeats rows"), pytest.raises(InputError):
        Results(tmp_path).table("spectra")
    run(SCENARIO, tmp_path, workers=1, resume=True)
    assert_same_tables(tmp_path, whole)


@pytest.mark.filterwarnings("ignore:.* is unfinished")
def test_a_stopped_realisation_that_is_run_again_is_listed_once(tmp_path):
    scenario = pond({"predation": None, "run.max_organisms": 1500, "recruitment.rate": 40})
    stopped = run(scenario, tmp_path, workers=1).info["stopped"]
    assert len(stopped) == 6
    shutil.rmtree(tmp_path / "totals")
    assert run(scenario, tmp_path, workers=1, resume=True).info["stopped"] == stopped


def test_a_solvers_folder_that_has_lost_a_point_is_noticed(tmp_path):
    write_results(tmp_path, SCENARIO, "diffusion", [])
    for name in ("totals", "spectra"):
        files(tmp_path, name)[1].unlink()
    with pytest.warns(UserWarning, match="totals lacks rows.*Solve it again"):
        assert not Results(tmp_path).finished
