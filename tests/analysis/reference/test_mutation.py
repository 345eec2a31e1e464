"""Mutation between the classes of [traits], against theory and against the engine."""

import math

import numpy as np
import pytest
from pytest import approx

from analysis.reference import SOLVERS, linear_noise, solve, solve_to, steady_state
from analysis.reference.course import equation_of
from analysis.reference.linear import Linearised
from analysis.reference.mutation import mutation_of
from tests.abm.engine.test_traits import layers
from tests.analysis.reference.scenarios import assert_ledger_balances, by_realisation, plain
from tests.support.seas import sea
from tests.support.statistics import assert_mean, error_of, errors_allowed, sample, squares

pytestmark = pytest.mark.filterwarnings("ignore:The maturity weights end up")


def traits(low, high, classes, mutation):
    return {"maturity_weights": [low, high], "classes": classes, "mutation": mutation}


def pooled(rows):
    """The mean and the variance of ln w* over the classes, which are the last axis."""
    shares = rows["count"] / rows["count"].sum(axis=-1, keepdims=True)
    means, variances = (np.nan_to_num(rows[name]) for name in ("log_mean", "log_variance"))
    mean = (shares * means).sum(axis=-1)
    return mean, (shares * (variances + (means - mean[..., None]) ** 2)).sum(axis=-1)


def table_of(solution):
    """`traits` as [time, class]."""
    return solution.traits.to_records().reshape(-1, solution.scenario.traits.classes)


def budding(mutation, classes=15, count=10**12, **spawning):
    """Births and deaths at the rate 1 whatever the trait, from founders of the middle class."""
    scenario = plain(
        weights=[1e-9, 2],
        traits=traits(math.exp(-1.5), math.exp(1.5), classes, mutation),
        spawning={"rate": 1, "parent_ratio": 10 / 9, "offspring_ratio": 0.1} | spawning,
        death={"rate": 1},
        initial={"weight": 1, "count": count, "species": "w*=1"},
        solver={"spacing": 0.5},
        output={"bin_width": 30},
    )
    return scenario.replace({"run.duration": 0.5})


def mothers(count, changes=None):
    """One generation from the middle of three classes. A twentieth go to each of the others."""
    scenario = layers(
        {}, count, species=None, traits=traits(0.05, 0.2, 3, math.log(4) / 3 * 0.1**0.5)
    )
    own = {"initial.species": "w*=0.1", "solver.spacing": 0.2, "output.bin_width": 30}
    return scenario.replace(own | (changes or {}))


def evolving(changes=None):
    """A fished stock, whose eggs are larger the later it matures."""
    settings = {
        "species": None,
        "resource": None,
        "traits": traits(0.2, 4, 12, 0.3),
        "reproduction": {"efficiency": 0.5, "egg_weight": 0.03, "egg_exponent": 0.3},
        "plankton.weights": [1e-5, 1],
        "death.rate": 1.5,
        "initial": {"weights": [0.03, 1], "exponent": 1.6, "density": 1},
        "solver.spacing": 0.15,
        "output.bin_width": 1,
    }
    return sea(settings).replace(changes)


@pytest.mark.parametrize("mutation", [1e-4, 0.05, 0.12, 0.2, 0.5])
def test_a_step_has_the_variance_of_the_mutation_however_wide_the_classes(mutation):
    chances = mutation_of(
        mothers(
            1, {"initial.species": None, "traits": traits(1e-4, 1e-4 * math.exp(8.2), 41, mutation)}
        )
    )
    assert chances[20] @ (0.2 * np.arange(-20, 21)) ** 2 == approx(mutation**2, rel=1e-6)
    assert chances.sum(axis=1) == approx(1)
    assert chances == approx(chances.T)  # reflection keeps an even spread even


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize("mutation", [0.02, 0.25])
def test_neutral_variance_grows_by_the_mutation_variance_at_each_birth(solver, mutation):
    solution = solve(budding(mutation), solver)
    mean, variance = pooled(table_of(solution))
    assert mean == approx(0, abs=1e-5)
    assert variance[0] == approx(0.2**2 / 12)
    assert variance[-1] - variance[0] == approx(0.5 * mutation**2, rel=3e-3)
    assert_ledger_balances(solution.totals.groupby("species").filter(lambda t: t["count"].any()))


def test_an_egg_has_the_weight_of_its_mothers_class():
    scenario = mothers(1000, {"reproduction.egg_exponent": 1, "reproduction.egg_weight": 1e-4})
    solution = solve(scenario.replace(cohort={"name": "eggs", "born": [0, 1]}))
    last = solution.totals.query("time == 1")
    assert (last.biomass_born / last.count_born).to_numpy() == approx(1e-5)
    assert solution.cohorts.query("time == 1")["count"].to_numpy() == approx(last.count_born)
    assert table_of(solution)[-1]["parent_log_mean"] == approx(math.log(0.1))


@pytest.mark.parametrize("clutch", [1, 6])
def test_the_eggs_of_a_clutch_mutate_one_by_one(clutch):
    scenario = mothers(1000, {"reproduction.clutch_size": clutch})
    born = solve(scenario).totals.count_born.to_numpy()[-3:]
    shares = np.array([0.05, 0.9, 0.05])
    assert born == approx(1000 * shares, rel=0.02)
    expected = born * (1 + (clutch - 1) * born / born.sum())
    assert linear_noise(scenario).totals.count_variance.to_numpy()[-3:] == approx(expected)


@pytest.mark.validation
@pytest.mark.parametrize(
    "scenario",
    [
        mothers(10**5, {"reproduction.clutch_size": 6, "solver.spacing": 0.6}),
        budding(0.7, 3, 10**6, parent_ratio=2).replace({"initial.species": None}),
    ],
    ids=["eggs", "spawning"],
)
def test_langevin_and_linear_noise_have_the_same_mutants(scenario):
    counts = by_realisation(solve(scenario, "langevin", realisations=range(300)))[:, -1]
    assert_mean(squares(counts), linear_noise(scenario).totals.count_variance[-3:], resolving=0.4)


@pytest.mark.parametrize(
    "breeding", [{}, {"spawning": {"rate": 0.1, "parent_ratio": 1.2, "offspring_ratio": 0.2}}]
)
def test_the_chain_rule_has_the_mutants(breeding):
    changes = {"solver.spacing": 0.5, "traits.classes": 3, "reproduction.max_recruitment": 1}
    equation = equation_of(evolving(changes | breeding), "jump-growth", traced=False)
    linear, state = Linearised(equation), equation.start()
    state[equation.free] += linear.floor(state)
    scale = linear.typical(state) / linear.typical(state)[:, None]
    expected = linear.by_differences(state) * scale
    assert linear.by_chain_rule(state) * scale == approx(expected, abs=1e-3 * abs(expected).max())


def test_a_steady_state_balances_mutation_and_selection():
    changes = {"traits.classes": 5, "solver.spacing": 0.4, "run.duration": 60}
    scenario = evolving(changes | {"run.record_every": 60, "traits.mutation": 0.5})
    steady = steady_state(scenario)
    found = steady.traits["count"].to_numpy()
    assert steady.stable
    assert found == approx(by_realisation(solve(scenario))[0, -1], rel=2e-3)
    assert found.min() > 1e-4 * found.sum()  # mutation keeps every class alive
    start = by_realisation(solve(scenario.replace(initial="steady")))[0]
    assert start == approx(np.array([found, found]), rel=2e-3)


@pytest.mark.parametrize(
    ("changes", "realisations"),
    [
        ({"run.duration": 1.5, "run.agents": 4000, "traits.mutation": 0.6}, 6),
        pytest.param(
            {"run.duration": 6, "run.agents": 12000, "traits.classes": 24},
            8,
            marks=pytest.mark.validation,
        ),
    ],
)
def test_mutation_in_a_large_volume_agrees_with_the_solver(changes, realisations):
    run = {"volume": 1e8, "run.method": "tau-leap", "run.record_every": changes["run.duration"] / 2}
    scenario = evolving(run | changes)
    found, expected = sample(scenario, realisations, "traits"), table_of(solve(scenario))
    clones = pooled(table_of(solve(scenario.replace({"traits.mutation": 0}))))
    apart = []
    for own, solved, without in zip(pooled(found), pooled(expected), clones, strict=True):
        assert_mean(np.exp(own - solved), 1.0, allowing=2e-3, resolving=0.09)
        apart.append(abs(own[:, -1].mean() - without[-1]) / error_of(own[:, -1]))
    assert max(apart) > errors_allowed(realisations)  # it can tell mutation from none
    assert_mean(found["count"].sum(axis=-1), expected["count"].sum(axis=-1), allowing=3e-3)


def test_the_table_is_stored_with_the_engines_columns(tmp_path):
    scenario = mothers(20000, {"traits.exponent": 3, "initial.species": None})
    stored = solve_to(scenario, tmp_path / "out").table("traits").query("time == 0")
    found = sample(scenario.replace({"run.duration": 1e-3, "run.record_every": 1}), 8, "traits")
    for name in ("mean", "variance", "log_mean", "log_variance", "at_bounds"):
        assert_mean(found[name][:, 0], stored[name].to_numpy())
    # The solver shares their one weight between two nodes, which are 0.2 apart.
    assert_mean(found["effective_count"][:, 0], stored.effective_count.to_numpy(), allowing=0.01)


def test_classes_that_are_too_wide_for_the_variation_get_a_warning():
    with pytest.warns(UserWarning, match="within about one class"):
        solve(budding(0.02))
