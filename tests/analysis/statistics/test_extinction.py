import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy.integrate import quad

from abm.store import results as reader
from analysis import solve
from analysis.statistics.extinction import extinction
from tests.support.made_up import scenario_of, stored, tables_of


def test_three_organisms_die_out_as_the_last_of_three_exponential_lives(tmp_path, monkeypatch):
    monkeypatch.setattr(reader, "BATCH_ROWS", 10_000)
    scenario = scenario_of(2000, duration=2, every=0.1)
    lives = np.random.default_rng(1).exponential(1, (2000, 1, 1, 4)) * [1, 1, 1, 0]
    counts = lives > scenario.run.record_times()[:, None, None]
    results = stored(tmp_path / "out", scenario, tables_of(scenario, 1.0 * counts))
    found = extinction(results).iloc[0]
    chance = (1 - np.exp(-2)) ** 3
    time = 2 - quad(lambda t: (1 - np.exp(-t)) ** 3, 0, 2)[0] / chance
    error = (chance * (1 - chance) / 2000) ** 0.5
    assert found["probability"] == approx(chance, abs=3 * error)
    assert found["high"] - found["low"] == approx(2 * 1.96 * error, rel=0.05)
    assert found["mean_time"] == approx(time, abs=3 * found["mean_time_error"])
    assert found["mean_time_error"] < 0.015


def test_a_species_that_comes_back_was_not_extinct():
    counts = {"back": [1, 0, 1, 1], "twice": [1, 0, 1, 0], "never": [0, 0, 0, 0]}
    totals = pd.DataFrame(counts).rename_axis("time").reset_index().assign(realisation=0)
    totals = totals.melt(["realisation", "time"], var_name="species", value_name="count")
    found = extinction(totals)
    assert found["extinct"].tolist() == [0, 1, 1]
    assert found["mean_time"].tolist()[1:] == [2.5, 0]
    assert extinction(totals, community=True)["extinct"].tolist() == [0]


def test_agents_that_stand_for_many_bring_a_warning(tmp_path):
    scenario = scenario_of(2, run={"method": "tau-leap", "agents": 100})
    tables = tables_of(scenario, np.full((2, 5, 1, 4), 1e6))
    tables["totals"]["agents"], tables["totals"]["excess_variance"] = 50, 8e4
    results = stored(tmp_path / "out", scenario, tables)
    for source in (results, results.spectra, pd.read_parquet(results.folder / "totals")):
        with pytest.warns(UserWarning, match=r"run\.agents"):
            extinction(source)


@pytest.mark.filterwarnings("error")
def test_whole_organisms_bring_no_warning(tmp_path):
    results = stored(
        tmp_path / "out", scenario_of(2), tables_of(scenario_of(2), np.ones((2, 5, 1, 4)))
    )
    assert extinction(results).equals(extinction(results.totals))


def test_a_solver_gives_no_probability(tmp_path):
    solution = solve(scenario_of(1, death={"rate": 20}))  # ten organisms, all but surely gone
    for source in (solution.totals, solution.spectra, solution.save(tmp_path / "out")):
        with pytest.warns(UserWarning, match="solver's densities"):
            assert extinction(source)[["probability", "low", "high"]].isna().all(axis=None)
