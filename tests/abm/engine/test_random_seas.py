"""What holds in any sea, whatever its features and however it is run."""

import numpy as np
import pytest

from tests.support.ledger import assert_balanced
from tests.support.random_seas import COHORTS, MODES, random_sea
from tests.support.statistics import realise, realise_in_pieces

QUICK, LONG = range(6), range(6, 60)
each_sea = pytest.mark.parametrize(
    "seed", [*QUICK, *(pytest.param(seed, marks=pytest.mark.validation) for seed in LONG)]
)
each_mode = pytest.mark.parametrize("mode", MODES)


def watched(sea):
    by_trait = [{"name": one.name, "traits": {one.name: [1, 9]}} for one in sea.trait]
    return sea.replace({"cohort": [*COHORTS, *by_trait], "output.individuals": True})


def assert_identical(found, expected, names):
    for name in names:
        assert found[name].tobytes() == expected[name].tobytes(), f"{name} differs"


def assert_traits_fit(sea, tables):
    """They are within their bounds, never change, and have the moments that were recorded."""
    everyone, species = tables["individuals"], sea.all_species()
    for place, name in enumerate(sea.trait_names()):
        trait = next((one for one in sea.trait if one.name == name), None)
        for row in tables["traits"][tables["traits"]["trait"] == place]:
            one = species[row["species"]]
            own = everyone[
                (everyone["species"] == row["species"]) & (everyone["time"] == row["time"])
            ]
            assert row["count"] == own["multiplicity"].sum()
            if len(own):
                bounds = trait.bounds if trait else (sea.traits or one).maturity_weights
                low, high = bounds or (0, np.inf)
                assert low * (1 - 1e-6) <= own[name].min() <= own[name].max() <= high * (1 + 1e-6)
                mean = np.average(own[name], weights=own["multiplicity"])
                assert row["mean"] == pytest.approx(mean, rel=1e-6)
        order = everyone[np.argsort(everyone["id"], kind="stable")]
        again = np.flatnonzero(np.diff(order["id"]) == 0)
        np.testing.assert_array_equal(order[name][again], order[name][again + 1])


@each_mode
@each_sea
def test_a_run_balances_and_is_the_same_when_watched_or_resumed(seed, mode, monkeypatch):
    plain = random_sea(seed, MODES[mode])
    sea = watched(plain)
    tables, unwatched = realise(sea), realise(plain)
    assert_balanced(sea, tables)
    assert_traits_fit(sea, tables)
    assert_identical(tables, unwatched, unwatched)
    assert_identical(realise_in_pieces(sea, monkeypatch), tables, tables)
