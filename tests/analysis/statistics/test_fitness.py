"""Lifetime offspring against a trait, and the other cohort statistics where w* varies."""

import math

import numpy as np
import pytest
from pytest import approx

import abm
from abm.errors import InputError
from abm.tables import Cause
from analysis.cohorts import (
    age_at_maturity,
    offspring_by_trait,
    selection_gradient,
    size_at_age,
)
from tests.abm.engine.test_traits import layers, of_types, trait
from tests.analysis.statistics.test_cohorts import N, events, results_of
from tests.support.made_up import rows
from tests.support.scenarios import grazers

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
VARYING = {
    "species": {"name": "fish", "maturity_weight": 3, "maturity_weights": [1, 50]},
    "spawning": {"rate": 1, "parent_ratio": 2, "offspring_ratio": 0.5},
}
LOGGED = {"name": "c", "events": True}


def lives(folder, logs, young, born=0.0, age=0.5, alive=None, **settings):
    """Each is tagged at birth, and has its `young` at one age if the run lasts so long."""
    own = {"maturity_weight": np.exp(logs), "birth_time": born}
    due = np.broadcast_to(born + age, N)
    logged = [
        events(Cause.TAGGED, time=born, **own),
        events(Cause.SPAWNING, due < 2, time=due, amount=young, **own),
    ]
    return results_of(folder, logged, alive, {"born": [0, 2]}, **VARYING | settings)


def test_the_gradient_and_the_curvature_are_those_of_least_squares(tmp_path):
    random = np.random.default_rng(1)
    logs = 1 + random.gamma(4, 0.1, N)
    young = random.poisson(np.exp(logs - (logs - 1.5) ** 2))
    results = lives(tmp_path, logs, young)
    found, relative = selection_gradient(results).iloc[0], young / young.mean()
    assert found["gradient"] == approx(np.polyfit(logs, relative, 1)[0])
    assert found["curvature"] == approx(2 * np.polyfit(logs, relative, 2)[0])
    assert found["differential"] == approx(np.average(logs, weights=young) - logs.mean())
    assert (math.log(found["value"]), found["sd"]) == approx((logs.mean(), logs.std()))
    slope_error = math.sqrt(np.polyfit(logs, relative, 1, cov=True)[1][0, 0])
    assert found["gradient_error"] == approx(slope_error, rel=0.5)

    bins, order = offspring_by_trait(results, bins=4), np.argsort(logs).reshape(4, -1)
    assert bins["tagged"].tolist() == [N / 4] * 4
    assert bins["offspring"].to_numpy() == approx(young[order].mean(axis=1))
    assert bins["relative"].to_numpy() == approx(relative[order].mean(axis=1))
    assert np.log(bins["value"]).to_numpy() == approx(logs[order].mean(axis=1))
    assert np.log(bins["value_high"]).to_numpy() == approx(logs[order].max(axis=1))


def test_late_breeders_are_not_wronged_by_the_end_of_the_run(tmp_path):
    # All have three offspring. The run shows them for 90% of one type, but 40% of the other.
    late = np.arange(N) % 2
    born = np.random.default_rng(2).uniform(0, 2, N)
    results = lives(tmp_path, 1 + late, 3, born, 0.2 + late)
    found = offspring_by_trait(results)
    assert found["value"].tolist() == approx([math.e, math.e**2])
    assert found["offspring"].tolist() == approx([3, 3])
    gradient = selection_gradient(results).iloc[0]
    assert gradient["gradient"] == approx(0, abs=1e-9)
    assert math.isnan(gradient["curvature"])


def test_lives_that_outlast_the_run_get_a_warning(tmp_path):
    alive = rows("cohorts", realisation=0, id=np.arange(24), time=2, multiplicity=1)
    alive["maturity_weight"] = math.e
    with pytest.warns(UserWarning, match="had not finished breeding"):
        found = offspring_by_trait(lives(tmp_path, 1.0, 1, age=1.9, alive=alive))
    assert found["unfinished"].tolist() == [24 / N]


@pytest.mark.parametrize(
    ("run", "count"),
    [({"method": "exact"}, 400), ({"method": "tau-leap", "agents": 300, "accuracy": 0.2}, 10**6)],
    ids=["exact", "budget"],
)
def test_offspring_are_the_rate_of_laying_over_that_of_death(run, count):
    z = trait(values=[1], rates={"reproduction": 1, "death.rate": 0.5})
    settings = {"trait": z, "death": {"rate": 2}, "cohort": LOGGED, "duration": 4.0}
    scenario = layers(run | {"realisations": 8}, 0, initial=of_types(count), **settings)
    found = offspring_by_trait(abm.run(scenario, workers=1))
    assert found["tagged"].tolist() == [8 * count] * 2
    assert np.all(abs(found["offspring"] - np.sqrt([0.5, 3]) / 2) < 4 * found["offspring_error"])
    assert np.all(found["offspring_error"] < 0.1 * found["offspring"])


def test_what_was_not_logged_is_refused_by_name(tmp_path):
    results = lives(tmp_path, np.nan, 1, trait=trait(sd=0.1))
    with pytest.raises(InputError, match="Name the trait: one of maturity_weight, z"):
        offspring_by_trait(results)
    with pytest.raises(InputError, match="y is not a trait"):
        selection_gradient(results, "y")
    with pytest.raises(InputError, match="did not log maturity weights"):
        selection_gradient(results, "maturity_weight")
    with pytest.raises(InputError, match="bins must be"):
        offspring_by_trait(results, "z", bins=0)


def test_one_who_dies_before_any_record_is_judged_by_its_own_maturity_weight(tmp_path):
    own = np.where(np.arange(N) % 4, 10.0, 2.0)
    logged = [events(Cause.TAGGED, time=0.1, weight=5, maturity_weight=own)]
    found = age_at_maturity(results_of(tmp_path, logged, cohort={"time": 0.1}, **VARYING))
    assert found["already_mature"].tolist() == [N / 4]


@pytest.mark.parametrize("method", ["exact", "tau-leap"])
def test_each_matures_at_its_own_weight_and_grows_to_its_own_size(method):
    # Meals of a hundredth of the weight, at a steady rate: ln w rises by 1 in unit time.
    kernel = {"shape": "box", "min_ratio": 100, "max_ratio": 100 * math.e**0.01}
    changes = {
        "predation.kernel": kernel,
        "predation.search_rate": 100,
        "predation.efficiency": 1,
        "species": {"name": "fish", "maturity_weight": 5, "maturity_weights": [2, 30]},
        "maturation": {"shape": "step", "asymptotic_ratio": 2, "exponent": 1},
        "initial": {"organisms": {"weight": [1] * 100, "maturity_weight": [3, 20] * 50}},
        "cohort": {"name": "c"},
        "output.individuals": False,
        "run": {"method": method, "duration": 5, "record_every": 1, "seed": 1},
    }
    results = abm.run(grazers(changes), workers=1)
    ages = age_at_maturity(results).iloc[0]
    assert (ages["matured"], ages["immature"], ages["already_mature"]) == (100, 0, 0)
    assert ages["age"] == approx(math.log(60) / 2, rel=0.03)
    assert ages["age_sd"] == approx(math.log(20 / 3) / 2, rel=0.05)
    last = size_at_age(results).iloc[-1]
    own = np.array([3, 20])
    logistic = 2 * own / (1 + own * math.exp(-5))  # from w* at the age of ln w*, towards 2 w*
    assert (last["weight"], last["weight_sd"]) == approx(
        (logistic.mean(), logistic.std()), rel=0.02
    )
