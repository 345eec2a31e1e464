"""The solvers against the corrected results of the papers."""

import math

import numpy as np
import pytest

from abm.errors import InputError
from abm.readers import load_scenario
from abm.scenario import Scenario
from analysis.reference import solve, steady_state
from analysis.theory import datta, southwell
from analysis.theory.mizer_note import Feeding
from experiments.benchmarks.solver import CHECKED_TIMES, frozen_figure_2
from experiments.reproduce.mizer_diffusion import species
from experiments.reproduce.southwell_steady import one_species
from tests.analysis.reference.scenarios import at_end, grazers, plain

slow = pytest.mark.validation


def test_datta_figure_2_with_the_count_kept():
    totals = solve(load_scenario("datta-fig2", {"run.duration": 2})).totals.set_index("time")
    expected = [[2128.9, 39429], [1800.1, 37523], [1879.0, 40106], [1848.9, 39687]]
    np.testing.assert_allclose(totals.loc[CHECKED_TIMES, ["count", "biomass"]], expected, rtol=3e-3)


def test_datta_figure_2_with_the_density_frozen():
    scenario = frozen_figure_2(duration=2)
    level = scenario.reservoir[0].coefficient * scenario.volume
    nursery = [level * (math.exp(-2 * a) - math.exp(-2.1 * a)) / a for a in (1.3, 0.3)]
    totals = solve(scenario).totals.set_index("time").loc[CHECKED_TIMES, ["count", "biomass"]]
    expected = [[1958.3, 36626], [1700.0, 35703], [1747.1, 37504], [1708.3, 37066]]
    np.testing.assert_allclose(totals + nursery, expected, rtol=3e-3)


@pytest.mark.parametrize(
    ("solver", "width", "slope", "eigenvalue"),
    [
        pytest.param("jump-growth", 0.5, -1.458, -0.407 + 1.973j, marks=slow),
        ("jump-growth", 0.4, -1.463, -0.200 + 1.818j),
        pytest.param("jump-growth", 0.3, -1.463, 0.149 + 1.627j, marks=slow),
        pytest.param("von-foerster", 0.5, -1.471, -0.161 + 1.92j, marks=slow),
        ("von-foerster", 0.4, -1.476, 0.042 + 1.75j),
        pytest.param("von-foerster", 0.3, -1.476, 0.380 + 1.54j, marks=slow),
    ],
)
def test_datta_figure_4(solver, width, slope, eigenvalue):
    steady = steady_state(load_scenario("datta-fig4", {"predation.kernel.width": width}), solver)
    assert steady.slope(math.exp(2.1), math.exp(7)) == pytest.approx(slope, abs=0.002)
    assert steady.eigenvalues[0] == pytest.approx(eigenvalue, abs=0.01)
    assert steady.stable == (eigenvalue.real < 0)


def test_a_cohort_spreads_by_jumps_but_not_by_von_foerster():
    scenario = load_scenario("datta-fig3", {"run.duration": 0.1, "run.record_every": 0.1})
    ends = [at_end(solve(scenario, s).cohorts).iloc[0] for s in ("jump-growth", "von-foerster")]
    assert ends[0].weight_variance > 5 * ends[1].weight_variance


@pytest.mark.parametrize("start", [1, 0.5])
def test_set_s_sits_on_its_power_law_and_returns_to_it(start):
    changes = {"initial.density": 0.3345216 * start, "run.duration": 40, "run.record_every": 40}
    end = at_end(solve(load_scenario("scale-invariant", changes)).spectra)
    expected = 6e5 * 0.25151464 * (end.weight_low**-0.75 - end.weight_high**-0.75) / 0.75
    np.testing.assert_allclose(end["count"], expected, rtol=2e-3)


@slow
def test_ten_decades_of_realistic_prey_hold_the_slope_of_equation_21():
    width = 0.5 * math.log(100)
    gamma = datta.exponent(0.1, 100, width)
    law = {"exponent": gamma, "coefficient": 1}
    kernel = {"ratio": 100, "width": width}
    scenario = Scenario(
        volume=1e15,
        weights=[1, 1e10],
        predation={"search_rate": 1, "search_exponent": 1, "efficiency": 0.1, "kernel": kernel},
        reservoir=[
            {"weights": [1e-10, 1], **law},
            {"weights": [1e10, 1e20], "roles": ["predator"], **law},
        ],
        initial={"weights": [1, 1e10], "exponent": gamma + 0.01, "density": 1 / (gamma - 1)},
        run={"duration": 1},
    )
    steady = steady_state(scenario)
    assert len(steady._x) <= 2000
    assert steady.slope(1, 1e10) == pytest.approx(1 - gamma, abs=0.002)


@slow
def test_the_ocean_preset_is_resolved_at_the_default_settings():
    usual, fine = (
        at_end(solve(load_scenario("ocean", {"solver.spacing": h})).totals) for h in (None, 0.0125)
    )
    np.testing.assert_allclose(usual[["count", "biomass"]], fine[["count", "biomass"]], rtol=0.01)


@pytest.mark.parametrize(("mortality", "slope"), [(0.5, -1.322344), (1, -1.75)])
def test_diffusion_gives_the_juvenile_slope_of_the_mizer_note(mortality, slope):
    # Only the ratios g_0 : D_0 : μ_0 matter. These meals have D_0/g_0 = 0.5911245.
    width = 0.05
    ratio = math.exp(width**2 / 2) / 0.5911245
    scenario = grazers(
        {"predation.search_exponent": 0.75, "plankton.weights": [0.1, 1e14]},
        ratio=ratio,
        width=width,
        efficiency=1,
        weights=[1, 1e12],
        death={"rate": mortality, "exponent": -0.25},
        recruitment={"rate": 1, "weight": 1},
        solver={"spacing": 0.05},
    )
    assert steady_state(scenario, "diffusion").slope(10, 1e5) - 1 == pytest.approx(slope, abs=1e-3)


def densities(steady):
    bins = steady.spectra.query("0.002 < weight_low < 55")
    weights = np.sqrt(bins.weight_low * bins.weight_high).to_numpy()
    return weights, (bins["count"] / (bins.weight_high - bins.weight_low)).to_numpy()


def test_one_species_without_switching_matches_southwell_section_4():
    # The kernel is narrow, so that its cut at equal weights takes nothing from the closed form.
    state = southwell.SteadyState(width=0.7, maturity_weight=0.001 * math.exp(10))
    death = {"rate": 0.5 * state.surplus, "exponent": -1 / 3}
    scenario = one_species(state, {"maturation.shape": "step", "death": death, "switching": None})
    weights, found = densities(steady_state(scenario, "von-foerster"))
    given = {n: getattr(state, n) for n in ("maturity_weight", "egg_weight", "surplus", "egg_flux")}
    expected = southwell.step_density(weights, mortality=death["rate"], **given)
    away = np.abs(np.log(weights / state.maturity_weight)) > 0.2
    np.testing.assert_allclose(found[away], expected[away], rtol=5e-3)


@slow
def test_one_species_with_switching_matches_southwell_equation_63():
    state = southwell.SteadyState(width=0.7, community=0.16, prey_community=0.048)
    weights, found = densities(steady_state(one_species(state), "von-foerster"))
    np.testing.assert_allclose(found, state.density(weights), rtol=0.01)


@slow
def test_newton_settles_where_the_limiter_flips_beside_a_nearly_empty_cell():
    # Meals of one size leave gaps in the spectrum above the eggs.
    feeding = Feeding(efficiency=1, ratio=math.exp(0.05**2 / 2) / 0.59, width=0.05)
    scenario = species(feeding).replace({"solver.spacing": 0.025})
    count = at_end(solve(scenario).totals)["count"].sum()
    assert steady_state(scenario).spectra["count"].sum() == pytest.approx(count, rel=1e-3)


def test_a_population_that_only_grows_has_no_steady_state():
    with pytest.raises(InputError, match="no steady state"):
        steady_state(plain(recruitment={"rate": 1, "weights": [1, 2]}))


def test_a_kept_nursery_is_no_neutral_direction():
    scenario = plain(death={"rate": 2}, nursery={"weights": [1, math.exp(0.5)], "exponent": 1})
    steady = steady_state(scenario)
    assert steady.spectra["count"].tolist() == pytest.approx([500] + [0] * 7, abs=1e-6)
    assert steady.eigenvalues[0] == pytest.approx(-2, rel=1e-4)
