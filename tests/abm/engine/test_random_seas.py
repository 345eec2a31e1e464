"""What holds in any sea, whatever its features and however it is run."""

import numpy as np
import pytest

from tests.support.ledger import assert_balanced
from tests.support.random_seas import (
    COHORTS,
    LEAP_BIAS,
    MEASURES,
    MODES,
    SIZED,
    full_sea,
    random_sea,
)
from tests.support.statistics import assert_same_mean, realise, realise_in_pieces

QUICK, LONG = range(4), range(4, 20)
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


def endings(sea):
    """By realisation: MEASURES in unit volume, then the moments of each trait."""
    measures, moments = [], []
    for number in range(12):
        tables = realise(sea, number)
        totals, traits = (tables[name][tables[name]["time"] == 1] for name in ("totals", "traits"))
        measures.append([totals[name].sum() / sea.volume for name in MEASURES])
        moments.append([traits[name] for name in ("log_mean", "log_variance", "genetic_mean")])
    return measures, moments


def wide(**rates):
    return {"trait": {"name": "z", "heritability": 0.7, "sd": 0.8, "rates": rates}}


SEXUAL = {"inheritance": "sexual"}
HARSH = {
    "search": wide(search=1),
    "vulnerability": wide(vulnerability=1),
    "budget": wide(intake=1, respiration=1) | SEXUAL,
    "deaths": wide(death=2, fishing=-2),
    "broods": wide(spawning=1) | SEXUAL | {"trait.z.mutation": 0.3},
    "clutches": wide(reproduction=1) | {"reproduction.clutch_size": 30},
    "short season": wide(reproduction=1, death=1) | SEXUAL | {"reproduction.season": [0.6, 0.65]},
    "maturity": {
        "species.a.maturity_weights": [0.6, 18],
        "species.a.maturity_sd": 1,
        "species.a.mutation": 0.3,
        "reproduction.egg_exponent": 0.4,
        "death.maturity_exponent": -0.7,
    },
}


@pytest.mark.validation
@pytest.mark.parametrize("changes", HARSH.values(), ids=HARSH)
def test_leaps_agree_with_exact_events_where_organisms_differ_widely(changes):
    exact, *others = (endings(full_sea(mode | changes)) for mode in SIZED.values())
    for found in others:
        for part, expected in zip(found, exact, strict=True):
            assert_same_mean(part, expected, allowing=LEAP_BIAS)
