"""A forcing or a temperature as steps: times, and the value that holds from each.

Engines and solvers all run these very steps. A linear series becomes steps with its own mean over
each, so its integral is exact wherever one ends.
"""

import hashlib
import math
from collections.abc import Sequence
from itertools import accumulate

import numpy as np

from abm.arrays import Floats
from abm.scenario.forcing import Noise, Series

Steps = tuple[Floats, Floats]
_NOISE = 0x6E6F697365  # keeps the streams of noise apart from those of the engines


def tidy(times: Floats) -> Floats:
    """To twelve digits, as record times are, so that a change at a record falls on it."""
    digits = 11 - np.floor(np.log10(np.maximum(np.abs(times), 1e-290)))
    scale = 10.0 ** np.abs(digits)
    return np.where(digits > 0, np.round(times * scale) / scale, np.round(times / scale) * scale)


def held(steps: Steps, times: Floats) -> Floats:
    """The values of steps at some times, none of which is before the first."""
    return steps[1][np.searchsorted(steps[0], times, side="right") - 1]


def repeated(times: Floats, period: float, until: float) -> Floats:
    """Times within one period, again and again from before 0 to after `until`."""
    turns = np.arange(math.floor(-times[0] / period) - 1, (until - times[0]) / period + 2)
    return tidy((times + period * turns[:, None]).ravel())


def stepped(
    series: Series,
    values: Sequence[float],
    before: float,
    until: float,
    rise: float | None,
    accuracy: float,
    records: Floats,
) -> Steps:
    """The series without its noise, from time 0. `before` holds until its first time.

    A step of a linear series spans `accuracy` times `rise`, by default of its own level, and
    also ends at each of `records`.
    """
    levels, period = np.array(values, float), series.period
    times = np.array(series.times or np.arange(len(levels)) * (period or 0) / len(levels), float)
    if period:
        within = times - times[0] < period * (1 - 1e-12)  # the first may be given again at the end
        times = repeated(times[within], period, until)
        levels = np.resize(levels[within], len(times))
    times = tidy(times)
    breaks = middles = np.union1d(0.0, times)
    if series.interpolation == "linear" and len(times) > 1:
        scales = rise or np.maximum(np.maximum(levels[:-1], levels[1:]), 1e-300)
        pieces = np.ceil(np.abs(np.diff(levels)) / scales / accuracy).astype(int)
        ends = np.append(0, np.cumsum(np.maximum(pieces, 1)))
        sloping = np.r_[False, pieces > 0, False][np.searchsorted(times, records)]
        cuts = tidy(np.interp(np.arange(ends[-1]), ends, times))
        breaks = np.unique(np.concatenate([breaks, cuts, records[sloping]]))
        middles = np.append((breaks[:-1] + breaks[1:]) / 2, breaks[-1])
        found = np.interp(middles, times, levels)
    else:
        found = held((times, levels), np.maximum(middles, times[0]))
    kept = (breaks >= 0) & (breaks <= until)
    return breaks[kept], np.where(middles < times[0], before, found)[kept]


def standard_noise(noise: Noise, path: str, seed: int, realisation: int, until: float) -> Steps:
    """A stationary process of mean 0 and variance 1. A longer one begins with the same steps."""
    name = int.from_bytes(hashlib.sha256(path.encode()).digest()[:8])
    generator = np.random.default_rng(np.random.SeedSequence([_NOISE, name, realisation, seed]))
    step = noise.interval()
    shocks = generator.standard_normal(int(until / step * (1 + 1e-9)) + 1)
    memory = math.exp(-step / noise.correlation_time) if noise.correlation_time else 0.0
    shocks[1:] *= math.sqrt(1 - memory**2)
    values = accumulate(shocks.tolist(), lambda last, shock: memory * last + shock)
    return tidy(step * np.arange(len(shocks), dtype=float)), np.fromiter(values, float)


def lognormal(standard: Floats, sd: float) -> Floats:
    """Factors of mean 1 and this standard deviation, from standard normal numbers."""
    variance = math.log1p(sd**2)
    return np.exp(math.sqrt(variance) * standard - variance / 2)
