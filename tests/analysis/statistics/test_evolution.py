"""Traits over time and selection on them, from made-up tables and against closed forms."""

import math

import numpy as np
import pytest
from pytest import approx
from scipy import stats

import abm
import analysis
from abm.errors import InputError
from tests.abm.engine.test_traits import dividing, layers, trait
from tests.support.made_up import dying, rows, scenario_of, stored, tables_of
from tests.support.statistics import errors_allowed

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
RUNS = 6
TIMES = np.arange(21.0)
BREEDING = {"rate": 1, "parent_ratio": 2, "offspring_ratio": 0.5}
AGENTS = {"method": "tau-leap", "agents": 1000}


def made_up(folder, columns, *more, **sections):
    """A run whose `traits` has the columns, by [realisation, time, species], at each point."""
    settings = {"trait": trait(sd=0.1), "spawning": BREEDING} | sections
    scenario = scenario_of(RUNS, duration=20, every=1, **settings)
    shape = RUNS, len(TIMES), len(scenario.all_species())
    realisation, record, species = np.indices(shape)
    keys = {"realisation": realisation, "time": TIMES[record], "species": species}
    keys |= {"count": 100, "births": 10, "effective_count": 50, "effective_agents": 50}
    tables = tables_of(scenario, np.ones((*shape, 4)))
    points = [tables | {"traits": rows("traits", **keys | own)} for own in (columns, *more)]
    return stored(folder / "out", scenario, *points)


def test_the_interval_is_students_on_logarithms_of_the_realisations_that_survive(tmp_path):
    logs = np.random.default_rng(1).normal(size=(RUNS, len(TIMES), 1))
    logs[:2, 10:] = np.nan
    sweep = {"volume": [1, 2]}
    results = made_up(tmp_path, {"log_mean": logs}, {"log_mean": logs + 1}, sweep=sweep)
    found = analysis.evolution(results)
    assert found["realisations"].tolist() == ([6] * 10 + [4] * 11) * 2
    last = found[found["time"] == 20]
    alive = logs[2:, -1, 0]
    low, high = np.exp(stats.ttest_1samp(alive, 0).confidence_interval())
    expected = np.outer([1, math.e], [stats.gmean(np.exp(alive)), low, high])
    assert last[["geometric_mean", "low", "high"]].to_numpy() == approx(expected)
    assert last["scatter"].tolist() == approx([alive.std(ddof=1)] * 2)
    assert last["volume"].tolist() == [1, 2]


def test_the_classes_of_a_continuous_trait_are_pooled_as_their_members_would_be():
    traits = {"maturity_weights": [0.01, 0.16], "classes": 4, "mutation": 0.3}
    start = {"weight": [1, 2], "maturity_weight": [0.03, 0.05], "multiplicity": [50, 200]}
    output = {"bin_width": 1000, "individuals": True}
    scenario = layers(
        {}, 0, species=None, traits=traits, initial={"organisms": start}, output=output
    )
    results = abm.run(scenario, workers=1)
    fish = results.individuals.query("time == 1")
    logs, young = np.log(fish["maturity_weight"]), fish["birth_time"] > 0
    last = analysis.evolution(results).iloc[-1]
    assert last["species"] == "community"
    assert (math.log(last["geometric_mean"]), last["sd"]) == approx((logs.mean(), logs.std(ddof=0)))
    assert last["effective_count"] == approx((50 + 200 * 2) ** 2 / (50 + 200 * 4))
    newborn = analysis.evolution(results, among="newborn").iloc[-1]
    assert math.log(newborn["geometric_mean"]) == approx(logs[young].mean())
    assert analysis.evolution(results, community=False)["species"].nunique() == 4


def test_drift_that_comes_from_the_budget_is_told_by_harmonic_means(tmp_path):
    agents = np.where(TIMES < 10, 50, 5)[:, None]
    results = made_up(tmp_path, {"effective_agents": agents}, run=AGENTS)
    with pytest.warns(UserWarning, match=r"run\.agents for consumer \(50 parents, but 8\.8 draws"):
        found = analysis.evolution(results)
    assert found["real_drift"][9] == approx(1)
    assert found["real_drift"][20] == approx((21 / 50) / (10 / 50 + 11 / 5))


def test_a_budget_that_keeps_the_parents_whole_has_real_drift(tmp_path):
    assert (analysis.evolution(made_up(tmp_path, {}, run=AGENTS))["real_drift"] == 1).all()


def test_a_trait_that_piles_up_at_a_bound_gets_a_warning(tmp_path):
    results = made_up(tmp_path, {"at_bounds": TIMES[:, None] * 0.03})
    with pytest.warns(UserWarning, match=r"z of consumer \(from time 7, and up to 60%"):
        analysis.evolution(results)


def test_selection_is_measured_from_the_mothers_own_generation_at_birth(tmp_path):
    # Newborns gain 0.01 in unit time. Mothers are 3.3 old, and lie 0.1 above their own generation.
    middle = TIMES[:, None] - 0.5
    columns = {
        "log_mean": 7,
        "newborn_log_mean": 0.01 * middle,
        "parent_log_mean": 0.01 * (middle - 3.3) + 0.1,
        "parent_age": 3.3,
    }
    results = made_up(tmp_path, columns)
    found = analysis.selection(results, period=(4, None)).iloc[0]
    measures = ["differential", "response", "heritability", "generation_time"]
    assert found[measures].tolist() == approx([0.1, 0.033, 0.33, 3.3])
    each = analysis.selection(results, over_time=True)
    assert each["time"].tolist() == TIMES[1:].tolist()
    assert each["differential"][4:].tolist() == approx([0.1] * 16)


def test_seasons_without_births_are_passed_over_and_the_rest_count_by_their_births(tmp_path):
    births = np.select([TIMES == 10, TIMES == 20], [1, 3])[:, None]
    known = np.where(births > 0, 1, np.nan)
    columns = {
        "births": births,
        "newborn_log_mean": 0 * known,
        "parent_log_mean": TIMES[:, None] * known,
        "parent_age": 5 * known,
    }
    assert analysis.selection(made_up(tmp_path, columns))["differential"][0] == approx(17.5)


def test_the_differential_includes_selection_by_survival():
    # Parents outlive the run, and one of frailty z lays eggs for a time of 1/z. Weighting a normal
    # ln z by 1/z moves its mean by minus its variance. The eggs are too small to breed.
    frail = trait(sd=0.3, heritability=0.5, rates={"death.rate": 1})
    run = {"realisations": 8, "accuracy": 0.5}
    scenario = layers(run, 8000, trait=frail, death={"rate": 1}, duration=15.0, every=0.25)
    found = analysis.selection(abm.run(scenario, workers=1)).iloc[0]
    for name, expected in (("differential", -0.09), ("response", -0.045)):
        error = (found[f"{name}_high"] - found[name]) / stats.t.isf(0.025, 7)
        assert abs(found[name] - expected) < errors_allowed(8) * error < 0.025


@pytest.mark.validation
@pytest.mark.parametrize("inheritance", ["clonal", "sexual"])
def test_overlapping_generations_move_by_the_response_in_each_generation_time(inheritance):
    # The mean moves by the response in each generation time, and all of this trait is inherited.
    fecund = trait(sd=0.15, rates={"spawning.rate": 1})
    run = {"realisations": 12}
    scenario = dividing(run, 4000, trait=fecund, inheritance=inheritance, duration=8.0, every=0.25)
    results = abm.run(scenario, workers=1)
    found = analysis.selection(results, period=(4, 8)).iloc[0]
    course = analysis.evolution(results).set_index("time")
    rate = math.log(course["geometric_mean"][8] / course["geometric_mean"][4]) / 4
    assert found["response"] / found["generation_time"] == approx(rate, rel=0.1)
    assert found["heritability"] == approx(1, abs=0.05)


def test_a_mesa_model_is_read_as_its_folder_is():
    scenario = layers({}, 50, trait=trait(sd=0.2))
    model = abm.SizeSpectrumModel(scenario)
    model.run_model()
    stored_run = analysis.evolution(abm.run(scenario, workers=1))
    assert analysis.evolution(model)["geometric_mean"].tolist() == approx(
        stored_run["geometric_mean"].tolist()
    )


def test_what_cannot_be_answered_is_refused_by_name(tmp_path):
    results = made_up(tmp_path, {})
    for ask, message in [
        (lambda: analysis.evolution(results, "zz"), "zz is not a trait"),
        (lambda: analysis.evolution(results, among="old"), "among must be"),
        (lambda: analysis.evolution(results, species="cod"), "cod is not a species"),
        (lambda: analysis.selection(results, period=(3, 3)), "two or more"),
        (lambda: analysis.selection(made_up(tmp_path / "a", {}, spawning=None)), "needs births"),
        (lambda: analysis.evolution(dying(tmp_path / "c", 1)), "No trait varies"),
    ]:
        with pytest.raises(InputError, match=message):
            ask()
    with pytest.warns(UserWarning, match=r"came by \[recruitment\]"):
        analysis.selection(made_up(tmp_path / "b", {}, recruitment={"rate": 1, "weight": 1}))
