"""Return to the steady state.

The diffusion equation has a steady power law e^(−αx) at one search exponent α. We hold it fixed
beyond both ends of a range, add a bump of 5% inside, and follow the difference that the bump makes.
Sheard gives no numbers, so these are ours: the efficiency is 0.2, and the kernel is broad
(β = 3, σ = 2.5) or narrow (β = 5, σ = 1.5).
"""

import math

import numpy as np
import pandas as pd

import abm
import analysis
from analysis.theory import sheard
from experiments.reproduce.findings import Findings

TOP, EFFICIENCY = 8, 0.2
KERNELS = {"broad": (3, 2.5), "narrow": (5, 1.5)}


def power_law(log_ratio: float, width: float, bump: float) -> abm.Scenario:
    """The steady power law with a bump on 2 ≤ x < 3."""
    alpha = sheard.steady_search_exponent(EFFICIENCY, log_ratio, width)
    law = {"exponent": 1 + alpha, "coefficient": 1}
    kernel = {"ratio": math.exp(log_ratio), "width": width}

    def part(low: float, high: float, level: float) -> dict[str, object]:
        density = level * (math.exp(-alpha * low) - math.exp(-alpha * high)) / alpha
        return {"weights": np.exp([low, high]), "exponent": 1 + alpha, "density": density}

    return abm.Scenario(
        volume=1e12,
        weights=[1, math.exp(TOP)],
        predation={"search_rate": 1, "search_exponent": alpha, "efficiency": EFFICIENCY}
        | {"kernel": kernel},
        reservoir=[
            {"weights": [math.exp(-20), 1], **law},
            {"weights": [math.exp(TOP), math.exp(TOP + 20)], **law},
        ],
        initial=[part(0, TOP, 1), *([part(2, 3, bump)] if bump else [])],
        run={"duration": 60, "record_every": 0.4},
        output={"bin_width": 0.2},
    )


def run(found: Findings) -> None:
    caption = "The relative difference that the bump makes; and its greatest size over time."
    *maps, course = found.figure("return", caption, 3)
    tables = []
    for ax, (name, kernel) in zip(maps, KERNELS.items(), strict=True):
        bumped, plain = (
            analysis.solve(power_law(*kernel, bump), "diffusion").spectra for bump in (0.05, 0)
        )
        spectra = bumped.assign(kernel=name, departure=bumped["count"] / plain["count"] - 1)
        tables.append(spectra)
        grid = spectra.pivot_table("departure", "time", "weight_low")
        x, greatest = np.log(grid.columns.to_numpy()) + 0.1, grid.abs().max(axis=1)
        mesh = ax.pcolormesh(x, grid.index, grid, cmap="RdBu_r", vmin=-0.05, vmax=0.05)
        mesh.set_rasterized(True)
        ax.set(title=name, xlabel="log weight x", ylabel="time")
        course.semilogy(greatest, label=name)
        found.question(
            f"With the {name} kernel, does the bump die away?",
            f"The greatest departure peaks at {greatest.max():.1%}, and ends at "
            f"{greatest.iloc[-1]:.2%}",
            greatest.iloc[-1] < 0.005,
        )
    ax.figure.colorbar(mesh, ax=ax)
    course.set(xlabel="time", ylabel="greatest departure")
    course.legend(frameon=False)
    found.tables["spectra"] = pd.concat(tables)

    alpha = sheard.steady_search_exponent(EFFICIENCY, 5, 1.5)
    losses = [sheard.net_loss(1 - alpha, alpha, EFFICIENCY, 5, 1.5, x=x) for x in (0, 1)]
    found.claim(
        "α + γ = 1 makes the steady-state condition the same at every size.",
        f"The net loss then changes by a factor of {losses[1] / losses[0]:.3f} with each unit of x",
        math.isclose(*losses, rel_tol=1e-3),
    )
