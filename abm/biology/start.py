"""The population at time 0, as the engines draw it and the solvers spread it."""

import warnings
from collections.abc import Mapping
from types import MappingProxyType
from typing import NamedTuple

import numpy as np

from abm.arrays import Floats, Integers
from abm.biology.parameters import Biology
from abm.biology.power_law import PowerLaw
from abm.biology.tabulated import Tabulated
from abm.errors import InputError
from abm.scenario import Scenario
from abm.scenario.initial import Initial
from abm.settings.curves import Table

Law = PowerLaw | Tabulated  # of weights


class Stock(NamedTuple):
    """A fixed number of one species, whose weights are drawn independently."""

    species: int
    count: int  # type: ignore[assignment]
    weights: Law
    relative: bool  # whether the weights are multiples of the organism's maturity weight
    traits: Mapping[str, float]  # those that were given


class Listed(NamedTuple):
    """Organisms given one by one. A maturity weight that was not given is NaN."""

    species: Integers
    weight: Floats
    maturity_weight: Floats
    birth_time: Floats
    multiplicity: Floats
    traits: Mapping[str, Floats] = MappingProxyType({})  # those that were given, or NaN

    def at(self, rows: Integers) -> "Listed":
        """Some of them, perhaps several times each."""
        traits = {name: column[rows] for name, column in self.traits.items()}
        return Listed._make([*(column[rows] for column in self[:-1]), traits])


def species_shares(scenario: Scenario, biology: Biology, name: str | None) -> Floats:
    """How arrivals divide among the species: all to the one named, else by their shares."""
    if name is None:
        return biology.species["share"][:-1].copy()
    return np.array([float(species.name == name) for species in scenario.all_species()])


def stocks(scenario: Scenario, biology: Biology) -> list[Stock]:
    """The entries of [initial] that give a distribution, in whole organisms of each species.

    A species that the rounding leaves with nobody gets a warning.
    """
    found, lost = [], np.zeros(len(biology.species) - 1)
    for initial, law, expected in distributions(scenario, biology):
        reached = np.cumsum(species_shares(scenario, biology, initial.species))
        size = expected.sum().round() if initial.spectrum else initial.size(scenario.volume)
        reached = np.round(reached / reached[-1] * float(size))
        found += [
            Stock(species, int(count), law, initial.relative, initial.traits or {})
            for species, count in enumerate(np.diff(reached, prepend=0))
            if count
        ]
        lost += expected
    lost[[stock.species for stock in found]] = 0
    if lost.any():
        for part in listed(scenario, biology):
            lost[part.species] = 0
    warn_of_rounding(scenario, lost)
    return found


def warn_of_rounding(scenario: Scenario, lost: Floats) -> None:
    """Name the species whose expected numbers `lost` have been rounded to none."""
    if lost.any():
        everyone = scenario.all_species()
        names = ", ".join(f"{everyone[s].name} ({lost[s]:.2g})" for s in np.flatnonzero(lost))
        warnings.warn(
            f"In a volume of {scenario.volume:g}, the initial number of some species rounds to "
            f"none: {names}. Raise volume or initial.count, or use a deterministic solver, which "
            "does not round.",
            stacklevel=2,
        )


def multinomial(count: float, weights: Floats, generator: np.random.Generator) -> Floats:
    """Whole numbers that share out `count` at random, in proportion to `weights`."""
    chances = weights / weights.sum()
    if count >= 2**62:
        return np.round(count * chances)
    # The rarest go first, since the last takes whatever round-off leaves over.
    order, many = np.argsort(chances, kind="stable"), np.zeros(len(chances))
    # numpy 2.0 loses a chance that is near the last digit of 1. So rare a number is Poisson's.
    rare, order = np.split(order, [np.sum(chances < 1e-12) if count > 1e9 else 0])
    many[rare] = generator.poisson(count * chances[rare])
    many[order] = generator.multinomial(int(count) - int(many.sum()), chances[order])
    return many


def distributions(scenario: Scenario, biology: Biology) -> list[tuple[Initial, Law, Floats]]:
    """Each entry of [initial] that gives one, its weights, and its unrounded count by species."""
    found = []
    for initial in scenario.initial:
        if initial.steady or not (initial.weights or initial.weight):
            continue
        low, high = initial.weights or (initial.weight or 0.0,) * 2
        law: Law = PowerLaw(low, high, initial.exponent)
        count = float(initial.count or (initial.density or 0.0) * scenario.volume)
        if isinstance(initial.spectrum, Table):
            law = Tabulated(initial.spectrum, low, high)
            if (count := law.total * scenario.volume) > 1e30:
                raise InputError("initial.spectrum times volume is over 1e30 organisms.")
        found.append((initial, law, count * species_shares(scenario, biology, initial.species)))
    return found


def listed(scenario: Scenario, biology: Biology) -> list[Listed]:
    """The entries of [initial] that list their organisms."""
    entries = [entry for entry in scenario.initial if entry.organisms and not entry.steady]
    return [_columns(scenario, biology, entry) for entry in entries]


def _columns(scenario: Scenario, biology: Biology, initial: Initial) -> Listed:
    given = initial.organisms
    assert given is not None
    count = len(given.weight)
    positions = {species.name: row for row, species in enumerate(scenario.all_species())}
    maturity = np.array(given.maturity_weight or [np.nan] * count, dtype=float)
    if scenario.traits and given.maturity_weight:
        species = trait_class(biology, maturity)
    else:
        names = given.species or [initial.species or next(iter(positions))] * count
        species = np.array([positions[name] for name in names], dtype=np.int64)
    return Listed(
        species,
        np.array(given.weight, dtype=float),
        maturity,
        np.array(given.birth_time or [0.0] * count, dtype=float),
        np.array(given.multiplicity or [1.0] * count, dtype=float),
        {name: np.full(count, value) for name, value in (initial.traits or {}).items()}
        | {name: np.array(column, dtype=float) for name, column in (given.traits or {}).items()},
    )


def trait_class(biology: Biology, maturity_weight: Floats) -> Integers:
    """The class of a continuous trait that each maturity weight falls in."""
    inner_edges = biology.species["log_maturity_low"][1:-1]
    return np.searchsorted(inner_edges, np.log(maturity_weight), side="right")
