"""Plots against weight."""

import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm

from abm.errors import InputError
from analysis.plots import style
from analysis.plots.inputs import Drawn, Theories, solution_in, solutions_in
from analysis.statistics.sources import Source, one_point
from analysis.statistics.summary import summarise
from analysis.statistics.units import Units, dimension_of, labelled, moment, units_of

_BINS = ["weight_low", "weight_high"]


def spectrum(
    source: Source,
    solutions: Theories = (),
    *,
    time: float | None = None,
    species: str | None = None,
    value: str = "count",
    units: Units | None = None,
    ax: Axes | None = None,
) -> Axes:
    """The mean spectrum with the band that holds 90% of realisations, against any solutions.

    `source` is results or a spectra table. `time` goes to the nearest record, by default the last.
    """
    solved = solutions_in(solutions)
    data = one_point(source)
    time = style.nearest_time(data, time)
    found = _at(data, time, species, value, (0.05, 0.95))
    ax = _axes(ax, value, time, units_of(units, data, *solved))
    curves = [(s.solver, _at(s.spectra, time, species, value)) for s in solved if _has(s, time)]
    if not any((table["mean"] > 0).any() for table in [found, *(table for _, table in curves)]):
        return style.say_empty(ax)
    weight, width = style.centres(found)
    floor = _frame(ax, pd.concat([found, *(table for _, table in curves)]), value)
    several = found["realisations"].max() > 1
    (dots,) = ax.plot(weight, style.positive(found["mean"] / width), "o", ms=3, c=style.ENSEMBLE)
    entries: list[tuple[Any, str]] = [(dots, "mean" if several else "this run")]
    if several:
        low, high = (np.maximum(found[q] / width, floor / 1e4) for q in ("q5", "q95"))
        entries.append((style.band(ax, weight, low, high), "90% of realisations"))
    for solver, table in curves:
        weight, width = style.centres(table)
        density = table["mean"].to_numpy() / width
        entries += [
            (ax.plot(weight, style.positive(density), **style.solver_line(solver))[0], solver)
        ]
    style.legend(ax, entries)
    return ax


def species_spectra(
    source: Source,
    solution: Theories = None,
    *,
    time: float | None = None,
    value: str = "biomass",
    units: Units | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Each species' mean spectrum under the community's. With a solution, that is the lines."""
    solved = solution_in(solution)
    data = one_point(source)
    time = style.nearest_time(data, time)
    found = _at(data, time, None, value, by=["species"])
    ax = _axes(ax, value, time, units_of(units, data, solved))
    if not (found["mean"] > 0).any():
        return style.say_empty(ax)
    solved = solved if solved and _has(solved, time) else None
    tables = [(found, "." if solved else "-")]
    if solved:
        tables.append((_at(solved.spectra, time, None, value, by=["species"]), "-"))
    palette = style.colours(list(found["species"].unique()))
    for table, marks in tables:
        whole = table.groupby(_BINS, as_index=False)["mean"].sum()
        groups = [(n, rows, palette.get(n)) for n, rows in table.groupby("species", sort=False)]
        entries = []
        for name, rows, colour in [("community", whole, style.INK), *groups]:
            weight, width = style.centres(rows)
            density, thick = style.positive(rows["mean"] / width), rows is whole
            (line,) = ax.plot(
                weight, density, marks, c=colour, ms=4, lw=1.2 + thick, zorder=3 - thick
            )
            entries.append((line, name))
    _frame(ax, pd.concat([found, whole]), value)
    style.legend(ax, entries, outside=True)
    return ax


def heat_map(
    source: Source,
    *,
    realisation: int = 0,
    baseline: pd.DataFrame | None = None,
    limit: float | None = None,
    colour_bar: bool = True,
    units: Units | None = None,
    ax: Axes | None = None,
) -> Axes:
    """One realisation's spectrum over time, relative to each bin's mean, which shows up waves.

    Two maps are on one scale if they have the same `baseline`, a spectra table from which the means
    and the range of colours are taken. The colours run from 1/`limit` to `limit`.
    """
    data, filters = style.select(one_point(source), realisation=realisation)
    counts = _by_time_and_bin(data, filters)
    if counts.empty:
        raise InputError(f"There is no realisation {realisation} to plot.")
    base = counts if baseline is None else _by_time_and_bin(one_point(baseline), None)
    usual = base.mean()
    units = units_of(units, data)
    ax = style.axes(ax, labelled("weight", "weight", units), labelled("time", "time", units), "x")
    held = np.flatnonzero(usual >= min(0.2, 0.01 * usual.max()))
    if not usual.max() > 0:
        return style.say_empty(ax)
    if limit is None:
        swing = np.abs(np.log(np.maximum(base / usual, 1e-9).loc[:, usual >= min(5, usual.max())]))
        limit = float(np.clip(np.exp(np.quantile(swing, 0.95)), 2, 10))
    shown = slice(held[0], held[-1] + 1)
    ratio = (counts / usual.where(usual > 0)).iloc[:, shown].clip(lower=1 / limit)
    bins, times = ratio.columns.to_frame(), counts.index.to_numpy()
    edges = np.append(bins["weight_low"], bins["weight_high"].iloc[-1])
    moments = np.concatenate([times[:1], (times[1:] + times[:-1]) / 2, times[-1:]])
    norm = LogNorm(1 / limit, limit)
    mesh = ax.pcolormesh(edges, moments, ratio, cmap="RdBu_r", norm=norm, rasterized=True)
    ax.grid(False)
    if colour_bar:
        ticks = np.geomspace(1 / limit, limit, 5)
        bar = ax.figure.colorbar(mesh, ax=ax, extend="both", label="count / the bin's mean")
        bar.set_ticks(
            ticks.tolist(), labels=[f"{tick:.2g}".replace("1e+01", "10") for tick in ticks]
        )
        bar.minorticks_off()
    style.plain_ticks(ax.xaxis)
    return ax


def trait_surface(
    source: Source,
    *,
    time: float | None = None,
    value: str = "biomass",
    units: Units | None = None,
    ax: Axes | None = None,
) -> Axes:
    """The mean spectrum over weight w and maturity weight w*, a row for each maturity weight."""
    data = one_point(source)
    time = style.nearest_time(data, time)
    found = _at(data, time, None, value, by=["maturity_weight"]).dropna(subset="maturity_weight")
    if found.empty:
        raise InputError("A trait surface needs species with a maturity_weight.")
    units = units_of(units, data)
    ax = _axes(ax, value, time, units)
    shade = ax.get_ylabel()
    ax.set_ylabel(labelled("maturity weight", "weight", units))
    found["mean"] /= style.centres(found)[1]
    surface = found.pivot_table("mean", "maturity_weight", _BINS)
    if not (top := surface.to_numpy().max()) > 0:
        return style.say_empty(ax)
    bins, traits = surface.columns.to_frame(), np.log(surface.index.to_numpy(float))
    half = np.diff(traits) / 2 if len(traits) > 1 else np.array([0.5])
    rows = np.exp(
        [traits[0] - half[0], *(traits[:-1] + half)[: len(traits) - 1], traits[-1] + half[-1]]
    )
    edges = np.append(bins["weight_low"], bins["weight_high"].iloc[-1])
    values = style.positive(surface)
    norm = LogNorm(min(max(np.nanmin(values), 1e-6 * top), top / 10), top)
    mesh = ax.pcolormesh(edges, rows, values, cmap="viridis", norm=norm, rasterized=True)
    ax.figure.colorbar(mesh, ax=ax, label=shade)
    ax.plot(rows, rows, color="white", lw=1, ls="--", scalex=False, scaley=False)
    ax.grid(False)
    return ax


def _axes(ax: Axes | None, value: str, time: float, units: Units) -> Axes:
    density = f"{labelled(value, dimension_of(value), units)} per unit of log weight"
    ax = style.axes(ax, labelled("weight", "weight", units), density, log="xy")
    style.title(ax, moment(time, units))
    return ax


def _has(solution: Drawn, time: float) -> bool:
    """Whether the solution has a record at the time. If not, it warns."""
    if not (found := time in solution.scenario.run.record_times()):
        message = f"The {solution.solver} solution has no record at time {time:g}, so is not drawn."
        warnings.warn(message, stacklevel=3)
    return found


def _at(
    data: Any,
    time: float,
    species: str | None,
    value: str,
    quantiles: Sequence[float] = (),
    by: Sequence[str] = (),
) -> pd.DataFrame:
    data, filters = style.select(data, species=species, time=time)
    return summarise(data, "spectra", value, by=[*by, *_BINS], quantiles=quantiles, filters=filters)


def _by_time_and_bin(data: Any, filters: Any) -> pd.DataFrame:
    found = summarise(data, "spectra", by=_BINS, quantiles=(), filters=filters)
    return found.pivot_table("mean", "time", _BINS)


def _frame(ax: Axes, table: pd.DataFrame, value: str) -> float:
    """Fit the axes to the bins that hold something, and return the foot of the y axis."""
    weight, width = style.centres(table)
    density = table["mean"].to_numpy() / width
    # A solver's tail runs on far below one organism.
    organisms = table["mean"].to_numpy() / (weight if value == "biomass" else 1)
    held = organisms >= min(0.02, 0.01 * organisms.max())
    if value == "biomass":
        held &= density >= 1e-7 * density.max()
    ax.set_xlim(table["weight_low"][held].min() / 1.2, table["weight_high"][held].max() * 1.2)
    ax.set_ylim(density[held].min() / 2, density.max() * 2)
    style.plain_ticks(ax.xaxis)
    style.plain_ticks(ax.yaxis)
    return density[held].min() / 2
