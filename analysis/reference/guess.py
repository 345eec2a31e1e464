"""Where the search for a steady start begins."""

import numpy as np

from abm.biology.resources import capacity
from abm.errors import InputError
from abm.scenario import Scenario
from abm.scenario.initial import Initial

SHARE_OF_FOOD = 1e-2  # of the biomass of resources in unit log weight


def guessing(scenario: Scenario, alone: bool = False) -> Scenario:
    """The scenario with a guess for its steady start: `alone`, or with the rest of [initial]."""
    steady = [entry for entry in scenario.initial if entry.steady]
    if not steady:
        return scenario
    guesses = [entry.model_copy(update={"steady": None}) for entry in steady if entry.given()]
    others = [] if alone else [entry for entry in scenario.initial if not entry.steady]
    return scenario.model_copy(update={"initial": (*(guesses or _sparse_sea(scenario)), *others)})


def _sparse_sea(scenario: Scenario) -> list[Initial]:
    """A little of every species, with the same biomass in each unit of log weight."""
    if scenario.nursery:
        raise InputError(
            'initial = "steady" does not say how many the nursery holds. Give [initial] as usual, '
            "and add steady = true to it."
        )
    if not (scenario.reproduction or scenario.spawning):
        return []  # whoever is there in the end has come from outside
    biomass, everyone = 0.0, scenario.all_species()
    for part in scenario.spectra_given().values():
        x = np.log(np.geomspace(*part.weights, 200))
        biomass += float(np.mean(capacity(part, scenario.volume, x) * np.exp(x)))
    found = []
    for one in everyone:
        low, high = scenario.weights[0], min(one.max_weight or np.inf, scenario.weights[1])
        if eggs := scenario.reproduction:
            maturity = one.maturity_weight or 1.0
            low = one.egg_weight or eggs.egg_weight * maturity**eggs.egg_exponent
            high = min(high, max(maturity, 2 * low))
        density = SHARE_OF_FOOD * (biomass or low) / len(everyone) * (1 / low - 1 / high)
        found.append(Initial(species=one.name, weights=(low, high), exponent=2, density=density))
    return found
