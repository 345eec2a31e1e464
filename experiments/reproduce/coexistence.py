"""Coexistence through prey switching.

The ten species of the trait-community preset live by their own spawning, as individuals. With
switching (χ = 0.25), predators and disease fall hardest on the locally common. Without it (χ = 0),
nothing favours a rare species.

The start swings each species down to an eighth of its number. In a volume of 1,000 that is 80
organisms, few of them adults, and chance alone loses a species in about one run in a hundred.
"""

import pandas as pd

import abm
import analysis
from analysis import plots
from experiments.reproduce.findings import Findings

DURATION = 12


def run(found: Findings) -> None:
    changes = {"volume": 3000, "run.duration": DURATION, "run.record_every": 1}
    switching = abm.load_scenario("trait-community", changes | {"run.realisations": 4})
    cases = {"χ = 0": switching.replace(switching=None), "χ = 0.25": switching}
    axes = found.figure("biomass", "Mean biomass of individuals (dots), and jump-growth.", 2)
    totals, left, solved = [], {}, {}
    for ax, (case, scenario) in zip(axes, cases.items(), strict=True):
        results, solution = abm.run(scenario), analysis.solve(scenario)
        plots.species_totals(results, solution, ax=ax)
        ax.set(title=case, ylim=(0.1, 2 * results.totals.biomass.max()))
        totals.append(results.totals[["realisation", "time", "species", "count", "biomass"]])
        left[case] = (1 - analysis.extinction(results).probability).sum()
        solved[case] = (solution.totals["count"].tail(10) >= 1).sum()
    axes[0].get_legend().remove()
    found.tables["totals"] = pd.concat(totals, keys=list(cases), names=["case"]).reset_index(0)

    for case, text, holds in (
        ("χ = 0", "Without switching, species are lost.", left["χ = 0"] < 10),
        ("χ = 0.25", "With switching they coexist.", left["χ = 0.25"] == 10),
    ):
        ours = f"{left[case]:.3g} of 10 are left at time {DURATION} on average; "
        found.claim(text, ours + f"jump-growth has {solved[case]} with an organism or more", holds)
