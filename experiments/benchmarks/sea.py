"""A sea from mizer's tables: `python -m experiments.benchmarks.sea [SPECIES [INTERACTION]]`."""

import sys
import time

import pandas as pd

import abm
import analysis
from experiments.benchmarks.timing import timed

REALISATIONS = 4


def main(*tables: str) -> None:
    """Print the time of each method, and how far individuals are from the jump-growth equation."""
    scenario = abm.scenario_from_species(*tables) if tables else abm.load_scenario("example-sea")
    print(f"{len(scenario.species)} species for {scenario.run.duration:g} years")
    analysis.solve(scenario.replace({"run.duration": 1}))  # compiling is not what is measured
    for solver in ("von-foerster", "jump-growth"):
        started = time.perf_counter()
        solution = analysis.solve(scenario, solver)
        print(f"  {solver}: {time.perf_counter() - started:.1f} s")
    print(f"  individuals, on one core: {timed(scenario).seconds:.1f} s a realisation")
    results = abm.run(scenario.replace({"run.realisations": REALISATIONS}), progress=False)
    gap = (_late_biomass(results.totals) / _late_biomass(solution.totals) - 1).abs().max()
    print(f"  In the second half, no species' mean biomass is over {gap:.1%} from jump-growth's.")


def _late_biomass(totals: pd.DataFrame) -> pd.Series:
    return totals[totals["time"] > totals["time"].max() / 2].groupby("species")["biomass"].mean()


if __name__ == "__main__":
    main(*sys.argv[1:])
