"""Plots of diets and of the causes of death."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from abm.scenario.running import Units
from analysis.plots import style
from analysis.plots.inputs import draws
from analysis.plots.tables import rows_of
from analysis.statistics.sources import need, one_point
from analysis.statistics.units import labelled, units_of

CAUSES = {"eaten": "predation", "died": "background", "starved": "starvation", "fished": "fishing"}
_GREYS = ["#c9d3dc", "#8d9aa8", "#5b6877", "#2f3a47"]  # for what is no species
_REST = "others"


@draws("diet")
def diet(
    table: pd.DataFrame,
    predator: str | None = None,
    *,
    units: Units | None = None,
    ax: Axes | None = None,
) -> Axes:
    """The shares of each prey in one predator's diet, by its weight.

    A table from `diet(by_size=False)` gives a bar for each predator.
    """
    units = units_of(units, table)
    need(one_point(table), ["predator", "prey", "share"])
    species = list(table["predator"].unique())
    rows = table.rename(columns={"prey": "part", "share": "amount"})
    ax = _stacked(rows, "predator", predator, _palette(species, rows), "share of diet", units, ax)
    if ax.has_data():
        (ax.set_ylim if "weight" in table else ax.set_xlim)(0, 1)
    return ax


@draws("mortality")
def mortality(
    table: pd.DataFrame,
    species: str | None = None,
    *,
    units: Units | None = None,
    ax: Axes | None = None,
) -> Axes:
    """One species' death rates by weight, stacked by cause, and by predator and gear if given.

    A table from `mortality(by_size=False)` gives a bar for each species.
    """
    units = units_of(units, table)
    need(one_point(table), ["species", "cause", "rate"])
    parts = table["cause"].map(lambda cause: CAUSES.get(cause, cause))
    palette = style.colours(list(dict.fromkeys([*CAUSES.values(), *parts])))
    rows = table.assign(part=parts, amount=table["rate"])
    if "by" in table:
        eaten, names = table["cause"] == "eaten", list(table["species"].unique())
        named = table["by"].astype(object).fillna("")
        gears = parts + named.where(named == "", ": " + named)
        rows["part"] = ("eaten by " + named).where(eaten, gears)
        palette = _palette([f"eaten by {name}" for name in names], rows)
    name = "death rate" if "weight" in table else "biomass lost over biomass"
    return _stacked(rows, "species", species, palette, labelled(name, "1/time", units), units, ax)


def _palette(species: list[str], rows: pd.DataFrame) -> dict[str, Any]:
    """The species' own colours, and greys for the rest."""
    others = [part for part in rows["part"].unique() if part not in species]
    greys = _GREYS if len(others) <= len(_GREYS) else map(str, np.linspace(0.85, 0.2, len(others)))
    return style.colours(species) | dict(zip(others, greys, strict=False))


def _stacked(
    rows: pd.DataFrame,
    owner: str,
    name: str | None,
    palette: dict[str, Any],
    label: str,
    units: Units | None,
    ax: Axes | None,
) -> Axes:
    """Each `part`'s `amount`: as layers over weight, or as bars if there is no weight."""
    by_size = "weight" in rows
    if by_size or name is not None:
        rows, name = rows_of(rows, owner, name)
    amounts = rows.pivot_table("amount", "weight" if by_size else owner, "part", "sum", sort=False)
    amounts = amounts.loc[:, amounts.max() > 0]
    if amounts.shape[1] > style.MOST_LABELS:
        minor = amounts.max().nsmallest(amounts.shape[1] - style.MOST_LABELS + 1).index
        amounts = amounts.drop(columns=minor).assign(**{_REST: amounts[minor].sum(axis=1)})
    colours = [palette.get(part, "#eef1f4") for part in amounts]
    if by_size:
        ax = style.axes(ax, labelled("weight", "weight", units), label, log="x")
        style.title(ax, str(name))
    else:
        ax = style.axes(ax, label, "")
    if amounts.empty:
        return style.say_empty(ax, "none")
    if by_size:
        handles: Any = ax.stackplot(amounts.index, amounts.T, colors=colours, ec="white", lw=0.3)
        ax.margins(x=0)
    else:
        places, starts = np.arange(len(amounts)), amounts.cumsum(axis=1) - amounts
        handles = [
            ax.barh(places, amounts[part], left=starts[part], color=colour, ec="white", lw=0.3)
            for part, colour in zip(amounts, colours, strict=True)
        ]
        ax.set_yticks(places, list(map(style.plain, amounts.index)), parse_math=False)
        ax.invert_yaxis()
    entries = list(zip(handles, amounts, strict=True))
    style.legend(ax, entries[::-1] if by_size else entries, outside=True)
    return ax
