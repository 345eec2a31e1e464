"""A small scenario, and ways to look at a folder of results without the package's reader."""

import time

import pandas as pd

from abm.scenario import Scenario

TABLE_NAMES = ("totals", "spectra", "individuals", "cohorts", "events")
EVERY_TABLE = {"output.individuals": True, "cohort": [{"name": "a/b", "time": 0, "events": True}]}


def pond(changes=None):
    """A hundred organisms that eat each other, die and are recruited."""
    scenario = Scenario(
        volume=100,
        weights=[1, 100],
        predation={
            "search_rate": 1,
            "search_exponent": 0,
            "efficiency": 0.5,
            "kernel": {"shape": "lognormal", "ratio": 2, "width": 0.5},
        },
        death={"rate": 0.5},
        recruitment={"rate": 0.5, "weights": [1, 2]},
        initial={"weights": [1, 10], "count": 100},
        run={"duration": 1, "record_every": 0.25, "realisations": 6, "seed": 11},
        output={"bin_width": 1},
    )
    return scenario.replace(changes)


def read_tables(folder):
    """Every table in the folder, as pandas reads it."""
    return {n: pd.read_parquet(folder / n) for n in TABLE_NAMES if (folder / n).exists()}


def assert_same_tables(folder, expected):
    found, wanted = read_tables(folder), read_tables(expected)
    assert list(found) == list(wanted)
    assert len(wanted["totals"])
    for name, table in wanted.items():
        pd.testing.assert_frame_equal(found[name], table, check_exact=True)


def assert_part_of(folder, expected):
    """Each table opens, and holds only rows of the whole run, none of them twice."""
    wanted = read_tables(expected)
    for name, table in read_tables(folder).items():
        assert not table.duplicated().any()
        assert table.empty or len(table.merge(wanted[name])) == len(table)


def contents(folder):
    """The bytes of every file that is not hidden."""
    files = (path for path in folder.rglob("*") if path.is_file())
    return {path: path.read_bytes() for path in files if ".jumpgrowth" not in path.parts}


def wait_until(condition, seconds=300):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(0.02)
