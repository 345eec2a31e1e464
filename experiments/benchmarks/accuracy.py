"""The error of leaps on the `ocean` preset, against the exact engine.

Realisation k starts from the same organisms by either method, so the two are compared in pairs.
"""

import pandas as pd

from abm.ensemble import run
from abm.scenario import Scenario, load_scenario

REALISATIONS = 24
SETTINGS = (0.5, 0.2, 0.05)


def main() -> None:
    """Print the relative error at each setting, with its standard error."""
    ocean = load_scenario("ocean")
    scenario = ocean.replace(
        {"run.duration": 1, "run.record_every": 1, "run.realisations": REALISATIONS},
        volume=3,
        initial=[*ocean.initial, {"weight": 0.0015, "count": 2500}],
        cohort={"name": "equals", "weights": [0.0015, 0.00150001]},
    )
    exact = _outcomes(scenario.replace({"run.method": "exact"}))
    print(f"{'accuracy':<10}" + "".join(f"{column:>22}" for column in exact))
    for setting in SETTINGS:
        errors = (_outcomes(scenario.replace({"run.accuracy": setting})) - exact) / exact.mean()
        cells = (f"{errors[column].mean():+.2%} ± {errors[column].sem():.2%}" for column in exact)
        print(f"{setting:<10}" + "".join(f"{cell:>22}" for cell in cells))


def _outcomes(scenario: Scenario) -> pd.DataFrame:
    results = run(scenario, progress=False)
    outcomes = results.totals.query("time == 1").set_index("realisation")[["count", "biomass"]]
    weights = results.cohorts.query("time == 1").groupby("realisation")["weight"]
    return outcomes.assign(**{"cohort's mean": weights.mean(), "cohort's variance": weights.var()})
