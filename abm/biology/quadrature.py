"""Integrals over cells of a function that may jump inside them."""

import numpy as np

from abm.arrays import Floats, Real

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(4)


class Quadrature:
    """Gauss's rule on rising intervals that do not overlap, each cut at the `knots` within it."""

    def __init__(self, lows: Floats, highs: Floats, knots: Floats) -> None:
        cuts = np.unique(np.concatenate([lows, highs, knots.clip(lows[0], highs[-1])]))
        cell = np.searchsorted(lows, cuts[:-1], side="right") - 1
        kept = cuts[:-1] < highs[cell]
        starts, widths = cuts[:-1][kept, None], np.diff(cuts)[kept, None]
        self.x = (starts + widths * (1 + _NODES) / 2).ravel()
        self.weights = (widths * _WEIGHTS / 2).ravel()
        self._cell, self._size = cell[kept].repeat(len(_NODES)), len(lows)

    def integral(self, values: Real) -> Floats:
        """The integral over each interval of a function that has these `values` at `x`."""
        return np.bincount(self._cell, self.weights * values, self._size).astype(float)

    def mean(self, values: Real) -> Floats:
        """Its mean over each interval."""
        return self.integral(values) / self.integral(1.0)
