"""Environmental scatter, told from the rest, for survivors of a noisy death rate."""

import numpy as np
import pytest
from pytest import approx
from scipy import stats

from abm.biology.environment import Climate, Environment
from abm.biology.parameters import biology_of
from analysis import solve_to, split_scatter
from tests.support.made_up import scenario_of, stored, tables_of

COUNT = 4000
AGENTS = {"method": "tau-leap", "agents": 100}


def noisy(realisations, **sections):
    """The death rate has one random factor for the whole run."""
    noise = {"sd": 0.05, "correlation_time": 0, "step": 2}
    return scenario_of(
        realisations,
        every=1,
        death={"rate": 1},
        initial={"weights": [1, {"log": 1}], "exponent": 1, "count": COUNT},
        forcing={"setting": "death.rate", "noise": noise},
        solver={"spacing": 1},
        **sections,
    )


def survivors(scenario, together=1):
    """Tables of binomial survivors, who die `together`, and each path's chance of survival."""
    climate, numbers = Climate(scenario, biology_of(scenario)), range(scenario.run.realisations)
    chances = np.exp([-Environment(climate, 1, k).path.values[0, 0] for k in numbers])
    counts = np.zeros((len(chances), 2, 1, 4))
    counts[:, 0, 0, 0] = COUNT
    counts[:, 1, 0, 0] = together * np.random.default_rng(1).binomial(COUNT // together, chances)
    tables = tables_of(scenario, counts)
    tables["totals"]["agents"] /= together
    return tables, chances


@pytest.mark.parametrize("together", [1, 8])
def test_each_part_has_its_closed_form(tmp_path, together):
    scenario = noisy(40, run=AGENTS if together > 1 else {})
    tables, chances = survivors(scenario, together)
    found = split_scatter(stored(tmp_path / "out", scenario, tables)).iloc[-1]
    assert found["environmental"] == approx(stats.variation(chances, ddof=1), rel=0.02)
    binomial = together * np.mean(chances * (1 - chances)) / COUNT / chances.mean() ** 2
    rest = found["demographic"] ** 2 + found["sampling"] ** 2
    assert rest == approx(binomial, rel=3 * (2 / 39) ** 0.5)
    assert (found["sampling"] > 0) == (together > 1)
    assert found["scatter"] ** 2 > 1.2 * rest


def test_a_sweep_has_the_column_at_its_calm_points_and_a_calm_run_has_none(tmp_path):
    scenario = noisy(3, sweep={"forcing.noise.sd": [0, 0.05]})
    tables = [survivors(one)[0] for _, one in scenario.points()]
    results = stored(tmp_path / "out", scenario, *tables)
    calm, rough = (row for _, row in split_scatter(results).query("time == 1").iterrows())
    assert (calm["environmental"], calm["demographic"]) == (0, calm["scatter"])
    assert rough["environmental"] > 0
    assert "environmental" not in split_scatter(results.at(0))


def test_a_solvers_scatter_is_all_environmental(tmp_path):
    found = split_scatter(solve_to(noisy(3), tmp_path / "out", "von-foerster")).iloc[-1]
    assert found["environmental"] == found["scatter"] > 0
    assert found["demographic"] == found["sampling"] == 0


def test_what_no_solver_follows_is_not_split(tmp_path):
    frailty = {"name": "z", "sd": 0.1, "heritability": 0, "rates": {"death": 1}}
    scenario = noisy(3, trait=frailty)
    with pytest.warns(UserWarning, match=r"no solver follows trait\.z\.rates"):
        found = split_scatter(stored(tmp_path / "out", scenario, survivors(scenario)[0])).iloc[-1]
    assert found["scatter"] > 0
    assert found[["environmental", "demographic", "sampling"]].isna().all()
