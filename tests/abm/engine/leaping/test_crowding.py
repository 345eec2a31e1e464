"""Leaps let only a small share of a nursery enter at once, however suddenly entrants come."""

import numpy as np
import pytest

from abm.engine.simulation import Simulation
from abm.tables import COUNT, Cause
from tests.support.scenarios import scenario_of
from tests.support.statistics import assert_mean, realise, realise_in_pieces, sample

MEMBERS, ACCURACY = 2000, 0.2
NURSERY = {"weights": [2, 4], "count": MEMBERS}
ADULTS = {"weights": [20, 21], "count": 2000}
FEEDING = {
    "predation": {
        "search_rate": 1,
        "search_exponent": 1,
        "efficiency": 0.5,
        "interaction": 0,
        "kernel": {"ratio": 200, "width": 0.3},
    },
    "plankton": {"weights": [1e-4, 1], "exponent": 2, "coefficient": 0.5},
}
RECRUITS = {"recruitment": {"rate": 2 * MEMBERS, "weight": 3}}
LATE = {"setting": "recruitment.rate", "times": [0, 0.5], "factors": [0, 1]}
EGGS = FEEDING | {
    "species": {"name": "fish", "maturity_weight": 10},
    "maturation": {"shape": "step"},
    "reproduction": {"efficiency": 1, "egg_weight": 2.5},
    "initial": [NURSERY, ADULTS],
}
CASES = {
    "recruits": RECRUITS,
    "recruits who begin late": RECRUITS | {"forcing": LATE},
    "offspring": {
        "spawning": {"rate": 0.5, "parent_ratio": 2, "offspring_ratio": 0.14},
        "initial": [NURSERY, ADULTS],
    },
    "parents": {
        "spawning": {"rate": 0.5, "parent_ratio": 7, "offspring_ratio": 0.8},
        "initial": [NURSERY, ADULTS | {"count": 8000}],
    },
    "eggs": EGGS,
    "a season's eggs": EGGS | {"reproduction": EGGS["reproduction"] | {"season": [0.6, 0.9]}},
    "growth": FEEDING | {"initial": [NURSERY, {"weights": [1.5, 2], "count": 4 * MEMBERS}]},
    "shrinking": {
        "respiration": {"rate": 0.3, "exponent": 1, "step": 0.02},
        "initial": [NURSERY, {"weights": [4, 5], "count": 4 * MEMBERS}],
    },
    "a source": FEEDING
    | {
        "weights": [2, 100],
        "reservoir": {"weights": [1, 2], "density": 4 * MEMBERS, "roles": ["source"]},
    },
}


@pytest.fixture(autouse=True)
def _leap_even_at_a_loss(monkeypatch):
    monkeypatch.setattr(Simulation, "_leap_cost", lambda self: -1.0)


def crowded(**sections):
    settings = {
        "volume": 1,
        "duration": 1,
        "weights": [1, 100],
        "nursery": {"weights": NURSERY["weights"]},
        "initial": NURSERY,
        "run": {"method": "tau-leap", "accuracy": ACCURACY},
    }
    return scenario_of(**settings | sections)


def entrants_by_leap(scenario):
    simulation, displaced = Simulation(scenario, seed=1, realisation=0), [0.0]
    while simulation.time < 1:
        simulation.proceed(1.0)
        displaced.append(-simulation.state.ledger[:, Cause.DISPLACED, COUNT].sum())
    return np.diff(displaced) / MEMBERS


@pytest.mark.parametrize("case", CASES)
def test_about_a_fifth_of_the_accuracy_enters_in_a_leap(case):
    shares, aim = entrants_by_leap(crowded(**CASES[case])), ACCURACY / 5
    assert shares.sum() > 10 * aim
    assert shares.max() < 2 * aim
    assert shares.mean() > aim / 4


def test_those_who_come_nowhere_near_it_do_not_shorten_leaps():
    elsewhere = {"recruitment": {"rate": 10 * MEMBERS, "weight": 50}}
    assert len(entrants_by_leap(crowded(**elsewhere))) == 1 / ACCURACY  # the fewest of any run


@pytest.mark.parametrize("agents", [None, 1000])
def test_no_more_die_than_of_a_nursery_that_is_never_overfull(agents):
    scenario = crowded(**RECRUITS, forcing=LATE, death={"rate": 0.1})
    totals = sample(scenario.replace({"run.agents": agents}), 40)[:, -1, 0]
    assert_mean(totals["count_replaced"], 0.1 * MEMBERS, allowing=ACCURACY / 10, resolving=0.1)


def test_a_resumed_run_remembers_who_has_entered(monkeypatch):
    scenario = crowded(**CASES["growth"])
    whole = realise(scenario)["totals"]
    assert realise_in_pieces(scenario, monkeypatch)["totals"].tobytes() == whole.tobytes()
