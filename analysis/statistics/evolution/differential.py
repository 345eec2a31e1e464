"""The selection differential and the response to it, where generations overlap.

Both are measured from the mean that the mothers' own generation had at birth, which is that of the
newborn `parent_age` earlier. The living would not do as that baseline: they are already the
survivors. It is exact while the newborn's mean changes at a steady rate.
"""

import warnings

import numpy as np
import pandas as pd

from abm.errors import InputError
from abm.store.info import ENSEMBLES
from analysis.statistics.evolution.records import KEYS, over_points, with_interval
from analysis.statistics.series import Names
from analysis.statistics.sources import Period, Recorded, Run, times_within

_MEASURES = ["differential", "response", "generation_time"]


def selection(
    source: Run,
    trait: str | None = None,
    *,
    species: Names = None,
    community: bool | None = None,
    period: Period | None = None,
    over_time: bool = False,
) -> pd.DataFrame:
    """Selection on each trait's logarithm in one generation, by sweep point, species and trait.

    `differential` is the mean of the mothers, each counted once for each offspring, less the mean
    that their generation had at birth. So it covers survival and fecundity. `response` is the mean
    of their offspring less the same. Each has bounds at 95% across the `realisations`.
    `heritability` is their ratio, where the differential is clearly not 0, and `generation_time`
    is the mothers' mean age.

    All are means over the births within `period`, by default the whole run. With `over_time` there
    is a row for each record instead, for the `interval` that ends at it. The other arguments are
    those of `evolution`.
    """

    def table(data: Recorded, rows: pd.DataFrame) -> pd.DataFrame:
        _check(data)
        times = times_within(np.unique(rows["time"]), (None, None) if period is None else period)
        if len(times) < 2:
            raise InputError("Births are counted between records, so period must hold two or more.")
        lines = rows.groupby(["realisation", *KEYS], sort=False)
        rows = pd.concat([_measured(line) for _, line in lines]).sort_index()
        rows = rows[rows["time"].isin(times[1:])]
        keys = ["time", "interval", *KEYS] if over_time else KEYS
        sums = rows[_MEASURES].mul(rows["births"], axis=0).join(rows[["births"]])
        sums = sums.groupby([rows[key] for key in ("realisation", *keys)], sort=False).sum()
        means = sums[_MEASURES].div(sums["births"], axis=0).groupby(keys, sort=False)
        found = pd.concat([with_interval(means[name], name) for name in _MEASURES[:2]], axis=1)
        found.insert(0, "realisations", means["differential"].count())
        clear = found["differential_low"] * found["differential_high"] > 0
        return found.assign(
            heritability=(found["response"] / found["differential"]).where(clear),
            generation_time=means["generation_time"].mean(),
        ).reset_index()

    return over_points(source, trait, species, community, table)


def _check(data: Recorded) -> None:
    if data.source not in ENSEMBLES:
        raise InputError(
            f"The selection differential needs the ages of parents, which the {data.source} solver "
            "does not know. Use evolution, or run an ensemble."
        )
    if not (data.scenario.reproduction or data.scenario.spawning):
        raise InputError(
            "The selection differential needs births, from [reproduction] or [spawning]. For "
            "selection by survival alone, use evolution."
        )
    if data.scenario.recruitment or data.scenario.nursery:
        warnings.warn(
            "Some mothers came by [recruitment] or [nursery] and not by birth, yet all are "
            "measured against the newborn. The differential and the response include the gap "
            "between the two.",
            stacklevel=6,
        )


def _measured(line: pd.DataFrame) -> pd.DataFrame:
    """The records of one trait of one population, with the measures of each interval."""
    interval = line["time"].diff()
    middle = line["time"] - interval / 2
    born = line["newborn_log_mean"].notna() & interval.notna()
    founded = line[line["log_mean"].notna()].iloc[:1]
    founded = founded[founded["time"] < middle[born].min()]
    baseline = np.full(len(line), np.nan)
    if born.any():
        baseline = np.interp(
            middle - line["parent_age"],
            np.append(founded["time"], middle[born]),
            np.append(founded["log_mean"], line["newborn_log_mean"][born]),
        )
    return line.assign(
        interval=interval,
        differential=line["parent_log_mean"] - baseline,
        response=line["newborn_log_mean"] - baseline,
        generation_time=line["parent_age"],
    )
