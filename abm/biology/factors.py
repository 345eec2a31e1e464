"""What multiplies each rate at one time, and the place among those factors of each target."""

from typing import NamedTuple

import numpy as np

from abm.arrays import Flags, Floats
from abm.biology.parameters import Biology
from abm.scenario import Scenario
from abm.scenario.sections import PROCESSES
from abm.scenario.targets import Target


class Factors(NamedTuple):
    """Effort, forcing and temperature together. By species, the reservoirs' row is last."""

    rates: Floats  # [rate, species], for `Biology.rates`
    search: Floats  # [species]
    intake: Floats
    recruitment: Floats
    max_recruitment: Floats
    capacity: Floats  # [resource]
    regrowth: Floats
    # Out of its season a species is `storing` its eggs. In it, it lays what it makes, and in unit
    # time the share `release` of what it had stored when the season began.
    storing: Floats  # [species]: 1 or 0
    release: Floats


def unforced(rates: Floats, resources: int) -> Factors:
    """Those of a world in which only these `rates` have factors."""
    species = rates.shape[1]
    by_species, by_resource = np.ones((4, species)), np.ones((2, resources))
    return Factors._make([rates.copy(), *by_species, *by_resource, *np.zeros((2, species))])


def rates_of(biology: Biology, process: str) -> Flags:
    """The rows of `Biology.rates` that a factor on a process multiplies."""
    kinds = biology.rates[:, 0]
    return (kinds["process"] == list(PROCESSES).index(process)) & (kinds["scaled"] == 1)


def place_of(scenario: Scenario, biology: Biology, target: Target) -> tuple[str, Flags]:
    """The field of `Factors` that holds a target, and where in it the target is."""
    what, name, entry = target
    if what in ("capacity", "regrowth"):
        resources = scenario.all_resources().values()
        return what, np.array([entry in (None, one.name) for one in resources], bool)
    names = scenario.species_names()
    species = np.array([name in (None, one) for one in names] + [name is None])
    if what not in PROCESSES:
        return what, species
    rows = rates_of(biology, what)
    mask = rows[:, None] & species
    for which, one in enumerate(names if entry else ()):
        gears = [gear.name for gear in scenario.gear if one in gear.species]
        for place, row in enumerate(np.flatnonzero(rows)):
            mask[row, which] &= gears[place : place + 1] == [entry]
    return "rates", mask
