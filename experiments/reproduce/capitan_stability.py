"""Figures 5 to 8: stability against waves.

A disturbance with the wavenumber k in log weight grows at the rate λ(k), which is the sum of a part
from predation and a part from spawning. Where the text leaves out a second value of β, μ or ν, the
choice is ours.
"""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from analysis.theory.capitan_delius import Model
from experiments.reproduce.findings import Findings

K = np.linspace(0, 10, 2001)
BASE = Model()


def bands(rates: pd.Series) -> str:
    """Where the rates are positive."""
    ends = K[np.flatnonzero(np.diff(rates > 0, prepend=False, append=False)).clip(max=len(K) - 1)]
    return " and ".join(f"{low:.2f} ≤ k < {high:.2f}" for low, high in ends.reshape(-1, 2))


def draw(found: Findings, number: int, caption: str, name: str, *panels: dict[str, Any]) -> Any:
    """A figure of rates against k, each panel with its small wavenumbers enlarged beside it."""
    axes = found.figure(f"figure-{number}", f"Figure {number}. {caption}", 2, len(panels))
    for row, curves in enumerate(panels):
        for ax, shown in zip(axes[2 * row :], (K <= 10, K <= 1), strict=False):
            for label, rates in curves.items():
                ax.plot(K[shown], rates.real[shown], label=label)
            ax.axhline(0, color="black", lw=0.6)
            ax.set(xlabel="wavenumber k", ylabel=name)
        axes[2 * row].legend(frameon=False)
    table = pd.DataFrame({label: r.real for curves in panels for label, r in curves.items()})
    found.tables[f"figure-{number}"] = table.assign(k=K)
    return table


def run(found: Findings) -> None:
    steep = replace(BASE, exponent=1.1, offspring_mean=-10)
    curves = {"ρ = 0.9, μ = −8": BASE.dispersion(K), "ρ = 1.1, μ = −10": steep.dispersion(K)}
    stable, unstable = (c for _, c in draw(found, 5, "Both parts together.", "λ", curves).items())
    found.claim("At ρ = 0.9 every wave decays.", f"λ ≤ {stable.max():.5f}", stable.max() < 0)
    found.claim("At ρ = 1.1 long waves grow.", f"λ(0) = {unstable[0]:.5f}", unstable[0] > 0)
    where = bands(unstable)
    found.claim("At ρ = 1.1 only the longest waves grow.", f"λ > 0 for {where}", "and" not in where)

    ratios = {f"β = {b}": replace(BASE, log_ratio=b).predation_part(K) for b in (5.5, 4.5)}
    shares = {f"Q = {q}": replace(BASE, efficiency=q).predation_part(K) for q in (0.9, 0.2)}
    most = draw(found, 6, "Predation's part.", "predation's rate / u₀", ratios, shares).max()
    usual, nearer, _, wasteful = most
    found.claim("Predation alone is unstable.", f"Its greatest rate is {usual:.4f}", usual > 0)
    found.claim("A smaller β stabilises.", f"{nearer:.4f} at β = 4.5", nearer < usual)
    found.claim("A greater Q stabilises.", f"{wasteful:.4f} at Q = 0.2", wasteful > usual)

    plain = BASE.predation_part(K)
    curves = {
        f"$σ_ψ$ = {noise:g}": replace(BASE, efficiency_noise=noise).predation_part(K) - plain
        for noise in (1e-4, 2e-4)
    }
    change = draw(
        found, 7, "A varying efficiency.", "change in predation's rate / u₀", curves
    ).iloc[:, 0]
    found.claim(
        "A varying efficiency always stabilises.",
        f"It adds up to {change.max():.2e} for {bands(change)}",
        change.max() <= 0,
    )
    size = change.abs().max()
    found.claim("Its effect is very small.", f"At most {size:.1e} up to k = 10", size < usual / 100)

    eggs = {f"μ = {m}": replace(BASE, offspring_mean=m).spawning_part(K) for m in (-7, -9)}
    parents = {
        f"ν = {nu}": replace(BASE, offspring_mean=-7, parent_mean=nu).spawning_part(K)
        for nu in (0.2, 0.4)
    }
    highest = draw(found, 8, "Spawning's part.", "spawning's rate", eggs, parents)[1:].max().max()
    found.claim("Spawning stabilises every wave.", f"For k > 0, λ_B ≤ {highest:.1e}", highest < 0)
    far, further = replace(BASE, offspring_mean=-7).spawning_part([200, 400]).real
    found.claim(
        "Its part tends to a negative constant.",
        f"{far:.6f} at k = 200 and {further:.6f} at k = 400",
        further < 0 and np.isclose(far, further),
    )
