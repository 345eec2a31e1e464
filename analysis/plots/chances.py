"""Plots of chances across realisations: risk and recovery."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from abm.scenario.running import Units
from analysis.plots import style
from analysis.plots.inputs import draws
from analysis.plots.tables import label_of, lines, swept_keys
from analysis.statistics.sources import need
from analysis.statistics.units import labelled, units_of

MOST_BANDS = 4


@draws("risk")
def risk(table: pd.DataFrame, *, units: Units | None = None, ax: Axes | None = None) -> Axes:
    """A table of `risk` or of `extinction`, with its 95% bounds.

    It is drawn against time if it has that, and otherwise against the first swept setting.
    """
    units = units_of(units, table)
    need(table, ["species", *(columns := ["probability", "low", "high"])])
    name = "chance of extinction"
    if "value" in table:
        name = chance_label(table)
    if "time" in table:
        return _steps(table, "time", labelled("time", "time", units), f"{name} so far", ax)
    ax = against_sweep(table, columns, name, ax)
    ax.set_ylim(-0.02, 1.02)
    return ax


@draws("recovery")
def recovery(table: pd.DataFrame, *, units: Units | None = None, ax: Axes | None = None) -> Axes:
    """The curves from `recovery(over_time=True)`, or else its medians, with their 95% bounds."""
    units = units_of(units, table)
    if "elapsed" in table:
        since = labelled("time since falling below the limit", "time", units)
        return _steps(table, "elapsed", since, "chance of having recovered", ax)
    need(table, ["species", *(columns := ["median_time", "low", "high"])])
    ax = against_sweep(table, columns, labelled("median time to recover", "time", units), ax)
    ax.set_ylim(bottom=0)
    return ax


def chance_label(table: pd.DataFrame) -> str:
    """What the `probability` in a table of risks is of."""
    return f"P({label_of(table['value'].iloc[0], None)} < limit)"


def against_sweep(table: pd.DataFrame, columns: Sequence[str], name: str, ax: Axes | None) -> Axes:
    """A column with its two bounds, against the first swept setting or else the species.

    A caret marks an estimate whose upper bound is unknown.
    """
    x, *others = [*swept_keys(table), "species"]
    ax = style.axes(ax, x, name)
    if table[columns[0]].isna().all():
        return style.say_empty(ax, "no estimate")
    numeric = table[x].dtype.kind in "if" and table[x].notna().all() and x != "point"
    places = (
        table[x]
        if numeric
        else pd.Series(pd.factorize(table[x].astype(str), use_na_sentinel=False)[0], table.index)
    )
    found, entries = list(lines(table, others)), []
    gap = np.diff(np.unique(places)).min(initial=np.ptp(places.to_numpy()) or 1)
    apart = gap * min(0.05, (0.12 if numeric else 0.4) / len(found))  # so that bars do not hide
    for k, (label, colour, rows) in enumerate(found):
        rows = rows.loc[places[rows.index].sort_values().index]
        at = places[rows.index] + apart * (k - (len(found) - 1) / 2)
        middle, low, high = (rows[column] for column in columns)
        ax.vlines(at, low, high.fillna(middle), color=colour, lw=1.2)
        ax.plot(at, middle.where(high.isna()), marker=6, ls="", ms=11, color=colour)
        entries.append((ax.plot(at, middle, "o-" if numeric else "o", c=colour, ms=5)[0], label))
    if not numeric:
        labels = [style.plain(value) for value in table[x].drop_duplicates()]
        turned: Any = {"rotation": 40, "ha": "right"} if len("".join(labels)) > 50 else {}
        ax.set_xticks(range(len(labels)), labels, parse_math=False, **turned)
        ax.set_xlim(-0.5, len(labels) - 0.5)
    _name(ax, table, entries)
    return ax


def _steps(table: pd.DataFrame, x: str, across: str, up: str, ax: Axes | None) -> Axes:
    need(table, ["species", "probability", "low", "high"])
    ax = style.axes(ax, across, up)
    if table["probability"].isna().all():
        return style.say_empty(ax, "no estimate")
    found, entries = list(lines(table, ["species", *swept_keys(table)])), []
    for label, colour, rows in found:
        entries.append((ax.step(rows[x], rows["probability"], where="post", c=colour)[0], label))
        if len(found) <= MOST_BANDS:
            bounds = rows[x], rows["low"], rows["high"]
            ax.fill_between(*bounds, step="post", color=colour, alpha=0.15, lw=0)
    ax.set_ylim(-0.02, 1.02)
    _name(ax, table, entries)
    return ax


def flag_unresolved(ax: Axes, table: pd.DataFrame) -> None:
    """Say on the plot that some of its chances come from agents that are a sample."""
    if "resolved" in table and not table["resolved"].all():
        ax.set_title("not resolved by run.agents", loc="right", fontsize=9, color="#5b6877")


def _name(ax: Axes, table: pd.DataFrame, entries: list[tuple[Any, str]]) -> None:
    flag_unresolved(ax, table)
    if table["species"].nunique() == 1:
        style.title(ax, table["species"].iloc[0])
    if len(entries) > 1:
        style.legend(ax, entries, outside=len(entries) > MOST_BANDS)
