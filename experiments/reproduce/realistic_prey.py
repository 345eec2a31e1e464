"""Figures 2 and 3 at realistic prey sizes.

Datta et al. could not reach B = 100, σ = ½ ln B and K = 0.1. Here are those values, in the ocean
preset: about 100,000 individuals by tau-leaping, with a cohort tagged at the start.
"""

import pandas as pd

import abm
import analysis
from experiments.reproduce.datta_fig2 import draw_waves
from experiments.reproduce.datta_fig3 import draw_cohort
from experiments.reproduce.findings import SOLVERS, Findings


def run(found: Findings) -> None:
    scenario = abm.load_scenario("ocean", {"volume": 50})
    long = scenario.replace({"run.duration": 50, "run.record_every": 0.5, "run.realisations": 1})
    spectra = {"individuals": abm.run(long).spectra}
    spectra |= {solver: analysis.solve(long, solver).spectra for solver in SOLVERS[:2]}
    found.tables["spectra"] = pd.concat(spectra, names=["model"]).reset_index(0)
    draw_waves(found, spectra)

    jumps, smooth = (analysis.steady_state(scenario, s).eigenvalues[0] for s in SOLVERS[:2])
    found.question(
        "Are there still travelling waves?",
        f"The steady state's leading eigenvalue is {jumps.real:+.3f} ± {jumps.imag:.3f}i "
        f"({smooth.real:+.3f} ± {smooth.imag:.3f}i by von Foerster)",
        jumps.real > 0 < jumps.imag,
    )
    real, *solved = (analysis.measure_waves(t, after=10).period[0] for t in spectra.values())
    found.question(
        "Do both equations give their period, to 5%?",
        f"Individuals {real:.2f}, jump-growth {solved[0]:.2f}, von Foerster {solved[1]:.2f}",
        max(abs(period / real - 1) for period in solved) < 0.05,
    )

    # To tell a spread to 5%, thousands of the cohort must survive.
    tagged = scenario.replace(
        {"volume": 250, "run.duration": 1.5, "run.record_every": 0.1, "output.bin_width": 0.05},
        cohort={"name": "cohort", "time": 0, "weights": [0.002, 0.0022]},
    )
    ends = draw_cohort(found, abm.run(tagged), [analysis.solve(tagged, s) for s in SOLVERS])
    real, jumps, smooth, diffused = ends.loc["sd"] / ends.loc["mean"]
    found.question(
        "Does von Foerster give a cohort's spread, to 5%?",
        f"At time 1.5 its standard deviation is {real:.1%} of its mean, against {smooth:.1%}",
        abs(smooth / real - 1) < 0.05,
    )
    found.question(
        "Do jump-growth and the diffusion term give that spread, to 5%?",
        f"They give {jumps:.1%} and {diffused:.1%}",
        max(abs(jumps / real - 1), abs(diffused / real - 1)) < 0.05,
    )
