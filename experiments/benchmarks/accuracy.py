"""The error of leaps against the exact engine, with the feeding of the `ocean` preset.

In the preset, the chance fates of a few large predators swamp an error of 1% in any ensemble that
the exact engine can afford. So here organisms above 0.02 g are a reservoir that only eats.
"""

import numpy as np
import pandas as pd

from abm.ensemble import run
from abm.readers import load_scenario
from abm.scenario import Scenario
from analysis.reference.solving import solve

EXACT_RUNS, LEAPED_RUNS = 48, 480
SETTINGS = (0.5, 0.05, 0.02)
TOP = 0.02


def main() -> None:
    """Print the relative error at each setting, with its standard error."""
    small = _scenario(volume=2, realisations=LEAPED_RUNS)
    exact = _outcomes(small.replace({"run.method": "exact", "run.realisations": EXACT_RUNS}))
    print("Against the exact engine")
    _print_errors(small, exact.mean(), exact.sem())

    large = _scenario(volume=100, realisations=8)
    limit = solve(large.replace({"solver.spacing": 0.005, "solver.tolerance": 1e-4}))
    totals, cohort = limit.totals.iloc[-1], limit.cohorts.iloc[-1]
    values = [totals["count"], totals["biomass"], cohort["mean_weight"], cohort["weight_variance"]]
    print("In 50 times the volume, against the jump-growth equation")
    _print_errors(large, pd.Series(values, exact.columns), 0.0)


def _scenario(volume: int, realisations: int) -> Scenario:
    ocean = load_scenario("ocean")
    tagged = {"weight": 0.0015, "count": 1250 * volume}
    return ocean.replace(
        {"run.duration": 1, "run.record_every": 1, "run.realisations": realisations},
        volume=volume,
        weights=[ocean.weights[0], TOP],
        reservoir={"weights": [TOP, 3], "exponent": 2.15, "coefficient": 1, "roles": ["predator"]},
        initial=[{"weights": [ocean.weights[0], TOP], "exponent": 2.15, "density": 2400}, tagged],
        cohort={"name": "equals", "weights": [0.0015, 0.00150001]},
    )


def _print_errors(scenario: Scenario, true: pd.Series, doubt: pd.Series | float) -> None:
    print(f"{'accuracy':<10}" + "".join(f"{column:>22}" for column in true.index))
    for setting in SETTINGS:
        leaped = _outcomes(scenario.replace({"run.accuracy": setting}))
        errors, doubts = leaped.mean() / true - 1, np.hypot(leaped.sem(), doubt) / true
        cells = (f"{errors[column]:+.2%} ± {doubts[column]:.2%}" for column in true.index)
        print(f"{setting:<10}" + "".join(f"{cell:>22}" for cell in cells))


def _outcomes(scenario: Scenario) -> pd.DataFrame:
    results = run(scenario, progress=False)
    outcomes = results.totals.query("time == 1").set_index("realisation")[["count", "biomass"]]
    weights = results.cohorts.query("time == 1").groupby("realisation")["weight"]
    return outcomes.assign(**{"cohort's mean": weights.mean(), "cohort's variance": weights.var()})
