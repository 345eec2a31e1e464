"""Reading a DataFrame or a folder of results alike: a sweep point at a time, in bounded parts."""

import os
from collections.abc import Callable, Iterator, Sequence
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from abm.errors import InputError, suggestion
from abm.store import Results
from abm.tables import TABLES

Folder: TypeAlias = Results | str | os.PathLike[str]
Source: TypeAlias = pd.DataFrame | Folder

_STANDARD = {column for dtype in TABLES.values() for column in dtype.names or ()}


def opened(source: Folder) -> Results:
    """The results themselves, given them or their folder."""
    if isinstance(source, Results):
        return source
    if not isinstance(source, str | os.PathLike):
        raise InputError(f"Expected Results or the folder of a run, not a {type(source).__name__}.")
    return Results(source)


def points(source: Source) -> Iterator[tuple[dict[str, Any], Any]]:
    """The swept columns and the data at each point. Without a sweep there are no such columns."""
    if isinstance(source, pd.DataFrame):
        if "point" not in source or source.empty:
            yield {}, source
            return
        grouped = source.groupby("point")
        others = [name for name in source if name not in _STANDARD and name != "point"]
        swept = [name for name in others if grouped[name].nunique(dropna=False).max() == 1]
        for _, rows in grouped:
            yield {name: rows[name].iloc[0] for name in ("point", *swept)}, rows
        return
    results = opened(source)
    if "sweep" not in results.info["scenario"]:
        yield {}, results
        return
    for labels in results.points.to_dict("records"):
        yield labels, results.at(labels["point"])


def at_each_point(source: Source, answer: Callable[[Any], pd.DataFrame]) -> pd.DataFrame:
    """The answers for the points of a sweep, one under another, behind the swept columns."""
    frames = []
    for labels, data in points(source):
        frame = answer(data)
        front = {name: value for name, value in labels.items() if name not in frame}
        frames.append(frame.assign(**front)[[*front, *frame.columns]])
    return pd.concat([frame for frame in frames if len(frame)] or frames[:1], ignore_index=True)


def need(frame: pd.DataFrame, columns: Sequence[str]) -> None:
    """Insist on the columns."""
    for column in columns:
        if column not in frame:
            hint = suggestion(str(column), map(str, frame.columns))
            raise InputError(f"The table has no column {column}. {hint}")


def parts(
    source: pd.DataFrame | Results,
    table: str,
    columns: Sequence[str],
    filters: Any = None,
    whole: Sequence[str] = ("realisation", "time"),
) -> Iterator[pd.DataFrame]:
    """Parts of a table that never divide the rows which agree in the columns `whole`."""
    if isinstance(source, pd.DataFrame):
        need(source, columns)
        if len(source):
            yield source[list(dict.fromkeys(columns))]
        return
    held: list[pd.DataFrame] = []
    for batch in source.batches(table, [*whole, *columns], filters):
        keys = batch[list(whole)].to_numpy()
        earlier = np.flatnonzero((keys != keys[-1]).any(axis=1))
        cut = earlier[-1] + 1 if earlier.size else 0
        if cut or (held and (held[-1][list(whole)].to_numpy()[-1] != keys[-1]).any()):
            yield pd.concat([*held, batch.iloc[:cut]], ignore_index=True)
            held = []
        held.append(batch.iloc[cut:])
    if held:
        yield pd.concat(held, ignore_index=True)


def last_times(results: Results) -> pd.Series:
    """The time of each realisation's last record."""
    batches = results.batches("totals", ["realisation", "time"])
    ends = [batch.groupby("realisation")["time"].max() for batch in batches]
    return pd.concat(ends).groupby(level=0).max() if ends else pd.Series([], dtype=float)


def has_table(results: Results, table: str) -> bool:
    """Whether any file of the table was written."""
    return any((results.folder / table).glob("*.parquet"))
