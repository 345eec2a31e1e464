"""The κ fixed point.

A community with the levels κ and κ* gives each species a steady state, and those add up to a new
community. The printed results carry the error of the paper's grid of 100 weights; ours are
converged.
"""

from dataclasses import replace

import pandas as pd

from analysis.theory.southwell import SteadyState
from experiments.reproduce.findings import Findings

PRINTED = {"κ": 0.2184406, "κ*": 0.1141175}


def run(found: Findings) -> None:
    state, levels = SteadyState(), []
    for _ in range(30):
        levels.append((state.community, state.prey_community))
        community, prey_community = state.community_made()
        state = replace(state, community=community, prey_community=prey_community)
    steps = pd.DataFrame(levels, columns=list(PRINTED))
    found.tables["iteration"] = steps.reset_index(names="step")

    (ax,) = found.figure("iteration", "Iterating the map from (1, 1). Dashes: the printed values.")
    for name, printed in PRINTED.items():
        (line,) = ax.semilogy(steps[name], ".-", label=name)
        ax.axhline(printed, color=line.get_color(), ls="--", lw=1)
    ax.set(xlabel="step", ylabel="level")
    ax.legend(frameon=False)

    fixed = SteadyState().self_consistent()
    gap = abs(state.community / fixed.community - 1)
    found.claim(
        "Iterating the map finds a fixed point.",
        f"After 30 steps κ is within {gap:.0e} of the root",
        gap < 1e-5,
    )
    found.value("λ is", 1.822222, fixed.exponents.community_exponent, within=1e-6)
    for name, ours in zip(PRINTED, (fixed.community, fixed.prey_community), strict=True):
        found.value(f"{name} is", PRINTED[name], ours, within=0.01 * PRINTED[name])
    found.value("ε is", 2.270658e-5, fixed.reproductive_efficiency(), within=2e-7)

    example = SteadyState(
        search_exponent=0.9,
        switching=0.05,
        feeding_level=0.4,
        max_intake=30,
        community=0.005,
        maturity_weight=149.871063,
    ).with_reproductive_efficiency(0.1)
    found.value("In section 3.7, D is", 11.73, example.constant, within=0.1)
