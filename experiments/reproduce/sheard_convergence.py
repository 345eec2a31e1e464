"""Convergence of the diffusion scheme.

Sheard sets out to build a convergent scheme for the equation with diffusion; ours is tested here.
If growth is g w and diffusion D w², a lognormal cohort stays lognormal, so the error is known
exactly. Grazers on plankton ∝ w⁻² have such rates.
"""

import math

import numpy as np
import pandas as pd
from scipy.special import ndtr

import abm
import analysis
from experiments.reproduce.findings import Findings, look

EFFICIENCY, RATIO, WIDTH, DURATION = 0.8, 6, 0.3, 2.5
LOW, HIGH = 2, 3  # the cohort starts evenly spread over these log weights


def exact_shares(edges: np.ndarray) -> np.ndarray:
    """The share of the cohort in each bin of log weight: its first shape, drifted and blurred."""
    diffusion = EFFICIENCY**2 / RATIO * math.exp(WIDTH**2 / 2)
    drift, blur = (EFFICIENCY - diffusion / 2) * DURATION, math.sqrt(diffusion * DURATION)
    z = (edges - drift - np.array([[LOW], [HIGH]])) / blur
    ramps = blur * (z * ndtr(z) + np.exp(-(z**2) / 2) / math.sqrt(2 * math.pi))
    return np.diff(ramps[0] - ramps[1]) / (HIGH - LOW)


def run(found: Findings) -> None:
    eating = {"search_rate": 1, "search_exponent": 1, "efficiency": EFFICIENCY, "interaction": 0}
    scenario = abm.Scenario(
        volume=1,
        weights=[1, math.exp(8)],
        predation={"kernel": {"ratio": RATIO, "width": WIDTH}, **eating},
        plankton={"weights": [math.exp(-6), math.exp(8)], "exponent": 2, "coefficient": 1},
        initial={"weights": np.exp([LOW, HIGH]), "exponent": 1, "count": 1},
        run={"duration": DURATION, "record_every": DURATION},
        output={"bin_width": 0.2},
        solver={"tolerance": 1e-6},
    )
    edges = np.log(scenario.bin_edges())
    exact, errors = exact_shares(edges), {}
    left, right = found.figure("convergence", "The cohort at the end, and the error in it.", 2)
    left.stairs(exact, edges, fill=True, color="lightgrey", label="exact")
    for spacing in (0.2, 0.1, 0.05, 0.025):
        solution = analysis.solve(scenario.replace({"solver.spacing": spacing}), "diffusion")
        shares = solution.spectra["count"].to_numpy()[-len(exact) :]
        errors[spacing] = np.abs(shares - exact).sum()
        if spacing in (0.2, 0.05):
            left.stairs(shares, edges, label=f"spacing {spacing}", lw=1.5)
    left.set(xlabel="log weight x", ylabel="share in a bin", xlim=(2, 7))
    left.legend(frameon=False)
    table = pd.DataFrame(errors.items(), columns=["spacing", "error"])
    found.tables["errors"] = table

    right.loglog(table.spacing, table.error, marker="o", **look("diffusion"))
    square = table.error.iloc[-1] * (table.spacing / table.spacing.iloc[-1]) ** 2
    right.plot(table.spacing, square, color="grey", lw=0.8, label="second order")
    right.set(xlabel="spacing", ylabel="summed absolute error")
    right.legend(frameon=False)
    order = np.polyfit(np.log(table.spacing[-3:]), np.log(table.error[-3:]), 1)[0]
    found.claim(
        "A consistent and stable scheme for this equation converges.",
        f"The error falls to {table.error.iloc[-1]:.1e}, at order {order:.2f}",
        order > 0.9,
    )
