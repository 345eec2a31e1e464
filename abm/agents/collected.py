"""What a model's DataCollectors hold, as tables with the simulated time of each row."""

import enum
import numbers
import os
from collections.abc import Collection, Iterator, Mapping, Sequence
from typing import Any

import mesa
import numpy as np
import pandas as pd
import pyarrow as pa

from abm.agents.changes import CHANGES
from abm.errors import InputError
from abm.settings.section import brief
from abm.store.own_tables import check_names

_SIMPLE = {bool, int, float, str, type(None)}


class Collected:
    """Call `note` whenever time is about to pass: what is new was collected at that time.

    Mesa keeps no time for a model's reporters, and for an agent's only the number of the step.
    """

    def __init__(self, realisation: int, swept: Collection[str]) -> None:
        self._realisation, self._taken = realisation, {"realisation", "time", "point", *swept}
        self._readers: dict[str, _Reader] = {}  # by the model's attribute
        self._rows: dict[tuple[str, str, bool], _Rows] = {}

    def note(self, model: mesa.Model, time: float) -> None:
        """Take what has been collected since the last call. The collectors keep it too."""
        known, met = len(self._rows), set()
        for attribute, collector in vars(model).items():
            if not isinstance(collector, mesa.DataCollector) or id(collector) in met:
                continue
            met.add(id(collector))
            reader = self._readers.get(attribute)
            if reader is None or reader.collector is not collector:
                reader = self._readers[attribute] = _Reader(collector)
            for name, is_named, ids, columns in reader.news():
                if (rows := self._rows.get(key := (attribute, name, is_named))) is None:
                    rows = self._rows[key] = _Rows(name, has_ids=ids is not None)
                was_empty = not rows.times
                rows.extend(time, ids, columns)
                if was_empty and rows.times:  # so that a mistake shows now, not hours later
                    rows.table(self._realisation, self._taken)
        if len(self._rows) > known:
            check_names([CHANGES, *self._names()])

    def tables(self) -> dict[str, pa.Table]:
        """All that was noted."""
        tables = (rows.table(self._realisation, self._taken) for rows in self._rows.values())
        return dict(zip(self._names(), tables, strict=True))

    def _names(self) -> list[str]:
        unmarked = "datacollector" if len(self._readers) > 1 else next(iter(self._readers), "")
        return [
            name if attribute == unmarked else f"{attribute.lstrip('_')}_{name}"
            for attribute, name, _ in self._rows
        ]


_News = tuple[str, bool, Sequence[int] | None, Mapping[Any, Sequence[Any]]]


class _Reader:
    """Finds the new rows of a collector. Its DataFrames would be built whole at every step."""

    def __init__(self, collector: mesa.DataCollector) -> None:
        self.collector = collector
        self._lengths: dict[tuple[Any, Any], int] = {}
        self._seen: dict[tuple[str, Any], Any] = {}

    def news(self) -> Iterator[_News]:
        """For each table: its name, whether the user chose that, the agents' ids and the values."""
        collector = self.collector
        if collector.model_reporters:
            yield "model_reporters", False, None, self._tails(None, collector.model_vars)
        if collector.agent_reporters:
            lists = self._fresh("_agent_records")
            yield "agent_reporters", False, *_by_column(lists, collector.agent_reporters)
        by_type = self._fresh("_agenttype_records") if collector.agenttype_reporters else []
        for kind, reporters in collector.agenttype_reporters.items():
            lists = [records.get(kind, []) for records in by_type]
            yield f"agenttype_{kind.__name__}", False, *_by_column(lists, reporters)
        for name, columns in collector.tables.items():
            yield name, True, None, self._tails(name, columns)

    def _tails(self, table: Any, columns: Mapping[Any, list[Any]]) -> dict[Any, list[Any]]:
        tails = {}
        for column, values in columns.items():
            seen = self._lengths.get((table, column), 0)
            tails[column] = values[seen:] if seen <= len(values) else values[:]
            self._lengths[table, column] = len(values)
        return tails

    def _fresh(self, attribute: str) -> list[Any]:
        # Collecting twice in a step replaces that step's records, so they go by identity.
        fresh = []
        for step, records in reversed(getattr(self.collector, attribute).items()):
            if self._seen.get((attribute, step)) is records:
                break
            self._seen[attribute, step] = records
            fresh.append(records)
        return fresh[::-1]


def _by_column(
    lists: Sequence[Sequence[tuple[Any, ...]]], reporters: Collection[Any]
) -> tuple[Sequence[int], dict[Any, Sequence[Any]]]:
    rows = (row for records in lists for row in records)
    _, ids, *values = list(zip(*rows, strict=True)) or [()] * (2 + len(reporters))
    return ids, dict(zip(reporters, values, strict=True))


class _Rows:
    """One table, as lists."""

    def __init__(self, name: str, has_ids: bool) -> None:
        self.times: list[float] = []
        self._name, self._has_ids = name, has_ids
        self._ids: list[int] = []
        self._columns: dict[Any, list[Any]] = {}

    def extend(
        self, time: float, ids: Sequence[int] | None, columns: Mapping[Any, Sequence[Any]]
    ) -> None:
        before = len(self.times)
        self.times += [time] * max(map(len, columns.values()), default=0)
        self._ids += ids or ()
        for name, values in columns.items():
            if name not in self._columns:
                self._columns[name] = [None] * before
            self._columns[name] += values
        for values in self._columns.values():
            values += [None] * (len(self.times) - len(values))

    def table(self, realisation: int, taken: Collection[str]) -> pa.Table:
        columns = {
            "realisation": pa.array(np.full(len(self.times), realisation, np.int64)),
            "time": pa.array(self.times, pa.float64()),
        }
        if self._has_ids:
            columns["id"] = pa.array(self._ids, pa.int64())
        for reporter, values in self._columns.items():
            for name, array in _arrays(str(reporter), values, self._name):
                while name in taken or name in columns:
                    name = f"reported.{name}"
                columns[name] = array
        return pa.table(columns)


def _arrays(name: str, values: list[Any], table: str) -> Iterator[tuple[str, pa.Array]]:
    """A reporter's column, or one for each key if it gives dictionaries or Series."""
    kinds = set(map(type, values)) - {type(None)}
    if kinds and all(issubclass(kind, Mapping | pd.Series) for kind in kinds):
        rows = [{} if value is None else dict(value.items()) for value in values]
        for key in dict.fromkeys(key for row in rows for key in row):
            yield from _arrays(f"{name}.{key}", [row.get(key) for row in rows], table)
        return
    try:
        if not kinds <= _SIMPLE:
            values = [_plain(value) for value in values]
            kinds = set(map(type, values)) - {type(None)}
        if bool in kinds and len(kinds) > 1:
            values = [int(value) if isinstance(value, bool) else value for value in values]
        if float in kinds and int in kinds:  # Arrow refuses to round a large whole number
            values = [float(value) if isinstance(value, int) else value for value in values]
        array = pa.array(values)
    except _UnstorableError as error:
        raise InputError(
            f"{name} in {table} holds {brief(error.args[0])}, which cannot be stored. Report "
            "numbers, text, True, False or None, or lists, arrays or dictionaries of those."
        ) from None
    except (pa.ArrowException, OverflowError) as error:
        raise InputError(
            f"{name} in {table} cannot be stored as one column ({error}). Report one kind of "
            "value, or None where there is none."
        ) from None
    yield name, array


class _UnstorableError(Exception):
    """Its argument is a value that no column can hold."""


def _plain(value: Any) -> Any:
    if type(value) in _SIMPLE:
        return value
    if isinstance(value, enum.Enum):
        return value.name
    if isinstance(value, np.generic | np.ndarray | pd.Index):
        return _plain(value.tolist())
    if isinstance(value, numbers.Real):
        return int(value) if isinstance(value, numbers.Integral) else float(value)
    if isinstance(value, str | os.PathLike):
        return str(value)
    if isinstance(value, list | tuple | range):
        return [_plain(part) for part in value]
    if value is pd.NA:
        return None
    raise _UnstorableError(value)
