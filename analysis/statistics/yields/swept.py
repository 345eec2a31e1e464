"""Yield curves from a run that swept the effort, with the risk that each effort brings."""

import functools
import warnings
from typing import Any

import numpy as np
import pandas as pd
from scipy.interpolate import CubicSpline
from scipy.special import ndtr, stdtrit

from abm.arrays import Floats
from abm.errors import InputError, suggestion
from abm.store import Results
from abm.store.info import ENSEMBLES
from analysis.statistics.food_web import mortality
from analysis.statistics.indicators import COMMUNITY
from analysis.statistics.limits import UNFISHED, Limit, Limits
from analysis.statistics.rates import PHASES, missed_cycles
from analysis.statistics.risk import falls, judged
from analysis.statistics.series import Names, late_means, second_half, series, species_of
from analysis.statistics.sources import Period, Source, record_times, times_within
from analysis.statistics.yields.curve import AMOUNTS, YieldCurve, caught_by, joined, whose

SHARE_OF_UNFISHED = 0.2  # the default limit
RESAMPLES = 2000
FINE = 200  # steps between two efforts, at which the spline is searched
DRIFT = 0.1  # a stock that changes by this share over the period has not settled


def of_run(
    results: Results,
    species: Names,
    gear: str | None,
    setting: str | None,
    period: Period | None,
    limit: Limit | None,
    reference: Source | None,
    value: str | None,
) -> YieldCurve:
    """A curve for each combination of the other swept settings. See `yield_curve`."""
    points = results.points
    setting = _setting(points, setting)
    others = [key for key in points if key not in ("point", setting)]
    first = results.table("totals", ["ssb"], [("time", "==", 0)])["ssb"]
    amounts = [name for name in AMOUNTS if name != "ssb" or first.notna().all()]
    if limit is None:
        limit, reference = SHARE_OF_UNFISHED, UNFISHED if reference is None else reference
    value = value or ("ssb" if "ssb" in amounts else "biomass")
    # The same stocks at every point, though a swept catchability may be 0 at some.
    caught = {n for k in points["point"] for n in caught_by(results.at(k).scenario, species, gear)}
    if not caught:
        raise InputError(f"There is no yield of {whose(species, gear)}: nothing is caught.")
    limits = Limits(limit, reference, value, sorted(caught), False)

    tables, maxima, stocks = [], [], []
    for _, own in points.groupby(others or np.zeros(len(points)), sort=False, dropna=False):
        labels = {key: own[key].iloc[0] for key in others}
        own = own.drop_duplicates(setting).sort_values(setting)
        rows, yields = [], []
        for point, effort in zip(own["point"], own[setting], strict=True):
            data = results.at(point)
            names = [name for name in species_of(data) if name in caught]
            late = second_half(data) if period is None else period
            means = {name: late_means(data, name, None, False, late) for name in amounts}
            means["yield_rate"] *= _share_of(gear, data, late)
            each = pd.DataFrame({name: found.mean() for name, found in means.items()})
            stocks.append((labels | {"effort": effort}, each.reset_index(names="species")))
            yields.append(means["yield_rate"][names].sum(axis=1))
            sums = each.loc[names].sum(min_count=1).reindex(AMOUNTS)
            row = {"effort": effort, **sums, "yield_rate_error": yields[-1].sem()}
            rows.append(row | _risk(data, names, limits, value, late))
        maximum = _maximum(own[setting].to_numpy(float), pd.concat(yields, axis=1))
        best = results.at(own["point"].iloc[np.abs(own[setting] - maximum["effort"]).argmin()])
        _warn_of_drift(best, names, second_half(best) if period is None else period)
        tables.append((labels, pd.DataFrame(rows)))
        maxima.append((labels, pd.DataFrame([maximum])))
    table, top, by_species = map(joined, (tables, maxima, stocks))
    return YieldCurve(table, top, by_species, setting, whose(species, gear), results.scenario)


def _setting(points: pd.DataFrame, setting: str | None) -> str:
    """The swept key that is the effort."""
    swept = list(points.columns[1:])
    if setting is None:
        found = [key for key in swept if key.endswith(".effort")]
        found = found or [key for key in swept if key.endswith(".catchability")]
        if len(found) != 1:
            raise InputError(
                f"The run swept {', '.join(swept)}: say which is the effort, with --setting KEY "
                "(in Python, setting=)."
                if swept
                else "The run has no sweep. Sweep an effort, as in sweep.fishing.effort = [0, 0.5, "
                "1], or give yield_curve the scenario, for its steady states."
            )
        setting = found[0]
    if setting not in swept:
        raise InputError(f"The run did not sweep {setting}. {suggestion(setting, swept)}")
    values = points[setting]
    if not pd.api.types.is_numeric_dtype(values) or values.isna().any() or values.nunique() < 2:
        raise InputError(f"A yield curve needs two or more numbers as the values of {setting}.")
    return setting


def _share_of(gear: str | None, data: Results, period: Period) -> pd.Series | float:
    """A gear's share of each species' catch. The ledger has only the sum over gears."""
    if gear is None:
        return 1.0
    names, gears = species_of(data), data.scenario.gear
    own = next(one for one in gears if one.name == gear).species
    if not any(name in other.species for other in gears if other.name != gear for name in own):
        return pd.Series([float(name in own) for name in names], names)
    if missed := missed_cycles(data.scenario, times_within(record_times(data), period)):
        raise InputError(
            f"{gear} shares its species with another gear, so its catch comes from the rates at "
            f"the records, and those miss much of the cycle of {', '.join(missed)}. Record "
            f"{PHASES} or more times in each cycle, or leave out gear."
        )
    losses = mortality(data, time=period, by_size=False, detail=True).query("cause == 'fished'")
    losses = losses.pivot(index="species", columns="by", values="loss")
    return (losses[gear] / losses.sum(axis=1)).fillna(0).reindex(names)


def _risk(
    data: Results, names: list[str], limits: Limits, value: str, period: Period
) -> dict[str, Any]:
    """That any of the stocks falls below its limit. A solver's one course has none."""
    if data.source not in ENSEMBLES and data.table("totals", ["realisation"]).max().item() == 0:
        return {}
    courses = series(data, value, names, False, period)
    levels = limits.at(data)
    margins = [courses[name] - level for name, level in levels.items()]
    curve = falls(functools.reduce(np.minimum, margins), 0.0)[0].tail(1)
    found = judged(curve, data, names, True).to_dict("records")[0]
    shown = ("realisations", "cut_short", "probability", "low", "high", "resolved")
    limit = levels.item() if len(levels) == 1 else np.nan  # several stocks have one each
    return {"value": value, "limit": limit, **{name: found[name] for name in shown}}


def _maximum(efforts: Floats, yields: pd.DataFrame) -> dict[str, Any]:
    """Of the mean of `yields` [realisation, effort], with bounds from resampling its rows."""
    values, seen = yields.fillna(0).to_numpy(), yields.notna().to_numpy()
    if not seen.any(axis=0).all():
        raise InputError(
            f"No realisation at an effort of {efforts[~seen.any(axis=0)][0]:g} reached the end of "
            "the period. Finish the run, or give an earlier period."
        )
    means = yields.mean().to_numpy()
    effort, top = peak = _peaks(efforts, means[None])[0]
    found = {"effort": effort, "yield_rate": top, "at_edge": effort in efforts[[0, -1]]}
    if (count := len(yields)) == 1:
        return found
    draws = np.random.default_rng(0).multinomial(count, np.full(count, 1 / count), RESAMPLES)
    draws = draws[(draws @ seen).all(axis=1)]
    # Resampling few realisations spreads too little, so the percentiles are widened to Student's.
    tail = ndtr(np.sqrt(count / (count - 1)) * stdtrit(count - 1, 0.025))
    low, high = np.quantile(_peaks(efforts, draws @ values / (draws @ seen)), [tail, 1 - tail], 0)
    # How far a parabola's top is from the spline's shows what the gaps between efforts leave open.
    near = slice(max(int(means.argmax()) - 1, 0), int(means.argmax()) + 2)
    gap = np.abs(_peaks(efforts[near], means[None, near])[0] - peak)
    low, high = (
        np.maximum(low - gap, [efforts[0], 0]),
        np.minimum(high + gap, [efforts[-1], np.inf]),
    )
    for k, name in enumerate(("effort", "yield_rate")):
        found[f"{name}_low"], found[f"{name}_high"] = low[k], high[k]
    return found


def _peaks(efforts: Floats, means: Floats) -> Floats:
    """For each row, the effort and the yield at the top of a spline, beside its best point.

    A best point at an edge stands as it is.
    """
    best, rows = means.argmax(axis=1), np.arange(len(means))
    reach = (best > 0) & (best < len(efforts) - 1)
    places = np.linspace(0, len(efforts) - 1, FINE * (len(efforts) - 1) + 1)
    fine = np.interp(places, np.arange(len(efforts)), efforts)
    near = FINE * best[:, None] + reach[:, None] * np.arange(-FINE, FINE + 1)
    curves = np.take_along_axis(CubicSpline(efforts, means, axis=1)(fine), near, axis=1)
    top = curves.argmax(axis=1)
    return np.column_stack(
        [np.where(reach, fine[near[rows, top]], efforts[best]), curves[rows, top]]
    )


def _warn_of_drift(data: Results, names: list[str], period: Period) -> None:
    biomass = series(data, "biomass", names, True, period)[COMMUNITY].dropna()
    half = biomass.shape[1] // 2
    # The halves' means lie half a period apart.
    changes = 2 * (biomass.iloc[:, -half:].mean(axis=1) - biomass.iloc[:, :half].mean(axis=1))
    change, level = changes.mean(), biomass.mean(axis=None)
    if abs(change) > max(DRIFT * level, 3 * np.nan_to_num(changes.sem())):
        warnings.warn(
            f"Near the maximum, the stock's biomass changes by {change / level:+.0%} over the "
            "period, so that yield need not be sustainable. Run for longer.",
            stacklevel=4,
        )
