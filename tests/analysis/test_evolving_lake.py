"""The study in docs/evolution.md, against a life table that shares no code with the engines."""

import math
import re
from pathlib import Path

import numpy as np
import pytest
import tomli_w
from pytest import approx
from scipy import integrate, optimize

import abm
import analysis
from tests.support.statistics import assert_mean

CAUGHT = {"unfished": (0, 0), "minimum size": (150, math.inf), "slot limit": (150, 450)}
START, SD, HERITABILITY = math.log(290), 0.25, 0.4
DEVIATES, SHARES = np.linspace(-4, 4, 33), np.exp(-(np.linspace(-4, 4, 33) ** 2) / 2)


def life_table(log_maturity, case):
    """The eggs of a lifetime, and the mean age at which they are laid."""
    maturity, (low, high) = math.exp(log_maturity), CAUGHT[case]
    final = 4 * maturity
    w = np.union1d(np.geomspace(1, final, 2000)[:-1], final * (1 - np.geomspace(0.5, 1e-8, 600)))
    surplus, psi = 6 * w ** (2 / 3), (w / final) ** (1 / 3) / (1 + (w / maturity) ** -10)
    slowness, death = 1 / (surplus * (1 - psi)), 0.5 + 0.5 * ((w >= low) & (w < high))
    age, hazard = integrate.cumulative_trapezoid([slowness, death * slowness], w, initial=0)
    laying = np.exp(-hazard) * psi * surplus / 2
    eggs, aged = integrate.trapezoid([laying, laying * age], age)
    return eggs, aged / eggs


def selection_at(mean, case):
    """The differential and the generation time, where ln w* is normal."""
    eggs, ages = np.array([life_table(mean + SD * z, case) for z in DEVIATES]).T
    return np.average([SD * DEVIATES, ages], axis=1, weights=SHARES * eggs)


def predicted(case, years):
    """The mean of ln w* by the breeder's equation, after so many years of a case."""

    def rate(_, mean):
        differential, generation = selection_at(mean[0], case)
        return [HERITABILITY * differential / generation]

    return integrate.solve_ivp(rate, (0, years), [START], rtol=1e-4).y[0, -1]


def test_the_unfished_lake_starts_near_its_evolutionary_equilibrium():
    best = optimize.minimize_scalar(lambda x: -life_table(x, "unfished")[0], (5, 6)).x
    fish = abm.load_scenario("evolving-lake").species[0]
    assert fish.maturity_weight == approx(math.exp(best), rel=0.03)
    assert predicted("unfished", 120) == approx(math.log(fish.maturity_weight), abs=0.005)


@pytest.mark.validation
def test_fishing_moves_the_maturity_weight_as_the_breeders_equation_says():
    changes = {"run.realisations": 8, "run.accuracy": 0.2, "cohort": None}
    results = abm.run(abm.load_scenario("evolving-lake", changes), workers=1)
    for case, last in results.table("traits").query("time == 120").groupby("case"):
        assert_mean(last["log_mean"], predicted(case, 100), resolving=0.025)


@pytest.mark.validation
def test_real_drift_is_the_share_of_the_scatter_that_whole_fish_would_give():
    fixed = dict.fromkeys(f"species.{key}" for key in ("maturity_weights", "maturity_sd"))
    changes = fixed | dict.fromkeys(["sweep", "cohort", "fishing", "species.heritability"])
    changes |= {"trait": {"name": "z", "sd": 0.3, "heritability": 1}, "initial.count": 20000}
    changes |= {"volume": 10, "run.duration": 30, "run.record_every": 5}
    whole = abm.load_scenario("evolving-lake", changes | {"run.realisations": 24})
    whole = whole.replace({"run.accuracy": 0.3})
    real = analysis.evolution(abm.run(whole, workers=1)).iloc[-1]
    with pytest.warns(UserWarning, match="Drift comes partly"):
        merged = analysis.evolution(abm.run(whole.replace({"run.agents": 2000}), workers=1))
    merged = merged.iloc[-1]
    # The logarithm of a ratio of two variances from 24 values has a standard error of 0.42.
    measured = (real["scatter"] / merged["scatter"]) ** 2
    assert math.log(merged["real_drift"] / measured) == approx(0, abs=3 * 0.42)
    assert merged["real_drift"] < 0.1


@pytest.mark.filterwarnings("ignore:The fish of the cohort")
def test_the_study_runs_as_written_but_for_its_size(tmp_path, monkeypatch):
    page = (Path(__file__).parents[2] / "docs" / "evolution.md").read_text("utf-8")
    code = re.findall(r"^```py\n(.*?)^```", page, re.M | re.S)[0]
    small = {"run.realisations": 1, "run.accuracy": 0.5, "run.duration": 40, "cohort.fraction": 0.1}
    monkeypatch.chdir(tmp_path)
    Path("evolving-lake").write_text(
        tomli_w.dumps(abm.load_scenario("evolving-lake", small).to_dict())
    )
    exec(code.replace('"lake")', '"lake", workers=1)'), names := {"__name__": "__main__"})
    assert len(code.splitlines()) <= 20
    assert list(names["offspring"]["case"].unique()) == list(CAUGHT)
    assert Path("evolution.png").exists()
