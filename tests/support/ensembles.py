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


def changing_sea(changes=None):
    """A few hundred grazers with noisy food, a warming sea, a spawning season and two traits."""
    fish = {"name": "fish", "maturity_weight": 2, "maturity_weights": [1, 4], "maturity_sd": 0.2}
    scenario = Scenario(
        volume=1,
        weights=[0.1, 100],
        species=fish | {"mutation": 0.05},
        trait={"name": "boldness", "sd": 0.2, "heritability": 0.5, "rates": {"search": 1}},
        inheritance="sexual",
        predation={
            "search_rate": 0.5,
            "efficiency": 0.5,
            "interaction": 0,
            "kernel": {"ratio": 20, "width": 1},
        },
        plankton={"weights": [1e-3, 0.1], "density": 300},
        maturation={},
        reproduction={"efficiency": 0.5, "egg_weight": 0.1, "season": [0.4, 0.7]},
        death={"rate": 0.5},
        forcing={"setting": "plankton.capacity", "noise": {"sd": 0.3, "correlation_time": 0.3}},
        temperature={"times": [0, 0.6], "values": [10, 12], "reference": 10, "death": {"q10": 2}},
        initial={"weights": [1, 6], "count": 200},
        cohort={"name": "shy", "time": 0, "traits": {"boldness": [0.1, 0.9]}, "events": True},
        run={"duration": 1, "record_every": 0.25, "realisations": 1, "seed": 11},
        output={"bin_width": 0.5, "individuals": True},
    )
    return scenario.replace(changes)


def read_tables(folder):
    """Every table in the folder, as pandas reads it."""
    names = (*TABLE_NAMES, "forcing", "traits")
    return {name: pd.read_parquet(folder / name) for name in names if (folder / name).exists()}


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
