"""Plots against time: totals, yield and cohorts."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from abm.errors import InputError, suggestion
from analysis.plots import style
from analysis.plots.inputs import Drawn, Theories, draws, solution_in, solutions_in
from analysis.statistics.moments import added
from analysis.statistics.sources import Source, need, one_point, parts
from analysis.statistics.summary import summarise
from analysis.statistics.units import Units, dimension_of, labelled, units_of

MOST_BANDS = 3  # species; more would hide each other
FEW_AGENTS = 10  # behind a size, below which it is marked


def totals(
    source: Source,
    solutions: Theories = (),
    *,
    value: str = "count",
    species: str | None = None,
    units: Units | None = None,
    ax: Axes | None = None,
) -> Axes:
    """A total over time, with the band that holds 90% of realisations, against any solutions."""
    solved = solutions_in(solutions)

    def series(data: Any, *quantiles: float) -> pd.DataFrame:
        data, filters = style.select(data, species=species)
        return summarise(data, "totals", value, by=[], quantiles=quantiles, filters=filters)

    data = one_point(source)
    found, units = series(data, 0.05, 0.95), units_of(units, data, *solved)
    name = value if species is None else f"{value} of {species}"
    ax = style.axes(ax, labelled("time", "time", units), labelled(name, dimension_of(value), units))
    several = found["realisations"].max() > 1
    (line,) = ax.plot(found["time"], found["mean"], color=style.ENSEMBLE, lw=2)
    entries: list[tuple[Any, str]] = [(line, "mean" if several else "this run")]
    if several:
        entries.append(
            (style.band(ax, found["time"], found["q5"], found["q95"]), "90% of realisations")
        )
    for solution in solved:
        theory = series(solution.totals)
        (line,) = ax.plot(theory["time"], theory["mean"], **style.solver_line(solution.solver))
        entries.append((line, solution.solver))
    style.legend(ax, entries)
    return ax


def species_totals(
    source: Source,
    solution: Theories = None,
    *,
    value: str = "biomass",
    units: Units | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Each species' mean total over time. With a solution, that is the lines.

    The value "yield" is shown as the catch in unit time.
    """
    solved = solution_in(solution)
    sources = [(one_point(source), "." if solved else "-")]
    units = units_of(units, sources[0][0], solved)
    name = labelled(value, dimension_of(value), units)
    if value == "yield":
        name = labelled("yield in unit time", "weight/time", units)
    ax = style.axes(ax, labelled("time", "time", units), name, log="y")
    highest, lowest = 0.0, np.inf
    for data, marks in sources + ([(solved.totals, "-")] if solved else []):
        if value == "yield":
            found = _yield_rates(data)
        else:
            found = summarise(data, "totals", value, by=["species"], quantiles=())
        entries = []
        palette = style.colours(list(found["species"].unique()))
        for name, rows in found.groupby("species", sort=False):
            time, mean = rows["time"].to_numpy(), rows["mean"].to_numpy()
            if (mean > 0).any():
                (line,) = ax.plot(time, style.positive(mean), marks, c=palette[name], ms=4, lw=1.3)
                entries.append((line, name))
                highest, lowest = max(highest, mean.max()), min(lowest, mean[mean > 0].min())
    if not highest:
        return style.say_empty(ax, f"no {value}")
    ax.set_ylim(max(lowest, 1e-9 * highest) / 1.3, highest * 1.3)
    style.legend(ax, entries, outside=True)
    return ax


def _yield_rates(data: Any) -> pd.DataFrame:
    """The `mean` catch in unit time between records, over the realisations that reached both."""

    def sums(rows: pd.DataFrame) -> pd.DataFrame:
        rows = (
            rows.groupby(keys, sort=False, as_index=False)["yield"]
            .sum()
            .sort_values("time", kind="stable")
        )
        steps = rows.groupby(["realisation", "species"])[["time", "yield"]].diff()
        rates = rows.assign(time=rows["time"] - steps["time"] / 2, n=1)
        rates["yield"] = steps["yield"] / steps["time"]
        return rates.groupby(["time", "species"], sort=False)[["yield", "n"]].sum()

    keys = ["realisation", "time", "species"]
    found = added(map(sums, parts(data, "totals", [*keys, "yield"], whole=["realisation"])))
    if found is None:
        return pd.DataFrame(columns=["time", "species", "mean"])
    return (found["yield"] / found["n"]).reset_index(name="mean")


@draws("cohorts.size_at_age")
def cohort_growth(
    sizes: pd.DataFrame,
    solutions: Theories = (),
    *,
    cohort: str | None = None,
    value: str = "weight",
    units: Units | None = None,
    ax: Axes | None = None,
) -> Axes:
    """A cohort's mean "weight" or "length", with a band of one standard deviation.

    `sizes` is from `size_at_age`. Solutions need weights by time; their band is drawn as lines.
    """
    solved = solutions_in(solutions)
    clock = "age" if "age" in sizes else "time"
    need(sizes, [clock, value, f"{value}_sd"])
    if solved and (clock, value) != ("time", "weight"):
        raise InputError(
            "A solver follows a cohort's weight over time, and knows no ages or lengths. To draw "
            'it, give size_at_age(results, by="time") and value="weight".'
        )
    rows, cohort = _of_cohort(sizes, cohort)
    units = units_of(units, sizes, *solved)
    ax = style.axes(ax, labelled(clock, "time", units), labelled(value, dimension_of(value), units))
    entries = _curves(
        ax, rows, clock, value, rows[f"{value}_sd"], "mean ± sd", "." if solved else ".-"
    )
    if "effective_agents" in rows and len(few := rows[rows["effective_agents"] < FEW_AGENTS]):
        (rings,) = ax.plot(few[clock], few[value], "o", ms=5, mfc="white", mec=style.INK, mew=0.7)
        entries.append((rings, f"under {FEW_AGENTS} agents"))
    for solution in solved:
        entries.append(_key(solution.solver, rows))
        for tracer, look in _tracers(solution, cohort, rows):
            ax.plot(tracer.index, tracer["weight"], **look)
            for side in (-1, 1) if rows["species"].nunique() <= MOST_BANDS else ():
                edge = tracer["weight"] + side * tracer["sd"]
                ax.plot(tracer.index, edge, **look)[0].set_linewidth(0.7)
    style.legend(ax, entries)
    return ax


@draws("cohorts.size_at_age")
def cohort_count(
    sizes: pd.DataFrame,
    solutions: Theories = (),
    *,
    cohort: str | None = None,
    units: Units | None = None,
    ax: Axes | None = None,
) -> Axes:
    """A cohort's living members over time, from `size_at_age(by="time")`, against tracers."""
    solved = solutions_in(solutions)
    need(sizes, ["time", "organisms"])
    rows, cohort = _of_cohort(sizes, cohort)
    units = units_of(units, sizes, *solved)
    ax = style.axes(ax, labelled("time", "time", units), "members alive")
    entries = _curves(
        ax, rows, "time", "organisms", 0 * rows["organisms"], "mean", "." if solved else ".-"
    )
    for solution in solved:
        entries.append(_key(solution.solver, rows))
        for tracer, look in _tracers(solution, cohort, rows):
            ax.plot(tracer.index, tracer["count"], **look)
    if 0 < 300 * rows["organisms"].min() < rows["organisms"].max():
        ax.set_yscale("log")
        ax.set_ylim(rows["organisms"].min() / 3, rows["organisms"].max() * 3)
    else:
        ax.set_ylim(bottom=0)
    style.legend(ax, entries)
    return ax


@draws("cohorts.survival")
def survival_curve(
    curves: pd.DataFrame,
    *,
    cohort: str | None = None,
    units: Units | None = None,
    ax: Axes | None = None,
) -> Axes:
    """A cohort's curve from `survival`, with a band of two standard errors."""
    need(curves, ["elapsed", "survival", "survival_error"])
    rows, _ = _of_cohort(curves, cohort)
    ax = style.axes(ax, labelled("time since tagging", "time", units_of(units, curves)), "survival")
    half_width = 2 * rows["survival_error"]
    label = "± 2 standard errors" if half_width.any() else "this run"
    style.legend(ax, _curves(ax, rows, "elapsed", "survival", half_width, label))
    if 0 < rows["survival"].min() < 0.003:
        ax.set_yscale("log")
    else:
        ax.set_ylim(0, 1.03)
    return ax


def _of_cohort(table: pd.DataFrame, cohort: str | None) -> tuple[pd.DataFrame, str]:
    one_point(table)
    names = list(table["cohort"].unique())
    if cohort is None and len(names) == 1:
        cohort = names[0]
    if cohort is None or cohort not in names:
        raise InputError(f"Name a cohort that has members. {suggestion(cohort or '', names)}")
    return table[table["cohort"] == cohort], cohort


def _curves(
    ax: Axes,
    table: pd.DataFrame,
    x: str,
    y: str,
    half_width: pd.Series,
    label: str,
    marks: str = ".-",
) -> list[tuple[Any, str]]:
    """A curve for each species, with its band if they are few, and their entries in the legend."""
    palette, entries = style.colours(list(table["species"].unique())), []
    for name, rows in table.groupby("species", sort=False):
        handle: Any = ax.plot(rows[x], rows[y], marks, color=palette[name], ms=4, lw=1.2)[0]
        if half_width.any() and len(palette) <= MOST_BANDS:
            low, high = (
                np.maximum(rows[y] - half_width[rows.index], 0),
                rows[y] + half_width[rows.index],
            )
            handle = (style.band(ax, rows[x], low, high, palette[name]), handle)
        entries.append((handle, name if len(palette) > 1 else label))
    return entries


def _key(solver: str, table: pd.DataFrame) -> tuple[Line2D, str]:
    """A solver's entry in the legend. Among several species only its dashes tell it apart."""
    look = style.solver_line(solver)
    if table["species"].nunique() > 1:
        look["color"] = style.INK
    return Line2D([], [], **look), solver


def _tracers(
    solution: Drawn, cohort: str, table: pd.DataFrame
) -> Iterator[tuple[pd.DataFrame, dict[str, Any]]]:
    """For each species in the table: count, weight and sd by time, and how to draw them."""
    palette = style.colours(list(table["species"].unique()))
    rows = solution.cohorts[solution.cohorts["cohort"] == cohort]
    count, weight = rows["count"], rows["mean_weight"]
    rows = rows.assign(first=count * weight, second=count * (rows["weight_variance"] + weight**2))
    for name, colour in palette.items():
        sums = rows[rows["species"] == name].groupby("time")[["count", "first", "second"]].sum()
        mean = sums["first"] / sums["count"]
        sd = np.sqrt(np.maximum(sums["second"] / sums["count"] - mean**2, 0))
        each = sums["count"] / solution.totals["realisation"].nunique()
        look = style.solver_line(solution.solver) | ({"color": colour} if len(palette) > 1 else {})
        yield pd.DataFrame({"count": each, "weight": mean, "sd": sd}), look
