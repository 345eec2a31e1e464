"""Means, variances and quantiles across realisations."""

import warnings
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd

from abm.arrays import Floats
from abm.errors import InputError
from abm.store import Results
from abm.tables import TABLES
from analysis.statistics.moments import Moments
from analysis.statistics.sources import (
    Source,
    at_each_point,
    each_once,
    lists_organisms,
    need,
    parts,
)

HELD_VALUES = 2**22  # at once, for quantiles; a larger table is read again for each share of it
_KEYS = ("species", "resource", "cohort", "weight_low", "weight_high")


def summarise(
    source: Source,
    table: str = "totals",
    value: str = "count",
    *,
    by: Sequence[str] | None = None,
    quantiles: Sequence[float] = (0.05, 0.5, 0.95),
    filters: Sequence[tuple[str, str, Any]] | None = None,
    realisations: int | None = None,
) -> pd.DataFrame:
    """The mean, variance and quantiles of a column across realisations, each with its error.

    `source` is a DataFrame, or results whose `table` is read in parts. There is a row for each
    sweep point, time and value of the columns `by`: by default the species and the bin. Rows of one
    realisation that agree in those are added first, so `by=[]` gives the whole community.
    The 5% quantile is the column `q5`. Quantiles are exact; `quantiles=()` is quicker.

    In a DataFrame of individuals or of a cohort's members, a realisation without rows counts as 0.
    `realisations` says how many there were, if some have no row at all. "count", "biomass" and
    "weight" are summed over the organisms that the agents stand for.
    """
    if not all(0 <= share <= 1 for share in quantiles):
        raise InputError(f"quantiles must lie between 0 and 1, not {list(quantiles)}.")
    if isinstance(source, pd.DataFrame):
        if filters:
            raise InputError("filters are for stored results: select a DataFrame's rows first.")
        columns = list(source.columns)
    elif table in ("totals", "spectra", "resources"):
        columns = list(TABLES[table].names or ())
    else:
        raise InputError(
            f"Only totals, spectra and resources can be summarised, not {table}: the others have "
            "no rows for zeros. See bin_weights, size_at_age and survival."
        )
    chosen = [key for key in _KEYS if key in columns] if by is None else by
    chosen = [chosen] if isinstance(chosen, str) else chosen
    keys = list(dict.fromkeys([*["time"] * ("time" in columns), *chosen]))
    sparse = isinstance(source, pd.DataFrame) and lists_organisms(source)
    if realisations is not None and not sparse:
        raise InputError("realisations is for a DataFrame of individuals, which has no zeros.")

    def summary(data: Any) -> pd.DataFrame:
        data = _with_zeros(data, value, keys, realisations) if sparse else data
        return _summary(data, table, value, keys, quantiles, list(filters or ()))

    return at_each_point(source, summary)


def _with_zeros(rows: pd.DataFrame, value: str, keys: list[str], size: int | None) -> pd.DataFrame:
    """Rows of agents, and a 0 for every realisation at every time in every cell."""
    if "event" in rows and "time" in rows:
        raise InputError("Events do not fall at the records: drop their time to add them up.")
    rows = rows if "cohort" in keys else each_once(rows)
    if "event" not in rows:
        many = rows.get("multiplicity", 1.0)
        if value == "count" and value not in rows:
            rows = rows.assign(count=many)
        elif value == "weight" or (value == "biomass" and value not in rows):
            need(rows, ["weight"])
            rows = rows.assign(**{value: many * rows["weight"]})
    need(rows, ["realisation", *keys, value])
    seen = np.unique(rows["realisation"])
    if size is None:
        size = len(seen)
        at_start = rows.loc[rows["time"] == 0, "realisation"].nunique() if "time" in rows else 0
        if at_start < size:
            advice = "Give their number, as realisations=N."
            if seen[-1] >= size:
                raise InputError(f"Some realisations have no rows, and may be extinct. {advice}")
            warnings.warn(
                f"Only {size:,} realisations have rows, so any later ones that are extinct are "
                f"left out. {advice}",
                stacklevel=5,
            )
    elif size < len(seen):
        raise InputError(f"realisations is {size}, but the table has rows of {len(seen):,}.")
    zeros = pd.DataFrame({"realisation": [*seen, *range(-1, len(seen) - size - 1, -1)]})
    for columns in ([key for key in keys if key != "time"], ["time"] * ("time" in keys)):
        zeros = zeros.merge(rows[columns].drop_duplicates(), "cross") if columns else zeros
    return pd.concat([rows[[*zeros, value]], zeros.assign(**{value: 0})])


def _summary(
    data: pd.DataFrame | Results,
    table: str,
    value: str,
    keys: list[str],
    quantiles: Sequence[float],
    filters: list[Any],
) -> pd.DataFrame:
    def read(*more: Any) -> Iterator[tuple[pd.Index, Floats]]:
        for part in parts(data, table, ["realisation", *keys, value], [*filters, *more]):
            if not pd.api.types.is_numeric_dtype(part[value]) or part[value].isna().any():
                raise InputError(f"{value} cannot be summarised: it must hold only numbers.")
            sums = part.groupby(["realisation", *keys], sort=False, dropna=False)[value].sum()
            index = sums.index.droplevel(0) if keys else pd.Index(np.zeros(len(sums)))
            yield index, sums.to_numpy(float)

    cells, moments = None, Moments()
    for index, values in read():
        cells = index.unique() if cells is None else cells
        places = cells.get_indexer(index)
        if (places < 0).any():
            cells = cells.append(index[places < 0].unique())
            places = cells.get_indexer(index)
        moments.add(places, values)
    frame = pd.DataFrame(columns=keys) if cells is None else cells.to_frame(index=False)[keys]
    frame["realisations"] = moments.count.astype(int)
    for name in ("mean", "mean_error", "variance", "variance_error"):
        frame[name] = getattr(moments, name)
    found = np.zeros((len(quantiles), 2, len(frame)))
    if cells is not None and len(quantiles):
        for start, held in _sorted_values(read, cells, frame):
            counts = moments.count[start : start + len(held)]
            for row, share in zip(found, quantiles, strict=True):
                row[:, start : start + len(held)] = _quantile(held, counts, share)
    for share, (estimate, error) in zip(quantiles, found, strict=True):
        frame[f"q{100 * share:g}"], frame[f"q{100 * share:g}_error"] = estimate, error
    return frame.sort_values("time", kind="stable", ignore_index=True) if "time" in keys else frame


def _sorted_values(
    read: Callable[..., Iterator[tuple[pd.Index, Floats]]], cells: pd.Index, frame: pd.DataFrame
) -> Iterator[tuple[int, Floats]]:
    """For one share of the cells after another: its first cell, and each cell's values in order."""
    counts = frame["realisations"].to_numpy()
    step = max(1, HELD_VALUES // counts.max())
    for start in range(0, len(frame), step):
        share, window = frame.iloc[start : start + step], []
        if "time" in frame:
            window = [("time", ">=", share["time"].min()), ("time", "<=", share["time"].max())]
        held, filled = np.full((len(share), counts.max()), np.inf), np.zeros(len(share), int)
        for index, values in read(*window):
            places = cells.get_indexer(index) - start
            wanted = (places >= 0) & (places < len(share))
            places, values = places[wanted], values[wanted]
            slots = filled[places] + pd.Series(places).groupby(places).cumcount().to_numpy()
            seen = slots < counts[start + places]  # a run that is still going adds rows
            held[places[seen], slots[seen]] = values[seen]
            filled += np.bincount(places, minlength=len(share))
        held.sort(axis=1)
        yield start, held


def _quantile(ordered: Floats, counts: Floats, share: float) -> tuple[Floats, Floats]:
    """A quantile of each row, and its error from the ranks a binomial error to either side."""

    def at(shares: Floats) -> Floats:
        rank, rows = np.clip(shares, 0, 1) * (counts - 1), np.arange(len(ordered))
        below, above = ordered[rows, rank.astype(int)], ordered[rows, np.ceil(rank).astype(int)]
        return below + (rank % 1) * (above - below)

    reach = np.sqrt(share * (1 - share) / counts)
    error = (at(share + reach) - at(share - reach)) / 2
    return at(np.full(len(counts), share)), np.where(reach < min(share, 1 - share), error, np.nan)
