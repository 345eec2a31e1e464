"""Leaps against the exact engine, and agents that stand for many."""

import math

import numpy as np
import pytest

from abm import InputError
from abm.realisation import Realisation
from tests.support.scenarios import busy_pond, grazers, meal_moment, scenario_of, shallow_ocean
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


def shared(changes=None):
    many = {"run.method": "tau-leap", "run.agents": 3000, "initial.count": 10**12}
    return grazers(many | {"volume": 1e6}).replace(changes)


def test_agents_that_stand_for_many_keep_the_mean_and_the_spread_of_growth():
    scenario = shared({"run.duration": 2, "run.record_every": 2, "death": {"rate": 0.5}})
    sums = []
    for number in range(40):
        rows = realise(scenario, number)["individuals"]
        last = rows[rows["time"] == 2]
        assert len(last) <= 3000
        mean = np.average(last["weight"], weights=last["multiplicity"])
        square = np.average(
            (last["weight"] - math.exp(0.6 * meal_moment(1))) ** 2, weights=last["multiplicity"]
        )
        sums.append([last["multiplicity"].sum(), mean, square])
    count, mean, square = np.array(sums).T
    survival = math.exp(-1)
    assert_mean(count, 1e12 * survival, resolving=1e-5)
    assert_mean(squares(count), 1e12 * survival * (1 - survival))
    assert_mean(mean, math.exp(0.6 * meal_moment(1)), resolving=0.01)
    assert_mean(square, math.exp(1.2 * meal_moment(1)) * math.expm1(0.06 * meal_moment(2)))


def test_agents_that_stand_for_many_give_the_means_of_single_organisms():
    singly = shallow_ocean({"volume": 8})
    together = singly.replace({"run.agents": 2000})
    first, second = (sample(one, 16, "spectra")["count"][:, -1, :4] for one in (together, singly))
    assert_same_mean(first, second, allowing=0.01)


def test_every_size_gets_agents_and_the_rare_large_ones_get_most():
    scenario = scenario_of(
        weights=[1, math.exp(12)],
        death={"rate": 1},
        initial={"weights": [1, math.exp(12)], "exponent": 2.5, "count": 10**14},
        run={"method": "tau-leap", "agents": 2000},
        output={"individuals": True},
    )
    rows = realise(scenario)["individuals"]
    agents = np.histogram(np.log(rows["weight"][rows["time"] == 1]), np.arange(13))[0]
    assert agents.sum() <= 2000
    assert agents.min() >= 20
    assert agents[-3:].sum() > 2 * agents[:3].sum()


def test_a_budget_too_small_for_every_size_is_refused():
    with pytest.raises(InputError, match=r"run\.agents must be at least 60"):
        Realisation(shared({"run.agents": 10}), 0)
