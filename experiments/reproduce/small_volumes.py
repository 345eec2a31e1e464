"""Below what volume do the deterministic and the Langevin equations fail?

The model of Datta et al.'s Figure 4 is run at σ = 0.5, where its steady state is stable, in ever
smaller volumes. The mean is that of the total biomass. Variances are those of the count in a bin,
over the linear-noise value and averaged over the bins up to x = 6.
"""

import warnings
from typing import Any

import numpy as np
import pandas as pd

import abm
import analysis
from experiments.reproduce.findings import Findings, look

VOLUMES = (3e2, 3e3, 3e4, 3e5)
SETTLED = 5  # the start is forgotten by this time


def moments(spectra: pd.DataFrame, theory: Any, volume: float) -> dict[str, float]:
    """The mean and the variance over time and realisations, each over the theory's."""
    late = spectra.query(f"time >= {SETTLED}")
    biomass = late.groupby(["realisation", "time"]).biomass.sum().mean()
    variances = late.groupby("weight_low")["count"].var().to_numpy() / theory.spectra.count_variance
    return {
        "mean": biomass / theory.totals.biomass[0] / volume,
        "variance": variances[theory.spectra.weight_low < 400].mean() / volume,
    }


def run(found: Findings) -> None:
    changes = {"predation.kernel.width": 0.5, "run.duration": 20, "run.record_every": 0.125}
    scenario = abm.load_scenario("datta-fig4", changes | {"volume": 1})
    theory, rows = analysis.linear_noise(scenario, steady=True), {}
    for volume in VOLUMES:
        sized, organisms = scenario.replace(volume=volume), volume * theory.totals["count"][0]
        results = abm.run(sized.replace({"run.realisations": int(np.clip(1e6 / volume, 4, 200))}))
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "There are too few organisms")
            coarse = sized.replace({"run.realisations": 1, "solver.spacing": 0.1})
            noisy = analysis.solve(coarse, "langevin")
        rows["individuals", organisms] = moments(results.spectra, theory, volume)
        rows["langevin", organisms] = moments(noisy.spectra, theory, volume)
    table = pd.DataFrame(rows).T.rename_axis(["model", "organisms"])
    found.tables["moments"] = table.reset_index()

    caption = "Each is over the theory's value: jump-growth's mean and the linear-noise variance."
    for ax, name in zip(found.figure("volumes", caption, 2), ("mean", "variance"), strict=True):
        for model in ("individuals", "langevin"):
            ax.semilogx(table.loc[model][name], **look(model) | {"marker": "o", "markersize": 4})
        ax.axhline(1, color="black", lw=0.6)
        ax.set(xlabel="organisms at the steady state", ylabel=f"{name} / theory")
    ax.legend(frameon=False)

    real = table.loc["individuals"]
    errors = {
        ("Is the deterministic mean", 0.05): 1 / real["mean"] - 1,
        ("Is the linear-noise variance", 0.25): 1 / real.variance - 1,
        ("Is the Langevin variance", 0.25): table.loc["langevin"].variance / real.variance - 1,
    }
    for (subject, within), error in errors.items():
        found.question(
            f"{subject} within {within:.0%} with {error.index[2]:,.0f} organisms?",
            "It is out by " + ", ".join(f"{e:+.1%} with {n:,.0f}" for n, e in error[::-1].items()),
            abs(error.iloc[2]) < within,
        )
