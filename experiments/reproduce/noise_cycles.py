"""Does noise sustain cycles where the steady state is stable?

With σ = 0.4 the steady state of Datta et al.'s Figure 4 is stable, and the equation's waves die
away. Among some 4,000 individuals, chance keeps setting them off. The power spectrum of the total
biomass is held against that of the linear-noise approximation. Senescence starts at x = 5, as in
Figure 2. With Figure 4's x = 8, the largest sizes would hold less than one organism a bin, which is
too few for that approximation.
"""

import numpy as np
import pandas as pd
from scipy.signal import welch

import abm
import analysis
from experiments.reproduce.findings import Findings, look

SETTLED, EVERY = 5, 0.05
RUNS = 24  # which give the power at each frequency to 6%


def run(found: Findings) -> None:
    scenario = abm.load_scenario("datta-fig4", {"death.senescence.weight": {"log": 5}})
    run = {"run.duration": 155, "run.record_every": EVERY, "run.realisations": RUNS}
    long = scenario.replace(run)
    totals = abm.run(long).totals
    solved = analysis.solve(long.replace({"run.duration": 15})).totals
    series = totals.query(f"time >= {SETTLED}").pivot_table("biomass", "realisation", "time")
    departures = series.to_numpy() - series.to_numpy().mean()
    frequencies, power = welch(departures, 1 / EVERY, nperseg=400, detrend=False)
    # Welch's estimate counts both signs of the frequency, in cycles rather than radians.
    measured = pd.Series(power.mean(axis=0) / 2, 2 * np.pi * frequencies).loc[0.1:15]
    noise = analysis.linear_noise(scenario, steady=True)
    theory = (
        noise.power_spectrum(np.linspace(0, 15, 151), of="biomass").set_index("frequency").power
    )
    both = pd.concat(
        {"individuals": measured, "linear noise": theory}, names=["model", "frequency"]
    )
    found.tables["power"] = both.reset_index(name="power")
    found.tables["biomass"] = totals[["realisation", "time", "biomass"]]

    left, right = found.figure("cycles", "One realisation; and the power in them all.", 2)
    first = totals.query("realisation == 0 and time <= 15")
    left.plot(
        first.time, first.biomass, **look("individuals") | {"marker": "", "ls": "-", "lw": 0.8}
    )
    left.plot(solved.time, solved.biomass, **look("jump-growth"))
    left.set(xlabel="time", ylabel="biomass", ylim=np.array([0.9, 1.1]) * first.biomass.median())
    left.legend(frameon=False)
    right.semilogy(measured, **look("individuals"))
    right.plot(theory, color="black", lw=1, label="linear noise")
    right.set(xlabel="angular frequency ω", ylabel="power")
    right.legend(frameon=False)

    leading = analysis.steady_state(scenario).eigenvalues[0]
    height = measured.max() / measured.loc[:3].mean()
    found.question(
        "Do the individuals keep cycling?",
        f"Disturbances decay at the rate {-leading.real:.2f}, yet the power peaks at "
        f"ω = {measured.idxmax():.2f}, at {height:.1f} times that of slow changes",
        leading.real < 0 and height > 2,
    )
    ratio = measured.sum() / np.interp(measured.index, theory.index, theory).sum()
    found.question(
        "Does the linear-noise approximation predict the cycles, to 20%?",
        f"It peaks at ω = {theory.idxmax():.2f}, and the individuals have {ratio:.2f} of its power",
        abs(ratio - 1) < 0.2 and abs(measured.idxmax() / theory.idxmax() - 1) < 0.2,
    )
