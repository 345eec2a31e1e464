"""What the solvers do with traits: they follow mutation between classes, and refuse the rest."""

import logging
import re

import pandas as pd
import pytest
from pytest import approx

import analysis
from abm.errors import InputError
from analysis.reference import SOLVERS, linear_noise, solve, solve_to, steady_state
from tests.support.seas import sea

COARSE = {"solver.spacing": 0.3, "fishing": {"effort": 0.2}}
NEUTRAL = {"name": "z", "sd": 0.3, "heritability": 1}
BOUNDS = {"species.Cod.maturity_weights": [5, 12]}
LISTED = {"species": ["Cod"], "weight": [1], "maturity_weight": [6]}
UNFOLLOWED = {
    "trait.z.rates": {"trait": NEUTRAL | {"rates": {"search": 1}}},
    'inheritance = "sexual"': {"trait": NEUTRAL, "inheritance": "sexual"},
    "species.Cod.maturity_sd": BOUNDS | {"species.Cod.maturity_sd": 0.1},
    "species.Cod.mutation": BOUNDS | {"species.Cod.mutation": 0.1},
    "species.Cod.maturity_weights": BOUNDS | {"initial": {"organisms": LISTED}},
}


@pytest.mark.parametrize("key", UNFOLLOWED)
def test_what_cannot_be_followed_is_refused_by_name(key):
    scenario = sea(COARSE | UNFOLLOWED[key])
    calls = [lambda one, solver=solver: solve(one, solver) for solver in SOLVERS]
    for call in (*calls, steady_state, linear_noise, analysis.yield_curve):
        with pytest.raises(InputError, match=f"cannot follow {re.escape(key)}"):
            call(scenario)


def test_a_cohort_chosen_by_a_trait_is_refused_before_a_sweep_begins(tmp_path):
    cohorts = [{"name": "all"}, {"name": "bold", "traits": {"z": [1, 9]}}]
    scenario = sea(COARSE | {"trait": NEUTRAL}).replace(sweep={"cohort": cohorts})
    with pytest.raises(InputError, match=r"cohort\.bold\.traits"):
        solve_to(scenario, tmp_path / "out")
    assert not (tmp_path / "out").exists()


def test_a_neutral_trait_changes_nothing_and_gets_a_notice(caplog):
    with caplog.at_level(logging.INFO, "jumpgrowth"):
        found = solve(sea(COARSE | BOUNDS | {"trait": NEUTRAL}))
    pd.testing.assert_frame_equal(found.totals, solve(sea(COARSE)).totals)
    assert "record nothing of maturity_weight, z" in caplog.text


@pytest.mark.parametrize("law", [{"median": 1.2, "sd": 0.3}, {"values": [1, 1.44]}])
def test_a_steady_start_has_the_median_traits(law):
    rates = {"search": 1, "death": -1, "vulnerability": 2}
    trait = {"name": "z", "heritability": 1, "species": "Cod", "rates": rates} | law
    written = {"species.Cod.search_rate": 25 * 1.2, "species.Cod.death_rate": 0.6 / 1.2}
    written |= {f"species.{name}.interaction": {"Cod": 0.144} for name in ("Sprat", "Cod")}
    start = COARSE | {"initial": "steady", "run.duration": 20}
    found, expected = (sea(start | own).snapshots()[0] for own in ({"trait": trait}, written))
    found, expected = ([n for n in one.count if n > 1e-9] for one in (found, expected))
    assert found == approx(expected, rel=1e-4)


def test_a_calibration_is_for_the_median_traits_and_keeps_them():
    scenario = sea(COARSE | {"run.duration": 20}).replace(
        trait=NEUTRAL | {"median": 1.2, "rates": {"death": 1}}
    )
    survey = pd.DataFrame({"species": ["Sprat", "Cod"], "biomass_observed": [0.5, 1.0]})
    with pytest.warns(UserWarning, match=r"median, whatever trait\.z\.rates"):
        fitted = analysis.calibrate(scenario, survey, reproduction_level=0.6, scale=1).scenario
    assert fitted.trait == scenario.trait
    totals = solve(fitted.replace({"death.rate": 0.72}, trait=None)).totals
    assert totals.biomass.iloc[-2:].to_numpy() / 3000 == approx([0.5, 1.0], rel=3e-3)
