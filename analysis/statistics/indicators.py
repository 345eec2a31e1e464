"""The quantities that fisheries ecologists report, for each record of each realisation."""

import math
import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from abm.biology.parameters import LENGTH_COEFFICIENT, LENGTH_EXPONENT
from abm.biology.power_law import exprel
from abm.errors import InputError
from abm.scenario import Scenario
from abm.store.restart import WIDE_BINS
from analysis.statistics.bins import Bins
from analysis.statistics.sources import (
    INDICATORS,
    Recorded,
    Run,
    at_each_point,
    bins_within,
    chosen_species,
    is_sampled,
    parts,
    recorded,
)

COMMUNITY = "community"
KEYS = ["realisation", "time", "species"]
LARGE_WEIGHT = 100.0  # mizer's default, in grams
TAIL = 1e-3  # the share of the biomass at each end that the slope leaves out, if given no range
TRACE = 1e-6  # and of the biomass within a range
RECRUITS = ["born", "recruited", "replaced", "entered"]  # the causes that count as recruitment
_ARRIVALS = [f"count_{cause}" for cause in RECRUITS]


def indicators(
    source: Run,
    *,
    community: bool = False,
    species: str | Sequence[str] | None = None,
    weights: tuple[float, float] | None = None,
    large_weight: float | None = None,
    large_length: float | None = None,
) -> pd.DataFrame:
    """A row for each sweep point, realisation, time and species, or for the `community` instead.

    `source` is a folder, `Results`, a solution or a Mesa model. `species` chooses some of them.

    `ssb` is the spawning biomass. `yield_rate` is the biomass caught in unit time,
    `fishing_mortality` that over the mean biomass, and `recruitment` the young that arrive in unit
    time. These three are means over the `interval` that ends at the record, and NaN at the first.

    `count`, `biomass`, `mean_weight`, `mean_length`, `large_fish` and `slope` are of the organisms
    within `weights`, a range (low, high). `large_fish` is the share of their biomass from
    `large_weight` up, by default 100, or from `large_length` up. `slope` is that of
    ln(biomass per unit weight) on ln(weight).
    """
    _check(weights, large_weight, large_length)
    sampled: list[bool] = []

    def table(data: Recorded) -> pd.DataFrame:
        names = [one.name for one in data.scenario.all_species()]
        names = chosen_species(names, species)
        found = stocks(data, names, community)
        sampled.append(is_sampled(data))
        _warn_of_gaps(data.scenario, found)
        columns = [*KEYS, "weight_low", "weight_high", "count", "biomass"]
        sizes = [
            _sizes(rows, data.scenario, community, weights, large_weight, large_length)
            for rows in parts(data, "spectra", columns, [("species", "in", names)])
        ]
        if sizes:
            joined = pd.concat(sizes)
            # Without a range, the count and the biomass are those of `totals`, to the last digit.
            sides = ("_whole", "") if weights else ("", "_binned")
            found = found.merge(joined.reset_index(), "left", KEYS, suffixes=sides)
        return found.reindex(columns=[*KEYS, "interval", *INDICATORS])

    found = at_each_point(recorded(source), table)
    found.attrs["sampled"] = any(sampled)  # as in the tables of `Results`
    return found


def stocks(data: Recorded, names: Sequence[str], community: bool = False) -> pd.DataFrame:
    """The indicators of one point that need only `totals`."""
    amounts = ["count", "biomass", "ssb", "yield", *_ARRIVALS]
    rows = data.table("totals", [*KEYS, *amounts], [("species", "in", list(names))])
    rows = rows.astype(dict.fromkeys(amounts, float))
    if community:
        rows = (
            rows.assign(species=COMMUNITY)
            .groupby(KEYS, sort=False)[amounts]
            .sum(min_count=len(names))
        )
        rows = rows.reset_index()
    rows["arrived"] = rows[_ARRIVALS].sum(axis=1)
    before = rows.groupby(["realisation", "species"])[["time", "biomass", "yield", "arrived"]]
    before = before.shift()
    interval = rows["time"] - before["time"]
    caught = (rows["yield"] - before["yield"]) / interval
    return rows[[*KEYS, "count", "biomass", "ssb"]].assign(
        interval=interval,
        yield_rate=caught,
        fishing_mortality=caught / _mean_between(before["biomass"], rows["biomass"]),
        recruitment=(rows["arrived"] - before["arrived"]) / interval,
    )


def warn_of_removals(data: Recorded, quantity: str) -> None:
    """Say that a quantity leaves out the organisms that a Mesa model took away, if it took any."""
    if any(rows["count_removed"].any() for rows in data.batches("totals", ["count_removed"])):
        warnings.warn(
            f"The Mesa model removed organisms itself, and {quantity} leaves them out. They are "
            "count_removed and biomass_removed in totals.",
            stacklevel=5,
        )


def _mean_between(first: pd.Series, last: pd.Series) -> pd.Series:
    """The mean of what changes exponentially, or linearly if that is to or from 0."""
    low, high = np.minimum(first, last), np.maximum(first, last)
    with np.errstate(all="ignore"):
        mean = (high * exprel(np.log(low / high))).where(low > 0, high / 2)
    return mean.where(mean > 0)


def _check(weights: Any, large_weight: Any, large_length: Any) -> None:
    if weights is not None and not (np.shape(weights) == (2,) and 0 <= weights[0] < weights[1]):
        raise InputError(f"weights must be a range (low, high), not {weights}.")
    if large_weight is not None and large_length is not None:
        raise InputError("Give large_weight or large_length, not both.")
    for name, size in (("large_weight", large_weight), ("large_length", large_length)):
        if size is not None and not 0 < size < math.inf:
            raise InputError(f"{name} must be finite and above 0, not {size}.")


def _warn_of_gaps(scenario: Scenario, found: pd.DataFrame) -> None:
    matures = all(one.maturity_weight for one in scenario.all_species())
    if matures and found["ssb"].isna().any():
        warnings.warn(
            "ssb is NaN where an earlier version of jumpgrowth did not record it. Bins are too "
            "coarse to give it: run the scenario again.",
            stacklevel=5,
        )
    if (width := scenario.output.bin_width) > WIDE_BINS:
        warnings.warn(
            f"The bins are {width:g} wide in ln w, so mean_length, large_fish, slope and anything "
            "within `weights` are rough. Record with a narrower output.bin_width.",
            stacklevel=5,
        )


def _sizes(
    rows: pd.DataFrame,
    scenario: Scenario,
    community: bool,
    weights: tuple[float, float] | None,
    large_weight: float | None,
    large_length: float | None,
) -> pd.DataFrame:
    """The indicators that come from the bins of some whole records."""
    everyone, (least, most) = scenario.all_species(), weights or (0.0, math.inf)
    if least >= scenario.weights[1] or most <= scenario.weights[0]:
        raise InputError(
            f"weights is {least:g} to {most:g}, and the scenario's are {scenario.weights[0]:g} to "
            f"{scenario.weights[1]:g}. The bounds are weights, not logarithms."
        )
    own = pd.Index([one.name for one in everyone]).get_indexer(rows["species"])
    a = np.array([one.length_coefficient or LENGTH_COEFFICIENT for one in everyone])[own]
    b = np.array([one.length_exponent or LENGTH_EXPONENT for one in everyone])[own]
    large = a * large_length**b if large_length else large_weight or LARGE_WEIGHT
    bins = Bins(rows)
    rows = rows.assign(species=COMMUNITY) if community else rows
    sums = rows[KEYS].assign(
        count=bins.moment(0.0, least, most),
        biomass=bins.moment(1.0, least, most),
        lengths=bins.moment(1 / b, least, most) / a ** (1 / b),
        large=bins.moment(1.0, np.maximum(large, least), most),
    )
    sums = sums.groupby(KEYS, sort=False).sum()
    return sums[["count", "biomass"]].assign(
        mean_weight=sums["biomass"] / sums["count"],
        mean_length=sums["lengths"] / sums["count"],
        large_fish=sums["large"] / sums["biomass"],
        slope=_slopes(rows, weights),
    )


def _slopes(rows: pd.DataFrame, weights: tuple[float, float] | None) -> pd.Series:
    """By least squares over the bins that are not empty."""
    bins = rows.groupby([*KEYS, "weight_low", "weight_high"], sort=False)["biomass"].sum()
    bins = bins_within(bins.reset_index(), weights)
    # A solver has densities, however small, at sizes that no organism of an engine reaches.
    each, tail = bins.groupby(KEYS, sort=False)["biomass"], TAIL if weights is None else TRACE
    total, up_to = each.transform("sum"), each.cumsum()
    bins = bins[(up_to > tail * total) & (up_to - bins["biomass"] < (1 - tail) * total)]
    bins = bins[bins["biomass"] > 0]
    low, high = bins["weight_low"], bins["weight_high"]
    logs = bins[KEYS].assign(x=np.log(low * high) / 2, y=np.log(bins["biomass"] / (high - low)))
    x = logs["x"] - logs.groupby(KEYS, sort=False)["x"].transform("mean")
    sums = logs[KEYS].assign(xy=x * logs["y"], xx=x * x).groupby(KEYS, sort=False).sum()
    return sums["xy"] / sums["xx"].where(sums["xx"] > 0)
