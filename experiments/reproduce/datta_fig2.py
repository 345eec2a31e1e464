"""Figure 2: travelling waves.

Predators prefer prey only e times lighter than themselves, and the steady state is unstable. The
paper keeps the nursery's count in its stochastic runs but freezes its density in the deterministic
ones. Here it is frozen in all three models, so that only the equations differ.
"""

import math

import numpy as np
import pandas as pd

import abm
import analysis
from analysis import plots
from experiments.reproduce.findings import Findings

SETTLED = 4  # the start is forgotten by this time


def frozen(scenario: abm.Scenario) -> abm.Scenario:
    """Figure 2 or 3 with a nursery that is a reservoir at its first density, and so in no total."""
    born, weaned, top = math.exp(2), math.exp(2.1), scenario.initial[0].weights[1]
    level = 1.3 * scenario.initial[0].density / (born**-1.3 - top**-1.3)
    above = level * (weaned**-1.3 - top**-1.3) / 1.3
    return scenario.replace(
        nursery=None,
        weights=[weaned, scenario.weights[1]],
        reservoir={"weights": [born, weaned], "exponent": 2.3, "coefficient": level},
        initial={"weights": [weaned, top], "exponent": 2.3, "density": above},
    )


def draw_waves(found: Findings, spectra: dict[str, pd.DataFrame]) -> None:
    """A heat map each for the individuals, jump-growth and von Foerster."""
    caption = "The spectrum over time, relative to the jump-growth equation's mean in each bin."
    for ax, model in zip(found.figure("waves", caption, 3, sharey=True), spectra, strict=True):
        last = model == "von-foerster"
        plots.heat_map(spectra[model], baseline=spectra["jump-growth"], colour_bar=last, ax=ax)
        ax.set_title(model)
        ax.label_outer()


def run(found: Findings) -> None:
    preset = abm.load_scenario("datta-fig2")
    scenario = frozen(preset)
    spectra = {"individuals": abm.run(scenario).spectra}
    spectra |= {s: analysis.solve(scenario, s).spectra for s in ("jump-growth", "von-foerster")}
    first = pd.concat(t.query("realisation == 0").assign(model=m) for m, t in spectra.items())
    waves = pd.concat(
        analysis.measure_waves(table, after=SETTLED).assign(model=model)
        for model, table in spectra.items()
    )
    found.tables |= {"spectra": first, "waves": waves}
    waves = waves.set_index("model")
    draw_waves(found, spectra)

    late = first.query("time >= 7 and 54 < weight_low < 85").pivot_table(
        "count", "time", "model", "sum"
    )
    swing = (late.max() / late.min())[list(spectra)]
    found.claim(
        "Large waves are sustained in all three models.",
        "After time 7 the count in 4 ≤ x < 4.5 still swings by a factor of "
        + ", ".join(f"{value:.1f} ({model})" for model, value in swing.items()),
        swing.min() > 2,
    )
    found.claim(
        "The waves travel from small weights to large.",
        f"At {waves.speed.min():.2f} to {waves.speed.max():.2f} units of log weight in unit time",
        waves.speed.min() > 0,
    )
    real, jumps, smooth = waves.period
    found.claim(
        "Jump-growth matches the period better than von Foerster.",
        f"Individuals {real:.3f} ± {waves.period_error.iloc[0]:.3f}, jump-growth {jumps:.3f}, "
        f"von Foerster {smooth:.3f}",
        abs(jumps - real) < abs(smooth - real),
    )

    solved = analysis.solve(preset.replace({"run.duration": 2})).spectra, spectra["jump-growth"]
    kept, held = (
        table.query("1 <= time <= 2 and weight_low > 8.1")["count"].sum() for table in solved
    )
    found.claim(
        "The stochastic and the deterministic nursery are the same boundary.",
        f"From time 1 to 2, keeping the count gives {kept / held - 1:.1%} more organisms above it",
        np.isclose(kept, held, rtol=0.01),
    )
