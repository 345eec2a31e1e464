"""Leaps against exact events, where organisms cross an edge both ways or crowd into a nursery."""

import numpy as np
import pytest

from abm.engine.simulation import Simulation
from tests.support.scenarios import scenario_of
from tests.support.statistics import assert_same_mean, sample

NURSERY = {"weights": [2, 2.2], "exponent": 2}
SOURCE = {"weights": [0.3, 1], "exponent": 2, "coefficient": 1, "roles": ["source"]}
CASES = {
    "a source": {"reservoir": SOURCE, "respiration": {"rate": 0.6}},
    "a source, and meals beyond a step": {
        "reservoir": SOURCE,
        "respiration": {"rate": 0.6, "step": 0.002},
        "predation.kernel.ratio": 30,
    },
    "recruits at the lowest weight": {
        "recruitment": {"rate": 2, "weight": 1},
        "respiration": {"rate": 0.6},
    },
    "shrinking into a nursery": {"nursery": NURSERY, "respiration": {"rate": 0.6}},
    "growing into a nursery": {"nursery": NURSERY, "recruitment": {"rate": 1, "weight": 1.9}},
    "recruits in a nursery": {"nursery": NURSERY, "recruitment": {"rate": 1, "weight": 2.05}},
}


@pytest.mark.parametrize("runs", [12, pytest.param(60, marks=pytest.mark.validation)])
@pytest.mark.parametrize("case", CASES)
def test_leaps_give_the_exact_engines_means_at_an_edge(case, runs, monkeypatch):
    monkeypatch.setattr(Simulation, "_leap_cost", lambda self: -1.0)  # leap, even at a loss
    scenario = scenario_of(
        duration=0.3,
        volume=2e4,
        weights=[1, 100],
        predation={
            "search_rate": 1,
            "search_exponent": 1,
            "efficiency": 0.5,
            "kernel": {"ratio": 200, "width": 0.3},
        },
        plankton={"weights": [1e-4, 0.3], "exponent": 2, "coefficient": 2},
        death={"rate": 0.5},
        initial={"weights": [1.9, 2.2], "exponent": 2, "density": 0.2},
    ).replace(CASES[case])
    leaping = {"run.method": "tau-leap", "run.accuracy": 0.1}
    leaped, exact = (
        np.stack([totals[:, -1, 0][column] for column in ("count", "biomass")], axis=1)
        for totals in (sample(scenario.replace(leaping), runs), sample(scenario, runs))
    )
    assert_same_mean(leaped, exact, allowing=0.01)
