"""Fishing: effort × catchability × selectivity."""

import numpy as np

from abm.arrays import Floats, Real, Record
from abm.jit import kernel
from abm.scenario import Scenario
from abm.scenario.processes import EffortHistory

KNIFE_EDGE, SIGMOID, SIGMOID_LENGTH = range(3)


@kernel
def catch_rate(species: Record, x: Real, log_maturity: Real) -> Real:
    """Deaths by fishing at unit effort. It never falls with weight."""
    beyond = x - species["gear_log_weight"] - species["gear_follows_maturity"] * log_maturity
    if species["gear_shape"] == KNIFE_EDGE:
        return species["catchability"] * (beyond >= 0)
    if species["gear_shape"] == SIGMOID_LENGTH:
        beyond = np.expm1(beyond / species["length_exponent"])  # (l − l50) / l50
    logit = species["gear_steepness"] * beyond
    return species["catchability"] / (1 + np.exp(np.minimum(-logit, 700.0)))


def effort_schedule(scenario: Scenario) -> tuple[Floats, Floats]:
    """The times from which each effort holds, the first being 0, and effort[time, species]."""
    names = [species.name for species in scenario.all_species()]
    effort = scenario.lookup("fishing.effort")
    if not isinstance(effort, EffortHistory):
        return np.zeros(1), np.full((1, len(names)), effort or 0.0)
    first_year = scenario.lookup("fishing.first_year")
    times = np.array(effort.years) - (effort.years[0] if first_year is None else first_year)
    current = np.searchsorted(times, 0, side="right") - 1
    efforts = np.array([effort.species[name] for name in names]).T
    return np.maximum(times[current:], 0), efforts[current:]
