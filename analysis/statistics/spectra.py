"""Binning weights, and the exponent of a spectrum by maximum likelihood."""

import math
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.optimize import brentq
from scipy.special import chdtri, softmax

from abm.arrays import Floats
from abm.errors import InputError
from analysis.statistics.moments import Estimate
from analysis.statistics.sources import bins_within, each_once, from_solver, need, one_point, points


def bin_weights(
    weights: ArrayLike, edges: ArrayLike, multiplicity: ArrayLike | None = None
) -> pd.DataFrame:
    """Count and biomass in each bin [low, high). Weights outside the edges are left out.

    `Scenario.bin_edges()` gives the edges that a run uses. If agents stand for many,
    `effective_agents` is how many of equal multiplicity those in each bin are worth.
    """
    values, bounds = _positive(weights, "weights"), _positive(edges, "edges")
    if len(bounds) < 2 or np.any(np.diff(bounds) <= 0):
        raise InputError("edges must rise, and there must be at least two.")
    amounts = np.ones(len(values)) if multiplicity is None else _amounts(multiplicity)
    if amounts.shape != values.shape:
        raise InputError(f"There are {len(values)} weights but {amounts.size} multiplicities.")
    bins = np.searchsorted(bounds, values, side="right")
    count, biomass, squares = (
        np.bincount(bins, each, len(bounds) + 1)[1:-1].astype(float)
        for each in (amounts, amounts * values, amounts**2)
    )
    table = pd.DataFrame(
        {"weight_low": bounds[:-1], "weight_high": bounds[1:], "count": count, "biomass": biomass}
    )
    if np.any(amounts != 1):
        table["effective_agents"] = count**2 / np.where(squares > 0, squares, 1)
    return table


def fit_exponent(
    data: pd.DataFrame | ArrayLike, weights: tuple[float, float] | None = None
) -> Estimate:
    """The exponent of a density per unit weight ∝ w^(−exponent) on the range `weights`.

    `data` is an array of weights, a table of individuals (`weight`, and perhaps `multiplicity`) or
    a table of bins (`weight_low`, `weight_high`, `count`). Individuals need the range; of bins,
    those wholly inside it are used. All rows are pooled.

    The error is taken across realisations if there are several. Otherwise it treats the organisms,
    or the agents, as independent. It is NaN if the rows come from more than one time, from a
    solver, or from the bins of a run with `run.agents`, which do not say how many agents they hold.
    """
    table = data if isinstance(data, pd.DataFrame) else pd.DataFrame({"weight": np.ravel(data)})
    table = each_once(next(points(one_point(table)))[1])
    if weights is not None and not (len(weights) == 2 and 0 < weights[0] < weights[1] < math.inf):
        raise InputError(f"weights must be a range (low, high) above 0, not {weights}.")
    binned = "weight_low" in table
    rows, amounts, score = _bins(table, weights) if binned else _individuals(table, weights)
    if not amounts.sum() > 0:
        raise InputError("There are no organisms in the range, so no exponent.")

    def total(exponent: float) -> float:
        return float(amounts @ score(exponent))

    if not total(-100) < -1e-12 * amounts.sum() < 1e-12 * amounts.sum() < total(100):
        raise InputError("The organisms all lie at one end of the range, so no exponent fits.")
    exponent = brentq(total, -100, 100, xtol=1e-12)
    information = (total(exponent + 1e-4) - total(exponent - 1e-4)) / 2e-4
    scores = amounts * score(exponent)
    if (realisations := _distinct(table, "realisation")) > 1:
        sums = pd.Series(scores).groupby(rows["realisation"].to_numpy()).sum()
        informative = rows["realisation"][amounts > 0].nunique() > 1
        variance = (sums @ sums) * realisations / (realisations - 1) if informative else math.nan
    elif _distinct(table, "time") > 1:
        variance = math.nan
    elif binned and "effective_agents" in rows:
        variance = np.sum(scores**2 / rows["effective_agents"].where(amounts > 0))
    elif from_solver(table):
        variance = math.nan
    elif binned and _sampled(rows, exponent):
        warnings.warn(
            "The exponent has no error: the bins do not hold independent organisms, as when agents "
            "stand for many. Fit several realisations together.",
            stacklevel=2,
        )
        variance = math.nan
    else:
        variance = information if binned or np.all(amounts == 1) else scores @ scores
    return Estimate(exponent, math.sqrt(variance) / information)


def _sampled(bins: pd.DataFrame, exponent: float) -> bool:
    """Whether the counts come from agents that stand for many.

    `Results` says so. Otherwise it shows as more scatter from bin to bin than counting can give.
    """
    if "sampled" in bins.attrs:
        return bool(bins.attrs["sampled"])
    counts = bins.groupby(["weight_low", "weight_high"])["count"].sum()
    expected = counts.sum() * _shares(exponent, *np.log(counts.index.to_frame().to_numpy(float).T))
    residuals = (counts.to_numpy() - expected)[expected >= 5] / np.sqrt(expected[expected >= 5])
    # Neighbours' differences leave out a smooth departure from the power law. They share their
    # terms, and so are worth about half as many degrees of freedom.
    steps = np.diff(residuals)
    return bool(len(steps) and steps @ steps / 4 > chdtri(len(steps) / 2, 1e-6))


# The rows in range, the organisms in each, and minus the slope of their log likelihood.
_Likelihood = tuple[pd.DataFrame, Floats, Callable[[float], Floats]]


def _individuals(table: pd.DataFrame, weights: tuple[float, float] | None) -> _Likelihood:
    need(table, ["weight"])
    if weights is None:
        raise InputError("Give the range that the power law spans, as weights=(low, high).")
    values = _positive(table["weight"], "weights")
    rows = table[(values >= weights[0]) & (values < weights[1])]
    amounts = _amounts(rows["multiplicity"]) if "multiplicity" in rows else np.ones(len(rows))
    x, (low, high) = np.log(rows["weight"].to_numpy(float)), np.log(weights)
    return rows, amounts, lambda exponent: x - _mean_log(exponent, low, high)


def _bins(table: pd.DataFrame, weights: tuple[float, float] | None) -> _Likelihood:
    need(table, ["weight_high", "count"])
    rows = bins_within(table, weights)
    bounds = np.column_stack([_positive(rows[key], key) for key in ("weight_low", "weight_high")])
    edges, which = np.unique(np.log(bounds), axis=0, return_inverse=True)
    low, high = edges.T
    if len(edges) < 2 or np.any(high <= low) or np.any(low[1:] < high[:-1] - 1e-9):
        raise InputError("An exponent needs two or more bins in the range, none overlapping.")

    def score(exponent: float) -> Floats:
        means = _mean_log(exponent, low, high)
        return (means - _shares(exponent, low, high) @ means)[which.ravel()]

    return rows, _amounts(rows["count"]), score


def _shares(exponent: float, low: Floats, high: Floats) -> Floats:
    """How the power law divides among bins with these log weights."""
    rise = 1 - exponent or 1e-300
    peak = np.maximum(rise * low, rise * high)
    return softmax(peak + np.log(-np.expm1(-abs(rise) * (high - low))))


def _mean_log(exponent: float, low: Any, high: Any) -> Any:
    """The mean log weight of the power law between two log weights."""
    tilt = (1 - exponent) * (high - low)
    level = np.abs(tilt) < 1e-3
    safe = np.where(level, 1, tilt)
    shift = np.where(level, tilt / 12, 0.5 / np.tanh(safe / 2) - 1 / safe)
    return low + (high - low) * (0.5 + shift)


def _distinct(table: pd.DataFrame, column: str) -> int:
    return table[column].nunique() if column in table else 1


def _positive(values: Any, name: str) -> Floats:
    array = np.ravel(np.asarray(values, float))
    if not np.all(np.isfinite(array) & (array > 0)):
        raise InputError(f"{name} must all be finite and above 0.")
    return array


def _amounts(values: Any) -> Floats:
    array = np.ravel(np.asarray(values, float))
    if not np.all(np.isfinite(array) & (array >= 0)):
        raise InputError("Counts and multiplicities must all be finite and not negative.")
    return array
