"""The diffusion rate, and its effect on juveniles and adults.

Meals of varying size spread a cohort's weights at the rate D, beside the mean growth A. A species
feeds on plankton ∝ w⁻² and dies at the rate m A/w. Its steady spectrum is solved with and without
the diffusion term.
"""

import math

import numpy as np
import pandas as pd

import abm
import analysis
from analysis.theory.mizer_note import Feeding, juvenile_slope
from experiments.reproduce.findings import SOLVERS, Findings, look

MATURITY = 1e6


def species(feeding: Feeding, mortality: float = 0.5) -> abm.Scenario:
    """Grazers with the note's kernel, who grow at about w^0.75 until they mature."""
    kernel = {"ratio": feeding.ratio, "width": feeding.width}
    eating = {"search_exponent": 0.75, "efficiency": feeding.efficiency, "kernel": kernel}
    return abm.Scenario(
        volume=1,
        weights=[1, 20 * MATURITY],
        species={"name": "fish", "maturity_weight": MATURITY},
        predation={"search_rate": 1 / feeding.efficiency, "interaction": 0, **eating},
        plankton={"weights": [1e-12, 20 * MATURITY], "exponent": 2, "coefficient": 1},
        death={"rate": mortality, "exponent": -0.25},
        maturation={"exponent": 0.25},
        recruitment={"rate": 1, "weight": 1},
        run={"duration": 1000},
        output={"bin_width": 0.05},
    )


def solved_diffusion(feeding: Feeding) -> float:
    """D/(Aw) of a juvenile, as the solvers have it."""
    scenario = species(feeding).replace({"run.duration": 1e-3, "run.record_every": 1e-3})
    empty = analysis.solve(scenario).spectra.query("time == 0")
    rates = analysis.rates(scenario, empty).query("weight > 100").iloc[0]
    return rates.diffusion / (rates.growth_rate * rates.weight)


def run(found: Findings) -> None:
    broad, narrow = Feeding(), Feeding(ratio=100, width=1)
    found.value("With β = 10 and σ = 2, D/(Aw) is", 0.59, broad.relative_diffusion(), within=0.005)
    found.value("With β = 100 and σ = 1 it is", 0.01, narrow.relative_diffusion(), within=0.005)
    found.question(
        "Does 0.59 hold if no prey outweighs its predator?",
        f"D/(Aw) is then {solved_diffusion(broad):.4f}",
        math.isclose(solved_diffusion(broad), 0.59, rel_tol=0.1),
    )
    left, right = found.figure("diffusion", "The diffusion rate, and the juveniles' slope.", 2)
    rates = pd.DataFrame(
        (ratio, width, feeding.relative_diffusion(), solved_diffusion(feeding))
        for ratio in (10, 100, 1000)
        for width in np.arange(0.25, 2.6, 0.25)
        for feeding in [Feeding(ratio=ratio, width=width)]
    ).set_axis(["ratio", "width", "closed_form", "lighter_prey_only"], axis=1)
    for ratio, rows in rates.groupby("ratio"):
        (line,) = left.semilogy(rows.width, rows.closed_form, label=f"β = {ratio}, by (11)")
        left.plot(rows.width, rows.lighter_prey_only, ".", color=line.get_color())
    left.set(xlabel="kernel width σ", ylabel="D/(Aw)", title="Dots: only lighter prey")
    left.legend(frameon=False)

    # Prey of nearly one size give the note's D/(Aw) without outweighing their predator.
    large = Feeding(efficiency=1, ratio=math.exp(0.05**2 / 2) / 0.59, width=0.05)
    slopes = pd.DataFrame({"mortality": [0.25, 0.5, 1, 1.5]}).set_index("mortality", drop=False)
    for mortality in slopes.index:
        scenario = species(large, mortality).replace({"solver.spacing": 0.05})
        slopes.loc[mortality, "slope"] = analysis.steady_state(scenario, "diffusion").slope(10, 1e3)
    slopes["slope"] -= 1  # per unit weight rather than log weight
    change = slopes.slope - juvenile_slope(0.75, slopes.mortality)
    m = np.linspace(0, 1.6, 100)
    right.plot(m, juvenile_slope(0.75, m, 0.59) - juvenile_slope(0.75, m), c="black", label="(21)")
    right.plot(m, m * (1 - m) * 0.59 / 2, c="grey", ls="--", label="(23) as printed")
    right.plot(change, **look("diffusion") | {"linestyle": "", "marker": "o"})
    right.set(xlabel="mortality m", ylabel="change in slope", title="D/(Aw) = 0.59")
    right.legend(frameon=False)
    found.value("With D/(Aw) = 0.59 the juveniles' slope is", -1.176, slopes.slope[0.5], 0.005)
    found.value("With 0.01 it is", -1.248, juvenile_slope(0.75, 0.5, 0.01), within=0.0005)
    found.claim(
        "Diffusion flattens the slope for m < 1, and steepens it for m > 1.",
        f"It changes by {change[0.5]:+.3f} at m = 0.5 and by {change[1.5]:+.3f} at m = 1.5",
        change[0.5] > 0 > change[1.5],
    )

    scenario = species(large).replace({"solver.spacing": 0.025})
    spectra = {solver: analysis.steady_state(scenario, solver).spectra for solver in SOLVERS}
    (ax,) = found.figure(
        "adults",
        "The steady spectrum. The lines mark w* and the asymptote. Every meal here adds about 59% "
        "to a juvenile's weight, so jump-growth has a peak for each number of meals.",
    )
    for solver, bins in spectra.items():
        ax.loglog(bins.weight_low, bins["count"], **look(solver))
    ax.vlines(
        [MATURITY, 4 * MATURITY], 0, 1, color="grey", lw=0.8, transform=ax.get_xaxis_transform()
    )
    ax.set(xlabel="weight", ylabel="count in a bin", xlim=(1e3, 1e7), ylim=(1e-4, 0.1))
    ax.legend(frameon=False)
    both = pd.concat(spectra, names=["solver"]).reset_index(0)
    found.tables |= {"rates": rates, "slopes": slopes, "spectra": both}

    def reshaped(low: float, high: float) -> float:
        """The share of biomass in a range that diffusion moves, from one e-fold to the next."""
        with_it, without = (
            spectra[solver].query(f"{low} <= weight_low < {high}").biomass
            for solver in ("diffusion", "von-foerster")
        )
        return (with_it / with_it.sum() - without / without.sum()).abs().sum() / 2

    young, old = reshaped(100, 2000), reshaped(MATURITY, 20 * MATURITY)
    found.claim(
        "The spectrum changes far more for adults than for juveniles.",
        f"Over a 20-fold range, diffusion moves {old:.1%} of the adults' biomass to other weights, "
        f"and {young:.1%} of the juveniles'",
        old > 3 * young,
    )
