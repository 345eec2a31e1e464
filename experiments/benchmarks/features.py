"""What forcing and traits cost: `... features [SPECIES [INTERACTION]]`."""

import sys
import time
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

import abm
import analysis
from experiments.benchmarks.individuals import LAKE
from experiments.benchmarks.timing import timed

ROUNDS = 9
MONTHS = np.sin(2 * np.pi * (np.arange(12) + 0.5) / 12)
BLOOM = {"setting": "plankton.capacity", "factors": 1 + 0.3 * MONTHS, "period": 1}
WARMTH = {"values": 10 + 4 * MONTHS, "period": 1, "reference": 10}
WEATHER = {"sd": 0.2, "correlation_time": 1, "step": 1 / 12}
FORCINGS: dict[str, dict[str, Any]] = {
    "monthly plankton": {"forcing": BLOOM},
    "the same, linear": {"forcing": BLOOM | {"interpolation": "linear"}},
    "monthly noise": {"forcing": {"setting": "plankton.capacity", "noise": WEATHER}},
    "monthly temperature": {
        "temperature": WARMTH | {key: {"q10": 2} for key in ("search", "intake", "respiration")}
    },
}


def costs(
    plain: abm.Scenario,
    variants: dict[str, dict[str, Any]],
    seconds: Callable[[abm.Scenario], float],
) -> str:
    """Each variant's time over the plain scenario's. They take turns: the median round counts."""
    scenarios = [plain, *(plain.replace(changes) for changes in variants.values())]
    times = np.array([[seconds(one) for one in scenarios] for _ in range(ROUNDS)])
    ratios = np.median(times[:, 1:] / times[:, :1], axis=0)
    named = (f"{name} {ratio:.2f}" for name, ratio in zip(variants, ratios, strict=True))
    return f"{np.median(times[:, 0]):.2f} s; {', '.join(named)}"


def two_traits(scenario: abm.Scenario) -> dict[str, dict[str, Any]]:
    """One trait on feeding and on being eaten, and one on respiration and death, if they are on."""
    costly = {key: 1 for key in ("respiration", "death") if getattr(scenario, key)}
    spread = {"sd": 0.1, "heritability": 0.5}
    traits = [
        spread | {"name": "boldness", "rates": {"search": 1, "vulnerability": 1}},
        spread | {"name": "pace", "rates": costly},
    ]
    variants: dict[str, dict[str, Any]] = {"two traits": {"trait": traits}}
    if scenario.reproduction or scenario.spawning:
        variants["with two parents"] = {"trait": traits, "inheritance": "sexual"}
    return variants


def _individuals(scenario: abm.Scenario) -> float:
    return timed(scenario).seconds


def _equation(scenario: abm.Scenario) -> float:
    started = time.perf_counter()
    analysis.solve(scenario, realisations=[0])
    return time.perf_counter() - started


def main(*tables: str) -> None:
    """Print the time of each plain scenario, and the others' as multiples of it."""
    sea = abm.scenario_from_species(*tables) if tables else abm.load_scenario("example-sea")
    sea = sea.replace({"run.duration": 10, "run.record_every": 1, "run.seed": 1})
    print(f"A sea of {len(sea.species)} species:", costs(sea, FORCINGS, _individuals), flush=True)
    print("Its equation:", costs(sea, FORCINGS, _equation), flush=True)
    small = {"volume": 1.24e-6, "fishing.effort": 0.3, "initial": "steady", "run.agents": None}
    lake = abm.scenario_from_species(pd.DataFrame(LAKE)).replace(small | {"run.duration": 5})
    scenarios = {
        "The sea": sea,
        "The lake, as whole fish": lake,
        "ocean": abm.load_scenario("ocean", {"run.duration": 0.2}),
        "trait-community": abm.load_scenario("trait-community"),
        "datta-fig2, exactly": abm.load_scenario("datta-fig2"),
        "fished-lake": abm.load_scenario("fished-lake"),
    }
    for name, scenario in scenarios.items():
        seeded = scenario.replace({"run.seed": 1})
        print(f"{name}:", costs(seeded, two_traits(scenario), _individuals), flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
