"""The steady state, its rates and the (w, w*) surface.

One species lives in the power-law community that it makes up when it is scaled to every maturity
weight. The closed form (63) is held against the von Foerster solver, which knows nothing of it. For
that check the kernel's width is 0.7 rather than 1.3, since the closed form lets prey outweigh their
predator and the solver does not.
"""

import math
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.colors import LogNorm

import abm
import analysis
from analysis.theory.southwell import SteadyState
from experiments.reproduce.findings import Findings, look


def one_species(state: SteadyState, changes: dict[str, Any] | None = None) -> abm.Scenario:
    """The species of a steady state, among its fixed power laws of prey and predators."""
    prey = {"exponent": state.exponents.prey_exponent, "coefficient": state.prey_community}
    eaten = 1 + state.search_exponent - state.exponents.community_exponent
    return abm.Scenario(
        volume=1,
        weights=[state.egg_weight, state.maturity_weight * state.asymptotic_ratio],
        species={"name": "fish", "maturity_weight": state.maturity_weight},
        predation={
            "search_rate": state.search_rate,
            "search_exponent": state.search_exponent,
            "efficiency": state.efficiency,
            "kernel": {"ratio": state.ratio, "width": state.width, "normalised": False},
            "interaction": 0,
            "satiation": {"max_intake": state.intake, "exponent": state.intake_exponent},
        },
        plankton={"weights": [1e-13, 1e3], **prey},
        death={"rate": state.predation, "exponent": eaten},
        # A species spans one unit of ln w*, so its density in (w, w*) is its spectrum over w*.
        switching={"strength": state.switching, "window": 0.05, "scale": state.maturity_weight},
        maturation={},
        recruitment={"rate": state.egg_flux, "weight": state.egg_weight},
        run={"duration": 30 / state.surplus},
        output={"bin_width": 0.05},
        solver={"spacing": 0.05},
    ).replace(changes)


def solved_density(scenario: abm.Scenario) -> pd.Series:
    """The steady density by weight, away from both ends of the range."""
    bins = analysis.steady_state(scenario, "von-foerster").spectra.query("0.002 < weight_low < 55")
    density = bins["count"] / (bins.weight_high - bins.weight_low)
    return density.set_axis(np.sqrt(bins.weight_low * bins.weight_high))


def run(found: Findings) -> None:
    state, narrow = SteadyState().self_consistent(), SteadyState(width=0.7).self_consistent()
    w = np.geomspace(state.egg_weight, 0.999 * 4 * state.maturity_weight, 400)
    rates = pd.DataFrame({"weight": w, "density": state.density(w), "growth": state.growth_rate(w)})
    rates = rates.assign(death=state.switched_death_rate(w), allocation=state.allocation(w))
    labels = ["density N", "growth rate g", "death rate, with switching", "allocation ψ"]
    axes = found.figure("rates", "The steady state of section 3.10. The line marks w*.", 2, 2)
    for ax, name, label in zip(axes, rates.columns[1:], labels, strict=True):
        ax.loglog(w, rates[name])
        ax.axvline(state.maturity_weight, color="grey", lw=0.8)
        ax.set(xlabel="weight", ylabel=label)
    axes[3].set_yscale("linear")

    solved = solved_density(one_species(narrow))
    closed = narrow.density(solved.index)
    traits, w = np.geomspace(0.1, 1e3, 120), np.geomspace(1e-5, 5e3, 240)
    surface = state.density(w, traits[:, None])
    left, right = found.figure("surface", "The closed form and the solver; and N(w, w*).", 2)
    left.loglog(solved.index, closed, color="black", lw=3, alpha=0.3, label="(63)")
    left.plot(solved, **look("von-foerster"))
    left.set(xlabel="weight", ylabel="density N")
    left.legend(frameon=False)
    mesh = right.pcolormesh(w, traits, surface, norm=LogNorm(), rasterized=True)
    right.set(xscale="log", yscale="log", xlabel="weight w", ylabel="maturity weight w*")
    right.figure.colorbar(mesh, label="N(w, w*)")
    cells = pd.MultiIndex.from_product([traits, w], names=["maturity_weight", "weight"])
    found.tables |= {
        "rates": rates,
        "solver": pd.DataFrame({"weight": solved.index, "solved": solved.array, "closed": closed}),
        "surface": cells.to_frame(index=False).assign(density=surface.ravel()),
    }
    gap = np.abs(solved / closed - 1).max()
    found.claim("(63) is the steady state.", f"The solver is within {gap:.2%} of it", gap < 0.01)

    traits = np.geomspace(0.25, 2e4, 20_001)
    total = np.trapezoid(state.density(1.0, traits), traits)
    found.claim(
        "All maturity weights add up to the community's power law.",
        f"At w = 1 they give {total:.5f}, and κ is {state.community:.5f}",
        math.isclose(total, state.community, rel_tol=1e-3),
    )

    step = replace(narrow, maturity_weight=0.001 * math.exp(10))
    death = {"rate": 0.5 * step.surplus, "exponent": -1 / 3}
    changes = {"maturation.shape": "step", "switching": None, "death": death}
    solved = solved_density(one_species(step, changes))
    below, above = np.interp(step.maturity_weight * np.exp([-0.2, 0.2]), solved.index, solved)
    found.claim(
        "With a step in ψ, N is continuous at w* (96).",
        f"The solver's N rises by a factor of {above / below:.2f} from just below w* to just above",
        above <= below,
    )
