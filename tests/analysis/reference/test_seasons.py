"""Spawning seasons in the solvers, against closed forms and against the engine."""

import math
from itertools import pairwise

import numpy as np
import pytest
from pytest import approx
from scipy import integrate

from abm.errors import InputError
from analysis.reference import SOLVERS, linear_noise, solve, steady_state
from tests.abm.engine.test_traits import layers
from tests.analysis.reference.scenarios import assert_ledger_balances, by_realisation
from tests.support.seas import sea
from tests.support.statistics import assert_mean, sample, squares

SEASONS = {"species.Sprat.season": [0.2, 0.45], "species.Cod.season": [0.9, 0.1]}


def spawners(count, changes=None, duration=2.0):
    """Each makes an egg in unit time, and releases half a year's over the other half."""
    scenario = layers({}, count, duration=duration, every=0.25, death={"rate": 0.4})
    own = {"reproduction.season": [0.25, 0.75], "solver.spacing": 0.08, "output.bin_width": 2}
    return scenario.replace(own | (changes or {}))


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize("limit", [math.inf, 1e12])
def test_stored_eggs_die_with_their_parents_and_come_out_in_season(solver, limit):
    changes = {"reproduction.max_recruitment": limit, "solver.tolerance": 1e-4}
    totals = solve(spawners(10**12, changes), solver).totals

    def recruiting(t):
        eggs = 1e12 * math.exp(-0.4 * t) * 2 * (0.25 <= t % 1 < 0.75)
        return eggs / (1 + eggs / (2 * limit))

    expected = [integrate.quad(recruiting, *span)[0] for span in pairwise(np.arange(9) / 4)]
    assert np.diff(totals.count_born) == approx(expected, rel=1e-3)
    assert_ledger_balances(totals)


@pytest.mark.parametrize("solver", SOLVERS)
def test_a_store_holds_what_was_made_when_it_was_filled(solver):
    """Food stops at 1, when the stores have a quarter of a year's eggs."""
    forcing = {"setting": "plankton.capacity", "times": [1], "factors": [0]}
    scenario = spawners(10**12, {"forcing": forcing, "death": None}, duration=3.0)
    born = solve(scenario, solver).totals.count_born.to_numpy()[::4]
    assert np.diff(born) / 1e12 == approx([1, 0.25, 0], abs=1e-3)


@pytest.mark.parametrize("count", [3, 14, 200], ids=["whole", "both", "continuous"])
@pytest.mark.parametrize(
    ("paths", "resolving"), [(16, 2.5), pytest.param(300, 0.3, marks=pytest.mark.validation)]
)
def test_in_langevin_a_parent_takes_its_store_with_it(count, paths, resolving):
    """A parent lays Poisson eggs at the rate 2, from 0.25 until it dies or the season ends."""
    scenario = spawners(count, {"death.rate": 1.5, "solver.spacing": 0.2}, duration=0.75)
    born = by_realisation(solve(scenario, "langevin", realisations=range(paths)), "count_born")

    def moment(power):
        def density(t):
            return power * 2**power * t ** (power - 1) * math.exp(-1.5 * (t + 0.25))

        return integrate.quad(density, 0, 0.5)[0]

    mean, variance = moment(1), moment(1) + moment(2) - moment(1) ** 2
    assert_mean(born[:, -1, 0], count * mean, resolving=resolving)
    assert_mean(squares(born[:, -1, 0]), count * variance)


def test_the_engine_follows_the_solver_through_the_seasons():
    run = {"run.method": "tau-leap", "run.agents": 4000, "volume": 3e7, "run.duration": 1.5}
    run |= {"run.record_every": 0.25, "reproduction.max_recruitment": 50}
    solution, found = solve(sea(SEASONS | run)), sample(sea(SEASONS | run), 16)[:, 1:]
    even = solve(sea(run))
    for column in ("count", "biomass", "count_born"):
        expected = by_realisation(solution, column)[:, 1:]
        assert_mean(
            found[column] / expected,
            1.0,
            allowing=3e-3,
            resolving=0.4 if column == "count_born" else 0.12,
        )
        assert np.abs(by_realisation(even, column)[:, 1:] / expected - 1).max() > 0.1


def test_a_year_class_is_tagged_at_birth():
    cohorts = [{"name": "closed", "born": [0, 0.25]}, {"name": "open", "born": [0.25, 1]}]
    found = solve(spawners(1000, {"cohort": cohorts, "death": None})).cohorts.query("time == 2")
    assert found.set_index("cohort")["count"].to_dict() == {"open": approx(1000, rel=1e-3)}


def test_a_steady_state_lays_all_the_year_round_and_says_so():
    coarse = {"solver.spacing": 0.4, "run.duration": 20}
    with pytest.warns(UserWarning, match="eggs laid all the year round"):
        found = steady_state(sea(coarse | SEASONS)).spectra
    assert found["count"].to_numpy() == approx(steady_state(sea(coarse)).spectra["count"])
    with pytest.raises(InputError, match="cannot follow a spawning season"):
        linear_noise(sea(coarse | SEASONS))


@pytest.mark.parametrize("solver", ["jump-growth", "langevin"])
def test_stores_may_begin_to_fill_during_the_run(solver):
    young = {"initial.weights": [0.012, 0.05], "maturation.shape": "step", "solver.spacing": 0.3}
    young |= {"volume": 1e12, "species.Sprat.maturity_weight": 0.2, "run.duration": 1.5}
    born = by_realisation(solve(sea(SEASONS | young), solver), "count_born")[0, :, 0]
    assert born[-1] > 1e6 * born[0] + 1e6
