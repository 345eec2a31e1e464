"""The limit that each stock is held to: an amount, or a share of a reference."""

import json
import math
import numbers
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any, TypeAlias

import pandas as pd

from abm.errors import InputError
from abm.scenario import Scenario
from analysis.reference.course import DETERMINISTIC
from analysis.statistics.equilibria import Equilibria
from analysis.statistics.indicators import COMMUNITY
from analysis.statistics.series import ADDITIVE, Names, late_means, series, species_of
from analysis.statistics.sources import (
    INDICATORS,
    Recorded,
    Source,
    chosen_species,
    has_table,
    one_point,
)

Limit: TypeAlias = float | Mapping[str, float] | pd.Series
START, UNFISHED = "start", "unfished"
FAR_BELOW = 100  # an amount under 1, and this many times less than the stock, looks like a share
PERCENT = 5  # a share from this up looks like a percentage
_FISHING = ("fishing", ".effort", ".catchability")  # how the keys that scale it end


class Limits:
    """The arguments that `risk` and `recovery` share, checked, and applied to each point."""

    def __init__(
        self, limit: Limit, reference: Source | None, value: str, species: Names, community: bool
    ) -> None:
        self._limit = limit.to_dict() if isinstance(limit, pd.Series) else limit
        by_name = self._limit if isinstance(self._limit, Mapping) else None
        for amount in [self._limit] if by_name is None else by_name.values():
            if not isinstance(amount, numbers.Real) or not math.isfinite(amount):
                raise InputError(
                    f'limit must be a number, or numbers as in {{"Cod": 1e9}}, not {amount!r}.'
                )
            if amount <= 0 and value in set(INDICATORS) - {"slope"}:
                raise InputError(
                    f"{value} is never below {amount:g}. For the chance that none are left, use "
                    "extinction."
                )
            if reference is not None and float(amount) >= PERCENT:
                warnings.warn(
                    f"The limit is {amount:g} times the reference. For {amount:g}% of it, give "
                    f"{amount / 100:g}.",
                    stacklevel=3,
                )
        if by_name is not None and community:
            raise InputError("The community has one limit: give a number.")
        self.species = list(by_name) if by_name is not None and species is None else species
        self._named = isinstance(reference, str) and reference in (START, UNFISHED)
        if isinstance(reference, str) and not (
            self._named or Path(reference).expanduser().exists()
        ):
            raise InputError(
                f'reference {reference} is no folder. Give "unfished", "start" or a run.'
            )
        self._reference = reference if self._named or reference is None else one_point(reference)
        self._value, self._community = value, community
        self._unfished: dict[str, pd.DataFrame] = {}

    def at(self, data: Any) -> pd.Series:
        """The limit of each chosen species, or of their community."""
        names = chosen_species(species_of(data), self.species)
        if isinstance(self._limit, Mapping):
            chosen_species(species_of(data), list(self._limit))
            if lacking := [name for name in names if name not in self._limit]:
                raise InputError(f"limit has no value for {', '.join(lacking)}.")
        limits = pd.Series(self._limit, [COMMUNITY] if self._community else names, float)
        if self._reference is None:
            self._warn_of_shares(data, names, limits)
            return limits
        levels = self._levels(data, names)
        if len(gone := levels.index[levels == 0]):  # nothing is below 0, so it would seem safe
            raise InputError(
                f"The reference has no {self._value} of {', '.join(gone)}, so it gives no limit. "
                "Choose other species, or another reference."
            )
        return limits * levels

    def _warn_of_shares(self, data: Any, names: list[str], limits: pd.Series) -> None:
        """A share that is taken for an amount would make any stock seem safe."""
        if self._value not in ADDITIVE or (limits >= 1).all():
            return
        for name, values in series(data, self._value, names, self._community, None).items():
            if limits[name] < min(1, values.mean(axis=None) / FAR_BELOW):
                warnings.warn(
                    f"With no reference, the limit of {limits[name]:g} is an amount of "
                    f"{self._value}, and far below the stock's. For a share, add --reference "
                    'unfished or start (in Python, reference="unfished").',
                    stacklevel=6,
                )
                return

    def _levels(self, data: Any, names: list[str]) -> pd.Series:
        asked = self._value, names, self._community
        if not self._named:
            return late_means(self._reference, *asked, None).mean()
        if self._reference == START:
            found = series(data, *asked, None)
            return pd.Series({name: values.iloc[:, 0].mean() for name, values in found.items()})
        if isinstance(data, pd.DataFrame) or self._value not in set(ADDITIVE) - {"yield_rate"}:
            raise InputError(
                'reference="unfished" needs results, not a table, and a value of count, biomass, '
                "ssb or recruitment. Otherwise give a run without fishing as the reference."
            )
        _warn_of_changes(data)
        solver = data.source if data.source in DETERMINISTIC else DETERMINISTIC[0]
        if (key := _without_fishing(data.scenario)) not in self._unfished:
            try:
                self._unfished[key] = Equilibria(data.scenario, solver).at(0.0)
            except InputError as error:
                raise InputError(
                    f'reference="unfished": {error} Give a run without fishing as the reference, '
                    "or a limit with none."
                ) from None
        levels = self._unfished[key].loc[names, self._value]
        return pd.Series({COMMUNITY: levels.sum()}) if self._community else levels


def _warn_of_changes(data: Recorded) -> None:
    keys = data.table("changes", ["setting"])["setting"] if has_table(data, "changes") else ()
    if others := sorted({key for key in keys if not key.endswith(_FISHING)}):
        warnings.warn(
            f"The unfished steady state is the scenario's own, without the changes that the Mesa "
            f"model made to {', '.join(others)}. For those, give a run without fishing as the "
            "reference.",
            stacklevel=7,
        )


def _without_fishing(scenario: Scenario) -> str:
    """The same for the points of a sweep that share an unfished state."""
    settings = scenario.to_dict()
    for key in ("fishing", "gear", "run"):
        settings.pop(key, None)
    for one in settings.get("species", ()):
        one |= {"catchability": None, "selectivity": None}
    return json.dumps(settings, sort_keys=True)
