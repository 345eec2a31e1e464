"""The page's plots."""

import io
import threading
from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from abm.errors import InputError
from abm.scenario import Scenario
from abm.scenario.traits import MATURITY
from analysis import plots
from analysis.plots import style
from analysis.reference.solving import Solution, solve
from experiments.view.watching import Snapshot

_drawing = threading.Lock()  # matplotlib is not safe across threads


def solved(scenario: Scenario) -> Solution | str:
    """The solver's answer, or why it has none. The run can be watched all the same."""
    try:
        return solve(scenario)
    except InputError as refusal:
        return str(refusal)


def draw(
    seen: Snapshot,
    solution: Solution | None,
    cohort: str,
    series: str | None = None,
    trait: str | None = None,
) -> Figure:
    """The spectrum, the totals and a cohort, against the solution if there is one yet.

    A series of the forcing and a trait go below them.
    """
    height = 7.4 + 2.9 * bool(series or trait)
    figure = Figure(figsize=(11, height))
    several = seen.totals["species"].nunique() > 1
    # Fixed margins keep the axes still from frame to frame.
    margins = {"left": 0.08, "bottom": 0.52 / height, "top": 1 - 0.37 / height, "hspace": 0.33}
    margins |= {"right": 0.88, "wspace": 0.55} if several else {"right": 0.98, "wspace": 0.22}
    heights = [1, 1, 0.7] if series or trait else [1, 1]
    grid = figure.add_gridspec(len(heights), 2, height_ratios=heights, **margins)
    spectrum, totals, growth, survivors = (figure.add_subplot(grid[k]) for k in range(4))
    solutions = [solution] if solution else []
    if several:
        plots.species_spectra(seen.spectrum, solution, time=seen.time, ax=spectrum)
        plots.species_totals(seen.totals, solution, ax=totals)
        if solution:
            totals.autoscale(axis="y")
    else:
        plots.spectrum(seen.spectrum, solutions, time=seen.time, ax=spectrum)
        plots.totals(seen.totals, solutions, ax=totals)
    key = " (lines: jump-growth)" if several and solution else ""
    style.title(spectrum, f"Spectrum at time {seen.time:g}{key}")
    style.title(totals, f"Totals{key}")
    _cohort(seen, solutions, cohort, growth, survivors)
    if not solution and not seen.time:
        for ax in (totals, growth, survivors):
            ax.set_xlim(-0.03, 1)  # a lone point would be centred among negative times
    if series:
        ax = figure.add_subplot(grid[2, 0], sharex=totals)
        plots.forcing(seen.forcing, series, until=seen.time, ax=ax)
    if trait:
        _trait(seen, trait, figure.add_subplot(grid[2, 1], sharex=totals))
    return figure


def _trait(seen: Snapshot, trait: str, ax: Axes) -> None:
    """Each species' geometric mean. A band of one standard deviation of the logarithm, if few."""
    name = "w*" if trait == MATURITY else trait
    style.title(style.axes(ax, "time", "geometric mean"), f"{name} among the living")
    each = seen.traits[seen.traits["trait"] == trait].groupby("species", sort=False)
    palette = style.colours(list(seen.totals["species"].unique()))
    for species, rows in each:
        mean, spread = np.exp(rows["log_mean"]), np.exp(np.sqrt(rows["log_variance"]))
        colour = palette[species] if len(palette) > 1 else style.ENSEMBLE
        ax.plot(rows["time"], mean, ".-", c=colour, ms=3)
        if len(each) <= 3:
            style.band(ax, rows["time"], mean / spread, mean * spread, colour)
    if ax.dataLim.ymax > 20 * ax.dataLim.ymin > 0:
        ax.set_yscale("log")


def _cohort(
    seen: Snapshot, solutions: Sequence[Solution], cohort: str, growth: Axes, survivors: Axes
) -> None:
    style.title(growth, f"Growth of {cohort}")
    style.title(survivors, f"Survivors of {cohort}")
    sizes = seen.sizes[seen.sizes["cohort"] == cohort]
    if sizes.empty:
        for ax in (growth, survivors):
            style.say_empty(style.axes(ax, "", ""), "no members yet")
        return
    plots.cohort_growth(sizes, solutions, cohort=cohort, ax=growth)
    plots.cohort_count(sizes, solutions, cohort=cohort, ax=survivors)
    if (key := survivors.get_legend()) and sizes["species"].nunique() == 1:
        key.get_texts()[0].set_text("this run")
    for solution in solutions:
        # A tracer runs on far below one organism, long after the cohort has gone.
        tracer = solution.cohorts[solution.cohorts["cohort"] == cohort]
        counts = tracer.groupby("time")["count"].sum()
        start = sizes["time"].min()
        end = max([sizes["time"].max(), *counts.index[counts >= 0.5]])
        if end > start:
            for ax in (growth, survivors):
                ax.set_xlim(start - 0.03 * (end - start), end + 0.03 * (end - start))
        shown = tracer[tracer["time"] <= end]
        tops = shown["mean_weight"] + shown["weight_variance"].clip(lower=0) ** 0.5
        growth.set_ylim(0, 1.08 * max([*tops, *(sizes["weight"] + sizes["weight_sd"])]))


def picture(seen: Snapshot, solution: Solution | None, cohort: str, *more: str | None) -> bytes:
    """`draw`, as a PNG."""
    with _drawing, io.BytesIO() as file:
        draw(seen, solution, cohort, *more).savefig(file, format="png", dpi=120)
        return file.getvalue()
