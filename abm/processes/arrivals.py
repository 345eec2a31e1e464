"""How organisms enter with no parent: at the start, as recruits, and into the nursery."""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import exprel

from abm.arrays import Floats, Real
from abm.jit import kernel


class PowerLaw(NamedTuple):
    """Weights on [low, high) with a density ∝ w^(−exponent); one weight if the two are equal."""

    low: float
    high: float
    exponent: float

    def log_integral(self) -> float:
        """ln ∫ w^(−exponent) dw."""
        rise, span = 1 - self.exponent, math.log(self.high / self.low)
        heavy_end = self.high if rise > 0 else self.low
        return rise * math.log(heavy_end) + math.log(span * exprel(-abs(rise) * span))

    def share_below(self, weight: Real) -> Floats:
        """The distribution function."""
        if self.low == self.high:
            return np.asarray(weight > self.low, dtype=float)
        rise, span = 1 - self.exponent, math.log(self.high / self.low)
        part = np.log(np.clip(weight, self.low, self.high) / self.low)
        share = part * exprel(-abs(rise) * part) / (span * exprel(-abs(rise) * span))
        return share * np.exp(max(rise, 0) * (part - span))


@kernel
def power_law_quantile(low: Real, high: Real, exponent: float, share: Real) -> Real:
    """The weight below which `share` of a `PowerLaw` lies."""
    rise, span = 1 - exponent, np.log(high / low)
    if abs(rise) < 1e-9:
        weight = low * np.exp(share * span)
    elif rise < 0:
        weight = low * np.exp(np.log1p(share * np.expm1(rise * span)) / rise)
    else:
        weight = high * np.exp(np.log1p((1 - share) * np.expm1(-rise * span)) / rise)
    # Rounding must not carry a weight out of its half-open range.
    return np.maximum(np.minimum(weight, high * (1 - 2.0**-52)), low)
