"""Unlike species get size classes of their own, and the exact method stays exact."""

import numpy as np
import pytest

from abm import load_scenario
from abm.engine.population.plan import Plan
from tests.support.direct_method import MixedPond
from tests.support.scenarios import busy_pond
from tests.support.statistics import assert_same_mean, sample, squares


def mixed_pond():
    """Four species, of which the first two are alike without being the same."""
    species = [
        {"name": "roach", "interaction": {"roach": 0.5, "rudd": 0.4, "perch": 0, "pike": 0.1}},
        {"name": "rudd", "interaction": {"roach": 0.4, "rudd": 0.5, "perch": 0, "pike": 0.1}},
        {"name": "perch", "kernel": {"ratio": 1.5, "width": 0.3}, "death_rate": 0.05},
        {
            "name": "pike",
            "search_rate": 4,
            "interaction": {"roach": 1, "rudd": 0.8, "perch": 0.2, "pike": 0.05},
        },
    ]
    start = {"weights": [1, 15], "exponent": 1.4, "count": 5}
    return busy_pond({"recruitment.rate": 0}).replace(
        species=species,
        initial=[start | {"species": one["name"]} for one in species],
        nursery={"weights": [1.2, 2.5], "exponent": 2},
    )


@pytest.mark.parametrize("runs", [250, pytest.param(10_000, marks=pytest.mark.validation)])
def test_unlike_species_have_the_law_of_the_direct_method(runs):
    scenario, random = mixed_pond(), np.random.default_rng(8)
    groups = Plan(scenario).groups
    assert groups[0] == groups[1]
    assert len(set(groups)) == 3
    plain = [MixedPond(scenario, random).run().totals() for _ in range(runs)]
    last = sample(scenario, 4 * runs)[:, -1]
    fast = np.hstack([last["count"], last["biomass"], -last["count_eaten"]])
    assert_same_mean(fast, plain)
    assert_same_mean(squares(fast), squares(plain))


@pytest.mark.parametrize(
    ("other", "groups"),
    [
        ({}, 1),
        ({"search_rate": 60, "max_weight": 100}, 1),
        ({"death_rate": 0.12}, 1),
        ({"death_rate": 1e4}, 2),
        ({"search_rate": 500}, 2),
        ({"kernel": {"ratio": 20, "width": 0.3}}, 2),
        ({"interaction": {"one": 1, "other": 0.01}}, 2),
    ],
)
def test_species_are_parted_only_by_what_would_waste_proposals(other, groups):
    species = [{"name": "one"}, {"name": "other", **other}]
    scenario = load_scenario("datta-fig2", {"species": species, "initial.species": "one"})
    assert len(set(Plan(scenario).groups)) == groups
