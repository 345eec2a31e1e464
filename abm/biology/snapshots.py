"""The organisms of a stored run or a steady state, as a new run takes them up."""

import warnings
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from abm.arrays import Floats, Integers
from abm.biology.parameters import Biology
from abm.biology.start import Listed, multinomial, trait_class, warn_of_rounding
from abm.errors import InputError
from abm.scenario import Scenario
from abm.scenario.initial import Snapshot, Stored


class Groups(NamedTuple):
    """Of each species, `number` organisms that lie evenly within `spread` of a weight."""

    species: Integers
    weight: Floats
    spread: Floats
    number: Floats  # in the new run's volume, and perhaps a fraction
    maturity_weight: Floats  # NaN if it is not known
    birth_time: Floats
    traits: dict[str, Floats]  # likewise

    def parts(self, per_log_weight: float) -> Floats:
        """Into how many each group is cut, to have so many in unit log weight."""
        return np.ceil(2 * self.spread / self.weight * per_log_weight).clip(min=1)

    def divided(self, parts: Floats, generator: np.random.Generator | None = None) -> Listed:
        """Equal shares of each group: evenly spaced, or scattered by a `generator`."""
        sizes = parts.astype(np.int64)
        rows = np.repeat(np.arange(len(sizes)), sizes)
        places = np.arange(len(rows)) - (np.cumsum(sizes) - sizes)[rows]
        within = generator.random(len(rows)) if generator else 0.5
        weight = self.weight[rows] + self.spread[rows] * (2 * (places + within) / parts[rows] - 1)
        own = self.maturity_weight[rows], self.birth_time[rows], self.number[rows] / parts[rows]
        traits = {name: column[rows] for name, column in self.traits.items()}
        return Listed(self.species[rows], weight, *own, traits)


def stored_in(scenario: Scenario) -> Stored | None:
    """The run that a scenario starts from, if any."""
    return next((entry.results for entry in scenario.initial if entry.results), None)


def groups_of(scenario: Scenario, biology: Biology) -> list[Groups]:
    """Those of each snapshot, with a warning of whatever cannot be carried over."""
    stored, notes = stored_in(scenario), dict[str, None]()
    scale = scenario.volume / stored.volume if stored else 1.0
    found = [_groups(scenario, biology, one, scale, notes) for one in scenario.snapshots()]
    if stored and any(s.weight for s in stored.snapshots) and not any(len(g.weight) for g in found):
        raise InputError(f"None of {stored.source} can start this run. {' '.join(notes)}")
    if stored and notes:
        warnings.warn(f"Starting from {stored.source}: {' '.join(notes)}", stacklevel=2)
    return found


def _groups(
    scenario: Scenario, biology: Biology, snapshot: Snapshot, scale: float, notes: dict[str, None]
) -> Groups:
    def column(values: tuple[float | None, ...] | None, default: float) -> Floats:
        return np.full(len(snapshot.weight), default) if values is None else np.array(values, float)

    places = {one.name: place for place, one in enumerate(scenario.all_species())}
    species = np.array([places.get(name, -1) for name in snapshot.species], np.int64)
    weight, maturity = np.array(snapshot.weight, float), column(snapshot.maturity_weight, np.nan)
    if scenario.traits and snapshot.maturity_weight:
        least, most = scenario.traits.maturity_weights
        fits = (maturity > least * (1 - 1e-9)) & (maturity < most * (1 + 1e-9))
        species = np.where(fits, trait_class(biology, maturity), -1)
    elif snapshot.spread is not None:  # bins know only their species' own
        maturity[:] = np.nan
    named, stored = {trait.name for trait in scenario.trait}, snapshot.traits or {}
    for name in sorted(set(stored) - named):
        notes[f"Its trait {name} is left out, since there is none of that name here."] = None
    notes |= dict.fromkeys(_of_traits(scenario, species, maturity, stored))
    if strangers := sorted({snapshot.species[row] for row in np.flatnonzero(species < 0)}):
        notes[f"This scenario has no place for its {', '.join(strangers)}."] = None
    low, top = scenario.weights[0], biology.species["max_weight"][species]
    inside = (weight > low * (1 - 1e-9)) & (weight < top * (1 + 1e-9))
    if (~inside & (species >= 0)).any():
        notes["Its organisms outside the simulated weights are left out."] = None
    regrowing = {one.name for one in scenario.all_resources().values() if one.regrowth}
    for name in sorted(regrowing - set(snapshot.resources)):
        notes[
            f"It has no record of the resource {name}, which starts afresh, so this is not that "
            "run going on."
        ] = None
    for name in sorted(set(snapshot.resources) - regrowing):
        notes[f"Its {name} is left out, since no resource of that name regrows here."] = None
    spread = np.minimum(column(snapshot.spread, 0), np.minimum(weight - low, top - weight))
    number, born = scale * np.array(snapshot.count, float), column(snapshot.birth_time, 0)
    kept = inside & (species >= 0) & (number > 0)
    traits = {
        name: column(values, np.nan)[kept] for name, values in stored.items() if name in named
    }
    columns = species, weight, spread.clip(min=0), number, maturity, born
    return Groups._make([*(c[kept] for c in columns), traits])


def _of_traits(
    scenario: Scenario, species: Integers, maturity: Floats, stored: Mapping[str, Any]
) -> Iterator[str]:
    """What does not come over as it was."""
    given: list[tuple[str, Floats, tuple[float, float] | None, float | None]] = [
        (f"trait {one.name}", np.array(stored[one.name], float), one.bounds, one.heritability)
        for one in scenario.trait
        if one.name in stored
    ]
    for place, one in enumerate(scenario.species):
        own, what = maturity[(species == place) & ~np.isnan(maturity)], f"w* of {one.name}"
        if one.maturity_weights and len(own):
            given.append((what, own, one.maturity_weights, one.heritability))
        elif len(own) and own.max() > own.min():
            yield f"Its {what} varied, but here all have one, for want of maturity_weights."
    for what, values, bounds, heritability in given:
        low, high = bounds or (0, np.inf)
        if ((values < low * (1 - 1e-9)) | (values > high * (1 + 1e-9))).any():
            yield f"Its {what} is cut to this scenario's bounds."
        if heritability and heritability < 1:
            yield (
                f"The genetic values of its {what} were not stored. They are drawn anew, about "
                "the mean of the living, so selection among those counts as inherited."
            )


def mean_of(scenario: Scenario, biology: Biology, spacing: float) -> list[Listed]:
    """What the solvers start from: a stored run's mean, in parts that are fine beside `spacing`."""
    found = groups_of(scenario, biology) if stored_in(scenario) else []
    shares = [one._replace(number=one.number / len(found)) for one in found]
    return [one.divided(one.parts(8 / spacing)) for one in shares]


class Draws:
    """Whole organisms for each realisation, in at most `per_log_weight` agents if that is given."""

    def __init__(self, scenario: Scenario, biology: Biology, per_log_weight: float | None) -> None:
        self._groups, self._fineness = groups_of(scenario, biology), per_log_weight
        self._is_steady = stored_in(scenario) is None
        for groups in self._groups[:1] if self._is_steady else ():
            expected = np.bincount(groups.species, groups.number).astype(float)
            warn_of_rounding(scenario, expected * (expected <= 0.5))

    def most_agents(self) -> int:
        """An upper bound on the agents of any realisation."""
        most = [0.0]
        for groups in self._groups:
            organisms = groups.number.sum() + len(np.unique(groups.species))
            most.append(
                min(organisms, groups.parts(self._fineness).sum()) if self._fineness else organisms
            )
        return int(max(most))

    def organisms(self, realisation: int, generator: np.random.Generator) -> list[Listed]:
        """A sample of a steady state, or a stored run's numbers, rounded at random."""
        if not self._groups:
            return []
        groups = self._groups[realisation % len(self._groups)]
        number = np.floor(groups.number)
        for species in np.unique(groups.species):
            own = np.flatnonzero(groups.species == species)
            expected = groups.number[own]
            if self._is_steady:
                number[own] = multinomial(expected.sum().round(), expected, generator)
            else:
                reached = np.floor(np.cumsum(expected - number[own]) + generator.random())
                number[own] += np.diff(reached, prepend=0)
        parts = np.minimum(groups.parts(self._fineness), number) if self._fineness else number
        found = groups._replace(number=number).divided(
            parts, generator if self._is_steady else None
        )
        # An agent stands for a whole number, so the first of a group take what is left over.
        sizes = parts.astype(np.int64)
        places = np.arange(sizes.sum()) - np.repeat(np.cumsum(sizes) - sizes, sizes)
        each, over = np.divmod(np.repeat(number, sizes), np.repeat(parts, sizes))
        return [found._replace(multiplicity=each + (places < over))]
