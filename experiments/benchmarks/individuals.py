"""Whole organisms and budgets against the release: `... individuals [SPECIES [INTERACTION]]`."""

import sys

import numpy as np
import pandas as pd

import abm
import analysis
from experiments.benchmarks.release import HERE, against_release, checkout, seconds_in

LAKE: dict[str, list] = {
    "species": ["Roach", "Perch", "Pike"],
    "w_inf": [400, 1200, 10000],
    "w_mat": [40, 80, 900],
    "k_vb": [0.2, 0.2, 0.2],
    "beta": [1000, 200, 50],
    "sigma": [1.5, 1.5, 1.2],
    "R_max": [2e10, 5e9, 2e8],
    "erepro": [0.05, 0.05, 0.01],
    "catchability": [0, 0, 1],
    "knife_edge_size": [40, 80, 100],
}
LAKE_BUDGET = 2000
START = """
import time
import abm, analysis, numpy, pandas

def timed(scenario, realisations=1):
    global results
    brief = {"run.realisations": 1, "run.duration": scenario.run.duration / 200}
    abm.run(scenario.replace(brief), workers=1)  # compiling is not what is measured
    started = time.process_time()
    results = abm.run(scenario.replace({"run.realisations": realisations}), workers=1)
    return (time.process_time() - started) / realisations
"""
WHOLE_SEA = """
changes = {"volume": 2e-7, "run.agents": None, "run.duration": 10}
seconds = timed(abm.load_scenario("example-sea", changes))
"""
WITH_ERROR = """
def late(totals):
    return totals[totals["time"] > 10].groupby(["realisation", "species"])["biomass"].mean()
seconds = timed(sea, 6)
errors = late(results.totals) / late(analysis.solve(sea).totals)[0] - 1
print(f"the root mean square error of late biomass is {(errors**2).mean() ** 0.5:.2%}")
"""
GROWTH = """
from experiments.benchmarks.individuals import many_species
from experiments.benchmarks.timing import peak_bytes
seconds = timed(many_species({}, {}))
agents = results.totals.query("time == 1")["agents"].sum()
print(f"{{agents:,.0f}} agents, {{peak_bytes() / 1e6:.0f}} MB")
"""


def steady(table: dict[str, list], changes: dict[str, float]) -> str:
    """Code for a small sea as whole fish, from our steady state, in keys that the release has."""
    scenario = abm.scenario_from_species(pd.DataFrame(table)).replace(changes)
    bins = analysis.steady_state(scenario).spectra.query("count >= 0.5")
    tops = {one.name: one.max_weight for one in scenario.species}
    initial = [
        {"species": name, "weights": [low, min(high, tops[name])], "count": round(count)}
        for name, low, high, count in bins[["species", "weight_low", "weight_high", "count"]].values
    ]
    settings = changes | {"initial": initial, "run.agents": None, "run.duration": 2}
    return f"sea = abm.scenario_from_species(pandas.DataFrame({table})).replace({settings})\n"


def species_table(count: int) -> dict[str, list]:
    """Species from 30 g to 10 kg, which share a fixed supply of recruits."""
    sizes = np.geomspace(30, 1e4, count)
    return {
        "species": [f"s{k}" for k in range(count)],
        "w_inf": sizes.tolist(),
        "k_vb": (1.2 * sizes**-0.2).tolist(),
        "beta": np.geomspace(3000, 100, count).tolist(),
        "R_max": (2e11 / count * sizes**-0.5).tolist(),
    }


def many_species(count: int, volume: float) -> abm.Scenario:
    """A year of such a sea as whole fish."""
    scenario = abm.scenario_from_species(pd.DataFrame(species_table(count)))
    initial = {"weights": [0.001, 25], "exponent": 1.8, "density": 5e9}
    changes = {"initial": initial, "run.agents": None, "run.duration": 1}
    return scenario.replace(changes, volume=volume)


def main(*tables: str) -> None:
    """Print each ratio, and how the cost grows."""
    lake = START + steady(LAKE, {"volume": 1.24e-6, "fishing.effort": 0.3})
    small = START + steady(species_table(5), {"volume": 3e-6, "fishing.effort": 0.3})
    against_release("Five species, whole, for two years", small + "seconds = timed(sea)", 5)
    against_release("The lake, whole, for two years", lake + "seconds = timed(sea)", 5)
    whole = seconds_in(checkout(), lake + "seconds = timed(sea) / 2")
    changes = {"run.agents": LAKE_BUDGET, "run.duration": 30, "run.record_every": 1}
    budgeted = seconds_in(HERE, lake + f"seconds = timed(sea.replace({changes}), 2) / 30")
    print(
        f"A year of the lake with {LAKE_BUDGET:,} agents: {budgeted:.3g} s against {whole:.3g} s "
        f"for the release's whole fish, {whole / budgeted:.0f} times as fast (target 50)"
    )
    code = 'seconds = timed(abm.load_scenario("trait-community"))'
    against_release("trait-community", START + code, 10)
    sea = f"abm.scenario_from_species(*{tables})" if tables else 'abm.load_scenario("example-sea")'
    against_release("A whole sea for 20 years", f"{START}sea = {sea}{WITH_ERROR}", 5)
    against_release("example-sea, whole, for ten years", START + WHOLE_SEA, 10)
    for count, volume in ((3, 2e-5), (3, 2e-4), (30, 2e-5)):
        seconds = seconds_in(HERE, START + GROWTH.format(count, volume))
        print(f"{count} species in a volume of {volume:g}: {seconds:.2f} s a year")


if __name__ == "__main__":
    main(*sys.argv[1:])
