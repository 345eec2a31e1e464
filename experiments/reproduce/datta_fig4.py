"""Figure 4: steady states and their stability.

Newton's method finds the steady state at three widths σ of the diet, whether or not it is stable.
The slopes are fitted over 2.1 ≤ x < 7.
"""

import itertools
import math

import numpy as np
import pandas as pd

import abm
import analysis
from analysis.theory import datta
from experiments.reproduce.findings import Findings, look


def run(found: Findings) -> None:
    caption = "The steady spectrum (black) and the spectrum at time 5, with the leading eigenvalue."
    axes = found.figure("steady", caption, 2, 3, sharex=True, sharey=True)
    cases = itertools.product((0.5, 0.4, 0.3), ("jump-growth", "von-foerster"))
    rows, spectra = [], []
    for ax, (width, solver) in zip(axes, cases, strict=True):
        scenario = abm.load_scenario("datta-fig4", {"predation.kernel.width": width})
        steady = analysis.steady_state(scenario, solver)
        last = analysis.solve(scenario, solver).spectra.query("time == 5")
        slope, leading = steady.slope(math.exp(2.1), math.exp(7)), steady.eigenvalues[0]
        rows.append((width, solver, slope, leading.real, leading.imag))
        table = steady.spectra.assign(width=width, solver=solver, at_5=last["count"].to_numpy())
        spectra.append(table)

        x = np.log(table.weight_low * table.weight_high) / 2
        ax.plot(x, table["count"], color="black", lw=1)
        ax.plot(x, table.at_5, **look(solver))
        title = f"{solver}, σ = {width}: {leading.real:+.3f} ± {leading.imag:.2f}i"
        ax.set(title=title, yscale="log", ylim=(1e-3, 3e3), xlabel="log weight x", ylabel="count")
        ax.label_outer()
    states = pd.DataFrame(rows, columns=["width", "solver", "slope", "growth", "frequency"])
    found.tables |= {"states": states, "spectra": pd.concat(spectra)}

    slopes = states.groupby("solver").slope
    found.value("The jump-growth slope is", -1.42, slopes.mean()["jump-growth"], within=0.01)
    found.value("The von Foerster slope is", -1.47, slopes.mean()["von-foerster"], within=0.01)
    found.value("(24) gives the exponent", 2.47, datta.lambert_exponent(0.2, math.e), within=0.005)
    spread = (slopes.max() - slopes.min()).max()
    found.claim("The width has little effect on the slope.", f"At most {spread:.3f}", spread < 0.02)
    growth = states.pivot_table("growth", "width", "solver")
    found.claim(
        "Narrowing the diet makes the steady state unstable.",
        f"Disturbances grow at up to {growth.loc[0.5].max():+.3f} at σ = 0.5, and at least "
        f"{growth.loc[0.3].min():+.3f} at σ = 0.3",
        growth.loc[0.5].max() < 0 < growth.loc[0.3].min(),
    )
    jumps, smooth = growth.loc[0.4]
    found.claim(
        "Jump-growth stays stable to a smaller σ than von Foerster.",
        f"At σ = 0.4 they grow at {jumps:+.3f} and {smooth:+.3f}",
        jumps < 0 < smooth,
    )
