"""Several resources, and rates that are curves, in the engines and the solvers."""

import math

import numpy as np
import pytest

import abm
import analysis
from abm.errors import InputError
from tests.support.scenarios import grazers, meal_moment
from tests.support.seas import METHODS, beds_biomass, fed_from_outside, grazed_beds, sea
from tests.support.statistics import assert_mean, realise, sample, squares

SOLVERS = ["jump-growth", "von-foerster", "diffusion", "langevin"]


def by_resource(table):
    return table.groupby(["time", "resource"])["biomass"].sum().unstack()[["plankton", "Worms"]]


@pytest.mark.parametrize("solver", SOLVERS)
def test_each_resource_relaxes_at_its_own_rates_in_the_solvers(solver):
    found = by_resource(analysis.solve(grazed_beds({"solver.tolerance": 1e-5}), solver).resources)
    assert found.to_numpy() == pytest.approx(beds_biomass(found.index), rel=1e-4)


@pytest.mark.parametrize("method", METHODS)
def test_each_resource_relaxes_at_its_own_rates_in_the_engines(method):
    found = by_resource(abm.run(grazed_beds(METHODS[method]), workers=1).resources)
    assert found.to_numpy() == pytest.approx(beds_biomass(found.index), rel=1e-4)


def test_exact_meals_follow_a_resource_that_starts_above_its_capacity():
    scenario = grazed_beds({"run.accuracy": 0.004, "volume": 100, "run.record_every": 1})
    meals = sample(scenario.replace({"species.*.plankton_interaction": 0}), 3)["events"][:, -1]
    # B meets 2 × 0.25 of the 990 worms at capacity, whose level falls from 5 to 10/11.
    mean_level = 10 / 11 + (5 - 10 / 11) * (1 - math.exp(-11)) / 11
    assert not meals[:, 0].any()
    assert meals[:, 1].mean() == pytest.approx(200 * 0.5 * 990 * mean_level, rel=0.01)


def test_a_resource_may_start_where_it_has_no_capacity():
    empty = grazed_beds({"resource.Worms.coefficient": 0, "solver.tolerance": 1e-5})
    expected = 500 * math.log(100) * np.exp(-11 * np.array([0, 0.5, 1]))
    assert by_resource(analysis.solve(empty).resources)["Worms"].tolist() == pytest.approx(
        expected, rel=2e-3
    )
    rows = realise(empty)["resources"]
    worms = rows["biomass"][rows["resource"] == 1].reshape(3, -1).sum(axis=1)
    assert worms == pytest.approx(expected, rel=1e-4)


def test_plankton_is_a_resource_like_any_other():
    plain = sea({"resource": None})
    named = dict(plain.plankton) | {"name": "plankton", "interaction": {"Sprat": 0.9, "Cod": 0.3}}
    moved = plain.replace(
        {"plankton": None, "resource": named, "species.*.plankton_interaction": None}
    )
    for table in ("totals", "resources"):
        assert realise(moved)[table].tobytes() == realise(plain)[table].tobytes()


def test_a_resource_without_regrowth_is_not_grazed_and_has_no_rows():
    fixed = grazed_beds({"plankton.regrowth": None, "resource.Worms.interaction.B": 0})
    assert set(analysis.solve(fixed).resources["resource"]) == {"Worms"}
    # Each of A meets 2 × 0.5 of the 990 in unit volume, and each of B twice that.
    assert analysis.solve(fixed).totals["events"].tolist()[-2:] == pytest.approx(
        [99e3, 396e3], rel=1e-3
    )
    assert realise(fixed)["totals"]["events"][-2:] == pytest.approx([99e3, 396e3], rel=0.015)


@pytest.mark.validation
@pytest.mark.parametrize("method", METHODS)
def test_individuals_agree_with_the_solver_on_two_resources(method):
    kinked = {"at": [0.01, 0.5, 60], "values": [30, 25, 8]}
    scenario = sea(
        {"species.Cod.search_rate": kinked, "species.Sprat.external_encounter": 0.5, "volume": 2000}
    )
    solved, runs = analysis.solve(scenario), scenario.replace(METHODS[method])
    tables = [realise(runs, number) for number in range(24)]
    biomass = [one["totals"]["biomass"][-2:] for one in tables]
    assert_mean(biomass, solved.totals["biomass"].to_numpy()[-2:], allowing=0.01, resolving=0.08)
    last = solved.resources.query("time == 1")["biomass"].to_numpy()
    assert_mean([one["resources"]["biomass"][-len(last) :] for one in tables], last, allowing=0.03)


def test_linear_noise_and_the_steady_state_see_a_resource_split_in_two_as_one():
    whole = sea({"resource.Benthos.initial": None, "solver.spacing": 0.25, "run.duration": 10})
    halves = [dict(whole.resource[0]) | {"name": name, "coefficient": 0.25} for name in "ab"]
    split = whole.replace(resource=halves)
    for key in ("biomass", "biomass_variance"):
        one, other = (analysis.linear_noise(s, steady=True).totals[key] for s in (whole, split))
        assert one.min() > 0
        assert other.tolist() == pytest.approx(one.tolist(), rel=1e-4)


@pytest.mark.parametrize("solver", SOLVERS)
def test_external_food_is_subject_to_satiation_and_feeds_growth_in_the_solvers(solver):
    biomass = analysis.solve(fed_from_outside(), solver).totals["biomass"].to_numpy()
    assert biomass[2:] / biomass[:2] == pytest.approx(
        np.exp([0.5, -0.5]), rel=0.02 if solver == "langevin" else 1e-4
    )


@pytest.mark.parametrize("method", METHODS)
def test_external_food_is_subject_to_satiation_and_feeds_growth_in_the_engines(method):
    biomass = sample(fed_from_outside(METHODS[method]), 8)["biomass"]
    assert_mean(biomass[:, 1] / biomass[:, 0], np.exp([0.5, -0.5]), allowing=2e-3, resolving=0.03)


@pytest.mark.parametrize("method", ["exact", "tau-leap"])
def test_external_meals_are_a_thousandth_of_the_eater(method):
    changes = {"respiration": None, "initial": {"weight": 1, "count": 1500, "species": "Fed"}}
    scenario = fed_from_outside(changes | METHODS[method] | {"output.individuals": True})
    weights = realise(scenario)["individuals"]["weight"][1500:]
    # 2000 meals, each of which adds a two-thousandth.
    assert_mean(squares(np.log(weights)), 2000 / 2000**2, resolving=0.2)


@pytest.mark.parametrize("method", [*METHODS, "jump-growth"])
def test_a_curve_of_search_rate_is_multiplied_by_its_exponent(method):
    """Below a weight of 10 the rate is 3w, and above it 6w, however the curve runs elsewhere."""
    curve = {"at": [0.01, 0.1, 9, 10, 1000], "values": [7, 3, 3, 6, 6]}
    start = [
        {"weight": weight, "count": 400, "species": name} for name, weight in (("A", 1), ("B", 20))
    ]
    scenario = grazers(
        {
            "predation.search_rate": curve,
            "species": [{"name": "A"}, {"name": "B"}],
            "initial": start,
        }
    ).replace(METHODS.get(method))
    expected = np.exp(0.1 * np.array([3, 6]) * meal_moment(1)) * [400, 8000]
    if method in METHODS:
        assert_mean(sample(scenario, 8)["biomass"][:, 1], expected, allowing=3e-3, resolving=0.03)
    else:
        assert analysis.solve(scenario).totals["biomass"].tolist()[2:] == pytest.approx(
            expected, rel=2e-3
        )


def test_the_new_curves_may_be_files_or_functions(tmp_path):
    (tmp_path / "curve.csv").write_text("weight,value\n1e-6,3\n1e3,3\n")
    keys = ["predation.satiation.max_intake", "predation.external_encounter", "respiration.rate"]
    keys += ["species.Cod.search_rate", "plankton.regrowth.rate", "resource.Benthos.initial"]
    for given in ({"file": tmp_path / "curve.csv"}, lambda w: 3):
        scenario = abm.Scenario(**sea(dict.fromkeys(keys, given)).to_dict())
        curves = [scenario.lookup(key) for key in (*keys[:3], keys[4])]
        for curve in (*curves, scenario.species[1].search_rate, scenario.resource[0].initial):
            assert curve.at_log(-3.0) == pytest.approx(3)


SHORT = {"at": [0.1, 1], "values": [1, 1]}


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"species.Cod.search_rate": SHORT}, "species.Cod.search_rate is given from 0.1 to 1"),
        ({"resource.Benthos.regrowth.rate": SHORT}, "Benthos.regrowth.rate is given from 0.1"),
        ({"species.Cod.max_intake": {"at": [0.01, 60], "values": [1, 0]}}, "must be above 0"),
        ({"resource.Benthos.regrowth": None}, "has initial but no regrowth"),
        ({"resource.Benthos.name": "plankton"}, r"the name of \[plankton\]"),
        ({"resource.Benthos.interaction.Codd": 1}, "'Codd', which is no species. Did you mean Cod"),
    ],
)
def test_a_fault_is_named(changes, message):
    with pytest.raises(InputError, match=message):
        sea(changes)
