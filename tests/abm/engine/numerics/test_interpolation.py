"""The compiled look-up of a table, against numpy's interpolation."""

import numba
import numpy as np
import pytest

from abm.engine.numerics import interpolation  # noqa: F401
from abm.processes.curves import CURVE, interpolate, points_of


@numba.njit
def compiled(curves, points, xs):
    return [interpolate(curves[0], points, x) for x in xs]


@pytest.mark.parametrize("size", [2, 3, 500])
def test_a_table_is_a_power_law_between_uneven_points_and_level_beyond_them(size):
    random = np.random.default_rng(size)
    at, logs = np.cumsum(random.lognormal(-4, 3, size)), random.normal(0, 3, size)
    points = np.hstack([points_of(np.arange(5.0), np.ones(5)), points_of(at, np.exp(logs))])
    curves = np.array([(5, 5 + size)], CURVE)
    cells = np.linspace(at[0], at[-1], size)
    xs = np.concatenate([at, cells, (at[1:] + at[:-1]) / 2, [-np.inf, -1, at[-1] + 1, np.inf]])
    expected = np.exp(np.interp(xs, at, logs))
    np.testing.assert_allclose(compiled(curves, points, xs), expected, rtol=1e-9)
    np.testing.assert_allclose(interpolate(curves[0], points, xs), expected, rtol=1e-9)


def test_a_table_is_straight_beside_a_zero_and_spans_any_ratio():
    points = points_of(np.arange(5.0), np.array([0, 0, 4, 1e-300, 1e300]))
    found = compiled(np.array([(0, 5)], CURVE), points, np.array([0.5, 1, 1.25, 3.5, 4]))
    np.testing.assert_allclose(found, [0, 0, 1, 1, 1e300])
