"""Below what volume do the deterministic and the Langevin equations fail?

The model of Datta et al.'s Figure 4 is run at σ = 0.5, where its steady state is stable, in ever
smaller volumes. The mean is that of the total biomass. Variances are those of the count in a bin,
over the linear-noise value and averaged over the bins up to x = 6. To be quick, the Langevin
equation has coarse cells, and is held against the theory on those same cells.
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
    coarse, rows = scenario.replace({"run.realisations": 1, "solver.spacing": 0.1}), {}
    theory, coarse_theory = (analysis.linear_noise(s, steady=True) for s in (scenario, coarse))
    for volume in VOLUMES:
        sized, organisms = scenario.replace(volume=volume), volume * theory.totals["count"][0]
        results = abm.run(sized.replace({"run.realisations": int(np.clip(1e6 / volume, 4, 200))}))
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "There are too few organisms")
            noisy = analysis.solve(coarse.replace(volume=volume), "langevin")
        rows["individuals", organisms] = moments(results.spectra, theory, volume)
        rows["langevin", organisms] = moments(noisy.spectra, coarse_theory, volume)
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
        "deterministic mean": 1 / real["mean"] - 1,
        "linear-noise variance": 1 / real.variance - 1,
        "Langevin variance": table.loc["langevin"].variance / real.variance - 1,
    }
    for subject, error in errors.items():
        found.question(
            f"Does the {subject} hold, to 15%, down to about 1,000 organisms?",
            "It is out by " + ", ".join(f"{e:+.1%} with {n:,.0f}" for n, e in error[::-1].items()),
            error.loc[1000:].abs().max() < 0.15,
        )
