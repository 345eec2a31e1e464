"""One indicator of one point, by realisation and time: what risks and contrasts are made of."""

import warnings
from collections.abc import Sequence
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from abm.errors import InputError, suggestion
from abm.store import Results
from analysis.statistics.indicators import COMMUNITY, KEYS, indicators, stocks, warn_of_removals
from analysis.statistics.sources import (
    INDICATORS,
    Period,
    chosen_species,
    need,
    record_times,
    times_within,
)

Names: TypeAlias = str | Sequence[str] | None
RATES = ("yield_rate", "fishing_mortality", "recruitment")  # means over the interval before
ADDITIVE = ("count", "biomass", "ssb", "yield_rate", "recruitment")


def species_of(data: Any) -> list[str]:
    """The names in a table, or in the scenario of results."""
    if isinstance(data, pd.DataFrame):
        need(data, ["species"])
        return list(data["species"].unique())
    return data.scenario.species_names()


def series(
    data: Any, value: str, species: Names, community: bool, period: Period | None
) -> dict[str, pd.DataFrame]:
    """For each species or for their community: a row for each realisation, a column for each time.

    A row is NaN from where its realisation stopped early. A rate has only the intervals that lie
    within the period.
    """
    rows = _rows(data, value, chosen_species(species_of(data), species), community)
    planned = data.scenario.run.record_times() if isinstance(data, Results) else record_times(rows)
    times = times_within(planned, (None, None) if period is None else period)
    if value in RATES and (
        period is not None or rows[value][rows["time"] == times[0]].isna().all()
    ):
        if len(times) < 2:
            raise InputError(
                f"{value} is a mean between records, so period must hold at least two."
            )
        times = times[1:]
    if rows[value][rows["time"].isin(times)].isna().any():
        raise InputError(
            "ssb was not recorded: it needs a maturity_weight, and earlier versions of jumpgrowth "
            'lack it. Use value="biomass", or run the scenario again.'
            if value == "ssb"
            else f"{value} is undefined at some records, as where a stock has died out."
        )
    if rows.duplicated(KEYS).any():
        raise InputError(
            "The table has the same realisation, time and species more than once. If it is from a "
            "sweep or from several runs, keep a column `point`."
        )
    return {
        name: own.pivot(index="realisation", columns="time", values=value).reindex(columns=times)
        for name, own in rows.groupby("species", sort=False)
    }


def late_means(
    data: Any, value: str, species: Names, community: bool, period: Period | None
) -> pd.DataFrame:
    """Each realisation's mean over a period, by default the second half: a column for each species.

    Realisations that stopped before its end are left out, with a warning.
    """
    period = second_half(data) if period is None else period
    means = {}
    for name, values in series(data, value, species, community, period).items():
        times, weights = values.columns.to_numpy(float), None
        if value in RATES:
            earlier = record_times(data)
            weights = np.diff(times, prepend=earlier[earlier < times[0]][-1])
        means[name] = pd.Series(np.average(values, axis=1, weights=weights), values.index)
    found = pd.DataFrame(means)
    if stopped := int(found.isna().any(axis=1).sum()):
        warnings.warn(
            f"{stopped:,} of {len(found):,} realisations stopped before the end of the period and "
            "are left out of the means. If they passed run.max_organisms, the means are too low.",
            stacklevel=4,
        )
    return found.dropna()


def second_half(data: Any) -> Period:
    """From the last record that is not after the middle of the run, to its end."""
    times = data.scenario.run.record_times() if isinstance(data, Results) else record_times(data)
    return float(times[times <= (times[0] + times[-1]) / 2 * (1 + 1e-9)][-1]), None


def _rows(data: Any, value: str, names: list[str], community: bool) -> pd.DataFrame:
    if not isinstance(data, pd.DataFrame):
        if value not in INDICATORS:
            raise InputError(f"{value} is not an indicator. {suggestion(str(value), INDICATORS)}")
        if value in ("yield_rate", "fishing_mortality"):
            warn_of_removals(data, value)
        if value in (*ADDITIVE, *RATES):
            return stocks(data, names, community)
        return indicators(data, community=community, species=names)
    need(data, [*KEYS, value])
    rows = data[data["species"].isin(names)]
    if not community or names == [COMMUNITY]:
        return rows
    if value not in ADDITIVE:
        raise InputError(
            f"{value} does not add up over species: give indicators(results, community=True)."
        )
    sums = rows.assign(species=COMMUNITY).groupby(KEYS)[[value]].sum(min_count=len(names))
    return sums.reset_index()
