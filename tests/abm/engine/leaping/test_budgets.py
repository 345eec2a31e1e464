"""Super-individuals, and the budget that is shared among them."""

import math

import numpy as np
import pandas as pd
import pytest

import abm
import analysis
from abm import InputError
from abm.biology.budget import Budget
from abm.realisation import Realisation
from experiments.benchmarks.individuals import LAKE, LAKE_BUDGET
from tests.support.scenarios import grazers, meal_moment, scenario_of, shallow_ocean
from tests.support.statistics import assert_mean, assert_same_mean, realise, sample, squares


def shared(changes=None):
    many = {"run.method": "tau-leap", "run.agents": 3000, "initial.count": 10**12}
    return grazers(many | {"volume": 1e6}).replace(changes)


def test_predators_that_die_fast_consume_what_their_prey_lose():
    kernel = {"ratio": 100, "width": 0.5}
    scenario = scenario_of(
        duration=0.5,
        volume=1e8,
        weights=[1, 1e4],
        predation={"search_rate": 0.05, "search_exponent": 1, "efficiency": 0.2, "kernel": kernel},
        death={"rate": 4},
        initial=[{"weights": [1.5, 3], "density": 5}, {"weights": [150, 300], "density": 0.002}],
        run={"method": "tau-leap", "agents": 5000},
    )
    totals = sample(scenario, 12)[:, -1, 0]
    assert_mean(totals["consumed"] / -totals["biomass_eaten"], 1, allowing=0.003, resolving=0.01)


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


@pytest.mark.parametrize(
    "changes",
    [
        {"recruitment": None, "nursery": {"weights": [0.001, 0.0012], "exponent": 2}},
        {"recruitment": None, "nursery": {"weights": [0.0015, 0.002]}},
        {"spawning": {"rate": 0.5, "parent_ratio": 1.5, "offspring_ratio": 0.3}},
    ],
    ids=["nursery", "nursery that is entered", "spawning"],
)
def test_a_budget_works_with_a_nursery_and_with_spawning(changes):
    scenario = shallow_ocean(changes | {"volume": 1e6, "run.agents": 4000, "run.record_every": 1})
    columns = ["count", "biomass", "count_replaced", "count_born", "count_displaced"]
    solved = analysis.solve(scenario.replace({"solver.spacing": 0.02})).totals[columns].iloc[-1]
    totals = sample(scenario, 8)[:, -1, 0]
    assert totals["agents"].max() <= 4000
    assert_mean(totals[columns].tolist(), solved.to_numpy(), allowing=0.01)


def rare_among_common(agents):
    return scenario_of(
        weights=[1, 1e4],
        species=[{"name": "common"}, {"name": "rare"}],
        death={"rate": 0.5},
        initial=[
            {"species": "common", "weights": [1, 1e4], "exponent": 2, "count": 10**8},
            {"species": "rare", "weights": [1, 1e4], "exponent": 2, "count": 20_000},
        ],
        run={"method": "tau-leap", "agents": agents, "realisations": 2},
        output={"bin_width": 0.25, "individuals": True},
    )


def test_results_say_who_is_resolved_and_the_budget_that_they_name_suffices():
    results = abm.run(rare_among_common(400), workers=1)
    found = results.resolution.set_index("species")
    assert found["resolved"].tolist() == [False, False]
    everyone = results.individuals.assign(square=lambda r: r["multiplicity"] * r["weight"] ** 2)
    everyone["excess"] = everyone["square"] * (everyone["multiplicity"] - 1)
    sums = everyone.groupby(["realisation", "time", "species"])[["square", "excess"]].sum()
    np.testing.assert_allclose(results.totals["excess_variance"], sums["excess"] / sums["square"])

    results = abm.run(rare_among_common(int(found["agents_needed"]["rare"])), workers=1)
    assert results.resolution["resolved"].tolist() == [False, True]
    assert found["agents_needed"]["rare"] < 20_000 < found["agents_needed"]["common"]
    with pytest.warns(UserWarning, match=r"did not resolve common: .* about [\d,]+ agents"):
        assert analysis.extinction(results)["resolved"].tolist() == [False, True]


def test_resolution_has_a_row_for_each_point_and_species():
    scenario = rare_among_common(400).replace({"sweep.run.agents": [400, 20_000]})
    found = abm.run(scenario, workers=1).resolution
    assert found[["run.agents", "species", "resolved"]].values.tolist() == [
        [400, "common", False],
        [400, "rare", False],
        [20_000, "common", False],
        [20_000, "rare", True],
    ]


@pytest.mark.parametrize("seed", range(20))
def test_capacities_use_the_whole_budget_and_no_more(seed):
    budget, random = Budget(rare_among_common(1000)), np.random.default_rng(seed)
    numbers = np.floor(np.exp(random.uniform(-3, 1 + seed, (2, budget.cells))))
    numbers[:, -1] = 0
    capacities, _ = budget.capacities(numbers)
    assert np.all(capacities <= numbers)
    assert capacities.sum() == pytest.approx(min(numbers.sum(), 1000))


def pond_of_pike(effort):
    """A sea so small that the exact method can follow it: some dozens of pike among minnows."""
    return scenario_of(
        duration=6,
        volume=10,
        weights=[0.2, 400],
        species=[
            {"name": "minnow", "maturity_weight": 2, "catchability": 0, "max_recruitment": 80},
            {
                "name": "pike",
                "maturity_weight": 40,
                "max_recruitment": 6,
                "reproduction_efficiency": 0.3,
            },
        ],
        predation={
            "search_rate": 2,
            "search_exponent": 0.75,
            "efficiency": 0.6,
            "kernel": {"ratio": 30, "width": 0.8},
            "satiation": {"max_intake": 12, "exponent": 0.75},
            "interaction": 0.01,
        },
        plankton={"weights": [1e-3, 2], "exponent": 2, "coefficient": 4},
        death={"rate": 0.8, "exponent": -0.25},
        maturation={},
        reproduction={"efficiency": 1, "egg_weight": 0.25},
        fishing={"effort": effort, "selectivity": {"weight": 3}},
        initial=[
            {"species": "minnow", "weights": [0.25, 8], "exponent": 1.5, "count": 600},
            {"species": "pike", "weights": [0.25, 150], "exponent": 1.2, "count": 30},
        ],
    )


@pytest.mark.validation
def test_a_resolved_species_has_the_exact_methods_mean_scatter_and_risk():
    runs, exact = 500, pond_of_pike(effort=1)
    budgeted = exact.replace({"run.method": "tau-leap", "run.agents": 300, "run.accuracy": 0.2})
    first, second = sample(budgeted, runs)[:, -1], sample(exact, runs)[:, -1]
    assert first["excess_variance"][:, 1].mean() < 0.1 < first["excess_variance"][:, 0].mean()
    pike = [pd.DataFrame(totals[:, 1]) for totals in (first, second)]
    assert 0.15 < (pike[1]["count"] == 0).mean() < 0.85
    assert_same_mean(first["biomass"], second["biomass"], allowing=0.01)
    assert_same_mean(*(squares(one["yield"]) for one in pike), allowing=0.1)
    assert_same_mean(
        *(one[["yield"]].assign(gone=1.0 * (one["count"] == 0)).to_numpy() for one in pike)
    )


@pytest.mark.validation
def test_the_lakes_pike_scatter_under_a_budget_as_they_do_among_whole_fish():
    changes = {"volume": 1.24e-6, "fishing.effort": 0.3, "initial": "steady", "run.duration": 3}
    lake = abm.scenario_from_species(pd.DataFrame(LAKE)).replace(changes | {"run.record_every": 3})
    pike = [
        abm.run(lake.replace({"run.agents": agents, "run.realisations": runs}), workers=1)
        .totals.query("time == 3 and species == 'Pike'")[["count", "biomass", "yield"]]
        .to_numpy()
        for agents, runs in ((LAKE_BUDGET, 600), (None, 300))
    ]
    assert_same_mean(*pike, allowing=0.01)
    assert_same_mean(*map(squares, pike))
