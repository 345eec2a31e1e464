"""Scenarios with several resources, or with rates that are curves, whose answers are known."""

import math

import numpy as np

from tests.support.scenarios import scenario_of

METHODS = {
    "exact": {},
    "tau-leap": {"run.method": "tau-leap"},
    "agents": {"run.method": "tau-leap", "run.agents": 600},
}
SEA = {
    "volume": 3000,
    "weights": [0.01, 60],
    "predation": {
        "search_rate": 30,
        "search_exponent": 0.8,
        "efficiency": 0.6,
        "kernel": {"ratio": 30, "width": 1},
        "satiation": {"max_intake": 12, "exponent": 0.7},
        "interaction": 0.1,
    },
    "respiration": {"rate": 0.8, "exponent": 0.7},
    "death": {"rate": 0.6},
    "maturation": {},
    "reproduction": {"efficiency": 0.5, "egg_weight": 0.012, "max_recruitment": 0.5},
    "species": [
        {"name": "Sprat", "maturity_weight": 1, "plankton_interaction": 0.9},
        {"name": "Cod", "maturity_weight": 10, "plankton_interaction": 0.3, "search_rate": 25},
    ],
    "plankton": {
        "weights": [1e-5, 0.1],
        "exponent": 2,
        "coefficient": 0.4,
        "regrowth": {"rate": 8},
    },
    "resource": [
        {
            "name": "Benthos",
            "weights": [1e-3, 2],
            "exponent": 1.9,
            "coefficient": 0.5,
            "regrowth": {"rate": {"at": [1e-3, 0.05, 2], "values": [6, 5, 1]}},
            "initial": {"at": [1e-3, 2], "values": [1e5, 0.5]},
            "interaction": {"Sprat": 0.2},
        }
    ],
    "initial": {"weights": [0.012, 4], "exponent": 1.6, "density": 1},
    "output": {"bin_width": 0.2},
}


def sea(changes=None):
    """Two species that breed, on plankton and on benthos that starts partly above its capacity."""
    return scenario_of(**SEA).replace(changes)


def grazed_beds(changes=None):
    """Grazers of weight 1 that never grow, on two resources that they graze at constant rates."""
    bed = {"weights": [1e-3, 0.1], "exponent": 2, "coefficient": 1}
    return scenario_of(
        volume=100,
        every=0.5,
        predation={"search_rate": 2, "efficiency": 0, "interaction": 0, "kernel": {"shape": "box"}},
        species=[{"name": "A", "plankton_interaction": 0.5}, {"name": "B"}],
        plankton=bed | {"regrowth": {"rate": 1}},
        resource=bed
        | {
            "name": "Worms",
            "interaction": {"A": 0, "B": 0.25},
            "regrowth": {"rate": {"at": [1e-3, 0.1], "values": [0.01, 1]}, "exponent": -1},
            "initial": {"at": [1e-3, 0.1], "values": [5e6, 500]},
        },
        initial=[
            {"species": "A", "weight": 1, "count": 100},
            {"species": "B", "weight": 1, "count": 200},
        ],
        output={"bin_width": 0.5},
    ).replace(changes)


def beds_biomass(times):
    """The plankton's and the worms', by dN/dt = r (capacity − N) − grazing N."""
    found = []
    for start, regrowth, grazing in ((1, 1, 2 * (0.5 + 2)), (5, 10, 2 * 0.25 * 2)):
        last = regrowth / (regrowth + grazing)
        found.append(last + (start - last) * np.exp(-(regrowth + grazing) * np.asarray(times)))
    return 100 * math.log(100) * np.array(found).T


def fed_from_outside(changes=None):
    """Organisms that meet 3w and can eat 6w, so that they eat 2w and grow at the rate w/2."""
    line = {"at": [1e-3, 1e3], "values": [3e-3, 3e3]}
    return scenario_of(
        predation={
            "search_rate": 0,
            "efficiency": 0.5,
            "kernel": {"ratio": 100, "width": 1},
            "satiation": {"max_intake": line | {"values": [6e3, 6e-3]}, "exponent": 2},
        },
        respiration={"rate": line | {"values": [0.5e-3, 0.5e3]}, "exponent": 0},
        species=[{"name": "Fed", "external_encounter": line}, {"name": "Unfed"}],
        initial={"weights": [1, 2], "count": 400},
    ).replace(changes)
