"""A yield curve, and whose yield it is."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from abm.errors import InputError, suggestion
from abm.scenario import Scenario
from analysis.statistics.series import Names
from analysis.statistics.sources import behind, chosen_species
from analysis.statistics.units import suffix

AMOUNTS = ["yield_rate", "biomass", "ssb"]


@dataclass(frozen=True)
class YieldCurve:
    """`table` has a row for each effort, and `maximum` one for the maximum sustainable yield.

    If other settings are swept too, both start with those, and there is a curve for each of their
    values. `by_species` has every species at every effort. `varied` says what the effort is.
    """

    table: pd.DataFrame = field(repr=False)
    maximum: pd.DataFrame
    by_species: pd.DataFrame = field(repr=False)
    varied: str
    caught: str
    scenario: Scenario = field(repr=False)

    @property
    def msy(self) -> float:
        """The greatest yield in unit time."""
        return float(self._only("yield_rate"))

    @property
    def effort(self) -> float:
        """The effort that gives it."""
        return float(self._only("effort"))

    @property
    def at_edge(self) -> bool:
        """Whether that is the least or the greatest effort tried, so perhaps no true maximum."""
        return bool(self._only("at_edge"))

    @property
    def keys(self) -> list[str]:
        """The other swept settings."""
        return list(self.maximum.columns[: self.maximum.columns.get_loc("effort")])

    @property
    def summary(self) -> str:
        """The maximum of each curve, in words."""
        lines = [f"The yield of {self.caught}, against {self.varied}:"]
        unit = suffix("weight/time", self.scenario.units) or " in unit time"
        for row in self.maximum.to_dict("records"):
            line = "".join(f"{key} = {row[key]}: " for key in self.keys)
            line += f"the maximum is {_bounded(row, 'yield_rate', unit)}, "
            line += f"at {_bounded(row, 'effort')}."
            line += " That is at the edge of the efforts tried." * row["at_edge"]
            line += " That steady state is unstable." * (row.get("stable") is False)
            lines.append(line)
        return "\n".join(lines)

    def _only(self, column: str) -> Any:
        if len(self.maximum) > 1:
            raise InputError(f"There are {len(self.maximum)} curves: see the table `maximum`.")
        return self.maximum[column].iloc[0]


def _bounded(row: dict[str, Any], name: str, unit: str = "") -> str:
    low, high = row.get(f"{name}_low", np.nan), row.get(f"{name}_high", np.nan)
    return f"{row[name]:.4g}{unit}" + f" (95%: {low:.4g} to {high:.4g})" * bool(low < high)


def caught_by(scenario: Scenario, species: Names, gear: str | None) -> list[str]:
    """The chosen species. By default, those that the gear catches, or any gear."""
    if scenario.fishing is None:
        raise InputError("There is no yield, since the scenario has no [fishing].")
    gears = [one for one in scenario.gear if gear in (None, one.name)]
    if gear is not None and not gears:
        known = [one.name for one in scenario.gear]
        raise InputError(f"{gear} is not a gear. {suggestion(str(gear), known)}")
    everyone = scenario.all_species()
    names = chosen_species([one.name for one in everyone], species)
    caught = [
        one.name
        for one in everyone
        if one.name in names and any(each.catchability for each in scenario.fishing_of(one, gears))
    ]
    return caught if species is None else names


def whose(species: Names, gear: str | None) -> str:
    """The catch, in words."""
    names = [species] if isinstance(species, str) else list(species or ())
    return " by ".join(filter(None, [", ".join(names), gear])) or "all fishing"


def joined(parts: Sequence[tuple[dict[str, Any], pd.DataFrame]]) -> pd.DataFrame:
    """Tables one under another, each behind its labels."""
    return pd.concat([behind(*part) for part in parts], ignore_index=True)
