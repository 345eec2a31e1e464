"""Plots of what the organisms live in: the forcing that acted, and the resources that regrow."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from abm.errors import InputError, suggestion
from analysis.plots import style
from analysis.plots.inputs import Theories, solution_in
from analysis.statistics.sources import Source, need, one_point
from analysis.statistics.summary import summarise
from analysis.statistics.units import Units, labelled, moment, units_of

MOST_PATHS = 5  # realisations that are drawn


def forcing(
    source: Source,
    name: str | None = None,
    *,
    until: float | None = None,
    units: Units | None = None,
    ax: Axes | None = None,
) -> Axes:
    """One forcing's factor, or the "temperature", as it acted in the first few realisations.

    `source` is results or a forcing table. The last value is drawn up to the time `until`, by
    default the end of the run.
    """
    data = one_point(source)
    units = units_of(units, data)
    if not isinstance(data, pd.DataFrame):
        until = data.scenario.run.duration if until is None else until
        data = data.table("forcing", filters=[("realisation", "<", MOST_PATHS)])
    need(data, ["realisation", "time", "forcing", "factor", "temperature"])
    names = list(data["forcing"].unique())
    name = names[0] if name is None and len(names) == 1 else name
    if name not in names:
        raise InputError(f"Name a forcing that acted. {suggestion(name or '', names)}")
    rows = data[data["forcing"] == name]
    until = data["time"].max() if until is None else until
    value = "temperature" if rows["temperature"].notna().any() else "factor"
    label = "temperature (°C)" if value == "temperature" else "factor"
    if str(name).startswith("model: effort"):
        label = "effort"
    ax = style.axes(ax, labelled("time", "time", units), label)
    style.title(ax, str(name))
    paths: dict[int, np.ndarray] = {}
    for number, own in list(
        rows[(rows["time"] < until) | (rows["time"] == 0)].groupby("realisation")
    )[:MOST_PATHS]:
        path = own[["time", value]].to_numpy().T
        path = np.column_stack([path, [until, path[1, -1]]])
        if not any(np.array_equal(path, other) for other in paths.values()):
            paths[number] = path
    entries = []
    for k, (number, path) in enumerate(paths.items()):
        colour, width = ("#b4c4d4", 0.7) if k else (style.ENSEMBLE, 1.4)
        (line,) = ax.plot(*path, drawstyle="steps-post", c=colour, lw=width, zorder=2 + (not k))
        entries.append((line, "others" if k else f"realisation {number}"))
    style.legend(ax, entries[:2] if len(entries) > 1 else [])
    return ax


def resource_totals(
    source: Source,
    solution: Theories = None,
    *,
    units: Units | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Each resource's mean biomass over time. With a solution, that is the lines.

    `source` is results or a resources table.
    """
    solved = solution_in(solution)
    data = one_point(source)
    units = units_of(units, data, solved)
    ax = style.axes(ax, labelled("time", "time", units), labelled("biomass", "weight", units))
    tables = [
        summarise(one, "resources", "biomass", by=["resource"], quantiles=())
        for one in [data, *([solved.resources] if solved else [])]
    ]
    levels = tables[0].groupby("resource")["mean"].max()
    if levels.max() > 20 * levels.min() > 0:
        ax.set_yscale("log")
    _draw(ax, [table.assign(x=table["time"], y=table["mean"]) for table in tables])
    if ax.get_yscale() == "linear":
        ax.set_ylim(0, 1.08 * max(table["mean"].max() for table in tables) or 1)
    return ax


def resource_spectra(
    source: Source,
    solution: Theories = None,
    *,
    time: float | None = None,
    units: Units | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Each resource's mean spectrum, which shows what is grazed. Its start is drawn dashed."""
    solved = solution_in(solution)
    data = one_point(source)
    units, time = units_of(units, data, solved), style.nearest_time(data, time)
    density = f"{labelled('biomass', 'weight', units)} per unit of log weight"
    ax = style.axes(ax, labelled("weight", "weight", units), density, log="xy")
    style.title(ax, moment(time, units))

    def at(one: Source, time: float) -> pd.DataFrame:
        one, filters = style.select(one_point(one), time=time)
        table = summarise(one, "resources", "biomass", quantiles=(), filters=filters)
        weight, width = style.centres(table)
        return table.assign(x=weight, y=style.positive(table["mean"] / width))

    tables, start = (
        [at(data, time), *([at(solved.resources, time)] if solved else [])],
        at(data, 0),
    )
    if tables[0]["y"].isna().all():
        return style.say_empty(ax, "no resource")
    palette = style.colours(list(tables[0]["resource"].unique()))
    for name, rows in start.groupby("resource", sort=False):
        ax.plot(rows["x"], rows["y"], "--", c=palette[name], lw=0.9)
    _draw(ax, tables)
    ax.set_ylim(bottom=max(ax.get_ylim()[0], 1e-8 * tables[0]["y"].max()))
    return ax


def _draw(ax: Axes, tables: list[pd.DataFrame]) -> None:
    """One table as lines, or the first of two as dots."""
    palette, entries = style.colours(list(tables[0]["resource"].unique())), {}
    for table, marks in zip(tables, [".", "-"][-len(tables) :], strict=True):
        for name, rows in table.groupby("resource", sort=False):
            entries[name] = ax.plot(rows["x"], rows["y"], marks, c=palette[name], ms=4, lw=1.3)[0]
    style.legend(ax, [(line, str(name)) for name, line in entries.items()])
