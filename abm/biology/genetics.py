"""A scenario's traits as arrays. Traits are held as logarithms, and the first is always w*.

An organism's trait is its *genetic value*, which it can hand on, plus a deviation of its own.
"""

import math
from typing import NamedTuple

import numpy as np

from abm.arrays import Floats, Records
from abm.scenario import Scenario
from abm.scenario.targets import trait_target
from abm.scenario.traits import MATURITY

# Founders' genetic values are normal about `centre`, or are drawn from the rows `first_atom` up
# to `last_atom` of `Genetics.atoms`. `segregation` is the standard deviation among the offspring of
# two parents.
_NUMBERS = "centre genetic_sd own_sd heritability mutation segregation low high"
LAW = np.dtype(
    [
        *((name, "f8") for name in _NUMBERS.split()),
        *((name, "i8") for name in ("first_atom", "last_atom", "is_on")),
    ]
)


class Genetics(NamedTuple):
    """What traits there are, how they are inherited and what they multiply."""

    names: list[str]
    laws: Records  # [species, trait]
    atoms: Floats  # [atom, its logarithm or its cumulative share]
    targets: list[str]  # what any trait multiplies
    exponents: Floats  # [species, target, trait]


def genetics_of(scenario: Scenario) -> Genetics:
    """Flatten a scenario's traits."""
    everyone, named = scenario.all_species(), scenario.trait
    laws = np.zeros((len(everyone), 1 + len(named)), LAW)
    for law, one in zip(laws[:, 0], everyone, strict=True):
        if one.maturity_weights:
            share = 1.0 if one.heritability is None else one.heritability
            spread = one.maturity_weight, one.maturity_sd, share, one.mutation
            _fill(law, one.maturity_weights, *spread)
        elif (traits := scenario.traits) and MATURITY in scenario.trait_names():
            _fill(law, traits.maturity_weights, one.maturity_weight, 0.0, 1.0, traits.mutation)

    powers = [
        {trait_target(scenario, key): power for key, power in trait.rates.items() if power}
        for trait in named
    ]
    targets = sorted({target for own in powers for target in own})
    exponents, atoms = np.zeros((len(everyone), len(targets), laws.shape[1])), [(0.0, 0.0)]
    for place, (trait, own) in enumerate(zip(named, powers, strict=True), 1):
        first = len(atoms) * bool(trait.values)
        centre = trait.median
        if trait.values:
            shares = np.cumsum(trait.shares or [1.0] * len(trait.values))
            atoms += zip(np.log(trait.values), shares / shares[-1], strict=True)
            centre = trait.values[0]
        for which, one in enumerate(everyone):
            if one.name in (trait.species or [one.name]):
                law = laws[which, place]
                _fill(law, trait.bounds, centre, trait.sd, trait.heritability, trait.mutation)
                law["first_atom"], law["last_atom"] = first, first and len(atoms) - 1
                exponents[which, :, place] = [own.get(target, 0.0) for target in targets]
    return Genetics([MATURITY, *(t.name for t in named)], laws, np.array(atoms), targets, exponents)


def _fill(
    law: np.void,
    bounds: tuple[float, float] | None,
    median: float | None,
    sd: float | None,
    heritability: float,
    mutation: float | None,
) -> None:
    law["is_on"], law["centre"], law["heritability"] = 1, math.log(median or 1), heritability
    law["genetic_sd"], law["own_sd"] = (sd or 0) * np.sqrt([heritability, 1 - heritability])
    law["mutation"], law["segregation"] = mutation or 0, law["genetic_sd"] / math.sqrt(2)
    law["low"], law["high"] = np.log(bounds) if bounds else (-math.inf, math.inf)
