"""Figures 2 to 4: the steady power law.

The level u₀ and the respiration rate r follow from (35) and (36) for each exponent ρ, which is
allowed where r > 0. Those equations rest on (33), which does not balance numbers, so r is really a
free input; the figures are drawn as the paper draws them. The text leaves out the second
efficiency of Figure 3, and we take 0.2.
"""

from dataclasses import replace

import numpy as np
import pandas as pd

from analysis.theory.capitan_delius import Model
from experiments.reproduce.findings import Findings

CASES = {
    "Figure 2: ξ = 0.25, μ = −10": Model(time_exponent=0.25, offspring_mean=-10),
    "Figure 3: Q = 0.9, μ = −7.5": Model(offspring_mean=-7.5),
    "Figure 3: Q = 0.2, μ = −7.5": Model(offspring_mean=-7.5, efficiency=0.2),
    "Figure 4: Q = 0.9, μ = −10": Model(offspring_mean=-10),
}
CURVES = {"u_0": "u₀", "r": "r", "c_p": "$c_P$", "net_gain": "$c_B − r(ρ + ξ) − d$"}


def run(found: Findings) -> None:
    axes = found.figure("steady", "The steady state against ρ. Where r > 0 is shaded.", 2, 2)
    tables, inside = [], []
    for ax, (case, model) in zip(axes, CASES.items(), strict=True):
        low, high = model.allowed_exponents(0.5, 1.5)[0]
        models = [replace(model, exponent=rho) for rho in np.linspace(low - 0.05, high + 0.05, 200)]
        table = pd.DataFrame({n: [getattr(m, n) for m in models] for n in ("exponent", *CURVES)})
        tables.append(table.assign(case=case))
        inside.append(table[table.r > 0])
        for name, label in CURVES.items():
            ax.plot(table.exponent, table[name], label=label)
        ax.axvspan(low, high, color="grey", alpha=0.15, lw=0)
        ax.axhline(0, color="black", lw=0.6)
        ax.set(title=case, xlabel="exponent ρ")
    axes[0].legend(frameon=False)
    found.tables["steady"] = pd.concat(tables)

    low, high = CASES["Figure 2: ξ = 0.25, μ = −10"].allowed_exponents(0.5, 1.5)[0]
    found.claim("Figure 2 allows ρ = 1.", f"{low:.4f} < ρ < {high:.4f}", low < 1 < high)
    least = pd.concat(inside[1:3])[["c_p", "net_gain"]].min()
    found.claim(
        "In Figure 3 both coefficients are positive where ρ is allowed, so u₀ is stable.",
        f"They are at least {least.c_p:.3f} and {least.net_gain:.3f}",
        least.min() > 0,
    )
    most = inside[3][["c_p", "net_gain"]].max()
    found.claim(
        "In Figure 4 both are negative, so u₀ is unstable.",
        f"They are at most {most.c_p:.3f} and {most.net_gain:.3f}",
        most.max() < 0,
    )

    # With ξ = d = 0, a spawning adds f_B − b_0 organisms, and each is eaten at the rate u_0 s_0.
    model = Model()
    births, deaths = model.f_b - model.spawning_rate, model.u_0 * model.search_rate
    found.claim(
        "(33) says that numbers are conserved.",
        f"Where it holds at ρ = 0.9, births per organism are {births:.1f} and deaths {deaths:.4f}",
        np.isclose(births, deaths, rtol=0.01),
    )
