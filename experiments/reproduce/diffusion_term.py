"""How much does the diffusion term improve on von Foerster?

Both approximations are held against jump-growth on the model of Datta et al.'s Figure 4, whose
large prey are a hard case for them.
"""

import numpy as np
import pandas as pd

import abm
import analysis
from experiments.reproduce.findings import SOLVERS, Findings, look

WIDTHS = (0.3, 0.35, 0.4, 0.45)


def run(found: Findings) -> None:
    scenario = abm.load_scenario("datta-fig4", {"solver.spacing": 0.025})
    left, right = found.figure("gain", "The error in the mean, and the stability.", 2)
    biomass = {
        solver: analysis.solve(scenario, solver).spectra.pivot_table(
            "biomass", "time", "weight_low"
        )
        for solver in SOLVERS
    }
    true = biomass.pop("jump-growth")
    errors = pd.DataFrame(
        {s: (b - true).abs().sum(axis=1) / true.sum(axis=1) for s, b in biomass.items()}
    )
    for solver in errors:
        left.plot(100 * errors[solver], **look(solver))
    left.set(xlabel="time", ylabel="biomass out of place, %", title="σ = 0.4")

    growth = pd.DataFrame(index=pd.Index(WIDTHS, name="width"))
    for solver in SOLVERS:
        scenarios = (scenario.replace({"predation.kernel.width": width}) for width in WIDTHS)
        growth[solver] = [analysis.steady_state(s, solver).eigenvalues[0].real for s in scenarios]
        right.plot(growth[solver], marker="o", markersize=3, **look(solver))
    right.axhline(0, color="black", lw=0.6)
    right.set(xlabel="kernel width σ", ylabel="growth rate of a disturbance")
    right.legend(frameon=False)
    found.tables |= {"errors": errors.reset_index(), "growth": growth.reset_index()}

    smooth, diffused = errors.mean()
    found.question(
        "Does it at least halve the error in the mean?",
        f"The biomass out of place falls from {smooth:.2%} to {diffused:.2%}, "
        f"by a factor of {smooth / diffused:.0f}",
        diffused < smooth / 2,
    )
    jumps, smooth, diffused = (np.interp(0, -growth[solver], WIDTHS) for solver in SOLVERS)
    found.question(
        "Does it at least halve the error in where waves begin?",
        f"They begin below σ = {jumps:.3f}; von Foerster says {smooth:.3f}, and with diffusion "
        f"{diffused:.3f}",
        abs(diffused - jumps) < abs(smooth - jumps) / 2,
    )
