"""The factors that a model's changes of settings put on the rates, as series of `forcing`."""

import math
from typing import Any, NamedTuple

import numpy as np

from abm.arrays import Floats, Records
from abm.biology.environment import Environment
from abm.biology.factors import place_of
from abm.scenario import Scenario
from abm.scenario.targets import Target, why_idle
from abm.tables import TABLES

EFFORT = "effort"  # which is itself the factor on catchability, and may have begun at 0


class _History(NamedTuple):
    """Of one rate: its parts, their places in a field of `Factors`, and their factors by time."""

    parts: list[Target]
    field: str
    places: list[int]
    factors: dict[float, Floats]


class Steered:
    """Reads the factors back from the environment, since one change may undo part of another."""

    def __init__(self) -> None:
        self._histories: dict[str, _History] = {}

    def note(self, environment: Environment, time: float, what: str) -> None:
        """Take down what now multiplies a rate, by its short name, or else the `EFFORT`."""
        if what not in self._histories:
            self._histories[what] = _begun(environment, what)
        _, field, places, factors = self._histories[what]
        now: Any = environment.efforts if what == EFFORT else getattr(environment.scales, field)
        factors[time] = np.take(now, places)

    def series(self) -> dict[str, Records]:
        """Rows by name. Species, gears or resources that were treated alike share a series."""
        found = {}
        for what, (parts, _, _, factors) in self._histories.items():
            times, columns = np.array(list(factors)), np.array(list(factors.values())).T
            alike: dict[bytes, list[int]] = {}
            for place, column in enumerate(columns):
                alike.setdefault(column.tobytes(), []).append(place)
            for places in alike.values():
                column = columns[places[0]]
                is_new = (np.diff(column, prepend=math.nan) != 0) & ~np.isnan(column)
                if is_new.any() and (what == EFFORT or (column != 1).any()):
                    rows = np.zeros(is_new.sum(), TABLES["forcing"])
                    rows["time"], rows["factor"] = times[is_new], column[is_new]
                    rows["temperature"] = math.nan
                    found[f"model: {what}{_whose([parts[k] for k in places], parts)}"] = rows
        return found


def _begun(environment: Environment, what: str) -> _History:
    scenario, parts, places, field = environment.climate.scenario, [], [], ""
    for part in _parts(scenario, "fishing" if what == EFFORT else what):
        field, mask = place_of(scenario, environment.climate.biology, part)
        if mask.any() and not why_idle(scenario, part):
            parts.append(part)
            places.append(int(mask.argmax()))
    first = np.full(len(parts), math.nan if what == EFFORT else 1.0)
    return _History(parts, field, places, {0.0: first})


def _parts(scenario: Scenario, what: str) -> list[Target]:
    if what in ("capacity", "regrowth"):
        return [Target(what, entry=one.name) for one in scenario.all_resources().values()]
    if what == "fishing" and scenario.gear:
        return [Target(what, name, gear.name) for gear in scenario.gear for name in gear.species]
    return [Target(what, one.name) for one in scenario.all_species()]


def _whose(some: list[Target], everyone: list[Target]) -> str:
    """Nothing for all; else whole gears or resources, and single species."""
    if len(some) == len(everyone):
        return ""
    split = {part.entry for part in everyone if part not in some}
    names = (
        " on ".join(filter(None, (entry, species if entry in split else None)))
        for _, species, entry in some
    )
    return f" ({', '.join(dict.fromkeys(names))})"
