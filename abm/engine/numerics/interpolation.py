"""`abm.processes.curves.interpolate`, for one point in compiled code."""

import math
from collections.abc import Callable
from typing import Any

from numba.extending import overload

from abm.arrays import Floats, Record
from abm.jit import FLAGS
from abm.processes.curves import AT, GUIDE, POWER, VALUE, interpolate


@overload(interpolate, jit_options=FLAGS, strict=False)
def _compiled_interpolate(*_: Any) -> Callable[..., float]:
    def at_one_point(curve: Record, points: Floats, x: float) -> float:
        first, last = curve["start"], curve["stop"] - 1
        low, high = points[AT, first], points[AT, last]
        x = min(x, high) if x > low else low
        if last - first == 1 and points[VALUE, first] == points[VALUE, last]:
            return points[VALUE, first]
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
