"""Reading a DataFrame or a folder of results alike: a sweep point at a time, in bounded parts."""

import numbers
import os
import warnings
from collections.abc import Callable, Iterator, Sequence
from typing import Any, TypeAlias, cast

import numpy as np
import pandas as pd

from abm.arrays import Floats
from abm.errors import InputError, suggestion
from abm.store import Results
from abm.store.info import ENSEMBLES
from abm.tables import TABLES
from analysis.statistics.in_memory import InMemory, Model, Solved
from analysis.statistics.units import units_of

Folder: TypeAlias = Results | str | os.PathLike[str]
Recorded: TypeAlias = Results | InMemory
Run: TypeAlias = Folder | Solved | Model | InMemory
Source: TypeAlias = pd.DataFrame | Run
Period: TypeAlias = tuple[float | None, float | None]

INDICATORS = [
    *("count", "biomass", "ssb", "yield_rate", "fishing_mortality", "recruitment"),
    *("mean_weight", "mean_length", "large_fish", "slope"),
]
_STANDARD = {column for dtype in TABLES.values() for column in dtype.names or ()}
_STANDARD |= {"interval", *INDICATORS}
_OF_ORGANISMS = {"id", "weight", "birth_time", "parent", "multiplicity", "event"}


def opened(source: Folder) -> Results:
    """The results themselves, given them or their folder."""
    if isinstance(source, Results):
        return source
    if not isinstance(source, str | os.PathLike):
        raise InputError(f"Expected Results or the folder of a run, not a {type(source).__name__}.")
    return Results(source)


def recorded(source: Run) -> Recorded:
    """The tables and the scenario of a folder, a solution or a Mesa model."""
    if isinstance(source, Results | InMemory):
        return source
    if isinstance(source, str | os.PathLike):
        return Results(source)
    if (held := InMemory.of(source)) is None:
        raise InputError(
            "Expected Results, the folder of a run, a solution or a Mesa model, not a "
            f"{type(source).__name__}."
        )
    return held


def points(source: Source) -> Iterator[tuple[dict[str, Any], Any]]:
    """The swept columns and the data at each point. Without a sweep there are no such columns."""
    if isinstance(source, pd.DataFrame):
        if "point" not in source or source.empty:
            _check_one_run(source)
            yield {}, source
            return
        grouped = source.groupby("point")
        others = [name for name in source if name not in _STANDARD and name != "point"]
        swept = [name for name in others if grouped[name].nunique(dropna=False).max() == 1]
        for _, rows in grouped:
            yield {name: rows[name].iloc[0] for name in ("point", *swept)}, rows
        return
    results = recorded(source)
    if isinstance(results, InMemory) or "sweep" not in results.info["scenario"]:
        yield {}, results
        return
    for labels in results.points.to_dict("records"):
        yield labels, results.at(labels["point"])


def _check_one_run(table: pd.DataFrame) -> None:
    """Warn if a record comes round again, as it does in a sweep without its column `point`."""
    keys = ["realisation", "time", "species"]
    if not set(keys) <= set(table) or "event" in table:
        return
    if lists_organisms(table) and ("id" not in table or table["id"].isna().any()):
        return
    rows = table[[*keys, *(key for key in ("cohort", "id", "weight_low") if key in table)]]
    cells = rows.groupby(list(rows), dropna=False, sort=False).ngroup()
    if cells[cells.diff() != 0].duplicated().any():
        warnings.warn(
            "The table has the same realisation, time and species more than once, and such rows "
            "are added. If they are from a sweep or from several runs, keep a column `point`.",
            stacklevel=2,
        )


def lists_organisms(table: pd.DataFrame) -> bool:
    """Whether the rows are agents or their events, so that an empty sea has none."""
    return "weight_low" not in table and not _OF_ORGANISMS.isdisjoint(table)


def each_once(table: pd.DataFrame) -> pd.DataFrame:
    """Rows of agents, without the repeats of those that are in several cohorts."""
    keys = ["realisation", "time", "id"]
    if not {*keys, "cohort"} <= set(table) or "event" in table:
        return table
    cohort = table.groupby(keys)["cohort"].transform("first")
    return table[cohort.isna() | (table["cohort"] == cohort)]


def from_solver(table: pd.DataFrame) -> bool:
    """Whether the rows hold a solver's densities, or a mean, rather than organisms."""
    if "id" in table:
        return bool(len(table) and table["id"].isna().all())
    if "count" not in table or table.attrs.get("sampled"):
        return False
    if "agents" in table:
        return bool(table["count"].any() and not table["agents"].any())
    return bool((table["count"] % 1 > 0).any())


def is_solved(data: pd.DataFrame | Recorded) -> bool:
    """Whether a table, or a run, is a solver's."""
    return from_solver(data) if isinstance(data, pd.DataFrame) else data.source not in ENSEMBLES


def at_each_point(source: Source, answer: Callable[[Any], pd.DataFrame]) -> pd.DataFrame:
    """The answers for the points of a sweep, one under another, behind the swept columns."""
    frames = []
    for labels, data in points(source):
        frame = answer(data)
        frames.append(behind({k: v for k, v in labels.items() if k not in frame}, frame))
    found = pd.concat([frame for frame in frames if len(frame)] or frames[:1], ignore_index=True)
    if units := units_of(data).model_dump(exclude_none=True):
        found.attrs["units"] = units  # for the axes of plots
    return found


def behind(labels: dict[str, Any], rows: pd.DataFrame) -> pd.DataFrame:
    """The rows, with a column for each label in front."""
    return rows.assign(**labels)[[*labels, *rows]]


def need(frame: pd.DataFrame, columns: Sequence[str]) -> None:
    """Insist on the columns."""
    for column in columns:
        if column not in frame:
            hint = suggestion(str(column), map(str, frame.columns))
            raise InputError(f"The table has no column {column}. {hint}")


def parts(
    source: pd.DataFrame | Recorded,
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


def last_times(results: Recorded) -> pd.Series:
    """The time of each realisation's last record."""
    batches = results.batches("totals", ["realisation", "time"])
    ends = [batch.groupby("realisation")["time"].max() for batch in batches]
    return pd.concat(ends).groupby(level=0).max() if ends else pd.Series([], dtype=float)


def is_sampled(results: Recorded) -> bool:
    """Whether agents stand for many organisms. A solver ignores `run.agents`."""
    return bool(results.scenario.run.agents) and results.source == "tau-leap"


def one_point(source: Source) -> Any:
    """The DataFrame or the results, which must not span several points of a sweep."""
    data = source if isinstance(source, pd.DataFrame) else recorded(source)
    table = data if isinstance(data, pd.DataFrame) else data.points
    if "point" in table and (count := table["point"].nunique()) > 1:
        raise InputError(
            f"This is a sweep of {count} points. Take one point at a time, as results.at(0), or "
            "use write_report, which covers them all."
        )
    return data if isinstance(data, pd.DataFrame) else data.at(int(table["point"].iloc[0]))


def bins_within(table: pd.DataFrame, weights: tuple[float, float] | None) -> pd.DataFrame:
    """The rows whose bins lie wholly in a range of weights, if one is given."""
    low, high = weights or (0, np.inf)
    inside = (table["weight_low"] >= low * (1 - 1e-9)) & (table["weight_high"] <= high * (1 + 1e-9))
    return table[inside]


def chosen_species(names: Sequence[str], species: str | Sequence[str] | None) -> list[str]:
    """Those of `names` that are asked for, in order. None asks for all."""
    wanted = names if species is None else [species] if isinstance(species, str) else list(species)
    for name in wanted:
        _insist(names, name, "species")
    if species is not None and not wanted:
        raise InputError("species is empty: name at least one, or leave it out for all.")
    return [name for name in names if name in wanted]


def one_of(names: Sequence[str], name: str | None, kind: str) -> str:
    """The species, trait or such that is asked for, which needs no naming if it is the only one."""
    if name is None and len(names) != 1:
        raise InputError(f"Name the {kind}: one of {', '.join(names)}.")
    return names[0] if name is None else _insist(names, name, kind)


def _insist(names: Sequence[str], name: str, kind: str) -> str:
    if name not in names:
        raise InputError(f"{name} is not a {kind}. {suggestion(str(name), names)}")
    return name


def record_times(data: pd.DataFrame | Recorded) -> Floats:
    """The times at which any realisation has a record, in order."""
    times = np.zeros(0)
    for part in [data] if isinstance(data, pd.DataFrame) else data.batches("totals", ["time"]):
        times = np.union1d(times, part["time"])
    if not times.size:
        raise InputError("There are no records.")
    return times


def times_within(times: Floats, time: float | Period) -> Floats:
    """The record at a time, or those of a period (from, to), of which either end may be None."""
    try:
        first, last = (time, time) if isinstance(time, numbers.Real) else cast(Period, time)
        low, high = (
            float(cast(float, end)) for end in (first or 0, np.inf if last is None else last)
        )
    except (TypeError, ValueError):
        raise InputError(f"Expected a time or a period (from, to), not {time!r}.") from None
    found = times[(times >= low * (1 - 1e-9)) & (times <= high * (1 + 1e-9))]
    if not found.size:
        where = f"at time {low:g}" if low == high else f"from time {low:g} to {high:g}"
        raise InputError(
            f"There is no record {where}. The nearest is at "
            f"{times[np.abs(times - low).argmin()]:g}, and the last at {times[-1]:g}."
        )
    return found


def has_table(results: Recorded, table: str) -> bool:
    """Whether any file of the table was written."""
    if isinstance(results, InMemory):
        return results.has(table)
    return any((results.folder / table).glob("*.parquet"))
