"""Scenarios that the tests of the solvers share, and the individuals to hold them against."""

import math

import numpy as np
import pandas as pd

from abm.readers import load_scenario
from abm.scenario import Scenario
from abm.tables import BIOMASS_LEDGER, COUNT_LEDGER
from analysis.reference.records import frame

DETERMINISTIC = ["jump-growth", "von-foerster", "diffusion"]


def plain(changes=None, **sections):
    """A thousand organisms to whom nothing happens, unless sections say so."""
    settings = {
        "volume": 100,
        "weights": [1, math.exp(4)],
        "initial": {"weights": [1, math.exp(1)], "exponent": 1, "count": 1000},
        "run": {"duration": 1, "record_every": 0.5, "seed": 1},
        "output": {"bin_width": 0.5},
    }
    return Scenario(**{**settings, **sections}).replace(changes)


def grazers(changes=None, ratio=100.0, width=1.0, efficiency=0.5, **sections):
    """Organisms that grow on plankton ∝ w^(−2) and ignore each other, so that growth is linear."""
    kernel = {"ratio": ratio, "width": width}
    eating = {"search_exponent": 1, "efficiency": efficiency, "kernel": kernel, "interaction": 0}
    settings = {
        "weights": [1, math.exp(6)],
        "predation": {"search_rate": 1, **eating},
        "plankton": {"weights": [1e-12, 1e4], "exponent": 2, "coefficient": 1},
    }
    return plain(changes, **{**settings, **sections})


def four_processes(changes=None):
    """Set S of Capitán and Delius on a short range, with a nursery and a varying efficiency."""
    scenario = load_scenario("scale-invariant").replace(
        {"predation.efficiency_sd": 0.2, "predation.kernel.ratio": math.exp(1.5)},
        volume=40000,
        weights=[1, math.exp(4)],
        reservoir=[
            {"weights": [math.exp(-5), 1], "exponent": 1.75, "coefficient": 0.25},
            {"weights": [math.exp(4), math.exp(8)], "exponent": 1.75, "coefficient": 0.25},
        ],
        initial={"weights": [1, math.exp(4)], "exponent": 1.75, "density": 0.3},
        recruitment={"rate": 0.05, "weights": [1, 3]},
        nursery={"weights": [math.exp(0.5), math.exp(1)], "exponent": 1.75},
        cohort=[
            {"name": "old", "time": 0.5, "weights": [math.exp(1), math.exp(2)]},
            {"name": "young", "born": [0.25, 0.75], "weights": [1, math.exp(1)], "fraction": 0.5},
        ],
        run={"duration": 1, "record_every": 0.5, "seed": 1},
        output={"bin_width": 0.5},
    )
    return scenario.replace(changes)


def fishery(changes=None):
    """Two species with every part of the trait model."""
    kernel = {"ratio": 10, "width": 1.0}
    table = {"shape": "table", "at": [2, 5, 20, 60], "values": [0, 0.4, 0.3, 0]}
    return Scenario(
        volume=4000,
        weights=[0.5, 0.5 * math.exp(5)],
        species=[
            {"name": "sprat", "maturity_weight": 4, "max_weight": 15, "kernel": table},
            {"name": "cod", "maturity_weight": 15, "interaction": {"cod": 0.3}, "egg_weight": 1.3},
        ],
        predation={
            "search_rate": 2,
            "search_exponent": 0.8,
            "efficiency": 0.6,
            "kernel": kernel,
            "satiation": {"max_intake": 5, "exponent": 0.7},
        },
        plankton={"weights": [0.01, 1], "exponent": 2, "coefficient": 2, "regrowth": {"rate": 8}},
        respiration={"rate": 0.25, "exponent": 1.1, "activity": 0.05, "step": 0.02},
        death={"rate": {"at": [0.1, 100], "values": [0.5, 0.1]}, "starvation": {"reserve": 0.3}},
        maturation={},
        reproduction={"efficiency": 3, "egg_weight": 0.8, "clutch_size": 3, "max_recruitment": 2},
        switching={"strength": 0.2},
        fishing={"effort": {"years": [0, 0.7], "species": {"sprat": [0, 0.5], "cod": [1, 0.2]}}},
        initial={"weights": [0.2, 3], "relative": True, "exponent": 1.5, "density": 3},
        cohort={"name": "eggs", "born": [0, 0.5], "species": "cod"},
        run={"duration": 1.5, "record_every": 0.5, "seed": 1},
        output={"bin_width": 0.5},
    ).replace(changes)


def individuals(scenario, realisations):
    """The tables of an exact ensemble."""
    from abm.realisation import Realisation

    taken = []
    for number in range(realisations):
        realisation = Realisation(scenario, number)
        while not realisation.finished:
            realisation.work()
            taken.append(realisation.take())
    names = {name for tables in taken for name in tables}
    return {n: frame(scenario, np.concatenate([t[n] for t in taken if n in t])) for n in names}


def by_realisation(solution, column="count"):
    """[realisation, time, species]"""
    totals = solution.totals
    return (
        totals[column].to_numpy().reshape(totals.realisation.nunique(), totals.time.nunique(), -1)
    )


def at_end(table: pd.DataFrame):
    return table[table.time == table.time.max()]


def assert_ledger_balances(totals):
    for _, rows in totals.groupby(["realisation", "species"]):
        for name, ledger in (("count", COUNT_LEDGER), ("biomass", BIOMASS_LEDGER)):
            booked = rows[name].iloc[0] + rows[ledger].sum(axis=1)
            scale = rows[[name, *ledger]].abs().to_numpy().max()
            np.testing.assert_allclose(rows[name], booked, rtol=0, atol=1e-10 * scale)
