"""The error of leaps against the exact engine, with the feeding of the `ocean` preset.

In the preset, the chance fates of a few large predators swamp an error of 1% in any ensemble that
the exact engine can afford. So here organisms above 0.02 g are a reservoir that only eats.
"""

import numpy as np
import pandas as pd

from abm.ensemble import run
from abm.scenario import Scenario, load_scenario

EXACT_RUNS, LEAPED_RUNS = 48, 480
SETTINGS = (0.5, 0.2, 0.05)
TOP = 0.02


def main() -> None:
    """Print the relative error at each setting, with its standard error."""
    ocean = load_scenario("ocean")
    tagged = {"weight": 0.0015, "count": 2500}
    scenario = ocean.replace(
        {"run.duration": 1, "run.record_every": 1, "run.realisations": LEAPED_RUNS},
        volume=2,
        weights=[ocean.weights[0], TOP],
        reservoir={"weights": [TOP, 3], "exponent": 2.15, "coefficient": 1, "roles": ["predator"]},
        initial=[{"weights": [ocean.weights[0], TOP], "exponent": 2.15, "density": 2400}, tagged],
        cohort={"name": "equals", "weights": [0.0015, 0.00150001]},
    )
    exact = _outcomes(scenario.replace({"run.method": "exact", "run.realisations": EXACT_RUNS}))
    print(f"{'accuracy':<10}" + "".join(f"{column:>22}" for column in exact))
    for setting in SETTINGS:
        leaped = _outcomes(scenario.replace({"run.accuracy": setting}))
        errors = leaped.mean() / exact.mean() - 1
        doubts = np.hypot(leaped.sem(), exact.sem()) / exact.mean()
        cells = (f"{errors[column]:+.2%} ± {doubts[column]:.2%}" for column in exact)
        print(f"{setting:<10}" + "".join(f"{cell:>22}" for cell in cells))


def _outcomes(scenario: Scenario) -> pd.DataFrame:
    results = run(scenario, progress=False)
    outcomes = results.totals.query("time == 1").set_index("realisation")[["count", "biomass"]]
    weights = results.cohorts.query("time == 1").groupby("realisation")["weight"]
    return outcomes.assign(**{"cohort's mean": weights.mean(), "cohort's variance": weights.var()})
