"""Figure 3: a cohort spreads in weight.

Everyone with 2.1 ≤ x < 2.2 is tagged at time 0. The equations carry the same cohort as a tracer.
The nursery is frozen in all of them.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.colors import LogNorm

import abm
import analysis
from analysis import cohorts, plots
from experiments.reproduce.datta_fig2 import frozen
from experiments.reproduce.findings import SOLVERS, Findings


def draw_cohort(found: Findings, results: abm.Results, solutions: Sequence[Any]) -> pd.DataFrame:
    """Draw a run's cohort beside its tracers. Returns each model's last mean weight and sd."""
    sizes = cohorts.size_at_age(results, by="time")
    bins = solutions[0].cohort_spectra
    edges = np.union1d(bins.weight_low, bins.weight_high)
    counts = {
        "individuals": pd.concat(
            analysis.bin_weights(members.weight, edges).assign(time=time)
            for time, members in results.cohorts.groupby("time")
        ).assign(count=lambda table: table["count"] / results.scenario.run.realisations)
    } | {solution.solver: solution.cohort_spectra for solution in solutions[:2]}
    columns = ["time", "weight_low", "weight_high", "count"]
    found.tables["cohort"] = pd.concat(t[columns].assign(model=m) for m, t in counts.items())
    found.tables["sizes"] = sizes

    axes = found.figure("cohort", "The cohort's members in each bin.", 3, sharex=True, sharey=True)
    most = bins["count"].max()
    for ax, (model, table) in zip(axes, counts.items(), strict=True):
        grid = table.pivot_table("count", "time", "weight_low").where(lambda n: n > most / 2000)
        times, norm = grid.index.to_numpy(), LogNorm(most / 2000, most)
        mesh = ax.pcolormesh(np.sqrt(edges[:-1] * edges[1:]), times, grid, norm=norm, cmap="YlGnBu")
        mesh.set_rasterized(True)
        ax.set(title=model, xscale="log", xlabel="weight", ylabel="time")
        ax.label_outer()
    held = bins[bins["count"] > most / 2000]
    ax.set_xlim(held.weight_low.min() / 1.1, held.weight_high.max() * 1.1)
    ax.figure.colorbar(mesh, label="members")

    left, right = found.figure("growth", "Its mean weight, its spread and its number.", 2)
    plots.cohort_growth(sizes, solutions, ax=left)
    plots.cohort_count(sizes, solutions, ax=right)
    ends = {"individuals": sizes.iloc[-1][["weight", "weight_sd"]].to_numpy(float)}
    for solution in solutions:
        end = solution.cohorts.iloc[-1]
        ends[solution.solver] = np.array([end.mean_weight, np.sqrt(end.weight_variance)])
    return pd.DataFrame(ends, index=["mean", "sd"])


def run(found: Findings) -> None:
    scenario = frozen(
        abm.load_scenario("datta-fig3", {"run.duration": 0.3, "run.realisations": 400})
    )
    solutions = [analysis.solve(scenario, solver) for solver in SOLVERS]
    ends = draw_cohort(found, abm.run(scenario), solutions)
    real, jumps, smooth, diffused = ends.loc["sd"]
    found.claim(
        "Jump-growth matches the stochastic cohort's spread (to 5%).",
        f"At time 0.3 the weights have a standard deviation of {real:.2f}, against {jumps:.2f}",
        abs(jumps / real - 1) < 0.05,
    )
    found.claim("The von Foerster cohort stays a spike.", f"{smooth:.2f}", smooth < real / 3)
    found.claim(
        "The diffusion term recovers the spread (to 10%).",
        f"{diffused:.2f}",
        abs(diffused / real - 1) < 0.1,
    )
    real, jumps, smooth, _ = ends.loc["mean"]
    found.claim(
        "The three mean weights are close (to 10%).",
        f"Individuals {real:.2f}, jump-growth {jumps:.2f}, von Foerster {smooth:.2f}",
        np.allclose([jumps, smooth], real, rtol=0.1),
    )
    found.claim("Growth is slower by von Foerster.", f"{smooth / jumps - 1:+.1%}", smooth < jumps)
