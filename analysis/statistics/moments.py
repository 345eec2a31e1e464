"""Means and variances that are gathered a part at a time, with their standard errors."""

from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np
import pandas as pd

from abm.arrays import Floats, Integers


class Estimate(NamedTuple):
    """A value and its standard error, which is NaN if the data cannot give one."""

    value: float
    error: float

    def __str__(self) -> str:
        return f"{self.value:.5g} ± {self.error:.2g}"


class Moments:
    """The first four moments of the values seen in each cell."""

    def __init__(self) -> None:
        # Powers are taken about a cell's first value, so a large mean does not swamp the variance.
        self._origin = np.zeros(0)
        self._sums = np.zeros((5, 0))

    def add(self, cells: Integers, values: Floats) -> None:
        """Take in each value at its cell. New cells may be numbered on from the last."""
        size = max(len(self._origin), int(cells.max(initial=-1)) + 1)
        if more := size - len(self._origin):
            self._origin = np.pad(self._origin, (0, more))
            self._sums = np.pad(self._sums, ((0, 0), (0, more)))
        first = self._sums[0, cells] == 0
        self._origin[cells[first]] = values[first]
        offsets, power = values - self._origin[cells], np.ones(len(values))
        for sums in self._sums:
            sums += np.bincount(cells, power, size)
            power = power * offsets

    def add_rows(self, rows: Floats) -> None:
        """Take in an array with a row for each realisation and a value for every cell."""
        self.add(np.tile(np.arange(rows[0].size), len(rows)), rows.ravel())

    @property
    def count(self) -> Floats:
        return self._sums[0]

    @property
    def mean(self) -> Floats:
        return self._origin + self._sums[1] / self.count

    @property
    def variance(self) -> Floats:
        """The unbiased variance; NaN from one value."""
        squares = np.maximum(self._sums[2] - self._sums[1] ** 2 / self.count, 0)
        return squares / np.where(self.count > 1, self.count - 1, np.nan)

    @property
    def mean_error(self) -> Floats:
        return np.sqrt(self.variance / self.count)

    @property
    def variance_error(self) -> Floats:
        """The jackknife error of the variance, which does not assume normality."""
        n, (m1, m2, m3, m4) = self.count, self._sums[1:] / self.count
        fourth = m4 - 4 * m1 * m3 + 6 * m1**2 * m2 - 3 * m1**4
        spread = np.maximum(fourth - (m2 - m1**2) ** 2, 0)
        return n / np.where(n > 2, n - 2, np.nan) * np.sqrt(spread / np.maximum(n - 1, 1))


def added(parts: Iterable[pd.DataFrame]) -> pd.DataFrame | None:
    """The sum of tables, by index and column. None if they have no rows."""
    sums = None
    for part in parts:
        both = part if sums is None else pd.concat([sums, part])
        sums = both.groupby(level=list(range(part.index.nlevels)), sort=False).sum()
    return None if sums is None or sums.empty else sums


def jackknife(
    parts: Iterable[pd.DataFrame], statistic: Callable[[pd.DataFrame], pd.DataFrame]
) -> tuple[pd.DataFrame, pd.DataFrame] | None:
    """A statistic of sums and its error, from leaving out each independent group in turn.

    Each part holds sums, indexed by the group and then by the cell. None if there are none.
    """
    if (sums := added(parts)) is None:
        return None
    total = sums.groupby(level=list(range(1, sums.index.nlevels))).sum()
    with np.errstate(invalid="ignore", divide="ignore"):
        value = statistic(total)
        others = np.array(
            [
                statistic(total - own.droplevel(0).reindex(total.index, fill_value=0)).to_numpy()
                for _, own in sums.groupby(level=0)
            ]
        )
        error = np.sqrt((len(others) - 1 or np.nan) * others.var(axis=0))
    return value, pd.DataFrame(error, value.index, value.columns)
