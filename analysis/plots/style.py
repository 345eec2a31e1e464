"""What the plots share: axes, colours, legends, and names that stay text."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.legend import Legend
from matplotlib.lines import Line2D
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter

from abm.store import Results
from analysis.statistics.series import species_of
from analysis.statistics.sources import need, one_of, record_times

ENSEMBLE, INK = "#1f6fb2", "#1d2733"
_SOLVERS = {
    "jump-growth": ("#d9541e", "-"),
    "von-foerster": ("#2a8a5c", "--"),
    "diffusion": ("#8a4fb0", "-."),
    "langevin": ("#8c6d1f", ":"),
}
_DISTINCT = ["#1f6fb2", "#d9541e", "#2a8a5c", "#8a4fb0", "#c99a06", "#17a2b8", "#c2417f"]
MOST_LABELS = 20


def axes(ax: Axes | None, x: str, y: str, log: str = "") -> Axes:
    """The given axes, or new ones from pyplot, labelled. `log` holds "x", "y" or both."""
    if ax is None:
        import matplotlib.pyplot as plt

        ax = plt.subplots(layout="constrained")[1]
    ax.set_xlabel(plain(x), parse_math=False)
    ax.set_ylabel(plain(y), parse_math=False)
    if "x" in log:
        ax.set_xscale("log")
    if "y" in log:
        ax.set_yscale("log")
    ax.spines[["top", "right"]].set_visible(False)
    ax.grid(color="#e8ecf0", linewidth=0.7)
    ax.set_axisbelow(True)
    return ax


def plain(text: Any) -> str:
    """A name, without control characters and short enough to leave room for the plot."""
    text = re.sub(r"[\x00-\x1f\x7f\ud800-\udfff\ufffe\uffff]", " ", str(text))
    return text if len(text) <= 48 else text[:47] + "…"


def title(ax: Axes, text: str) -> None:
    """A title in which `$x$` is not mathematics."""
    ax.set_title(plain(text), loc="left", fontsize=11, parse_math=False)


def legend(ax: Axes, entries: Sequence[tuple[Any, str]], outside: bool = False) -> None:
    """A legend in which `_a` is not hidden and `$x$` is not mathematics."""
    if len(entries) > MOST_LABELS:
        entries = [entries[k] for k in np.linspace(0, len(entries) - 1, MOST_LABELS, dtype=int)]
    if not entries:
        return
    place: Any = {"loc": "upper left", "bbox_to_anchor": (1, 1)} if outside else {"loc": "best"}
    handles = [handle for handle, _ in entries]
    box = ax.legend(handles, ["?"] * len(entries), frameon=False, fontsize=9, **place)
    set_labels(box, [label for _, label in entries])


def set_labels(box: Legend, labels: Sequence[str]) -> None:
    """Write a legend's labels as plain text."""
    for text, label in zip(box.get_texts(), labels, strict=True):
        text.set(text=plain(label), parse_math=False)


def colours(names: Sequence[str]) -> dict[str, Any]:
    """A colour for each species: distinct ones for a few, a ramp for many."""
    ramp = colormaps["turbo"](np.linspace(0.05, 0.95, len(names)))
    return dict(zip(names, _DISTINCT if len(names) <= len(_DISTINCT) else ramp, strict=False))


def solver_line(solver: str) -> dict[str, Any]:
    """How a solver is drawn, in every plot."""
    colour, dashes = _SOLVERS.get(solver, (INK, "-"))
    return {"color": colour, "linestyle": dashes, "linewidth": 1.6}


def positive(values: Any) -> Any:
    """Values for a logarithmic axis, on which a zero is a gap."""
    values = np.asarray(values, float)
    return np.where(values > 0, values, np.nan)


def plain_ticks(axis: Axis) -> None:
    """On a short logarithmic axis, 10, 20, 50 reads better than powers of ten."""
    low, high = axis.get_view_interval()
    if high / low < 130 and 1e-3 < low < high < 1e4:
        axis.set_major_locator(LogLocator(subs=(1, 2, 5) if high / low > 5 else range(1, 10)))
        axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
        axis.set_minor_formatter(NullFormatter())


def say_empty(ax: Axes, text: str = "no organisms") -> Axes:
    """Mark axes that have nothing to show."""
    ax.set(xscale="linear", yscale="linear", xticks=[], yticks=[])
    ax.text(0.5, 0.5, text, transform=ax.transAxes, ha="center", va="center", color="#5b6877")
    return ax


def band(ax: Axes, x: Any, low: Any, high: Any, colour: Any = ENSEMBLE) -> Any:
    """A pale band between two curves."""
    return ax.fill_between(x, low, high, color=colour, alpha=0.2, lw=0)


def band_key() -> Line2D:
    """What stands in a legend for the bands of every colour."""
    return Line2D([], [], color=INK, alpha=0.2, lw=7)


def line_key(dashes: str, width: float, colour: Any = INK) -> Line2D:
    """The same for lines that are told apart by their dashes."""
    return Line2D([], [], color=colour, ls=dashes, lw=width)


def nearest_time(data: pd.DataFrame | Results, time: float | None) -> float:
    """The record nearest to `time`, or the last."""
    if isinstance(data, pd.DataFrame):
        need(data, ["time"])
    times = record_times(data)
    return float(times[-1] if time is None else times[np.abs(times - time).argmin()])


def select(data: pd.DataFrame | Results, **wanted: Any) -> tuple[Any, Any]:
    """The data and the filters that leave the rows with the wanted values. None is any value."""
    wanted = {column: value for column, value in wanted.items() if value is not None}
    if isinstance(data, pd.DataFrame):
        need(data, list(wanted))
    if "species" in wanted:
        one_of(species_of(data), wanted["species"], "species")
    if not isinstance(data, pd.DataFrame):
        return data, [(column, "==", value) for column, value in wanted.items()]
    for column, value in wanted.items():
        data = data[data[column] == value]
    return data, None


def centres(bins: pd.DataFrame) -> tuple[Any, Any]:
    """Each bin's geometric centre, and its width in log weight."""
    low, high = bins["weight_low"].to_numpy(float), bins["weight_high"].to_numpy(float)
    return np.sqrt(low) * np.sqrt(high), np.log(high / low)
