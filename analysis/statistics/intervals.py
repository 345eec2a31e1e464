"""95% intervals for means and shares of realisations, some of which may have been cut short."""

from typing import Any

import numpy as np
from scipy.special import betaincinv, ndtri, stdtrit

from abm.arrays import Flags, Floats, Real

_Z = ndtri(0.975)


def t_margin(values: Any) -> Any:
    """Half of Student's interval for the mean of a Series, or of each of its groups."""
    return values.sem() * stdtrit(np.maximum(values.count() - 1, 1), 0.975)


def clopper_pearson(hits: Real, trials: Real) -> tuple[Floats, Floats]:
    """The bounds on a probability."""
    hits, misses = np.asarray(hits, float), np.asarray(trials - hits, float)
    low, high = betaincinv(hits, misses + 1, 0.025), betaincinv(hits + 1, misses, 0.975)
    return np.where(hits > 1e-9, low, 0.0), np.where(misses > 1e-9, high, 1.0)


def kaplan_meier(waits: Floats, happened: Flags, times: Floats) -> tuple[Floats, Floats]:
    """The chance of an event by each of `times`, and Peto's count of the trials that it is worth.

    Each wait ended at one of `times`, in the event or in censoring. Without censoring, these are
    the plain share and the number of trials.
    """
    waiting = len(waits) - np.searchsorted(np.sort(waits), times)
    events = np.bincount(np.searchsorted(times, waits[happened]), minlength=len(times))
    spared = np.cumprod(1 - events / np.maximum(waiting, 1))
    before = np.append(1, spared[:-1])
    return 1 - spared, np.divide(waiting, before, out=np.zeros(len(times)), where=before > 0)


def paired_difference(first: Flags, second: Flags) -> tuple[float, float, float]:
    """The difference of two shares of the same trials, and its bounds.

    These are Newcombe's: Wilson's bounds on each share, joined by their correlation.
    """
    if not (n := len(first)):
        return np.nan, np.nan, np.nan
    shares = np.array([first.mean(), second.mean()])
    centres = (shares + _Z**2 / (2 * n)) / (1 + _Z**2 / n)
    reach = _Z * np.sqrt(shares * (1 - shares) / n + _Z**2 / (4 * n**2)) / (1 + _Z**2 / n)
    down, up = shares - (centres - reach), centres + reach - shares
    covariance = (first & second).mean() - shares.prod()
    if covariance > 0:  # a correction for continuity, so that agreeing pairs still leave doubt
        covariance = max(covariance - 0.5 / n, 0)
    correlation = covariance / (np.sqrt((shares * (1 - shares)).prod()) or np.inf)

    def joined(a: float, b: float) -> float:
        return float(np.sqrt(a * a - 2 * correlation * a * b + b * b))

    difference = float(shares[0] - shares[1])
    return difference, difference - joined(down[0], up[1]), difference + joined(up[0], down[1])
