"""Saved mizer models by `von-foerster`: `python -m experiments.benchmarks.saved MODEL...`.

A model's error is given if NAME_projection.csv lies beside it, with the columns `sizes`, `year`,
`species` and `biomass` from mizer's runs on several grids, the finest twice as fine as the next.
"""

import argparse
import logging
import time
from pathlib import Path

import pandas as pd

from abm.readers import scenario_from_mizer
from analysis.reference.solving import solve

YEARS = 6, 10


def late_biomass(model: Path) -> tuple[pd.Series, float]:
    """Each species' mean biomass over `YEARS`, and the seconds of CPU that solving took."""
    scenario = scenario_from_mizer(model, changes={"run.duration": YEARS[1], "run.record_every": 1})
    started = time.process_time()
    totals = solve(scenario, "von-foerster").totals
    seconds = time.process_time() - started
    return totals[totals["time"].between(*YEARS)].groupby("species")["biomass"].mean(), seconds


def mizers_biomass(table: Path) -> tuple[pd.Series, pd.Series]:
    """The same on mizer's coarsest grid, and in the limit of its scheme, which is first order."""
    rows = pd.read_csv(table)
    late = rows[rows["year"].between(*YEARS)]
    means = late.pivot_table(index="species", columns="sizes", values="biomass")
    return means.iloc[:, 0], 2 * means.iloc[:, -1] - means.iloc[:, -2]


def main() -> None:
    """Print the best of three times for each model, and its distance from mizer."""
    parser = argparse.ArgumentParser(prog="python -m experiments.benchmarks.saved")
    parser.add_argument("models", nargs="+", type=Path, metavar="MODEL")
    logging.getLogger("jumpgrowth").setLevel(logging.ERROR)
    print(f"{'':<22}{'species':>8}{'seconds':>9}{'worst, from the limit':>23}", end="")
    print(f"{'median, from the coarsest':>27}")
    for model in parser.parse_args().models:
        ours, seconds = min((late_biomass(model) for _ in range(3)), key=lambda run: run[1])
        line = f"{model.name:<22}{len(ours):8}{seconds:9.2f}"
        if (table := model.with_name(f"{model.stem}_projection.csv")).exists():
            coarse, limit = ((ours / theirs - 1).abs() for theirs in mizers_biomass(table))
            line += f"{limit.max():23.1%}{coarse.median():27.0%}"
        print(line, flush=True)


if __name__ == "__main__":
    main()
