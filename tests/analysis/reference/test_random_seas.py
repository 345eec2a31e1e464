"""Engines against the jump-growth solver, in seas that mix every feature."""

from functools import cache

import numpy as np
import pytest

import analysis
from tests.support.random_seas import (
    LEAP_BIAS,
    MEASURES,
    OWN_RATES,
    SIZED,
    full_sea,
    outcomes,
    random_sea,
)
from tests.support.statistics import assert_mean

REALISATIONS = 12
each_mode = pytest.mark.parametrize("mode", SIZED)


def slowly(values):
    return [pytest.param(value, marks=pytest.mark.validation) for value in values]


def solved(sea):
    """As `outcomes`, on the paths of noise that the engines meet."""
    is_noisy = any(one.noise for one in sea.all_series().values())
    totals = analysis.solve(sea, realisations=range(REALISATIONS) if is_noisy else None).totals
    last = totals[totals["time"] == sea.run.duration][MEASURES].to_numpy()
    return last.reshape(-1, len(sea.all_species()), len(MEASURES)) / sea.volume


def assert_agree(found, expected):
    centre = expected.mean(axis=0)
    is_common = np.abs(centre) > 0.1  # else a realisation has too few events for a t-test
    assert is_common.mean() > 0.5
    assert_mean((found - expected + centre)[:, is_common], centre[is_common], allowing=LEAP_BIAS)


@pytest.mark.parametrize("seed", [1, 2, *slowly([0, *range(3, 20)])])
def test_engines_agree_with_the_solver_in_a_random_sea(seed):
    expected = solved(random_sea(seed, SIZED["exact"], solvable=True))
    for mode in SIZED.values():
        assert_agree(outcomes(random_sea(seed, mode, solvable=True), REALISATIONS), expected)


# The settings that each short name multiplies in the full sea, with the factor to try.
SETTINGS = {
    "search": (0.5, {"predation.search_rate": 0.3}),
    "intake": (0.4, {"predation.satiation.max_intake": 5}),
    "respiration": (3, {"respiration.rate": 0.4}),
    "death": (2, {"death.rate": 0.3}),
    "spawning": (2, {"spawning.rate": 0.1}),
    "reproduction": (0.3, {"reproduction.efficiency": 0.9}),
    "fishing": (2, {"fishing.effort": 0.5, "gear.line.effort": 0.3}),
    "recruitment": (2, {"recruitment.rate": 3}),
    "max_recruitment": (0.1, {"reproduction.max_recruitment": 8}),
    "capacity": (0.4, {"plankton.coefficient": 5, "resource.worms.density": 15}),
    "regrowth": (0.05, {"plankton.regrowth.rate": 2}),
}


def by_forcing(factors):
    return {"forcing": [{"setting": what, "factors": factor} for what, factor in factors.items()]}


def by_temperature(factors):
    responses = {what: {"q10": factor} for what, factor in factors.items()}
    return {"temperature": {"reference": 5, "values": 12, "warming": 3, **responses}}


def by_trait(factors):
    rates = {what: np.log(factor) / np.log(3) for what, factor in factors.items()}
    return {"trait": {"name": "z", "values": [3], "heritability": 1, "rates": rates}}


MEANS = {
    by_forcing: tuple(SETTINGS),
    by_temperature: (*OWN_RATES, "recruitment", "capacity", "regrowth"),
    by_trait: (*OWN_RATES, "fishing"),
}


@cache
def solved_as_written(names):
    scaled = {key: f * v for f, levels in map(SETTINGS.get, names) for key, v in levels.items()}
    # A forced plankton starts at its capacity as written, and not as forced.
    return solved(full_sea(scaled | {"plankton.initial": {"at": [0.01, 0.5], "values": [5e4, 20]}}))


@each_mode
@pytest.mark.parametrize(
    ("means", "names"),
    [
        pytest.param(means, names, marks=marks, id=f"{means.__name__}-{label}")
        for means, able in MEANS.items()
        for names, label, marks in [
            (able, "all", ()),
            *(((what,), what, pytest.mark.validation) for what in able),
        ]
    ],
)
def test_a_factor_acts_as_if_the_setting_were_multiplied(means, names, mode):
    sea = full_sea(SIZED[mode] | means({what: SETTINGS[what][0] for what in names}))
    found = outcomes(sea, REALISATIONS)
    assert_agree(found, solved_as_written(names))
    with pytest.raises(AssertionError, match="is not"):
        assert_agree(found, solved_as_written(()))


@each_mode
def test_two_inherited_types_fare_as_two_species(mode):
    rates = {"search": 1, "intake": 0.5, "respiration": 1, "death": -1, "reproduction": -0.5}
    common = dict.fromkeys(["gear", "reproduction.max_recruitment", "spawning"])
    types = {"timid": 0.5, "bold": 2}
    species = [
        {
            "name": name,
            "maturity_weight": 3,
            "search_rate": 0.3 * z,
            "max_intake": 5 * z**0.5,
            "respiration_rate": 0.4 * z,
            "death_rate": 0.3 / z,
            "reproduction_efficiency": 0.9 / z**0.5,
            "catchability": z,
            "interaction": types,
        }
        for name, z in types.items()
    ]
    expected = solved(full_sea(common | {"species": species})).sum(axis=1)
    rates |= {"fishing": 1, "vulnerability": 1}
    trait = {"name": "z", "values": [*types.values()], "heritability": 1, "rates": rates}
    one = {"species": {"name": "fish", "maturity_weight": 3}, "trait": trait}
    assert_agree(outcomes(full_sea(common | SIZED[mode] | one), REALISATIONS)[:, 0], expected)
