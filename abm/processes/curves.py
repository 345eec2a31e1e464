"""Evaluating the tables that users supply, and bounding a rate over an interval."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numba.extending import overload

from abm.arrays import Floats, Real, Record
from abm.jit import FLAGS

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
    left = np.clip(np.searchsorted(at, x, side="right") - 1, 0, len(at) - 2)
    share = np.clip((x - at[left]) / (at[left + 1] - at[left]), 0, 1)
    below, above = values[left], values[left + 1]
    straight = below + share * (above - below)
    return np.where((below > 0) & (above > 0), below ** (1 - share) * above**share, straight)


@overload(interpolate, jit_options=FLAGS, strict=False)
def _compiled_interpolate(*_: Any) -> Callable[..., float]:
    def at_one_point(curve: Record, points: Floats, x: float) -> float:
        first, last = curve["start"], curve["stop"] - 1
        low, high = points[AT, first], points[AT, last]
        x = min(x, high) if x > low else low
        cell = first + min(int((x - low) / (high - low) * (last - first)), last - first - 1)
        left, right = first + int(points[GUIDE, cell]), first + int(points[GUIDE, cell + 1]) + 1
        while right - left > 1:
            middle = (left + right) // 2
            is_past = points[AT, middle] <= x
            left, right = (middle if is_past else left), (right if is_past else middle)
        past, power = x - points[AT, left], points[POWER, left]
        below, above = points[VALUE, left], points[VALUE, right]
        if below == above:
            return below
        if abs(power * past) < 700:
            return below * math.exp(power * past)
        share = min(max(past / (points[AT, right] - points[AT, left]), 0.0), 1.0)
        if below > 0 and above > 0:
            return below ** (1 - share) * above**share
        return below + share * (above - below)

    return at_one_point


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
