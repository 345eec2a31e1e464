"""How organisms enter with no parent: at the start, as recruits, and into the nursery."""

import math
from typing import Any, NamedTuple

import numpy as np

from abm.arrays import Floats, Real
from abm.jit import kernel


def exprel(x: Real) -> Real:
    """(e^x − 1) / x. Importing scipy's would add a tenth to the start of a run."""
    x = np.where(x == 0, 1e-300, x)
    with np.errstate(over="ignore"):
        return np.expm1(x) / x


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

    def quantile(self, share: Real) -> Floats:
        """The inverse of `share_below`."""
        with np.errstate(divide="ignore"):
            return power_law_quantile(quantile_terms(*self), share)

    def share_below(self, weight: Real) -> Floats:
        """The distribution function."""
        if self.low == self.high:
            return np.asarray(weight > self.low, dtype=float)
        rise, span = 1 - self.exponent, math.log(self.high / self.low)
        part = np.log(np.clip(weight, self.low, self.high) / self.low)
        share = part * exprel(-abs(rise) * part) / (span * exprel(-abs(rise) * span))
        return share * np.exp(max(rise, 0) * (part - span))

    def shares(self, edges: Floats) -> Floats:
        """The share between each weight and the next."""
        return np.maximum(np.diff(self.share_below(edges)), 0)

    def within(self, edges: Floats, uniforms: Floats) -> Floats:
        """A weight between each edge and the next, for uniform numbers."""
        return self.quantile(self.share_below(edges[:-1]) + uniforms * self.shares(edges))

    def between(self, low: float, high: float) -> "PowerLaw":
        """The distribution of the weights in a range."""
        return PowerLaw(max(self.low, low), min(self.high, high), self.exponent)


@kernel
def quantile_terms(low: float, high: float, exponent: float) -> tuple[float, ...]:
    """What `power_law_quantile` needs to know of a `PowerLaw`, and may be worked out once."""
    rise = 1 - exponent if abs(1 - exponent) > 1e-12 else -1e-12
    reach = math.expm1(-abs(rise) * math.log(high / low))
    # The upper limit keeps rounding from carrying a weight out of its half-open range.
    return low, max(high * (1 - 2.0**-52), low), reach, 1 / rise


@kernel
def power_law_quantile(terms: Any, share: Real) -> Real:
    """The weight below which `share` of a `PowerLaw` lies."""
    low, high, reach, power = terms[0], terms[1], terms[2], terms[3]
    # Working from the end that holds the most keeps steep laws from overflowing.
    if power < 0:
        weight = low * np.exp(np.log1p(share * reach) * power)
    else:
        weight = high * np.exp(np.log1p((1 - share) * reach) * power)
    return np.maximum(np.minimum(weight, high), low)
