"""Evaluating the tables that users supply, and bounding a rate over an interval."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numba.extending import overload

from abm.arrays import Floats, Real, Record
from abm.jit import FLAGS

# A table is the columns [start, stop) of `points`, whose rows are ln(at) and the values.
CURVE = np.dtype([("start", "i8"), ("stop", "i8")])


def knots(curve: Record, points: Floats) -> Floats:
    """The logarithms of the table's points, between which it is monotonic."""
    return points[0, curve["start"] : curve["stop"]]


def interpolate(curve: Record, points: Floats, x: Real) -> Real:
    """The table at e^x, level beyond its ends."""
    at, values = points[:, curve["start"] : curve["stop"]]
    left = np.clip(np.searchsorted(at, x, side="right") - 1, 0, len(at) - 2)
    share = np.clip((x - at[left]) / (at[left + 1] - at[left]), 0, 1)
    below, above = values[left], values[left + 1]
    straight = below + share * (above - below)
    return np.where((below > 0) & (above > 0), below ** (1 - share) * above**share, straight)


@overload(interpolate, jit_options=FLAGS, strict=False)
def _compiled_interpolate(*_: Any) -> Callable[..., float]:
    def at_one_point(curve: Record, points: Floats, x: float) -> float:
        left, right = curve["start"], curve["stop"] - 1
        while right - left > 1:
            middle = (left + right) // 2
            if points[0, middle] <= x:
                left = middle
            else:
                right = middle
        share = min(max((x - points[0, left]) / (points[0, right] - points[0, left]), 0.0), 1.0)
        below, above = points[1, left], points[1, right]
        if below > 0 and above > 0:
            return below * (above / below) ** share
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
