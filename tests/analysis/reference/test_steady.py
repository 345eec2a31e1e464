"""The Jacobian, Newton's method and the eigenvalues, against slower ways to the same answers."""

import numpy as np
import pytest
from scipy.linalg import block_diag

from abm.readers import load_scenario
from analysis.reference import solve, steady_state
from analysis.reference.course import equation_of
from analysis.reference.eigenvalues import rightmost
from analysis.reference.equation import Equation
from analysis.reference.linear import Linearised
from analysis.reference.steady import settle
from analysis.reference.stepping import Stepper
from tests.analysis.reference.scenarios import DETERMINISTIC, at_end, fishery, four_processes

COARSE = {"solver.spacing": 0.2}
SCENARIOS = {
    "fishery": lambda: fishery(COARSE | {"switching": None}),
    "spawning": lambda: four_processes(COARSE | {"nursery": None}),
    "nursery": lambda: load_scenario("datta-fig2", {"solver.spacing": 0.1, "run.duration": 1}),
    "sources": lambda: load_scenario("scale-invariant", COARSE),
}


def under_way(scenario, solver="jump-growth"):
    equation = equation_of(scenario, solver, traced=False)
    stepper = Stepper(equation, equation.start())
    stepper.advance(scenario.run.duration / 30)
    return Linearised(equation), stepper.state


@pytest.mark.parametrize("solver", DETERMINISTIC)
@pytest.mark.parametrize("name", SCENARIOS)
def test_the_chain_rule_gives_the_jacobian_that_differences_do(name, solver):
    linear, state = under_way(SCENARIOS[name](), solver)
    found, expected = linear.by_chain_rule(state), linear.by_differences(state)
    assert found is not None
    typical = linear.typical(state)
    assert (np.abs(found - expected) @ typical <= 1e-4 * np.abs(expected) @ typical).all()


@pytest.mark.parametrize("scenario", [fishery, four_processes], ids=["switching", "displacement"])
def test_the_chain_rule_declines_a_term_that_it_lacks(scenario):
    linear, state = under_way(scenario(COARSE))
    assert linear.by_chain_rule(state) is None


def test_a_fast_lasting_wave_is_found_beyond_many_slow_decays():
    waves = [[[-0.01, 30], [-30, -0.01]], [[-0.15, 1], [-1, -0.15]]]
    matrix = block_diag(*waves, np.diag(-np.geomspace(0.1, 1e5, 800)))
    mixing = np.eye(len(matrix)) + np.random.default_rng(1).normal(0, 0.01, matrix.shape)
    found = rightmost(mixing @ matrix @ np.linalg.inv(mixing), 2, rate=2)
    np.testing.assert_allclose(found, [-0.01 + 30j, -0.1], atol=1e-6)


def test_a_repeated_eigenvalue_of_empty_cells_is_listed_each_time():
    matrix = np.diag([-1.0, -1, -1, -2]) + np.diag([5.0, 5, 5], -1)
    assert rightmost(matrix, 3, rate=1).tolist() == [-1, -1, -1]


@pytest.mark.parametrize("effort", [0.5, 50], ids=["all-live", "some-die-out"])
def test_the_steady_state_is_where_a_long_run_ends(effort):
    changes = {"switching": None, "cohort": None, "fishing.effort": effort, "run.duration": 10}
    scenario = fishery(COARSE | changes)
    long = scenario.replace({"run.duration": 150, "run.record_every": 150})
    expected = at_end(solve(long).totals)["count"].to_numpy()
    found = steady_state(scenario).spectra.groupby("species", sort=False)["count"].sum()
    np.testing.assert_allclose(found, expected, rtol=1e-3, atol=1e-3)


def test_a_sea_settles_in_fewer_evaluations_than_half_a_jacobian(monkeypatch):
    equation, calls = equation_of(load_scenario("example-sea"), "jump-growth", traced=False), []
    flow = Equation.flow
    monkeypatch.setattr(Equation, "flow", lambda *given: calls.append(1) or flow(*given))
    state = settle(Linearised(equation))
    assert len(calls) < equation.free.sum() / 2
    change = equation.totals(np.abs(equation.flow(state).change))
    assert (change < 1e-5 * equation.totals(state)).all()
