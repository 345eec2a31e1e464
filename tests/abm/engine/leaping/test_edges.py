"""Leaps against exact events, where organisms cross an edge or crowd into a nursery."""

import numpy as np
import pytest

from abm.engine.leaping.edges import Edges
from abm.engine.setup import setup_for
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

PREY = {"weights": [1.9, 2.2], "density": 200}
FISH = {"weights": [210, 220], "density": 0.4}
SHRINKING = {"weights": [1, 220], "respiration": {"rate": 1, "exponent": 1}}
TWO_SPECIES = {
    "species": [{"name": "fish"}, {"name": "prey"}],
    "initial": [
        {"species": "fish", "weights": [190, 220], "density": 1},
        PREY | {"species": "prey"},
    ],
}
LARGE_FISH = {
    "the top, on plankton": SHRINKING | {"plankton": PREY, "initial": FISH, "volume": 1e4},
    "a species' top, on plankton": {
        "species": {"name": "fish", "max_weight": 220},
        "respiration": SHRINKING["respiration"],
        "plankton": PREY,
        "initial": FISH,
        "volume": 1e4,
    },
    "the top, on real prey": SHRINKING | TWO_SPECIES,
    "a source above, on real prey": SHRINKING
    | {"reservoir": {"weights": [220, 260], "density": 0.4, "roles": ["source"]}},
    "a nursery, on real prey": {"nursery": {"weights": FISH["weights"]}, "volume": 50},
    "a nursery, on real prey and shrinking": {
        "nursery": {"weights": [150, 220]},
        "respiration": SHRINKING["respiration"],
    },
}


@pytest.fixture
def at_a_loss(monkeypatch):
    """Leap even where exact events would be quicker."""
    monkeypatch.setattr(Simulation, "_leap_cost", lambda self: -1.0)


@pytest.mark.parametrize("runs", [12, pytest.param(60, marks=pytest.mark.validation)])
@pytest.mark.parametrize("case", CASES)
def test_leaps_give_the_exact_engines_means_at_an_edge(case, runs, at_a_loss):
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


def large_fish(case):
    settings = {
        "duration": 0.1,
        "volume": 200,
        "predation": {
            "search_rate": 0.005,
            "search_exponent": 1,
            "efficiency": 0.5,
            "kernel": {"ratio": 100, "width": 0.3},
        },
        "initial": [PREY, FISH],
        "output": {"bin_width": 2},
    }
    return scenario_of(**settings | LARGE_FISH[case])


def assert_as_many_large_fish(scenario, runs, accuracy=0.1):
    leaping = scenario.replace({"run.method": "tau-leap", "run.accuracy": accuracy})
    leaped, exact = (
        (bins["count"] * (bins["weight_high"] > 100)).sum(axis=1)
        for bins in (sample(one, runs, "spectra")[:, -1] for one in (leaping, scenario))
    )
    assert_same_mean(leaped, exact, allowing=0.01)


@pytest.mark.parametrize(
    ("case", "runs"),
    [
        ("the top, on plankton", 12),
        ("a species' top, on plankton", 12),
        ("a nursery, on real prey", 24),
        *(pytest.param(case, 60, marks=pytest.mark.validation) for case in LARGE_FISH),
    ],
)
def test_leaps_leave_as_many_large_fish_as_exact_events(case, runs, at_a_loss):
    assert_as_many_large_fish(large_fish(case), runs)


def test_exact_steps_take_over_where_a_source_would_make_leaps_too_short():
    assert_as_many_large_fish(large_fish("a source above, on real prey"), 24)


def test_respiration_is_summed_at_a_top_unless_that_species_can_grow_out_of_it():
    """Steps of their own cost several times the whole leap."""
    species = [
        {"name": "stops short", "maturity_weight": 10, "max_weight": 44},
        {"name": "stops there", "maturity_weight": 25, "max_weight": 100},
        {"name": "grows out", "maturity_weight": 10, "max_weight": 25},
    ]
    setup = setup_for(
        scenario_of(
            weights=[1, 100],
            species=species,
            maturation={"asymptotic_ratio": 4},
            respiration={"rate": 1, "step": 0.001},
            initial={"weights": [2, 20], "count": 10},
        ).replace({"run.method": "tau-leap"})
    )
    summed, x = Edges(setup.plan, setup.fields).summed, setup.fields.grid.x
    assert summed[:2, x > 1].all()
    assert not summed[2, np.abs(x - np.log(25)).argmin()]
