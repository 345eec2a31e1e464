"""Figure 2 of Datta et al. by our solver, and by the method of the paper; and many species."""

import math
import statistics
import time
from collections.abc import Callable

import numpy as np

from abm.arrays import Floats
from abm.readers import load_scenario
from abm.scenario import Scenario
from analysis.reference.solving import solve
from experiments.benchmarks.individuals import LAKE
from experiments.benchmarks.release import against_release
from experiments.reproduce.datta_fig2 import frozen

CHECKED_TIMES = [0.25, 0.5, 1.0, 2.0]
FINE = {"solver.spacing": 0.005, "solver.tolerance": 1e-4}

# Each snippet begins with a short solve, which loads the compiled loops.
START = """
import tempfile, time
import abm, analysis, pandas
from abm import load_scenario
analysis.solve(load_scenario("datta-fig4", {"run.duration": 0.05}))

def timed(work, *given):
    started = time.process_time()
    work(*given)
    return time.process_time() - started
"""
STEADY_LAKE = f"""
lake = pandas.DataFrame({LAKE})
sea = abm.scenario_from_species(lake).replace({{"volume": 1.24e-6, "fishing.effort": 0.3}})
seconds = timed(analysis.steady_state, sea)
"""
MANY_SPECIES = """
import numpy
sizes = numpy.geomspace(30, 4e4, 15)
table = pandas.DataFrame({
    "species": [f"s{k}" for k in range(15)], "w_inf": sizes, "k_vb": 1.5 * sizes**-0.2,
    "R_max": 1e12 / sizes,
})
seconds = timed(analysis.steady_state, abm.scenario_from_species(table))
"""
COMPARE = """
with tempfile.TemporaryDirectory() as folder:
    seconds = timed(analysis.compare, abm.run("datta-fig2", folder + "/demo"))
"""
LINEAR_NOISE = """
seconds = timed(analysis.linear_noise, load_scenario("datta-fig2", {"run.duration": 0.5}))
"""
LANGEVIN = """
changes = {"volume": 3e4, "run.duration": 2, "run.realisations": 1, "predation.kernel.width": 0.5}
seconds = timed(analysis.solve, load_scenario("datta-fig4", changes), "langevin")
"""
AGAINST_RELEASE = [
    ("The lake's steady state", STEADY_LAKE, 15),
    ("The steady state of 15 species", MANY_SPECIES, 15),
    ("compare on the demo's run", COMPARE, 5),
    ("Linear noise on the start of that run", LINEAR_NOISE, 5),
    ("A Langevin path of 1,200 organisms", LANGEVIN, None),
]


def frozen_figure_2(duration: float = 10.0) -> Scenario:
    """Figure 2 with the nursery's density frozen, as in the paper's deterministic runs."""
    changes = {"run.duration": duration, "run.record_every": 0.25}
    return frozen(load_scenario("datta-fig2", changes))


def by_solver(scenario: Scenario) -> Floats:
    """The number above the nursery at each of `CHECKED_TIMES`."""
    return solve(scenario).totals.set_index("time").loc[CHECKED_TIMES, "count"].to_numpy()


def by_paper(scenario: Scenario, spacing: float = 0.01, step: float = 1e-4) -> Floats:
    """The same by explicit Euler, each predator going to the bracket that holds its new weight."""
    x = np.arange(round(7.5 / spacing)) * spacing
    plankton, first = round(2 / spacing), round(2.1 / spacing)
    y = x[: round(2.8 / spacing)]
    kernel = np.exp(-0.5 * ((y - 1) / 0.3) ** 2) / (0.3 * math.sqrt(2 * math.pi))
    moved = (np.log1p(0.2 * np.exp(-y)) / spacing).astype(int)
    # The prey that move a predator by the same number of brackets make one convolution.
    runs = [(jump, np.flatnonzero(moved == jump)) for jump in np.unique(moved) if jump]
    groups = [(jump, at[0], kernel[at]) for jump, at in runs]

    numbers = np.exp(-1.3 * x) * -math.expm1(-1.3 * spacing) / 1.3 * (x < 4 - spacing / 2)
    numbers[plankton:] *= scenario.reservoir[0].coefficient or 0
    search = 50 * np.exp(x) * (x > 2 - spacing / 2)
    death = 0.1 * np.exp(5 * np.maximum(x - 5, 0))
    checked, counts = {round(moment / step) for moment in CHECKED_TIMES}, []
    for steps in range(1, round(scenario.run.duration / step) + 1):
        hunting = search * numbers
        change = -numbers * (death + np.convolve(hunting[::-1], kernel)[len(x) - 1 :: -1])
        for jump, nearest, part in groups:
            fed = hunting[nearest:] * np.convolve(numbers, part)[: len(x) - nearest]
            change[nearest:] -= fed
            change[nearest + jump :] += fed[:-jump]
        # Senescence outruns this step in the top brackets, which would otherwise go negative.
        numbers[first:] = np.maximum(numbers[first:] + step * change[first:], 0)
        if steps in checked:
            counts.append(numbers[first:].sum() * scenario.volume)
    return np.array(counts)


def community(species: int, duration: float = 1.0) -> Scenario:
    """The same community in more or fewer species, each with thresholds of its own."""
    everyone = [
        {"name": f"s{k}", "maturity_weight": w, "max_weight": 4.5 * w, "egg_weight": w**0.1 / 1e3}
        for k, w in enumerate(np.geomspace(5, 1e4, species).tolist())
    ]
    kernel = {"ratio": 100, "width": 1.3}
    return Scenario(
        volume=1e9,
        weights=(1e-3, 5e4),
        species=everyone,
        predation={"search_rate": 5, "search_exponent": 0.8, "efficiency": 0.6, "kernel": kernel},
        plankton={"weights": (1e-10, 10), "exponent": 2.05, "coefficient": 1},
        death={"rate": 0.3},
        maturation={"shape": "step"},
        reproduction={"efficiency": 0.1, "egg_weight": 1e-3, "max_recruitment": 1e3 / species},
        fishing={"effort": 0.5},
        initial={"weights": (4e-4, 2), "relative": True, "exponent": 1.8, "density": 10},
        run={"duration": duration, "record_every": duration},
        solver={"spacing": 0.125},
    )


def _counts(scenario: Scenario) -> Floats:
    return solve(scenario).totals["count"].to_numpy()


def _timed(method: Callable[[Scenario], Floats], scenario: Scenario) -> tuple[float, Floats]:
    started = time.process_time()
    counts = method(scenario)
    return time.process_time() - started, counts


def main() -> None:
    """Print the time and the error of each method, and their ratios."""
    converged = by_solver(frozen_figure_2(CHECKED_TIMES[-1]).replace(FINE))  # this also compiles
    scenario, found = frozen_figure_2(), []
    # The short solve is timed on both sides of the long one, so that a drifting machine is fair.
    runs = [_timed(method, scenario) for method in [*[by_solver] * 3, by_paper, *[by_solver] * 3]]
    euler = runs.pop(3)
    ours = statistics.median(seconds for seconds, _ in runs), runs[0][1]
    print("Figure 2 of Datta et al. to time 10, with the error of the count up to time 2")
    for name, (seconds, counts) in (("jump-growth", ours), ("Euler, Δ = 0.01, δt = 1e-4", euler)):
        found.append((seconds, np.abs(counts / converged - 1).max()))
        print(f"  {name:<28}{seconds:8.2f} s{found[-1][1]:9.2%}")
    speed, accuracy = np.divide(found[1], found[0])
    print(f"  The solver is {speed:.0f} times as fast, with 1/{accuracy:.0f} of the error.")

    few, many, again = (_timed(_counts, community(species))[0] for species in (10, 100, 10))
    few = (few + again) / 2
    print(f"10 species take {few:.2f} s and 100 take {many:.2f} s: {many / few:.1f} times as long.")
    for label, code, target in AGAINST_RELEASE:
        against_release(label, START + code, target)
