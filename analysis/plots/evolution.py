"""Plots of evolution: a trait over time, selection on it, and lifetime offspring against it."""

from collections.abc import Iterator
from typing import Any

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from abm.errors import InputError
from abm.scenario.running import Units
from abm.scenario.traits import MATURITY
from analysis.plots import style
from analysis.plots.inputs import draws
from analysis.plots.tables import lines, rows_of, swept_keys
from analysis.statistics.series import Names, species_of
from analysis.statistics.sources import chosen_species, need
from analysis.statistics.units import labelled, units_of

MOST_BANDS = 6
NARROW = 1.01  # a mean that changes by less than this factor is drawn as level
WIDE = 5  # values that differ by more than this factor get a logarithmic axis


@draws("evolution")
def evolution(
    table: pd.DataFrame,
    trait: str | None = None,
    *,
    spread: bool = False,
    solution: pd.DataFrame | None = None,
    species: Names = None,
    units: Units | None = None,
    ax: Axes | None = None,
) -> Axes:
    """A trait over time, from `evolution`: a line for each species and point of a sweep.

    It is the geometric mean, in a band for its 95% interval. With `spread` it is the standard
    deviation of the trait's logarithm instead, and the inherited part of that is dotted.
    `solution` is a solver's table of the same, drawn dashed.
    """
    units, value = units_of(units, table), "sd" if spread else "geometric_mean"
    need(table, ["time", value, "low", "high", "genetic_sd"])
    table, trait = _chosen(table, trait, species)
    label = f"spread of ln {name_of(trait)}" if spread else _label(trait, units)
    ax = style.axes(ax, labelled("time", "time", units), label)
    if table[value].isna().all():
        return style.say_empty(ax)
    found, entries, keys = list(_lines(table)), [], {}
    for label, colour, rows in found:
        entries.append(
            (
                ax.plot(rows["time"], rows[value], color=colour, lw=1.6)[0],
                label or ("in all" if spread else "mean"),
            )
        )
        if spread and (abs(rows["sd"] - rows["genetic_sd"]) > 1e-6).any():
            ax.plot(rows["time"], rows["genetic_sd"], ":", color=colour, lw=1.4)
            keys["inherited part"] = style.line_key(":", 1.4)
        if not spread and len(found) <= MOST_BANDS and rows["low"].notna().any():
            style.band(ax, rows["time"], rows["low"], rows["high"], colour)
            keys["95% interval"] = style.band_key()
        if solution is not None:
            shared = [key for key in ("species", "trait", *swept_keys(table)) if key in solution]
            if len(own := solution.merge(rows[shared].iloc[:1])):
                ax.plot(own["time"], own[value], "--", color=colour, lw=1.2)
                keys["solver"] = style.line_key("--", 1.2)
    if spread:
        ax.set_ylim(0, 1.1 * max(ax.dataLim.ymax, 1e-3))
    else:
        _scale(ax, "y", table[value])
        low, high = ax.get_ylim()
        if high < NARROW * low:
            ax.set_ylim(low / NARROW, high * NARROW)
    _legend(ax, entries, keys)
    return ax


@draws("selection")
def selection(
    table: pd.DataFrame,
    trait: str | None = None,
    *,
    species: Names = None,
    units: Units | None = None,
    ax: Axes | None = None,
) -> Axes:
    """The differential and the response, from `selection(..., over_time=True)`.

    Each is drawn at the middle of its interval.
    """
    if "interval" not in table:
        raise InputError("The table has no times: make it with selection(..., over_time=True).")
    need(table, ["time", "differential", "differential_low", "differential_high", "response"])
    table, trait = _chosen(table, trait, species)
    across = labelled("time", "time", units_of(units, table))
    ax = style.axes(ax, across, f"selection on ln {name_of(trait)}")
    if table["differential"].isna().all():
        return style.say_empty(ax, "no births")
    found, entries = list(_lines(table)), []
    keys = {"response": style.line_key("-.", 1)}
    for label, colour, rows in found:
        middle = rows["time"] - rows["interval"] / 2
        line = ax.plot(middle, rows["differential"], color=colour, lw=1.6)[0]
        entries.append((line, label or "differential"))
        ax.plot(middle, rows["response"], "-.", color=colour, lw=1)
        if len(found) <= MOST_BANDS and rows["differential_low"].notna().any():
            style.band(ax, middle, rows["differential_low"], rows["differential_high"], colour)
            keys["95% interval"] = style.band_key()
    ax.axhline(0, color=style.INK, lw=0.7)
    _legend(ax, entries, keys)
    return ax


@draws("cohorts.offspring_by_trait")
def offspring_by_trait(
    table: pd.DataFrame,
    *,
    species: Names = None,
    units: Units | None = None,
    ax: Axes | None = None,
) -> Axes:
    """The table of `cohorts.offspring_by_trait`, with bars of two standard errors."""
    need(table, ["cohort", "value", "offspring", "offspring_error"])
    if table.empty:
        return style.say_empty(style.axes(ax, "", "lifetime offspring"), "nobody was tagged")
    table, trait = _chosen(table, None, species)
    ax = style.axes(ax, _label(trait, units_of(units, table)), "lifetime offspring")
    entries = []
    for label, colour, rows in _lines(table, "cohort"):
        bars = 2 * rows["offspring_error"]
        drawn = ax.errorbar(rows["value"], rows["offspring"], bars, fmt="o-", color=colour, ms=4)
        entries.append((drawn[0], label))
    ax.set_ylim(bottom=0)
    _scale(ax, "x", table["value"])
    _legend(ax, entries, {})
    return ax


def name_of(trait: str) -> str:
    """A trait's name in a sentence."""
    return "maturity weight" if trait == MATURITY else trait


def _label(trait: str, units: Units) -> str:
    return labelled(name_of(trait), "weight" if trait == MATURITY else None, units)


def _chosen(table: pd.DataFrame, trait: str | None, species: Names) -> tuple[pd.DataFrame, str]:
    """The rows of some species, and of one trait, which needs no naming if it is the only one."""
    need(table, ["species", "trait"])
    table = table[table["species"].isin(chosen_species(species_of(table), species))]
    return rows_of(table, "trait", trait)


def _lines(table: pd.DataFrame, *keys: str) -> Iterator[tuple[str, Any, pd.DataFrame]]:
    return lines(table, ["species", *keys, *swept_keys(table.drop(columns="trait"))])


def _scale(ax: Axes, axis: str, values: pd.Series) -> None:
    if values.max() > WIDE * values.min():
        ax.set(**{f"{axis}scale": "log"})
        style.plain_ticks(getattr(ax, f"{axis}axis"))
    else:
        ax.ticklabel_format(useOffset=False)


def _legend(ax: Axes, entries: list[tuple[Any, str]], keys: dict[str, Line2D]) -> None:
    both = [*entries, *((handle, label) for label, handle in keys.items())]
    style.legend(ax, both if len(both) > 1 else [], outside=len(entries) > 3)
