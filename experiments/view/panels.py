"""The page's four plots."""

import io
import threading
from collections.abc import Sequence

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from analysis import plots
from analysis.plots import style
from analysis.reference.solving import Solution
from experiments.view.watching import Snapshot

_drawing = threading.Lock()  # matplotlib is not safe across threads


def draw(seen: Snapshot, solution: Solution | None, cohort: str) -> Figure:
    """The spectrum, the totals and a cohort, against the solution if there is one yet."""
    figure = Figure(figsize=(11, 7.4))
    several = seen.totals["species"].nunique() > 1
    # Fixed margins keep the axes still from frame to frame.
    margins = {"left": 0.08, "bottom": 0.07, "top": 0.95, "hspace": 0.3}
    margins |= {"right": 0.88, "wspace": 0.55} if several else {"right": 0.98, "wspace": 0.22}
    spectrum, totals, growth, survivors = figure.subplots(2, 2, gridspec_kw=margins).flat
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
    return figure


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


def picture(seen: Snapshot, solution: Solution | None, cohort: str) -> bytes:
    """`draw`, as a PNG."""
    with _drawing, io.BytesIO() as file:
        draw(seen, solution, cohort).savefig(file, format="png", dpi=120)
        return file.getvalue()
