"""Leaps against the exact engine."""

import math

import numpy as np
import pytest

from abm import load_scenario
from abm.realisation import Realisation
from abm.tables import Cause
from tests.support.scenarios import busy_pond, grazers, scenario_of, shallow_ocean
from tests.support.statistics import assert_mean, assert_same_mean, realise, sample, squares

VARIANTS = {
    "recruits": {},
    "nursery": {"recruitment": None, "nursery": {"weights": [0.001, 0.0012], "exponent": 2}},
    "spawning and respiration": {
        "respiration": {"rate": 0.2, "step": 0.002},
        "spawning": {"rate": 0.5, "parent_ratio": 1.5, "offspring_ratio": 0.3},
    },
}


def leaps(scenario):
    realisation = Realisation(scenario, 0)
    realisation.simulation.advance(scenario.run.duration / 2)
    return bool(realisation.simulation.status["leaping"])


@pytest.mark.parametrize("runs", [12, pytest.param(150, marks=pytest.mark.validation)])
@pytest.mark.parametrize("variant", VARIANTS)
def test_leaps_give_the_exact_engines_means(variant, runs):
    scenario = shallow_ocean(VARIANTS[variant])
    assert leaps(scenario)
    columns = ["count", "biomass", "count_eaten", "count_replaced", "biomass_grown", "events"]
    leaped, exact = (
        np.stack([totals[:, -1, 0][column] for column in columns], axis=1)
        for totals in (
            sample(scenario, 5 * runs),
            sample(scenario.replace({"run.method": "exact"}), runs),
        )
    )
    assert_same_mean(leaped, exact, allowing=0.003)


def test_the_error_of_a_leap_falls_as_the_square_of_the_setting():
    # Tiny meals make growth all but deterministic: dw/dt = w, so the weight ends at e^3.
    def error(accuracy):
        scenario = grazers(
            {
                "run": {"method": "tau-leap", "duration": 3, "record_every": 3, "seed": 1},
                "run.accuracy": accuracy,
                "predation.search_rate": 10,
                "predation.kernel": {"ratio": 1e8, "width": 0.5},
                "plankton.weights": [1e-14, 1],
                "initial.count": 2000,
            }
        )
        return abs(realise(scenario)["totals"]["biomass"][-1] / 2000 / math.exp(3) - 1)

    default, half, quarter = map(error, (0.05, 0.025, 0.0125))
    assert default < 1e-3
    assert default > 3 * half > 9 * quarter


def test_rare_large_meals_stay_jumps():
    # The third moment comes from the few large meals, and a two-moment sum would miss it.
    changes = {"run.method": "tau-leap", "initial.count": 400_000, "predation.efficiency": 0.5}
    scenario = grazers(changes | {"predation.search_rate": 2, "run.duration": 0.5})
    scenario = scenario.replace({"run.record_every": 0.5})
    assert leaps(scenario)
    rows = realise(scenario)["individuals"]
    logs = np.log(rows["weight"][rows["time"] == 0.5])
    y = np.linspace(0, 12, 12_001)
    meals = np.exp(y - 0.5 * (y - math.log(30)) ** 2) / math.sqrt(2 * math.pi)
    third = np.trapezoid(meals * np.log1p(0.5 * np.exp(-y)) ** 3, y)
    assert_mean((logs - logs.mean()) ** 3, third, allowing=0.05, resolving=0.15)


def test_where_a_leap_would_not_pay_the_steps_are_exact():
    scenario = busy_pond({"run.method": "tau-leap"})
    assert not leaps(scenario)
    columns = ["count", "biomass", "events"]
    leaped, exact = (
        sample(one, 500)[:, -1, 0][columns].tolist() for one in (scenario, busy_pond())
    )
    assert_same_mean(leaped, exact)


def test_with_an_efficiency_of_1_a_leap_moves_mass_without_making_any():
    # A prey eaten twice would feed two predators.
    scenario = shallow_ocean(
        {
            "plankton": None,
            "death": None,
            "recruitment": None,
            "weights": [1e-5, 1e3],
            "predation.efficiency": 1,
            "respiration": {"rate": 0.5, "step": 1e-4},
        }
    )
    assert leaps(scenario)
    last = realise(scenario)["totals"][-1]
    assert last["count_eaten"] < -500
    assert last["biomass_grown"] == pytest.approx(-last["biomass_eaten"], rel=1e-12)


def test_a_tagged_prey_has_a_predator_that_was_heavier_and_alive():
    scenario = shallow_ocean(
        {"volume": 4, "cohort": [{"name": "all"}, {"name": "new", "born": [0, 1]}]}
    )
    assert leaps(scenario)
    events = realise(scenario)["events"]
    eaten = events[events["event"] == Cause.EATEN]
    assert len(eaten) > 1000
    assert len(np.unique(eaten["id"])) == len(eaten)
    assert np.all(eaten["other_weight"] > 0.9 * eaten["weight"])  # its mean over the leap
    born = dict(events[["id", "birth_time"]].tolist())
    ended = dict(
        events[np.isin(events["event"], [Cause.EATEN, Cause.DIED])][["id", "time"]].tolist()
    )
    for predator, time in eaten[["other", "time"]].tolist():
        assert born[predator] <= time <= ended.get(predator, 1) + 1e-6


def test_a_mesh_size_stays_sharp_and_deaths_have_their_own_times():
    # dw/dt = w, so everybody reaches the mesh at time ln 1.5 and is then caught at the rate 2.
    scenario = grazers(
        {
            "run.method": "tau-leap",
            "run.accuracy": 0.2,
            "predation.search_rate": 10,
            "predation.kernel": {"ratio": 1e8, "width": 0.5},
            "plankton.weights": [1e-14, 1],
            "fishing": {"effort": 2, "selectivity": {"weight": 1.5}},
            "cohort": {"name": "all"},
            "initial.count": 40_000,
        }
    )
    assert leaps(scenario)
    events = realise(scenario)["events"]
    caught = events[events["event"] == Cause.FISHED]
    assert caught["weight"].min() >= 1.5
    np.testing.assert_allclose(caught["weight"], np.exp(caught["time"]), rtol=0.02)
    for time in (0.55, 0.72, 1):
        share = np.arange(40_000) < np.sum(caught["time"] <= time)
        assert_mean(share, -math.expm1(-2 * (time - math.log(1.5))), resolving=0.04)


def test_a_lone_fish_does_not_eat_itself():
    predation = {"search_rate": 50, "efficiency": 0.5, "kernel": {"shape": "box", "max_ratio": 9}}
    scenario = scenario_of(
        predation=predation,
        initial={"weight": 1, "count": 1},
        run={"method": "tau-leap", "agents": 100},
    )
    assert sample(scenario, 5)[:, -1, 0][["count", "biomass"]].tolist() == [(1, 1)] * 5


@pytest.mark.parametrize("runs", [150, pytest.param(1500, marks=pytest.mark.validation)])
def test_leaps_keep_the_variances_of_a_sea_in_which_fish_are_the_only_food(runs):
    # The prey's loss and the predator's gain cancel in part, so independent draws would give the
    # biomass several times its variance. A budget above the population forces leaps on whole fish.
    exact = scenario_of(
        volume=400,
        weights=[1, 1e4],
        predation={
            "search_rate": 0.5,
            "search_exponent": 1,
            "efficiency": 0.6,
            "kernel": {"ratio": 10, "width": 1},
        },
        initial=[
            {"weight": float(weight), "count": round(600 / weight)} for weight in (1, 3, 10, 30)
        ],
        duration=0.4,
    )
    leaped = exact.replace({"run.method": "tau-leap", "run.agents": 2000})
    first, second = (
        np.array(sample(one, count)[:, -1, 0][["count", "biomass"]].tolist())
        for one, count in ((leaped, runs), (exact, 10 * runs))
    )
    assert_same_mean(first, second, allowing=0.003)
    assert_same_mean(squares(first), squares(second), allowing=0.05)


def test_reservoirs_feed_and_replenish_a_leaping_sea():
    scenario = load_scenario("scale-invariant", {"run.method": "tau-leap", "volume": 2e5})
    # At the default accuracy, the source above the range makes exact steps the cheaper.
    scenario = scenario.replace(
        {"respiration.step": 0.001, "run.duration": 1, "run.record_every": 1, "run.accuracy": 0.25}
    )
    assert leaps(scenario)
    # It starts on its steady power law.
    counts = sample(scenario, 16)["count"][..., 0]
    assert_mean(counts[:, 1] / counts[:, 0], 1, allowing=0.003, resolving=0.02)
