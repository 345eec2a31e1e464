"""R's files: every packing, the limits, and what may lie beside a model in a workspace."""

import bz2
import gzip
import lzma

import numpy as np
import pytest
import rdata

from abm import InputError
from abm.readers.r import parsing, read_r
from tests.support import r_files
from tests.support.r_files import Attributed, Verbatim, ints, save, save_rds, serialised

MATRIX = np.array([[1.0, 2, 3], [4, 5, 6]])


def alternative(kind, state):
    """An ALTREP object, in which R keeps a sequence or a list that it has wrapped."""
    return Verbatim(ints(238, 2, 1, 9, len(kind)) + kind + ints(254) + state + ints(254))


@pytest.mark.parametrize("pack", [gzip.compress, bz2.compress, lzma.compress, bytes])
def test_an_array_keeps_its_shape_and_labels_in_every_packing(pack, tmp_path):
    file = save_rds(tmp_path / "a.RData", r_files.labelled(MATRIX, ["a", "b"], None), pack)
    found = read_r(file)[""]
    assert found.numbers().tolist() == MATRIX.tolist()
    assert (found.labels(0), found.labels(1)) == (["a", "b"], [])


@pytest.mark.parametrize("form", ["xdr", "ascii"])
def test_a_workspace_from_another_writer_is_read(form, tmp_path):
    rdata.write_rda(tmp_path / "a.rda", {"m": MATRIX, "word": "Sjø"}, file_format=form)
    found = read_r(tmp_path / "a.rda")
    assert found["m"].numbers().tolist() == MATRIX.tolist()
    assert found["word"].words() == ["Sjø"]


def test_factors_missing_values_and_latin_1_are_converted(tmp_path):
    absent = -(2**31)
    columns = {
        "factor": Attributed(np.array([2, absent, 1]), {"levels": ["Cod", "Ål".encode("latin-1")]}),
        "whole": np.array([3, absent, 5]),
    }
    table = read_r(save_rds(tmp_path / "a.rds", r_files.frame(columns)))[""]
    assert table["factor"].words() == ["Ål", "", "Cod"]
    assert table["factor"].numbers().size == table["nothing"].numbers().size == 0
    np.testing.assert_array_equal(table["whole"].numbers(), [3, np.nan, 5])


@pytest.mark.parametrize(
    "neighbour",
    [
        ints(24 | 1 << 9, 3) + b"raw" + ints(254),
        ints(5, 252, 254),  # a promise that is not yet kept
        ints(3 | 1 << 10, 250, 254, 254),  # a function of the package base
        ints(248, 0, 1, 9, 3) + b"pkg",
        ints(23),  # a weak reference
        alternative(b"from_a_package", ints(254)).data,
    ],
)
def test_what_lies_beside_an_object_is_stepped_over(neighbour, tmp_path):
    found = read_r(save(tmp_path / "a.RData", other=Verbatim(neighbour), wanted=MATRIX))
    assert found["wanted"].numbers().tolist() == MATRIX.tolist()


def test_a_workspace_may_have_thousands_of_objects(tmp_path):
    found = read_r(save(tmp_path / "a.RData", **{f"x{k}": float(k) for k in range(3000)}))
    assert found["x2999"].numbers() == [2999]


def test_a_file_is_refused_by_its_unpacked_size(tmp_path, monkeypatch):
    monkeypatch.setattr(parsing, "MOST_UNPACKED_BYTES", 10**6)
    assert len(read_r(save_rds(tmp_path / "a.rds", np.zeros(120_000)))[""]) == 120_000
    with pytest.raises(InputError, match="over 1 MB when unpacked"):
        read_r(save_rds(tmp_path / "a.rds", np.zeros(130_000)))


def test_a_sequence_counts_at_its_full_length(tmp_path):
    def sequence(length):
        value = alternative(b"compact_intseq", serialised(np.array([length, 1.0, 1.0])))
        return read_r(save_rds(tmp_path / "a.rds", value))[""]

    assert sequence(3).numbers().tolist() == [1, 2, 3]
    with pytest.raises(InputError, match="over 200 MB when unpacked"):
        sequence(2e9)


def test_a_file_of_too_many_objects_is_refused(tmp_path, monkeypatch):
    monkeypatch.setattr(parsing, "MOST_OBJECTS", 100)
    with pytest.raises(InputError, match="over 100 of R's objects"):
        read_r(save_rds(tmp_path / "a.rds", (None,) * 101))


WHOLE = r_files.HEADER + serialised(MATRIX.ravel())


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (b"", "is not a file from saveRDS"),
        (gzip.compress(b"species,w_inf\n"), "is not a file from saveRDS"),
        (gzip.compress(gzip.compress(WHOLE)), "is not a file from saveRDS"),
        (b"version https://git-lfs.github.com/spec/v1\n", "Git LFS pointer"),
        (b"\n<!DOCTYPE html>", "is a web page"),
        (b"\x28\xb5\x2f\xfd", "zstd"),
        (gzip.compress(WHOLE)[:-20], "cut short"),
        (WHOLE[:-8], "cut short"),
        (r_files.HEADER + ints(19, 2**31 - 1), "cut short"),
        (r_files.HEADER + ints(99), "is damaged"),
        (r_files.HEADER + ints(19, 1) * 30_000, "is damaged"),
    ],
    ids=range(11),
)
def test_a_file_that_cannot_be_read_says_why(data, message, tmp_path):
    (tmp_path / "a.rds").write_bytes(data)
    with pytest.raises(InputError, match=rf"a\.rds: .*{message}"):
        read_r(tmp_path / "a.rds")
