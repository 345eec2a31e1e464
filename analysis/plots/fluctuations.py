"""Plots of a comparison."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter

from analysis.plots import style
from analysis.statistics.units import labelled, moment, units_of

if TYPE_CHECKING:
    from analysis.statistics.comparison import Comparison


def distance(comparisons: Sequence["Comparison"], *, ax: Axes | None = None) -> Axes:
    """How far the mean spectrum is from each solver's over time, beside the sampling noise."""
    units = units_of(*(one.solution for one in comparisons))
    ax = style.axes(ax, labelled("time", "time", units), "distance between spectra")
    entries: list[tuple[Any, str]] = []
    for one in comparisons:
        table = one.distance
        (line,) = ax.plot(table["time"], table["distance"], **style.solver_line(one.solver))
        entries.append((line, one.solver))
    if comparisons and (table := comparisons[0].distance)["noise"].notna().any():
        entries.append((style.band(ax, table["time"], 0, table["noise"]), "sampling alone"))
    ax.set_ylim(bottom=0)
    ax.yaxis.set_major_formatter(FuncFormatter(lambda share, _: f"{100 * share:.3g}%"))
    style.legend(ax, entries)
    return ax


def variances(
    comparison: "Comparison", *, time: float | None = None, ax: Axes | None = None
) -> Axes:
    """Each bin's variance over its mean count, which is 1 for Poisson counts, against theory.

    Variances and means are each summed over the species.
    """
    bins = comparison.bins
    time = style.nearest_time(bins, time)
    columns = ["mean", "variance", "theory_mean", "theory_variance"]
    rows = bins[bins["time"] == time].groupby(["weight_low", "weight_high"], as_index=False)
    rows = rows[columns].sum(min_count=1).query("mean >= 1 and variance > 0")
    units = units_of(comparison.solution)
    ax = style.axes(ax, labelled("weight", "weight", units), "variance / mean count", log="xy")
    style.title(ax, moment(time, units))
    if rows.empty:
        return style.say_empty(ax, "no variance")
    weight = style.centres(rows)[0]
    (dots,) = ax.plot(weight, rows["variance"] / rows["mean"], "o", ms=3, color=style.ENSEMBLE)
    entries = [(dots, "ensemble")]
    if rows["theory_variance"].notna().any():
        name = "langevin" if comparison.solver == "langevin" else "linear noise"
        ratio = rows["theory_variance"] / rows["theory_mean"]
        ratio = style.positive(ratio.where(ratio > 1e-3))
        look = style.solver_line("langevin" if name == "langevin" else "jump-growth")
        entries.append((ax.plot(weight, ratio, **look)[0], name))
    entries.append((ax.axhline(1, color="#8a97a6", lw=1), "Poisson"))
    style.plain_ticks(ax.xaxis)
    style.plain_ticks(ax.yaxis)
    style.legend(ax, entries)
    return ax
