"""Evaluating a curve that is held as a table, and bounding a rate over an interval."""

from collections.abc import Callable
from typing import Any

import numpy as np

from abm.arrays import Floats, Real, Record
from abm.jit import kernel
from abm.settings.curves import between_points

# A table is the columns [start, stop) of `points`, whose rows are these.
CURVE = np.dtype([("start", "i8"), ("stop", "i8")])
AT, VALUE, POWER, GUIDE = ROWS = range(4)


def points_of(at: Floats, values: Floats) -> Floats:
    """The columns for one table, whose points are at the logarithms `at`.

    POWER is the exponent up to the next point, or NaN beside a 0. The range is also cut into equal
    cells, and GUIDE is the last point at or before each cell's start, to shorten the search.
    """
    with np.errstate(divide="ignore", invalid="ignore"):
        powers = np.append(np.diff(np.log(values)) / np.diff(at), 0.0)
    guides = np.searchsorted(at[:-1], np.linspace(at[0], at[-1], len(at)), side="right") - 1
    return np.array([at, values, np.where(np.isfinite(powers), powers, np.nan), guides])


def knots(curve: Record, points: Floats) -> Floats:
    """The logarithms of the table's points, between which it is monotonic."""
    return points[AT, curve["start"] : curve["stop"]]


def interpolate(curve: Record, points: Floats, x: Real) -> Real:
    """The table at e^x, level beyond its ends."""
    at, values = points[:POWER, curve["start"] : curve["stop"]]
    return between_points(at, values, x)


@kernel
def times_table(value: Real, table: Record, points: Floats, x: Real) -> Real:
    """`value` times a table at e^x, if there is one."""
    if table["stop"]:
        return value * interpolate(table, points, x)
    return value


def table_bounds(table: Record, points: Floats, low: Real, high: Real) -> Floats:
    """The least and the greatest factor of `times_table` on each interval."""
    if not table["stop"]:
        return extremes(np.ones_like, low, high)
    return extremes(lambda x: interpolate(table, points, x), low, high, knots(table, points))


def extremes(rate: Callable[[Floats], Real], low: Real, high: Real, turns: Any = ()) -> Floats:
    """The least and the greatest of `rate` on each [low, high], stacked along a new first axis.

    The rate must be monotonic between the points `turns`.
    """
    low, high = np.broadcast_arrays(low, high)
    at_low, at_high = rate(low) + np.zeros(low.shape), rate(high) + np.zeros(low.shape)
    result = np.stack([np.minimum(at_low, at_high), np.maximum(at_low, at_high)])
    turns = np.sort(np.asarray(turns, dtype=float))
    first = np.asarray(np.searchsorted(turns, low))
    last = np.asarray(np.searchsorted(turns, high, side="right"))
    inside = last > first
    if inside.any():
        values = np.append(rate(turns), 0.0)
        spans = np.column_stack([first[inside], last[inside]]).ravel()
        for side, pick in zip(result, (np.minimum, np.maximum), strict=True):
            side[inside] = pick(side[inside], pick.reduceat(values, spans)[::2])
    return result
