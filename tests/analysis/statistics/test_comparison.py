"""Comparing stored ensembles, drawn here from the exact law of pure death, with the solvers."""

import json

import numpy as np
import pytest
from pytest import approx

from abm.ensemble import run
from abm.errors import InputError
from abm.store import Results
from analysis.reference import solve
from analysis.statistics.comparison import compare, comparing
from analysis.statistics.scatter import split_scatter
from tests.support.made_up import dying, scenario_of, stored, survivors, tables_of


def test_binomial_survivors_agree_in_mean_and_variance(tmp_path):
    found = compare(dying(tmp_path / "out", 32).folder)
    assert (found.means.differs, found.variances.differs) == (False, False)
    assert found.means.outcome == "agrees"
    assert str(found).startswith("Means: agrees within ")
    chance = np.exp(-found.bins["time"].to_numpy()) / 4
    assert found.bins["theory_variance"].to_numpy() == approx(
        4000 * chance * (1 - chance), rel=0.01
    )
    later = found.distance.iloc[1:]
    assert later["distance"].mean() == approx(later["noise"].mean(), rel=0.6)


def test_a_death_rate_five_percent_too_high_is_found(tmp_path):
    found = compare(dying(tmp_path / "out", 32, rate=1.05), variances=False)
    assert found.means.differs
    assert found.distance["distance"].iloc[-1] == approx(1 - np.exp(-0.05), abs=0.015)
    assert "differ from the jump-growth solver's by more than sampling error" in str(found)


@pytest.mark.parametrize("solver", ["jump-growth", "langevin"])
def test_organisms_that_die_in_fours_have_the_right_mean_and_the_wrong_variance(tmp_path, solver):
    found = compare(dying(tmp_path / "out", 32, together=4), solver)
    assert (found.means.differs, found.variances.differs) == (False, True)
    overall = found.variances.tests.iloc[0]
    assert overall["found"] == approx(4, abs=4 * overall["error"])


def test_one_realisation_gives_a_distance_but_no_verdict(tmp_path):
    found = compare(dying(tmp_path / "out", 1))
    assert (found.means.differs, found.variances.differs) == (None, None)
    assert found.means.headline == found.variances.headline == "cannot tell: run 7 more"
    assert 0 < found.distance["distance"].max() < 0.2


def test_the_tolerance_is_a_share_that_the_solver_can_be_held_to(tmp_path):
    results = dying(tmp_path / "out", 32)
    assert compare(results, tolerance=0.005, variances=False).means.outcome == "cannot tell"
    for tolerance in (5, 0.001, float("nan"), "5%"):
        with pytest.raises(InputError, match=r"For 5%, give 0\.05"):
            compare(results, tolerance=tolerance)


def test_a_finer_grid_removes_a_difference_that_was_the_solvers(tmp_path):
    scenario = scenario_of(
        16,
        respiration={"rate": 1, "exponent": 1, "step": 0.01},
        initial={"weights": [{"log": 2}, {"log": 3}], "exponent": 1, "count": 4000},
        output={"bin_width": 0.5},
        solver={"spacing": 0.5},
    )
    results = run(scenario, tmp_path / "out", workers=1)
    assert compare(results, variances=False).means.differs
    finer = compare(results, variances=False, spacing=0.01)
    assert finer.means.outcome == "agrees"
    assert "cells are 0.01 wide" in str(finer)


@pytest.mark.parametrize(
    ("rate", "spacing", "advised"),
    [(1.025, 0.04, "0.02."), (1.2, 0.1, "0.05."), (1.2, 0.04, "")],
)
def test_a_small_difference_or_a_coarse_grid_brings_advice(tmp_path, rate, spacing, advised):
    results = dying(tmp_path / "out", 64, rate, solver={"spacing": spacing})
    means = compare(results, variances=False).means
    assert means.differs
    assert means.text.partition("--spacing ")[2] == advised


def test_it_says_when_the_spectra_part(tmp_path):
    scenario = dying(tmp_path / "true", 32).scenario
    counts = survivors(scenario) * np.array([1, 1, 1.2, 1.2, 1.2])[:, None, None]
    found = compare(
        stored(tmp_path / "out", scenario, tables_of(scenario, counts)), variances=False
    )
    assert found.means.since == 0.5
    assert found.size.endswith("apart from time 0.5 on.")


def test_an_extinct_ensemble_is_no_distance_from_a_vanishing_solution(tmp_path):
    scenario = dying(tmp_path / "slow", 8).scenario.replace({"death.rate": 80})
    found = compare(
        stored(tmp_path / "out", scenario, tables_of(scenario, survivors(scenario, 80)))
    )
    assert found.means.differs is False
    assert found.distance["distance"].isna().tolist() == [False, True, True, True, True]


def test_a_solvers_own_folder_has_no_verdict(tmp_path):
    results = solve(dying(tmp_path / "run", 4).scenario).save(tmp_path / "solved")
    found = compare(results, "diffusion")
    assert (found.means.differs, found.notes) == (None, ())
    assert found.distance["distance"].max() < 1e-3


def cut_short(folder, stopped):
    """Ten realisations of which the last ends at time 0.5."""
    scenario = dying(folder / "whole", 10).scenario
    tables = tables_of(scenario, survivors(scenario))
    tables = {n: t[(t["realisation"] < 9) | (t["time"] <= 0.5)] for n, t in tables.items()}
    path = stored(folder / "out", scenario, tables).folder / "run.json"
    path.write_text(
        json.dumps(json.loads(path.read_text()) | {"finished": False, "stopped": stopped})
    )
    with pytest.warns(UserWarning, match="unfinished"):
        return Results(path.parent)


def test_a_realisation_still_under_way_is_left_out(tmp_path):
    found = compare(cut_short(tmp_path, []))
    assert (found.realisations, found.distance["time"].max()) == (9, 1)
    assert "9 of 10 realisations" in str(found)


def test_the_comparison_ends_where_a_realisation_exploded(tmp_path):
    found = compare(cut_short(tmp_path, [{"point": 0, "realisation": 9, "message": "Too many."}]))
    assert (found.realisations, found.distance["time"].max()) == (10, 0.5)
    assert found.means.differs is False


def test_costly_variances_are_cut_short_or_left_out_and_it_says_so(tmp_path, monkeypatch):
    results = dying(tmp_path / "out", 8)
    monkeypatch.setattr(comparing, "MOST_KEPT", 2 * 4**2)
    assert "only up to time 0.5" in compare(results).variances.text
    monkeypatch.setattr(comparing, "MOST_KEPT", 0)
    assert "would take minutes" in compare(results).variances.text
    assert compare(results, variances=True).variances.differs is False


def test_a_sweep_is_compared_a_point_at_a_time(tmp_path):
    results = dying(tmp_path / "out", 8, sweep={"death.rate": [1, 2]})
    assert [compare(results.at(k), variances=False).means.differs for k in (0, 1)] == [False, True]
    with pytest.raises(InputError, match=r"results\.at"):
        compare(results)
    with pytest.raises(InputError, match="Did you mean langevin"):
        compare(results.at(0), "langevine")


def test_the_scatter_of_agents_is_split_into_its_two_parts(tmp_path):
    scenario = scenario_of(400, run={"method": "tau-leap", "agents": 100})
    counts = 5 * np.random.default_rng(1).poisson(200, (400, 5, 1, 4)) * [1, 0, 0, 0]
    tables = tables_of(scenario, counts)
    tables["totals"]["agents"] /= 5
    found = split_scatter(stored(tmp_path / "out", scenario, tables))
    assert found["demographic"].mean() == approx(1000**-0.5, rel=0.005)
    assert found["sampling"].mean() == approx((4 / 1000) ** 0.5, rel=0.06)


def test_whole_organisms_have_no_sampling_scatter(tmp_path):
    found = split_scatter(dying(tmp_path / "out", 32, together=4)).iloc[1:]
    assert found["sampling"].tolist() == [0] * 4
    assert found["demographic"].equals(found["scatter"])


def test_a_short_last_interval_and_several_species_are_compared_like_any_other(tmp_path):
    results = dying(tmp_path / "out", 32, duration=1.1, species=[{"name": "b"}, {"name": "a"}])
    found = compare(results)
    assert (found.means.differs, found.variances.differs) == (False, False)
    last = found.bins.query("time == 1.1")
    chance = np.exp(-1.1)
    assert last["mean"].sum() == approx(4000 * chance, abs=4 * (4000 * chance / 32) ** 0.5)


def in_good_and_bad_years(folder, realisations, rate=1.0):
    """Binomial survivors of a noisy death rate, `rate` times that of their scenario."""
    noise = {"sd": 0.6, "correlation_time": 0, "step": 0.25}
    scenario = scenario_of(
        realisations,
        death={"rate": 1},
        initial={"weights": [1, {"log": 4}], "exponent": 1, "count": 20000},
        forcing=[{"setting": "death.rate", "noise": noise}],
        solver={"spacing": 0.25},
    )
    ran = run(scenario.replace({"death.rate": rate}), workers=1)
    counts = ran.spectra["count"].to_numpy().reshape(realisations, 5, 1, 4)
    return stored(folder, scenario, tables_of(scenario, counts))


@pytest.mark.parametrize("solver", ["jump-growth", "langevin"])
def test_good_and_bad_years_cancel_since_the_solver_meets_the_same(tmp_path, solver):
    results = in_good_and_bad_years(tmp_path / "out", 12)
    last = results.totals.query("time == 1")["count"]
    assert last.sem() / last.mean() > 0.05  # which would hide all that follows
    found = compare(results, solver)
    assert found.means.outcome == "agrees"
    assert "own path" in found.notes[0]
    assert (found.variances.differs is False) == (solver == "langevin")
    later = found.distance.iloc[1:]
    assert later["distance"].mean() == approx(later["noise"].mean(), rel=0.7)
    wrong = compare(in_good_and_bad_years(tmp_path / "wrong", 12, rate=1.1), solver)
    assert wrong.means.differs


def test_no_more_realisations_are_asked_for_than_paths_are_solved(tmp_path, monkeypatch):
    monkeypatch.setattr(comparing, "MOST_PATHS", 9)
    found = compare(in_good_and_bad_years(tmp_path / "out", 12), tolerance=0.004)
    assert found.realisations == 9
    assert "Only the first 9 of 12" in found.notes[0]
    assert found.means.headline == "cannot tell"
    assert "at most 9 paths" in found.means.text


def test_a_langevin_run_is_not_held_against_itself(tmp_path):
    results = solve(dying(tmp_path / "run", 8).scenario, "langevin").save(tmp_path / "solved")
    assert compare(results, "langevin", variances=False).distance["distance"].iloc[-1] > 1e-3
