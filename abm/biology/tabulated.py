"""Weights whose density is a curve. It has the methods of a `PowerLaw`."""

import numpy as np

from abm.arrays import Floats, Real
from abm.biology.power_law import exprel
from abm.settings.curves import Table, corners

PARTS = 64  # into which a piece of the curve is cut if it runs to 0, and so is no power law


class Tabulated:
    """Weights on [low, high) with the density `table` per unit weight, whose integral is `total`.

    Shares are summed from the heavy end, so that the rare large sizes are not lost in round-off.
    """

    def __init__(self, table: Table, low: float, high: float) -> None:
        self._table, ends = table, np.log([low, high])
        x = np.unique(np.append(corners(table).clip(*ends), ends))
        empty = np.asarray(table.at_log(x)) == 0
        fading = np.flatnonzero(empty[:-1] != empty[1:])
        x = np.union1d(x, np.linspace(x[fading], x[fading + 1], PARTS + 1))
        # A power law through two points of Gauss's rule, which are never at a 0 or past a corner.
        widths, offset = np.diff(x), (1 - 3**-0.5) / 2
        inner = x[:-1] + widths * np.array([[offset], [1 - offset]])
        left, right = table.at_log(inner) * np.exp(inner)
        with np.errstate(divide="ignore", invalid="ignore"):
            rises = np.nan_to_num(np.log(right / left) / (1 - 2 * offset)).clip(-600, 600)
        counts = left * np.exp(-offset * rises) * exprel(rises) * widths
        self.total = float(counts.sum())
        held = np.flatnonzero(counts) if self.total else np.zeros(1, int)
        kept = slice(held[0], held[-1] + 1)
        self._x, self._shares = x[kept.start : kept.stop + 1], counts[kept] / (self.total or 1)
        self._rises = np.where(np.abs(rises) < 1e-12, 1e-12, rises)[kept]  # across each piece
        self._above = np.append(np.cumsum(self._shares[::-1])[::-1], 0)
        self.low, self.high = np.exp(self._x[[0, -1]]).clip(low, high).tolist()

    def _share_above(self, weight: Floats) -> Floats:
        x = np.log(np.clip(weight, self.low, self.high))
        piece = (np.searchsorted(self._x, x, side="right") - 1).clip(0, len(self._shares) - 1)
        left = ((self._x[piece + 1] - x) / np.diff(self._x)[piece]).clip(0, 1)
        part = np.expm1(-self._rises[piece] * left) / np.expm1(-self._rises[piece])
        return self._above[piece + 1] + part * self._shares[piece]

    def _weight_above(self, share: Real) -> Floats:
        piece = (np.searchsorted(-self._above, -share) - 1).clip(0, len(self._shares) - 1)
        part = ((share - self._above[piece + 1]) / (self._shares[piece] + 1e-300)).clip(0, 1)
        with np.errstate(divide="ignore"):
            left = -np.log1p(part * np.expm1(-self._rises[piece])) / self._rises[piece]
        x = self._x[piece + 1] - left.clip(0, 1) * np.diff(self._x)[piece]
        return np.exp(x).clip(self.low, np.nextafter(self.high, 0))

    def quantile(self, share: Real) -> Floats:
        """The weight below which a share lies."""
        return self._weight_above(1 - share)

    def shares(self, edges: Floats) -> Floats:
        """The share between each weight and the next."""
        return np.maximum(-np.diff(self._share_above(edges)), 0)

    def within(self, edges: Floats, uniforms: Floats) -> Floats:
        """A weight between each edge and the next, for uniform numbers."""
        return self._weight_above(self._share_above(edges[1:]) + uniforms * self.shares(edges))

    def between(self, low: float, high: float) -> "Tabulated":
        """The distribution of the weights in a range."""
        return Tabulated(self._table, max(self.low, low), min(self.high, high))
