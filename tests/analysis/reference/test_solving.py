"""The deterministic solvers against closed forms."""

import math

import numpy as np
import pandas as pd
import pytest
from scipy.integrate import quad
from scipy.stats import norm

from abm.errors import InputError
from abm.readers import load_scenario
from abm.tables import TABLES
from analysis.reference import rates, solve, solve_to
from tests.analysis.reference.scenarios import (
    DETERMINISTIC,
    assert_ledger_balances,
    at_end,
    fishery,
    four_processes,
    grazers,
    plain,
)

TIGHT = {"solver.tolerance": 1e-7}


def final(scenario, solver="jump-growth"):
    return at_end(solve(scenario, solver).totals).iloc[0]


def coagulation(changes=None):
    predation = {"search_rate": 0.4, "efficiency": 1, "kernel": {"shape": "box"}}
    return plain(changes, weights=[1, math.exp(7)], predation=predation)


@pytest.mark.parametrize("solver", DETERMINISTIC)
def test_coagulation_thins_the_count_as_smoluchowski_found(solver):
    totals = solve(coagulation({"solver.tolerance": 1e-5}), solver).totals
    leaked = totals.count_left.abs().max()
    np.testing.assert_allclose(totals["count"], 1000 / (1 + 2 * totals.time), 1e-4, leaked)
    assert leaked < 0.01


def test_coagulation_keeps_mass_to_round_off():
    totals = solve(coagulation()).totals
    np.testing.assert_allclose(totals.biomass - totals.biomass_left, totals.biomass[0], rtol=1e-10)


def test_coagulation_widens_the_spectrum_at_the_exact_rate():
    # With a constant kernel, the sum of squared weights rises by search_rate M² / volume.
    solution = solve(coagulation({"output.bin_width": 0.05, "solver.spacing": 0.05}))
    squares = (solution.spectra.biomass**2 / solution.spectra["count"]).groupby(
        solution.spectra.time
    )
    rise = squares.sum()[1.0] - squares.sum()[0.0]
    assert rise == pytest.approx(0.4 * solution.totals.biomass[0] ** 2 / 100, rel=1e-3)


@pytest.mark.parametrize("solver", [*DETERMINISTIC, "langevin"])
@pytest.mark.parametrize("scenario", [four_processes, fishery])
@pytest.mark.filterwarnings("ignore:There are too few")
def test_the_ledger_balances_and_no_bin_is_negative(scenario, solver):
    solution = solve(scenario(), solver)
    assert_ledger_balances(solution.totals)
    assert (solution.spectra["count"] >= 0).all()
    summed = solution.spectra.groupby(["time", "species"], sort=False)[["count", "biomass"]].sum()
    np.testing.assert_allclose(summed, solution.totals[["count", "biomass"]], rtol=1e-8)
    assert solution.totals.count_added.abs().max() < 1e-6 * solution.totals["count"].max()


@pytest.mark.parametrize("solver", DETERMINISTIC)
def test_the_nursery_keeps_its_count(solver):
    spectra = solve(four_processes(), solver).spectra
    nursery = spectra[np.isclose(spectra.weight_low, math.exp(0.5))]["count"]
    np.testing.assert_allclose(nursery, nursery.iloc[0], rtol=1e-9)


def test_recruitment_and_death_settle_as_immigration_and_death_do():
    scenario = plain(TIGHT, death={"rate": 2}, recruitment={"rate": 6, "weight": 7})
    end = final(scenario)
    assert end["count"] == pytest.approx(300 + 700 * math.exp(-2), rel=1e-6)
    assert end.biomass_recruited == pytest.approx(600 * 7)


def test_an_empty_sea_fills_and_a_dead_one_stays_finite():
    arriving = plain(initial=None, recruitment={"rate": 1, "weights": [1, 2]})
    assert final(arriving)["count"] == pytest.approx(100)
    dying = solve(plain(death={"rate": 1e5})).totals
    assert dying["count"].iloc[-1] < 1e-6
    assert dying.count_died.iloc[-1] == pytest.approx(-1000)


def test_listed_organisms_keep_their_number_and_mass():
    listed = {"organisms": {"weight": [1, 2.5, 2.51, 54], "multiplicity": [1, 10, 100, 2]}}
    start = solve(plain(initial=listed, respiration={"rate": 0.1})).totals.iloc[0]
    assert (start["count"], start.biomass) == pytest.approx((113, 1 + 25 + 251 + 108))


def test_fishing_follows_its_effort_by_year():
    effort = {"years": [1990, 1990.3], "species": {"consumer": [2, 0.5]}}
    fishing = {"effort": effort, "selectivity": {"weight": math.exp(0.5)}}
    end = final(plain(TIGHT, fishing=fishing))
    caught = 1 - math.exp(-0.6 - 0.35)
    assert end.count_fished == pytest.approx(-500 * caught, rel=1e-5)
    assert end["yield"] == pytest.approx(1000 * (math.e - math.exp(0.5)) * caught, rel=1e-3)


def test_spawning_turns_the_parents_loss_into_offspring():
    spawning = {"rate": 1, "parent_ratio": 1.05, "parent_width": 0.1, "offspring_ratio": 0.2}
    scenario = plain(TIGHT, spawning={**spawning, "offspring_width": 0.2}, weights=[1e-5, 100])
    end = final(scenario)
    y = norm(math.log(1.05), 0.1)
    spent = quad(lambda v: -math.expm1(-v) * y.pdf(v), 0, 2)[0] / y.sf(0)
    assert end["count"] == pytest.approx(1000 * math.exp(spent * 5 * math.exp(0.02)), rel=1e-4)
    assert end.biomass_born == pytest.approx(-end.biomass_spawned, rel=1e-3)


def meal_moments(ratio, width, efficiency):
    """The rates of change of the mean and the mean square of the weight, among `grazers`."""
    y = norm(math.log(ratio), width)
    first = efficiency * y.sf(0)
    second = efficiency**2 * quad(lambda v: math.exp(-v) * y.pdf(v), 0, 40)[0]
    return first, second


def cohort_errors(solver, changes, **meals):
    """How far the growth of a cohort's mean and of its relative variance are from the exact."""
    scenario = grazers(changes, **meals, cohort={"name": "all"})
    start, end = solve(scenario, solver).cohorts.iloc[[0, -1]].itertuples()
    first, second = (m * scenario.run.duration for m in meal_moments(**meals))
    spread = [math.log1p(c.weight_variance / c.mean_weight**2) for c in (start, end)]
    return math.log(end.mean_weight / start.mean_weight) / first - 1, np.diff(spread)[0] / second


@pytest.mark.parametrize(
    ("solver", "share"), [("jump-growth", 1), ("diffusion", 1), ("von-foerster", 0)]
)
def test_meals_far_smaller_than_a_cell_give_the_right_growth_and_spread(solver, share):
    meals = {"ratio": 100, "width": 0.5 * math.log(100), "efficiency": 0.1}
    changes = {"run.duration": 20, "run.record_every": 20, "solver.spacing": 0.025}
    growth, spread = cohort_errors(solver, changes, **meals)
    assert abs(growth) < 1e-3
    assert spread == pytest.approx(share, abs=0.02)


def crossing(changes):
    """One of twelve species grows e^8-fold from a narrow start, and the others are absent."""
    return grazers(
        changes,
        weights=[1, math.exp(12)],
        species=[{"name": f"s{k}"} for k in range(12)],
        plankton={"weights": [1e-12, 1e6], "exponent": 2, "coefficient": 1},
        initial={"species": "s0", "weights": [math.e, math.exp(1.5)], "exponent": 1, "count": 100},
        run={"duration": 16, "record_every": 16},
        solver={"spacing": 0.0625},
        output={"bin_width": 0.0625},
    )


@pytest.mark.parametrize("traced", [False, True])
def test_quiet_species_do_not_let_a_narrow_peak_shed_stragglers(traced):
    solution = solve(crossing({"cohort": {"name": "all", "species": "s0"}} if traced else {}))
    bins = at_end(solution.spectra).query("count > 0")
    found = np.cov(bins.biomass / bins["count"], aweights=bins["count"], ddof=0)
    mean, square = 2 * (math.exp(1.5) - math.e), math.exp(3) - math.exp(2)
    diffusion = 0.25 * math.exp(0.5) / 100
    variance = math.exp(16) * (square * math.exp(16 * diffusion) - mean**2)
    assert (solution.cohorts.weight_variance.iloc[-1] if traced else found) == pytest.approx(
        variance, rel=0.05
    )


def test_a_cohort_narrower_than_a_cell_gets_a_warning():
    narrow = {"name": "thin", "species": "s0", "weights": [3, 3.1]}
    changes = {"predation.kernel.ratio": 1000, "solver.spacing": 0.25, "output.bin_width": 0.5}
    with pytest.warns(UserWarning, match="'thin' ends narrower.*solver.spacing to 0.125"):
        solve(crossing(changes | {"cohort": narrow, "run.duration": 2, "run.record_every": 2}))


def test_a_varying_efficiency_adds_to_the_spread():
    meals = {"ratio": 3, "width": 0.3, "efficiency": 0.5}
    _, spread = cohort_errors("jump-growth", {"predation.efficiency_sd": 0.25}, **meals)
    assert spread == pytest.approx(1.25, rel=0.005)


@pytest.mark.parametrize("step", [0.002, 0.3])
def test_respiration_shrinks_and_spreads_by_its_step(step):
    scenario = plain(
        {"solver.tolerance": 1e-5, "solver.spacing": 0.025},
        weights=[1e-2, 10],
        respiration={"rate": 0.5, "step": step},
        cohort={"name": "all"},
    )
    start, end = solve(scenario).cohorts.iloc[[0, -1]].itertuples()
    squares = [c.weight_variance + c.mean_weight**2 for c in (start, end)]
    assert end.mean_weight / start.mean_weight == pytest.approx(math.exp(-0.5), rel=1e-4)
    assert squares[1] / squares[0] == pytest.approx(math.exp(-1 + 0.5 * step), rel=2e-4)


@pytest.mark.parametrize("solver", DETERMINISTIC)
@pytest.mark.parametrize("ratio", [3, pytest.param(3000, marks=pytest.mark.validation)])
def test_halving_the_cells_quarters_the_error(solver, ratio):
    # A smooth start, grown by meals far above or far below a cell in size, and thinned by
    # predators and by age.
    x = np.linspace(0.2, 2.8, 20001)
    bump = np.round(1e6 * np.sin(np.pi * (x - 0.2) / 2.6) ** 4).astype(int) + 1
    listed = {"organisms": {"weight": np.exp(x).tolist(), "multiplicity": bump.tolist()}}
    scenario = grazers(
        {"predation.interaction": 1, "volume": 1e10, "solver.tolerance": 1e-6},
        ratio=ratio,
        width=0.4,
        initial=listed,
        death={"rate": 0.1, "exponent": 0.5},
    )
    counts = [
        at_end(solve(scenario.replace({"solver.spacing": h}), solver).spectra)["count"].to_numpy()
        for h in (0.05, 0.025, 0.0125)
    ]
    coarse, fine = np.abs(np.diff(counts, axis=0)).sum(axis=1)
    assert math.log2(coarse / fine) > 1.8


def test_a_tighter_tolerance_gives_a_smaller_error():
    errors = [
        abs(final(coagulation({"solver.tolerance": tolerance}))["count"] * 3 / 1000 - 1)
        for tolerance in (1e-3, 1e-6)
    ]
    assert errors[1] < errors[0] / 100 < 1e-5


def test_cohorts_are_tagged_by_time_birth_and_sample():
    cohorts = [
        {"name": "sample", "time": 0.25, "weights": [1, math.exp(0.5)], "count": 40},
        {"name": "young", "born": [0.25, 0.5], "fraction": 0.5, "weights": [5, 6]},
    ]
    scenario = plain(TIGHT, death={"rate": 1}, recruitment={"rate": 4, "weight": 5}, cohort=cohorts)
    solution = solve(scenario)
    end = at_end(solution.cohorts).set_index("cohort")
    assert end["count"]["sample"] == pytest.approx(40 * math.exp(-0.75), rel=1e-5)
    assert end["count"]["young"] == pytest.approx(200 * (math.exp(-0.5) - math.exp(-0.75)), 1e-5)
    assert end.mean_weight["young"] == pytest.approx(5)
    assert solution.cohorts.time.min() == 0.5
    binned = at_end(solution.cohort_spectra).groupby("cohort")["count"].sum()
    np.testing.assert_allclose(binned[end.index], end["count"])


def test_a_continuous_trait_is_solved_as_classes_at_their_centres():
    traits = {"maturity_weights": [4, 64], "classes": 2}
    scenario = plain(TIGHT, traits=traits, death={"rate": 0.1, "maturity_exponent": 1})
    counts = at_end(solve(scenario).totals)["count"]
    np.testing.assert_allclose(counts, 500 * np.exp([-0.8, -3.2]), rtol=1e-5)


def test_rates_in_a_power_law_are_those_of_the_closed_forms():
    satiation = {"max_intake": 3, "exponent": 1}
    scenario = grazers({"predation.satiation": satiation}, ratio=1000, death={"rate": 0.3})
    found = rates(scenario, at_end(solve(scenario).spectra))
    first, second = meal_moments(1000, 1.0, 0.5)
    np.testing.assert_allclose(found.feeding_level, 0.25, rtol=1e-3)
    np.testing.assert_allclose(found.growth_rate, 0.75 * first * found.weight, rtol=1e-3)
    np.testing.assert_allclose(found.diffusion, 0.75 * second * found.weight**2, rtol=1e-3)
    np.testing.assert_allclose(found[["mortality", "mortality_died"]], 0.3)


def test_rates_see_the_predators_in_the_spectrum():
    scenario = load_scenario("scale-invariant", {"run.duration": 0.01})
    spectra = solve(scenario).spectra
    np.testing.assert_allclose(rates(scenario, at_end(spectra)).mortality_eaten, 0.251515, 2e-3)
    with pytest.raises(InputError, match="one time"):
        rates(scenario, spectra)


def test_a_saved_solution_reads_back_as_it_was(tmp_path):
    solution = solve(four_processes())
    results = solution.save(tmp_path / "out")
    assert results.source == "jump-growth"
    assert list(solution.totals) == list(TABLES["totals"].names)
    pd.testing.assert_frame_equal(results.spectra, solution.spectra, check_dtype=False)
    stored = at_end(results.cohorts).groupby("cohort").multiplicity.sum()
    np.testing.assert_allclose(stored, at_end(solution.cohorts)["count"])
    with pytest.raises(InputError):
        solution.save(tmp_path / "out")


def test_a_sweep_is_solved_at_each_point(tmp_path):
    scenario = plain(TIGHT, death={"rate": 1}, sweep={"death.rate": [1, 2]})
    end = at_end(solve_to(scenario, tmp_path / "out").totals)
    np.testing.assert_allclose(end["count"], 1000 * np.exp(-end["death.rate"]), rtol=1e-5)
    with pytest.raises(InputError, match="solve_to"):
        solve(scenario)


@pytest.mark.parametrize(
    ("changes", "solver", "message"),
    [
        ({}, "von-forster", "Did you mean von-foerster"),
        ({"nursery": {"weights": [10, 20]}}, "jump-growth", "nursery.weights holds nobody"),
        ({"solver.spacing": 1e-4, "weights": [1, 1e9]}, "diffusion", "solver.spacing"),
        ({"death": {"rate": 1e300, "exponent": 50}}, "jump-growth", "cannot get past time"),
    ],
)
def test_what_cannot_be_solved_is_refused_with_the_reason(changes, solver, message):
    with pytest.raises(InputError, match=message):
        solve(plain(changes), solver)


@pytest.mark.parametrize("arrival", [{"weight": 1}, {"weight": 1.03}, {"weights": [1, 1.05]}])
def test_arrivals_on_the_edge_that_respiration_crosses_get_a_warning(arrival):
    scenario = plain(respiration={"rate": 0.1}, recruitment={"rate": 1} | arrival)
    with pytest.warns(UserWarning, match="respiration.step"):
        solve(scenario)
