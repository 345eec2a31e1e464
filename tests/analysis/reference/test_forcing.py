"""Forcing and temperature in the solvers, against closed forms and against the engines."""

import logging
import math

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy import integrate

import analysis
from abm.errors import InputError
from analysis.reference import SOLVERS, linear_noise, solve, solve_to, steady_state
from analysis.reference.course import equation_of
from analysis.reference.linear import Linearised
from tests.analysis.reference.scenarios import (
    DETERMINISTIC,
    assert_ledger_balances,
    by_realisation,
    fishery,
    four_processes,
    plain,
)
from tests.support.scenarios import scenario_of
from tests.support.seas import fed_from_outside, sea
from tests.support.statistics import assert_mean, realise, sample, squares

NOISE = {"sd": 0.6, "correlation_time": 0.5}
FINE = {"solver.tolerance": 3e-5}
WEATHER = {
    "forcing": [
        {"setting": "plankton.capacity", "factors": [2.5, 0.3], "period": 0.6},
        {"setting": "resource.Benthos.regrowth.rate", "factors": 0.2},
        {"setting": "species.Cod.search_rate", "times": [0.2], "factors": [0.4]},
        {"setting": "species.Sprat.max_intake", "factors": 1.5},
        {"setting": "respiration", "times": [0, 1], "factors": [1, 2], "interpolation": "linear"},
        {"setting": "reproduction.efficiency", "species": "Cod", "factors": 0.3},
        {"setting": "reproduction.max_recruitment", "noise": NOISE},
    ],
    "temperature": {
        "reference": 10,
        "values": [8, 15],
        "period": 1,
        "search": {"q10": 2},
        "death": {"activation_energy": 0.6},
    },
}


def dying(count=1e12, realisations=1, **forcing):
    return scenario_of(
        2.0,
        0.5,
        weights=[1, 2],
        death={"rate": 0.5},
        initial={"weight": 1, "count": count},
        forcing={"setting": "death.rate", **forcing},
        run={"realisations": realisations},
        solver={"spacing": 0.2},
    )


def recruiting(**forcing):
    return scenario_of(
        2.0,
        0.5,
        weights=[1, 2],
        recruitment={"rate": 100, "weight": 1},
        species=[{"name": "a"}, {"name": "b"}],
        forcing={"setting": "recruitment.rate", "species": "b", **forcing},
        solver={"spacing": 0.2},
    )


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize(
    ("forcing", "exposures"),
    [
        ({"times": [0.3, 1.2], "factors": [3, 0]}, [0.9, 2.4, 3.0, 3.0]),
        ({"factors": [0, 4], "period": 0.8}, [0.4, 1.6, 2.8, 3.2]),
        ({"times": [0, 2], "factors": [0, 4], "interpolation": "linear"}, [0.25, 1, 2.25, 4]),
    ],
    ids=["stepped", "periodic", "linear"],
)
def test_survivors_of_a_changing_death_rate(solver, forcing, exposures):
    counts = by_realisation(solve(dying(**forcing).replace(FINE), solver))[0, 1:, 0]
    assert counts == approx(1e12 * np.exp(-0.5 * np.array(exposures)), rel=2e-4)


SEASONAL = {"times": [0.25, 0.75], "factors": [6, 0], "period": 1}
RECRUITS = np.column_stack([[25, 50, 75, 100], [75, 150, 225, 300]])


@pytest.mark.parametrize("solver", DETERMINISTIC)
def test_seasonal_recruits_have_their_mean(solver):
    scenario = recruiting(**SEASONAL).replace(cohort={"name": "b", "born": [0, 2], "species": "b"})
    solution = solve(scenario, solver)
    assert by_realisation(solution)[0, 1:] == approx(RECRUITS)
    assert solution.cohorts["count"].to_numpy() == approx(RECRUITS[:, 1])


def test_seasonal_recruits_are_a_poisson_count():
    scenario = recruiting(**SEASONAL)
    variances = linear_noise(scenario).totals["count_variance"].to_numpy()
    assert variances.reshape(-1, 2)[1:] == approx(RECRUITS)
    counts = by_realisation(solve(scenario, "langevin", realisations=range(60)))[:, 1:]
    assert_mean(counts, RECRUITS, resolving=0.13)
    assert_mean(squares(counts), RECRUITS)
    steps = np.diff(counts, axis=1) / np.sqrt(np.diff(RECRUITS, axis=0))  # which are independent
    assert_mean(squares(steps[..., 1]).ravel(), 1.0, resolving=0.5)


@pytest.mark.parametrize(
    ("solver", "paths", "resolving"),
    [
        ("jump-growth", 60, 0.2),
        *(pytest.param(solver, 1000, 0.05, marks=pytest.mark.validation) for solver in SOLVERS),
    ],
)
def test_log_survival_under_noise_has_the_lognormal_moments(solver, paths, resolving):
    scenario = dying(realisations=paths, noise=NOISE | {"step": 0.2})
    logs = np.log(by_realisation(solve(scenario, solver))[:, -1, 0] / 1e12)

    def covariance(lag):
        return math.expm1(math.log1p(0.6**2) * math.exp(-lag / 0.5))

    variance = 0.5**2 * 2 * integrate.quad(lambda lag: (2 - lag) * covariance(lag), 0, 2)[0]
    assert_mean(logs, -1.0, resolving=resolving)
    assert_mean(squares(logs), variance, resolving=8 * resolving)


@pytest.mark.parametrize("solver", SOLVERS)
def test_each_realisation_meets_the_engines_path_of_its_number(solver):
    scenario = dying(1e12, 3, noise=NOISE)
    solution = solve(scenario, solver)
    for number, count in enumerate(by_realisation(solution)[:, -1, 0]):
        path = realise(scenario.replace({"initial.count": 1}), number)["forcing"]
        own = solution.forcing.query(f"realisation == {number}")
        assert (own.time.tolist(), own.factor.tolist()) == (
            path["time"].tolist(),
            path["factor"].tolist(),
        )
        exposure = path["factor"] @ np.diff(path["time"], append=2)
        assert count == approx(1e12 * math.exp(-0.5 * exposure), rel=2e-3)
    alone = solve(scenario, solver, realisations=[2]).totals
    pd.testing.assert_frame_equal(
        alone, solution.totals.query("realisation == 2").reset_index(drop=True)
    )


def test_a_replicate_has_the_same_weather_and_other_deaths():
    first, second = (solve(dying(1e6, noise=NOISE), "langevin", replicate=k) for k in (0, 1))
    assert first.forcing.equals(second.forcing)
    assert 0 < abs(first.totals["count"].iloc[-1] - second.totals["count"].iloc[-1]) < 3000
    with pytest.raises(InputError, match="whole numbers"):
        solve(dying(noise=NOISE), realisations=[-1])


def test_noise_without_a_seed_gets_one_that_repeats_it():
    solution = solve(dying(noise=NOISE).replace({"run.seed": None}))
    assert solution.forcing.factor.nunique() > 30
    assert solve(solution.scenario).totals.equals(solution.totals)


def test_a_sweep_shares_its_paths_and_stores_them(tmp_path):
    sweep = {"forcing.noise.sd": [0, 0.3], "death.rate": [0.5, 1.0]}
    results = solve_to(dying(1e6, 2, noise=NOISE).replace(FINE, sweep=sweep), tmp_path / "out")
    last = results.table("totals").query("time == 2")
    assert last.point.tolist() == [0, 1, 2, 2, 3, 3]
    logs = np.log(last["count"].to_numpy() / 1e6)
    assert logs[[1, 4, 5]] == approx(2 * logs[[0, 2, 3]], rel=1e-3)
    assert logs[0] == approx(-1, rel=1e-3)
    assert results.table("forcing").groupby("point").size().tolist() == [1, 1, 82, 82]


def test_forcing_is_stored_though_the_first_point_has_none(tmp_path):
    sweep = {"forcing": [[], [{"setting": "death.rate", "factors": 2}]]}
    results = solve_to(dying(factors=1).replace(sweep=sweep), tmp_path / "out")
    assert results.table("forcing")[["point", "factor"]].values.tolist() == [[1, 2]]


def test_plankton_out_of_reach_regrows_to_a_forced_capacity_at_a_forced_pace():
    scenario = plain(
        plankton={"weights": [1e-6, 1e-2], "density": 10, "regrowth": {"rate": 1}},
        forcing=[
            {"setting": "plankton.capacity", "times": [0.5], "factors": [3]},
            {"setting": "plankton.regrowth.rate", "factors": [2]},
        ],
    )
    count = solve(scenario.replace(FINE)).resources.query("time == 1")["count"].sum()
    assert count == approx(1000 * (3 - 2 * math.exp(-1)), rel=1e-3)


def test_food_from_outside_is_forced():
    """Meeting 6w with room for 6w, they eat 3w and grow at the rate 1."""
    scenario = fed_from_outside(
        {"forcing": {"setting": "predation.external_encounter", "factors": 2}}
    )
    fed = by_realisation(solve(scenario), "biomass")[0, :, 0]
    assert fed[1] / fed[0] == approx(math.e, rel=2e-3)


def doubled(scenario, *keys):
    """The scenario with some settings forced to twice their value, and with them written so."""
    forced = scenario.replace(forcing=[{"setting": key, "factors": 2} for key in keys])
    return forced, scenario.replace({key: 2 * scenario.lookup(key) for key in keys})


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize(
    ("make", "keys"),
    [
        (four_processes, ["predation.search_rate", "spawning.rate", "recruitment.rate"]),
        (fishery, ["predation.search_rate", "reproduction.max_recruitment"]),
    ],
)
def test_a_constant_factor_is_a_setting_written_so(solver, make, keys):
    scenario = make({"run.duration": 0.5, "solver.spacing": 0.15, "cohort": None})
    scenario = scenario.replace({"plankton.regrowth": None}) if scenario.plankton else scenario
    forced, written = doubled(scenario, *keys)
    if scenario.plankton and solver != "langevin":  # whose draws a last digit can change
        more = {"setting": "plankton.capacity", "factors": 2}
        forced = forced.replace(forcing=[*forced.forcing, more])
        written = written.replace({"plankton.coefficient": 2 * scenario.plankton.coefficient})
    found = solve(forced, solver).totals
    pd.testing.assert_frame_equal(found, solve(written, solver).totals, rtol=1e-5, atol=1e-6)
    assert_ledger_balances(found)


def test_fluctuations_under_a_constant_factor_are_those_of_a_setting_written_so():
    scenario = four_processes({"run.duration": 0.5, "solver.spacing": 0.25, "cohort": None})
    pair = doubled(scenario, "predation.search_rate", "spawning.rate", "recruitment.rate")
    pd.testing.assert_frame_equal(*(linear_noise(one).totals for one in pair), rtol=1e-4)


def test_the_chain_rule_has_the_factors():
    equation = equation_of(sea(WEATHER | {"solver.spacing": 0.4}), "jump-growth", traced=False)
    linear, state = Linearised(equation), equation.start()
    state[equation.free] += linear.floor(state)
    scale = linear.typical(state) / linear.typical(state)[:, None]
    expected = linear.by_differences(state) * scale
    assert linear.by_chain_rule(state) * scale == approx(
        expected, abs=1e-3 * np.abs(expected).max()
    )


def test_the_engine_follows_the_solver_through_the_same_weather():
    run = {"run.method": "tau-leap", "run.agents": 4000, "volume": 3e7}
    scenario = sea(WEATHER | run | {"run.realisations": 8, "run.record_every": 0.5})
    solution, found = solve(scenario), sample(scenario, 8)[:, 1:]
    calm = solve(sea(run | {"run.record_every": 0.5}))
    for column in ("count", "biomass", "ssb"):
        expected = by_realisation(solution, column)[:, 1:]
        few = column == "ssb"  # few agents are adult cod
        resolving = np.array([0.06, 0.5 if few else 0.04])
        assert_mean(found[column] / expected, 1.0, allowing=3e-3, resolving=resolving)
        assert np.abs(by_realisation(calm, column)[:, 1:] / expected - 1).max() > 0.2


def test_a_steady_state_holds_the_end_of_a_trend_and_the_mean_of_a_cycle():
    forcing = [
        {"setting": "recruitment.rate", "times": [0, 0.75], "factors": [0, 8], "period": 1},
        {"setting": "death.rate", "times": [0, 4], "factors": [1, 3], "interpolation": "linear"},
        {"setting": "death.rate", "name": "luck", "noise": NOISE},
    ]
    temperature = {"reference": 0, "values": [0, 10], "period": 0.3, "death": {"q10": 3}}
    scenario = recruiting(factors=1).replace(
        death={"rate": 0.5}, forcing=forcing, temperature=temperature
    )
    words = "death.rate as at time 2; the mean of recruitment.rate, temperature.*no noise in luck"
    with pytest.warns(UserWarning, match=words):
        assert steady_state(scenario).spectra["count"].sum() == approx(200 / (0.5 * 2 * 2))


def test_a_steady_start_holds_time_0_and_says_so(caplog):
    forcing = {"times": [0, 2], "factors": [3, 0], "interpolation": "linear", "noise": NOISE}
    scenario = recruiting(**forcing).replace(death={"rate": 0.5}, initial="steady")
    with caplog.at_level(logging.INFO, "jumpgrowth"):
        assert by_realisation(solve(scenario))[0, 0] == approx([100, 300])
    assert "as at time 0; no noise in recruitment.rate (b)" in caplog.text
    assert sum(scenario.snapshots()[0].count) == approx(400)


@pytest.mark.parametrize("steady", [False, True])
def test_linear_noise_refuses_noisy_forcing(steady):
    with pytest.raises(InputError, match="cannot follow the noise of death"):
        linear_noise(dying(noise=NOISE), steady=steady)


def test_a_calibration_holds_under_the_factors_of_time_0():
    forcing = [
        {"setting": key, "times": [0, 30], "factors": [factor, 1]}
        for key, factor in (("max_recruitment", 2), ("reproduction", 0.5), ("capacity", 1.3))
    ]
    survey = pd.DataFrame({"species": ["Sprat", "Cod"], "biomass_observed": [0.5, 1.0]})
    scenario = sea({"forcing": forcing, "run.duration": 20, "solver.spacing": 0.2})
    with pytest.warns(UserWarning, match="as at time 0"):
        fit = analysis.calibrate(scenario, survey, reproduction_level=0.6, scale=1)
    assert fit.table.reproduction_level.to_numpy() == approx(0.6, rel=2e-3)
    biomass = by_realisation(solve(fit.scenario), "biomass")[0, -1]
    assert biomass / 3000 == approx([0.5, 1.0], rel=3e-3)


@pytest.mark.parametrize("solver", ["jump-growth", "langevin"])
def test_spawning_biomass_weighs_each_organism_by_its_ogive(solver):
    weights = [0.5, 8.0, 10.0, 30.0]
    scenario = scenario_of(
        species={"name": "a", "maturity_weight": 10},
        maturation={"steepness": 5},
        initial={"organisms": {"weight": weights}},
    )
    expected = sum(w / (1 + (w / 10) ** -5) for w in weights)
    assert solve(scenario, solver).totals.ssb.to_numpy() == approx(expected)
    assert solve(scenario.replace(maturation=None), solver).totals.ssb.to_numpy() == approx(40)
    assert solve(dying(factors=1), solver).totals.ssb.isna().all()


@pytest.mark.parametrize("maturity", [2.0, 2.03, 2.06])
@pytest.mark.parametrize("ogive", [None, {"at": [1e-3, 1.1, 1.1001, 1e3], "values": [0, 0, 1, 1]}])
def test_a_step_in_the_ogive_may_fall_within_a_cell(maturity, ogive):
    """The density is 1000 / w from 1 to e."""
    scenario = plain(
        species={"name": "a", "maturity_weight": maturity}, maturation=ogive and {"mature": ogive}
    )
    step = maturity * (1.10005 if ogive else 1)
    assert solve(scenario).totals.ssb.iloc[0] == approx(1000 * (math.e - step), rel=3e-4)


@pytest.mark.parametrize("solver", SOLVERS)
def test_a_change_may_fall_a_rounding_error_from_a_record(solver):
    scenario = dying(times=[0.5 + 1e-15, 1 - 1e-15], factors=[3, 1]).replace(FINE)
    assert by_realisation(solve(scenario, solver))[0, -1] == approx(1e12 * math.exp(-1.5), rel=2e-4)
