"""Quadrature, roots and argument checks that the closed forms share."""

import math
from collections.abc import Callable

import numpy as np
from scipy.optimize import brentq

from abm.arrays import Floats, Real
from abm.errors import InputError

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(12)


def panels(low: Real, high: Real) -> tuple[Floats, Floats]:
    """Gauss-Legendre nodes and weights on each interval, along a new last axis."""
    low, high = np.asarray(low)[..., None], np.asarray(high)[..., None]
    return (low + high) / 2 + (high - low) / 2 * _NODES, (high - low) / 2 * _WEIGHTS


def normal_nodes(
    mean: float, sd: float, *, cut: bool, tilt: float, wavenumber: float = 0.0
) -> tuple[Floats, Floats]:
    """Nodes y and weights that integrate against a normal density, or its part with y > 0.

    They serve integrands that grow as fast as e^(±tilt y) and oscillate as fast as `wavenumber`.
    """
    if sd == 0:
        return np.array([mean]), np.array([float(mean > 0 or not cut)])
    reach = tilt * sd**2 + 9 * sd
    low = max(mean - reach, 0.0) if cut else mean - reach
    high = max(mean, low) + reach
    edges = np.linspace(low, high, math.ceil((high - low) / min(sd, 4 / (wavenumber + 2))) + 1)
    y, weights = (part.ravel() for part in panels(edges[:-1], edges[1:]))
    return y, weights * np.exp(-0.5 * ((y - mean) / sd) ** 2) / (sd * math.sqrt(2 * math.pi))


def normal_moment(power: Real, mean: float, sd: float) -> Real:
    """The mean of e^(power y) for a normal y. The power may be complex."""
    return np.exp(power * mean + (power * sd) ** 2 / 2)


def first_root(function: Callable[[float], float], points: Floats, what: str) -> float:
    """The root in the first of the intervals between `points` over which the sign changes."""
    left, before = points[0], function(points[0])
    for right in points[1:]:
        after = function(right)
        if np.sign(before) * np.sign(after) <= 0:
            return float(brentq(function, left, right, xtol=1e-14))
        left, before = right, after
    raise InputError(f"No {what} was found for these parameters.")


def require(low: float, high: float = math.inf, *, strict: bool = False, **values: Real) -> None:
    """Insist that each value is finite and lies from `low` (above it, if strict) to `high`."""
    for name, value in values.items():
        above = np.greater(value, low) if strict else np.greater_equal(value, low)
        if not np.all(np.isfinite(value) & above & np.less_equal(value, high)):
            limits = [f"{'above' if strict else 'at least'} {low:g}"] * math.isfinite(low)
            limits += [f"at most {high:g}"] * math.isfinite(high)
            raise InputError(f"{name} must be {' and '.join(['finite', *limits])}, not {value}.")
