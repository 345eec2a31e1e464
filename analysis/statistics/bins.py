"""What lies within a bin of the spectra, taken to be the power law with its count and biomass."""

import numpy as np
import pandas as pd

from abm.arrays import Floats, Real
from abm.biology.power_law import exprel

_RISES = np.sinh(np.linspace(-7, 7, 2801))  # of ln(density per log weight), across a bin


class Bins:
    """Rows of `spectra`. A bin that holds one whole organism holds it at its own weight."""

    def __init__(self, rows: pd.DataFrame) -> None:
        columns = ["weight_low", "weight_high", "count", "biomass"]
        self.low, self.high, self.count, biomass = rows[columns].to_numpy(float).T
        self._width = np.log(self.high / self.low)
        self._mean = np.divide(biomass, self.count, out=self.low.copy(), where=self.count > 0)
        self._rise = np.zeros(len(rows))
        widths = self._width.round(9)
        for width in np.unique(widths):
            own = widths == width
            means = exprel(_RISES + width) / exprel(_RISES)
            self._rise[own] = np.interp(self._mean[own] / self.low[own], means, _RISES)

    def moment(self, power: Real, least: Real = 0.0, most: Real = np.inf) -> Floats:
        """The sum of weight^`power` over each bin's organisms with `least` ≤ weight < `most`."""
        start, end = (
            np.log(np.clip(weight, self.low, self.high) / self.low) / self._width
            for weight in (least, np.maximum(most, least))
        )
        rise = self._rise + power * self._width
        part = np.exp(rise * start) * (end - start) * exprel(rise * (end - start)) / exprel(rise)
        # Relative to the law's own mean weight, so that whole bins keep their biomass exactly.
        level = exprel(self._rise)
        whole = exprel(rise) / level / (exprel(self._rise + self._width) / level) ** power
        alone = (least <= self._mean) & (self._mean < most)
        return self.count * self._mean**power * np.where(self.count == 1, alone, part * whole)
