"""What the plots of a statistic's table share: its swept keys, its lines and their labels."""

from collections.abc import Iterator, Sequence
from typing import Any

import pandas as pd

from abm.scenario import Scenario
from abm.scenario.cases import CASE
from abm.scenario.running import Units
from analysis.plots import style
from analysis.statistics.sources import one_of
from analysis.statistics.units import labelled

# The name and the dimension of each indicator.
QUANTITIES = {
    "count": ("count", None),
    "biomass": ("biomass", "weight"),
    "ssb": ("spawning biomass", "weight"),
    "yield_rate": ("yield", "weight/time"),
    "fishing_mortality": ("yield over biomass", "1/time"),
    "recruitment": ("recruitment", "1/time"),
    "mean_weight": ("mean weight", "weight"),
    "mean_length": ("mean length", None),
    "large_fish": ("large fish, share of biomass", None),
    "slope": ("slope of the biomass spectrum", None),
}


def label_of(value: str, units: Units | None) -> str:
    """An indicator's name and unit. Any other column goes by its own name."""
    name, dimension = QUANTITIES.get(value, (value, None))
    return labelled(name, dimension, units)


def swept_keys(table: pd.DataFrame) -> list[str]:
    """The swept settings that vary in a table, or else its `point` if that does."""
    sections = set(Scenario.model_fields) - {"species", "cohort", *QUANTITIES}
    keys = [key for key in table if "." in key or key in sections or key == CASE]
    for choice in (keys, ["point"] * ("point" in table)):
        if varying := [key for key in choice if table[key].nunique(dropna=False) > 1]:
            return varying
    return []


def rows_of(table: pd.DataFrame, column: str, name: str | None) -> tuple[pd.DataFrame, str]:
    """The rows of one species, predator or trait, which needs no naming if it is the only one."""
    name = one_of(list(table[column].unique()), name, column)
    return table[table[column] == name], name


def lines(table: pd.DataFrame, keys: Sequence[str]) -> Iterator[tuple[str, Any, pd.DataFrame]]:
    """The label, the colour and the rows of each combination of those keys that vary."""
    keys = [key for key in keys if table[key].nunique(dropna=False) > 1]
    groups = list(table.groupby(keys, sort=False, dropna=False)) if keys else [((), table)]
    labels = [", ".join(map(_said, keys, values)) for values, _ in groups]
    palette = style.colours([str(k) for k in range(len(groups))])
    yield from zip(labels, palette.values(), (rows for _, rows in groups), strict=True)


def _said(key: str, value: Any) -> str:
    shown = f"{value:g}" if isinstance(value, float) else str(value)
    return shown if key in ("species", CASE) else f"{'.'.join(key.split('.')[-2:])} = {shown}"
