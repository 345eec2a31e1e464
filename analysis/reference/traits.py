"""Traits in which organisms of one species and weight differ, and which no solver follows."""

import numpy as np

from abm.arrays import Floats
from abm.biology.environment import Climate
from abm.biology.factors import Factors, place_of
from abm.biology.genetics import genetics_of
from abm.biology.parameters import Biology
from abm.errors import InputError
from abm.scenario import Scenario
from abm.scenario.targets import VULNERABILITY, Target


def unfollowed(scenario: Scenario, cohorts: bool = True) -> list[str]:
    """The settings that the solvers cannot follow, by their keys."""
    found = [f"trait.{one.name}.rates" for one in scenario.trait if any(one.rates.values())]
    given = any(
        entry.results or (entry.organisms and entry.organisms.maturity_weight)
        for entry in scenario.initial
    )
    for one in scenario.species:
        keys = [key for key in ("maturity_sd", "mutation") if getattr(one, key)]
        keys = keys or ["maturity_weights"] * bool(one.maturity_weights and given)
        found += [f"species.{one.name}.{key}" for key in keys]
    if scenario.inheritance == "sexual":
        found.append('inheritance = "sexual"')
    return found + [
        f"cohort.{one.name}.traits" for one in scenario.cohort if cohorts and one.traits
    ]


def check_followed(scenario: Scenario, cohorts: bool = True) -> None:
    """Refuse whatever is `unfollowed`."""
    if keys := unfollowed(scenario, cohorts):
        raise InputError(
            f"The solvers cannot follow {', '.join(keys)}: they know an organism only by its "
            "weight and its species or class of [traits], which is inherited from one parent. "
            "Run the individuals, or take that out."
        )


def median_factors(scenario: Scenario) -> dict[str, Floats]:
    """What each target is multiplied by, for each species, at the founders' median traits.

    A trait with `values` counts with their geometric mean.
    """
    genetics = genetics_of(scenario)
    logs = genetics.laws["centre"].copy()
    for place, trait in enumerate(scenario.trait, 1):
        if trait.values:
            logs[:, place] = np.average(np.log(trait.values), weights=trait.shares)
    found = np.exp(np.einsum("skt,st->ks", genetics.exponents, logs))
    return dict(zip(genetics.targets, found, strict=True))


class MedianClimate(Climate):
    """The factors of organisms that have the median traits, but for their vulnerability."""

    def __init__(self, scenario: Scenario, biology: Biology) -> None:
        super().__init__(scenario, biology)
        self._medians = [
            (*place_of(scenario, biology, Target(what, one.name)), factor)
            for what, by_species in median_factors(scenario).items()
            for one, factor in zip(scenario.all_species(), by_species, strict=True)
            if what != VULNERABILITY
        ]

    def factors(self, time: float, values: Floats, efforts: Floats | None = None) -> Factors:
        """Those that hold from a time at which the series have these values."""
        factors = super().factors(time, values, efforts)
        for field, mask, factor in self._medians:
            getattr(factors, field)[mask] *= factor
        return factors
