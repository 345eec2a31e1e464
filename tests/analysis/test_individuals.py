"""Individuals with traits, against the closed forms and the solvers."""

import math
from pathlib import Path

import numpy as np
import pytest

import abm
import analysis
from analysis.theory import southwell
from experiments.reproduce.southwell_steady import one_species
from tests.analysis.reference.scenarios import fishery
from tests.support.scenarios import busy_pond
from tests.support.statistics import assert_mean, assert_same_mean, sample, squares

MIZER = Path(__file__).parents[3] / "shared/reference/mizer/inputs"
slow = pytest.mark.validation
METHODS = {
    "exact": {"run.method": "exact"},
    "tau-leap": {"run.method": "tau-leap"},
    "shared": {"run.method": "tau-leap", "run.agents": 6000},
}


def solved(scenario, table="totals", column="biomass", solver="jump-growth"):
    """A solver's column by [time, row]."""
    values = getattr(analysis.solve(scenario, solver), table)[column].to_numpy()
    return values.reshape(len(scenario.run.record_times()), -1)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("switching", [0, 0.5])
@slow
def test_one_species_of_individuals_has_southwells_steady_state(switching, method):
    # Weights are multiples of e^0.25 from the egg, so maturity falls on the edge of a bin.
    state = southwell.SteadyState(
        ratio=30,
        width=0.7,
        maturity_weight=0.001 * math.exp(2),
        community=0.16,
        prey_community=0.048,
    )
    if switching:
        changes, density = {}, state.density
    else:
        mortality = 1.5 * state.surplus
        death = {"rate": mortality, "exponent": -1 / 3}
        changes = {"maturation.shape": "step", "death": death, "switching": None}
        names = ("maturity_weight", "egg_weight", "surplus", "egg_flux")

        def density(weights):
            given = {name: getattr(state, name) for name in names}
            return southwell.step_density(weights, mortality=mortality, **given)

    edges = 0.001 * np.exp(0.25 * np.arange(1, 12))
    middles = np.linspace(edges[:-1], edges[1:], 101)[1::2]
    closed = density(middles.ravel()).reshape(middles.shape).mean(axis=0) * np.diff(edges)
    volume = 12_000 / closed.sum()
    run = {"duration": 1.5 / state.surplus, "record_every": 0.1 / state.surplus, "seed": 1}
    settings = {"volume": volume, "run": run, "output.bin_width": 0.25, "solver.spacing": 0.0125}
    scenario = one_species(state, changes | settings | METHODS[method])

    smooth, jumps = (
        solved(scenario, "spectra", "count", solver)[-4:, 1:11].mean(axis=0)
        for solver in ("von-foerster", "jump-growth")
    )
    np.testing.assert_allclose(smooth, volume * closed, rtol=0.02)
    counts = sample(scenario, 16, "spectra")["count"][:, -4:, 1:11].mean(axis=1)
    assert_mean(counts, volume * closed * jumps / smooth, allowing=0.02)
    assert_mean(
        counts.sum(axis=1), volume * (closed * jumps / smooth).sum(), allowing=0.01, resolving=0.03
    )


@pytest.mark.parametrize("method", METHODS)
def test_every_part_of_the_trait_model_follows_the_solver(method):
    scenario = fishery(METHODS[method] | {"respiration.step": 0.005, "solver.spacing": 0.025})
    totals = sample(scenario, 24)[:, -1]
    solution = analysis.solve(scenario).totals.tail(2)
    for column in ("count", "biomass", "yield", "count_born", "count_eaten", "biomass_respired"):
        assert_mean(totals[column], solution[column].to_numpy(), allowing=0.005)
    assert_mean(totals["count_starved"].sum(axis=1), solution["count_starved"].sum(), allowing=0.01)
    assert_mean(totals["biomass"], solution["biomass"].to_numpy(), allowing=0.005, resolving=0.06)


@pytest.mark.parametrize("method", METHODS)
def test_a_continuous_trait_is_inherited_and_follows_the_solver(method):
    traits = {"maturity_weights": [1, 4], "exponent": 2, "classes": 6}
    changes = {"volume": 500, "run.duration": 0.3, "run.record_every": 0.3, "traits": traits}
    scenario = abm.load_scenario("trait-community", changes | {"species": None} | METHODS[method])
    assert_mean(sample(scenario, 10)["biomass"][:, -1], solved(scenario)[-1], allowing=0.01)
    model = abm.SizeSpectrumModel(scenario)
    founders = set(model.agents.get("maturity_weight"))
    model.step()
    young = model.agents.select(lambda fish: fish.parent is not None)
    assert len(founders) > 500
    assert len(young) > 100
    assert set(young.get("maturity_weight")) <= founders


def test_rescaling_weights_time_and_volume_changes_no_statistic():
    # Weights go up by c and time by c^(1 − n). With a prey spectrum ∝ w^−2, volume goes up by c.
    c, small = (
        1000,
        abm.load_scenario(
            "trait-community", {"volume": 100, "run.duration": 0.2, "run.record_every": 0.2}
        ),
    )
    assert southwell.scaling(small)
    large = small.replace(
        {
            "volume": c * small.volume,
            "weights": [c * weight for weight in small.weights],
            "plankton.weights": [c * weight for weight in small.plankton.weights],
            "initial.density": small.initial[0].density / c,
            "species": [
                {"name": s.name, "maturity_weight": c * s.maturity_weight} for s in small.species
            ],
            "run.duration": 2,
            "run.record_every": 2,
            "run.seed": 2,
        }
    )
    first, second = (sample(scenario, 30)[:, -1] for scenario in (small, large))
    for column, factor in (("count", 1), ("biomass", c), ("count_born", 1), ("events", 1)):
        assert_same_mean(first[column] * factor, second[column])
        assert_same_mean(
            squares(first[column].sum(axis=1) * factor), squares(second[column].sum(axis=1))
        )


def test_halving_the_interval_between_fields_changes_nothing():
    usual, halved = (
        sample(fishery({"run.accuracy": accuracy, "run.seed": seed}), 20, "spectra")["count"][:, -1]
        for seed, accuracy in enumerate((0.05, 0.025))
    )
    assert_same_mean(usual, halved)


@slow
def test_the_trait_community_converges_to_its_solver():
    preset = abm.load_scenario("trait-community", {"run.duration": 3, "run.record_every": 1})
    expected = solved(preset)[-1] / preset.volume
    small, large = (
        sample(preset.replace(volume=volume), runs)["biomass"][:, -1] / volume / expected
        for volume, runs in ((300, 12), (30_000, 6))
    )
    assert_mean(large, np.ones(10), allowing=0.01)
    scatter = [np.sqrt(np.mean((shares - 1) ** 2)) for shares in (small, large)]
    assert scatter[1] == pytest.approx(0.046, rel=0.5)  # the linear-noise value
    assert scatter[0] > 5 * scatter[1]


@pytest.mark.parametrize("method", ["exact", "tau-leap"])
def test_functions_that_users_supply_act_as_the_built_in_rates_do(method, tmp_path):
    def kernel(ratio):
        return math.exp(-0.5 * (math.log(ratio / 100) / 1.3) ** 2)

    def allocation(weight, maturity):
        return min(1, (weight / maturity / 4) ** (1 / 3) / (1 + (weight / maturity) ** -10))

    changes = {"volume": 100, "run.duration": 0.1, "run.record_every": 0.1, "run.method": method}
    built_in = abm.load_scenario("trait-community", changes | {"death.exponent": -0.25})
    own = built_in.replace(
        {
            "predation.kernel": kernel,
            "maturation.allocation": allocation,
            "plankton.spectrum": lambda weight: weight**-2,
            "death.rate": lambda weight: 0.5 * weight**-0.25,
            "death.exponent": 0,
            "run.seed": 2,
        }
    )
    np.testing.assert_allclose(solved(own), solved(built_in), rtol=2e-3)
    first, second = (sample(scenario, 24)[:, -1] for scenario in (own, built_in))
    for column in ("biomass_grown", "count_born", "count_died", "count_eaten", "events"):
        assert_same_mean(first[column].sum(axis=1), second[column].sum(axis=1))
    abm.run(own.replace({"run.realisations": 1}), tmp_path, workers=1)
    assert "kernel" in abm.Results(tmp_path).scenario.predation.kernel.source


def test_the_engine_finds_its_own_bounds_on_a_narrow_peak():
    # The peak is far narrower than a size class, and holds half of all deaths.
    def death(weight):
        return 0.1 + 20 * (abs(math.log(weight) - 1.23) < 0.015)

    quiet = dict.fromkeys(["predation", "spawning", "respiration", "recruitment"])
    initial = {"weights": [1, math.exp(2)], "exponent": 1, "count": 200_000}
    scenario = busy_pond(
        quiet | {"death": {"rate": death}, "initial": initial, "run.duration": 0.1}
    )
    left = sample(scenario, 10)["count"][:, -1, 0] / 200_000
    assert_mean(left, math.exp(-0.01) * (0.985 + 0.015 * math.exp(-2)), resolving=0.001)


def test_the_cohort_of_figure_3_spreads_as_jump_growth_predicts_and_von_foerster_does_not():
    scenario = abm.load_scenario("datta-fig3", {"run.duration": 0.1, "run.record_every": 0.1})
    members = abm.run(scenario, workers=1).cohorts.query("time == 0.1").groupby("realisation")
    jumps, smooth = (
        analysis.solve(scenario, solver).cohorts.iloc[-1]
        for solver in ("jump-growth", "von-foerster")
    )
    assert_mean(members.size(), jumps["count"])
    assert_mean(members["weight"].mean(), jumps["mean_weight"], resolving=0.02)
    assert_mean(members["weight"].var(), jumps["weight_variance"], resolving=0.12)
    assert smooth["weight_variance"] < jumps["weight_variance"] / 5


def sea(name):
    if name == "example":
        return abm.load_scenario("example-sea", {"run.duration": 4, "run.agents": 8000})
    if not MIZER.exists():
        pytest.skip("mizer's North Sea tables are not beside the checkout")
    return abm.scenario_from_species(MIZER / "NS_species_params.csv", MIZER / "NS_interaction.csv")


@pytest.mark.parametrize("name", ["example", pytest.param("north", marks=slow)])
def test_a_sea_of_individuals_is_within_5_percent_of_the_solver(name):
    scenario = sea(name)
    largest = max(scenario.species, key=lambda species: species.maturity_weight).name
    half = scenario.run.duration / 2
    cohort = {"name": "year class", "species": largest, "born": [half, half + 0.25]}
    scenario = scenario.replace({"run.realisations": 4}, cohort=cohort)
    results = abm.run(scenario, workers=1)
    solution = analysis.solve(scenario.replace({"solver.spacing": 0.0625}))  # to resolve the cohort
    late = [
        one.totals.query("time > @half", local_dict={"half": half}) for one in (results, solution)
    ]
    found, expected = (table.groupby("species")["biomass"].mean() for table in late)
    np.testing.assert_allclose(found, expected, rtol=0.05)

    sizes = analysis.cohorts.size_at_age(results, by="time").set_index("time").loc[1.5 * half]
    tracer = solution.cohorts.set_index("time").loc[1.5 * half]
    assert sizes["weight"] == pytest.approx(tracer["mean_weight"], rel=0.1)
    assert sizes["weight_sd"] == pytest.approx(math.sqrt(tracer["weight_variance"]), rel=0.25)
    assert 0 < sizes["length_sd"] < sizes["length"] / 3
