import errno
import os
import stat
from pathlib import Path

import pytest

from abm import files, new_scenario
from abm.errors import InputError
from abm.files import write_files

posix = pytest.mark.skipif(os.name == "nt", reason="needs links, pipes and modes")


@pytest.mark.parametrize("error", [OSError(errno.ENOSPC, "full"), KeyboardInterrupt()])
def test_a_failure_in_the_second_file_leaves_both_as_they_were(tmp_path, error):
    def fails(file):
        file.write(b"half")
        raise error

    (tmp_path / "a").write_bytes(b"old")
    with pytest.raises(type(error)):
        write_files({tmp_path / "a": b"new", tmp_path / "b": fails})
    assert {path.name: path.read_bytes() for path in tmp_path.iterdir()} == {"a": b"old"}


@pytest.mark.parametrize("name", ["folder", "file/below"])
def test_a_place_that_can_hold_no_file_is_a_mistake(tmp_path, name):
    (tmp_path / "folder").mkdir()
    (tmp_path / "file").touch()
    with pytest.raises(InputError, match="cannot be written"):
        write_files({tmp_path / name: b"new"})


@posix
def test_a_link_is_followed_and_the_mode_is_kept(tmp_path):
    (tmp_path / "real").touch(0o600)
    (tmp_path / "link").symlink_to("real")
    write_files({tmp_path / "link": b"new"})
    assert (tmp_path / "real").read_bytes() == b"new"
    assert stat.S_IMODE((tmp_path / "real").stat().st_mode) == 0o600


@posix
def test_a_pipe_is_written_to_and_not_replaced(tmp_path):
    os.mkfifo(tmp_path / "pipe")
    with os.fdopen(os.open(tmp_path / "pipe", os.O_RDONLY | os.O_NONBLOCK), "rb") as end:
        write_files({tmp_path / "pipe": b"new"})
        assert end.read() == b"new"


def test_a_file_that_is_held_for_good_is_named_and_unchanged(tmp_path, monkeypatch):
    def held(*arguments):
        raise PermissionError(errno.EACCES, "in use by another process")

    (tmp_path / "a").write_bytes(b"old")
    monkeypatch.setattr(files, "RETRY_SECONDS", [0, 0])
    monkeypatch.setattr(Path, "replace", held)
    with pytest.raises(InputError, match="a cannot be written: in use"):
        write_files({tmp_path / "a": b"new"})
    assert [path.read_bytes() for path in tmp_path.iterdir()] == [b"old"]


def test_a_species_table_is_not_overwritten_under_another_spelling_of_its_name(tmp_path):
    table, other = tmp_path / "fish.csv", tmp_path / "Fish.csv"
    table.write_text("species,w_inf\nCod,1000\n")
    if not other.exists():
        other.hardlink_to(table)
    with pytest.raises(InputError, match="one of the tables"):
        new_scenario(other, species=table, overwrite=True)
