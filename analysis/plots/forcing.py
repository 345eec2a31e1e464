"""A plot of the forcing that acted."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from abm.errors import InputError, suggestion
from analysis.plots import style
from analysis.statistics.sources import Source, need, one_point
from analysis.statistics.units import Units, labelled, units_of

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
    ax = style.axes(ax, labelled("time", "time", units), label)
    style.title(ax, str(name))
    paths: dict[int, np.ndarray] = {}
    for number, own in list(rows[rows["time"] <= until].groupby("realisation"))[:MOST_PATHS]:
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
