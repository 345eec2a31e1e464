"""Small scenarios that several tests of the engines use."""

import math

from abm.readers import load_scenario
from abm.scenario import Scenario


def scenario_of(duration=1.0, every=None, **sections):
    run = {"duration": duration, "record_every": every or duration, "seed": 5}
    settings = {"volume": 1, "weights": [1e-3, 1e3], "output": {"bin_width": 20}}
    return Scenario(**settings | sections | {"run": run | sections.get("run", {})})


def busy_pond(changes=None):
    """Twenty organisms with all four processes, each about as frequent as the others."""
    return scenario_of(
        volume=10,
        weights=[0.5, 40],
        predation={
            "search_rate": 0.6,
            "search_exponent": 0.7,
            "efficiency": 0.6,
            "kernel": {"ratio": 3, "width": 0.6},
        },
        spawning={
            "rate": 0.3,
            "exponent": 0.3,
            "parent_ratio": 1.4,
            "parent_width": 0.25,
            "offspring_ratio": 0.2,
            "offspring_width": 0.4,
        },
        respiration={"rate": 0.15, "exponent": 0.75, "step": 0.15},
        death={"rate": 0.3, "exponent": -0.25, "senescence": {"weight": 9, "exponent": 2}},
        recruitment={"rate": 0.5, "weights": [0.6, 3], "exponent": 1.5},
        plankton={"weights": [0.1, 0.5], "exponent": 2, "density": 3},
        initial={"weights": [1, 15], "exponent": 1.4, "count": 20},
        output={"bin_width": 1.1},
    ).replace(changes)


def shallow_ocean(changes=None):
    """The ocean with three decades of plankton, so that the exact method can keep up."""
    smaller = {
        "volume": 0.8,
        "weights": [0.001, 1],
        "plankton.weights": [1e-6, 1e-3],
        "death.senescence.weight": 0.02,
        "initial.weights": [0.001, 0.03],
        "run.duration": 1,
        "run.record_every": 0.5,
        "output.bin_width": 1,
    }
    return load_scenario("ocean", smaller).replace(changes)


def grazers(changes=None):
    """Organisms that eat only plankton, whose meals all scale with their own weight."""
    return scenario_of(
        weights=[1e-2, 1e3],
        predation={
            "search_rate": 3,
            "search_exponent": 1,
            "efficiency": 0.1,
            "interaction": 0,
            "kernel": {"ratio": 30, "width": 1},
        },
        plankton={"weights": [1e-9, 1e3], "exponent": 2, "coefficient": 1},
        initial={"weight": 1, "count": 5000},
        output={"bin_width": 20, "individuals": True},
    ).replace(changes)


def meal_moment(power, ratio=30, width=1):
    """∫ s(y) e^y (e^(−y))^power dy over y > 0, for the grazers' kernel."""
    rise, centre = 1 - power, math.log(ratio)
    whole = math.exp(rise * centre + (rise * width) ** 2 / 2)
    return whole * math.erfc(-(centre + rise * width**2) / (width * math.sqrt(2))) / 2
