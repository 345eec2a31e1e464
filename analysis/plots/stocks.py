"""Plots of stocks: indicators over time, their contrasts, and yield against effort."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from abm.scenario.running import Units
from analysis.plots import style
from analysis.plots.chances import MOST_BANDS, against_sweep, chance_label, flag_unresolved
from analysis.plots.inputs import draws
from analysis.plots.tables import label_of, lines, swept_keys
from analysis.statistics.series import ADDITIVE, RATES, Names, species_of
from analysis.statistics.sources import chosen_species, need
from analysis.statistics.units import labelled, units_of

if TYPE_CHECKING:
    from analysis.statistics.yields import YieldCurve

RISK = "#d9541e"
WIDE = 30  # lines whose heights differ by more than this factor get a logarithmic axis


@draws("indicators")
def indicator(
    table: pd.DataFrame,
    value: str = "ssb",
    *,
    solution: pd.DataFrame | None = None,
    species: Names = None,
    units: Units | None = None,
    ax: Axes | None = None,
) -> Axes:
    """A column of `indicators` over time: a line for each species and point of a sweep.

    The line is the mean, and a band holds 90% of realisations. `solution` is a solver's table of
    the same, drawn dashed. A rate is drawn at the middle of its interval.
    """
    units = units_of(units, table)
    ax = style.axes(ax, labelled("time", "time", units), label_of(value, units))
    need(table, ["realisation", "time", "species", value])
    names, keys = chosen_species(species_of(table), species), ["species", *swept_keys(table)]
    found = list(lines(table[table["species"].isin(names)], keys))
    entries, heights, banded = [], [], False
    for label, colour, rows in found:
        if (each := _by_time(rows, value)).count().sum() == 0:
            continue
        mean = each.mean()
        entries.append((ax.plot(mean, color=colour, lw=1.6)[0], label or "mean"))
        heights.append(mean.max())
        if len(found) <= MOST_BANDS and rows["realisation"].nunique() > 1:
            style.band(ax, mean.index, each.quantile(0.05), each.quantile(0.95), colour)
            banded = True
        if solution is not None:
            shared = [key for key in keys if key in solution]
            own = solution.merge(rows[shared].iloc[:1])
            ax.plot(_by_time(own, value).mean(), "--", color=colour, lw=1.2)
    if not entries:
        return style.say_empty(ax, f"no {label_of(value, None)}")
    above = [height for height in heights if height > 0]
    if value in (*ADDITIVE, "mean_weight") and above and max(above) > WIDE * min(above):
        ax.set_yscale("log", nonpositive="mask")
        ax.set_ylim(max(ax.get_ylim()[0], 1e-3 * min(above)), 1.5 * max(above))
    elif value != "slope":
        ax.set_ylim(bottom=0)
    if banded:
        entries.append((style.band_key(), "90% of realisations"))
    if solution is not None:
        entries.append((style.line_key("--", 1.2), "solver"))
    style.legend(ax, entries if len(entries) > 1 else [], outside=len(found) > 1)
    return ax


def _by_time(rows: pd.DataFrame, value: str) -> Any:
    late = rows["interval"] / 2 if value in RATES and "interval" in rows else 0
    return rows[value].groupby(rows["time"] - late)


@draws("contrast")
def contrast(table: pd.DataFrame, *, units: Units | None = None, ax: Axes | None = None) -> Axes:
    """The paired differences from `contrast`, or from `risk(against=...)`, with their bounds."""
    units = units_of(units, table)
    columns = ["difference", "difference_low", "difference_high"]
    need(table, ["species", "value", *columns])
    name = "risk" if "probability" in table else label_of(table["value"].iloc[0], units)
    ax = against_sweep(table, columns, f"difference in {name}", ax)
    ax.axhline(0, color=style.INK, lw=0.7)
    return ax


def yield_curve(curve: "YieldCurve", *, units: Units | None = None, ax: Axes | None = None) -> Axes:
    """Yield against effort. A star marks the maximum, and is hollow at the edge of the efforts.

    An ensemble's yields have bars of two standard errors, and its risk is on a second axis.
    """
    units = units or curve.scenario.units
    table, entries = curve.table, []
    ax = style.axes(ax, curve.varied, label_of("yield_rate", units))
    style.title(ax, curve.caught)
    risks = ax.twinx() if "probability" in table else None
    tops = curve.maximum.to_dict("records")
    for (label, colour, rows), top in zip(lines(table, curve.keys), tops, strict=True):
        bars = 2 * rows.get("yield_rate_error", np.nan)
        line = ax.errorbar(rows["effort"], rows["yield_rate"], bars, fmt=".-", color=colour)[0]
        entries.append((line, label or "yield"))
        face = "white" if top["at_edge"] else colour
        ax.plot(top["effort"], top["yield_rate"], "*", ms=13, mfc=face, mec=style.INK, mew=0.7)
        if risks:
            shade = colour if len(tops) > 1 else RISK
            risks.plot(rows["effort"], rows["probability"], ".--", color=shade, lw=1)
            style.band(risks, rows["effort"], rows["low"], rows["high"], shade).set_alpha(0.12)
    for edge in sorted({top["at_edge"] for top in tops}):
        star = Line2D([], [], ls="", marker="*", ms=11, mec=style.INK, mew=0.7)
        star.set_markerfacecolor("white" if edge else style.ENSEMBLE if len(tops) == 1 else "grey")
        entries.append((star, "greatest, at the edge" if edge else "maximum"))
    ax.set_ylim(0, 1.15 * curve.maximum["yield_rate"].max() or 1)
    if risks:
        risks.set(ylim=(0, 1.15), ylabel=chance_label(table))
        flag_unresolved(ax, table)
        risks.set_yticks(np.linspace(0, 1, 6))
        risks.spines[["top"]].set_visible(False)
        shade = style.INK if len(tops) > 1 else RISK
        entries.append((style.line_key("--", 1, shade), "risk, with 95% bounds"))
    style.legend(ax, entries)
    if risks and (box := ax.get_legend()):  # "best" does not see the second axis
        box.set_loc("upper left")
    return ax
