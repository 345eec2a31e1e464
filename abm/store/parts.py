"""One Parquet file of a table: the name that says which rows it holds, and how they are encoded."""

import contextlib
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from abm.arrays import Records
from abm.errors import InputError
from abm.files import Content, with_retries
from abm.scenario import Scenario
from abm.tables import BIOMASS_LEDGER, COUNT_LEDGER, TABLES, labels_of, recorded, to_arrow

GROUP_BYTES = 2**23  # of rows in a row group, which is the most that is ever held undecoded
FILE_BYTES = 2**24  # a file is closed once it has grown past this

_NAME = re.compile(r"(\d{5})-(\d{10})\.(\d{8})-(\d{10})\.(\d{8})\.parquet")


class Position(NamedTuple):
    """A place in the work at one point of a sweep. A long realisation is run in segments."""

    realisation: int
    segment: int = 0


class Span(NamedTuple):
    """The rows from `start` up to `end`. Spans sort as their rows do, and so do their names."""

    point: int
    start: Position
    end: Position

    @property
    def name(self) -> str:
        """The name of the file that holds these rows."""
        start, end = (f"{number:010d}.{segment:08d}" for number, segment in (self.start, self.end))
        return f"{self.point:05d}-{start}-{end}.parquet"

    @classmethod
    def of(cls, name: str) -> "Span | None":
        """The span of a file, or None if the file is not one of ours."""
        match = _NAME.fullmatch(name)
        if match is None:
            return None
        point, *numbers = map(int, match.groups())
        return cls(point, Position(*numbers[:2]), Position(*numbers[2:]))


def recorded_tables(scenarios: Iterable[Scenario]) -> dict[str, np.dtype]:
    """The tables that an ensemble of any of these scenarios fills, with the columns of them all."""
    columns: dict[str, dict[str, Any]] = {name: {} for name in TABLES}
    for scenario in scenarios:
        for name, kind in recorded(scenario).items():
            columns[name] |= {column: kind[column] for column in kind.names or ()}
    return {name: np.dtype(list(own.items())) for name, own in columns.items() if own}


def parquet_writer(sink: Any, schema: pa.Schema) -> pq.ParquetWriter:
    """A writer with the settings of every file in the store."""
    # Most of these columns hold a few values over and over. The rest are not worth the hashing.
    varied = {"id", "parent", "other", "weight", "other_weight", "birth_time", "biomass"}
    measured = {*varied, *(name for name in schema.names if name.startswith("biomass_"))}
    filtered_on = ("realisation", "time", "point")
    return pq.ParquetWriter(
        sink,
        schema,
        compression="snappy",
        use_dictionary=[name for name in schema.names if name not in measured],
        write_statistics=[name for name in schema.names if name in filtered_on],
        write_page_checksum=True,
    )


def row_bytes(schema: pa.Schema) -> int:
    """Roughly the size of one row in memory."""
    return 8 * len(schema)


@contextlib.contextmanager
def naming_damage(path: Path) -> Iterator[None]:
    """Say which file it is that cannot be decoded."""
    try:
        yield
    except (FileNotFoundError, PermissionError, MemoryError):
        raise
    except (OSError, ValueError, pa.ArrowException) as error:
        raise InputError(f"{path} is damaged or cannot be read: {error}") from None


@contextlib.contextmanager
def reading(path: Path) -> Iterator[pq.ParquetFile]:
    """A file of a table, open, with its checksums checked as it is read."""
    options = {"page_checksum_verification": True}
    with naming_damage(path), with_retries(pq.ParquetFile, path, **options) as file:
        yield file


def lacks_columns(name: str, schema: pa.Schema) -> bool:
    """Whether a file was written before its table gained some column."""
    return name in TABLES and not set(schema.names).issuperset(TABLES[name].names or ())


def with_all_columns(name: str, table: pa.Table) -> pa.Table:
    """Older rows with the columns that they lack: 0 in the ledger, and otherwise null."""
    if not lacks_columns(name, table.schema):
        return table
    ledger = {*COUNT_LEDGER, *BIOMASS_LEDGER} if name == "totals" else set()
    columns = {
        field.name: pa.repeat(
            pa.scalar(0 if field.name in ledger else None, field.type), len(table)
        )
        for field in to_arrow(np.zeros(0, TABLES[name]), {}).schema
    }
    return pa.table(columns | dict(zip(table.column_names, table.columns, strict=True)))


def rewritten(name: str, paths: Sequence[Path], span: Span) -> Content:
    """One file with the realisations of `span` from these files. They are read as it is written."""

    def write(out: BinaryIO) -> None:
        parts = []
        for path in paths:
            with reading(path) as file:
                parts.append(with_all_columns(name, file.read(use_threads=False)))
        table, sink = pa.concat_tables(parts), pa.BufferOutputStream()
        limits = span.start.realisation, span.end.realisation + bool(span.end.segment)
        first, last = np.searchsorted(table["realisation"].to_numpy(), limits)
        with parquet_writer(sink, table.schema) as writer:
            if first < last:
                writer.write_table(table[first:last], GROUP_BYTES // row_bytes(table.schema))
        out.write(sink.getvalue())

    return write


def _widened(name: str, rows: Records, kind: np.dtype) -> Records:
    """The rows as `kind`, with NaN in the further columns that they lack."""
    standard, given = TABLES[name].descr, rows.dtype.descr
    if given[: len(standard)] != standard or not set(given) <= set(kind.descr):
        raise TypeError(f"rows of {name} must have the type that abm.tables.recorded gives")
    if rows.dtype == kind:
        return rows
    wide = np.empty(rows.shape, kind)
    for column in kind.names or ():
        wide[column] = rows[column] if column in (rows.dtype.names or ()) else np.nan
    return wide


class Encoder:
    """Turns the records of one point of a sweep into a Parquet file a table, held in memory.

    `swept` gives the columns that are the same in every row. Each of `tables` gets a file even if
    it gets no rows, and has the columns of its type: null where the rows lack one, as they do if
    only other points of a sweep have some trait.
    """

    def __init__(
        self, scenario: Scenario, swept: Mapping[str, pa.Scalar], tables: Mapping[str, np.dtype]
    ) -> None:
        self._labels, self._swept, self._types = labels_of(scenario), swept, dict(tables)
        # As bytes, because numpy is slow to join many small arrays of records.
        self._waiting = {name: bytearray() for name in tables}
        self._files: dict[str, tuple[pa.BufferOutputStream, pq.ParquetWriter]] = {}
        self.size = 0  # the bytes encoded so far

    def relabel(self, labels: Mapping[str, Sequence[str]]) -> None:
        """Give other names to the positions in the rows that are still to come."""
        if labels != self._labels:
            for name in [name for name, waiting in self._waiting.items() if waiting]:
                self._encode(name)
            self._labels = dict(labels)

    def add(self, tables: Mapping[str, Records]) -> None:
        """Append records to their tables."""
        for name, rows in tables.items():
            rows = _widened(name, rows, self._types.setdefault(name, rows.dtype))
            waiting, flat = self._waiting.setdefault(name, bytearray()), rows.reshape(-1)
            step = GROUP_BYTES // rows.itemsize
            for first in range(0, len(flat), step):
                waiting += np.ascontiguousarray(flat[first : first + step]).view(np.uint8).data
                if len(waiting) + rows.itemsize > GROUP_BYTES:
                    self._encode(name)
                    waiting = self._waiting[name]

    def finish(self) -> dict[str, pa.Buffer]:
        """The file of each table."""
        for name, waiting in self._waiting.items():
            if waiting or name not in self._files:
                self._encode(name)
            self._files[name][1].close()
        return {name: sink.getvalue() for name, (sink, _) in self._files.items()}

    def _encode(self, name: str) -> None:
        rows = np.frombuffer(self._waiting[name], self._types[name])
        self._waiting[name] = bytearray()
        table = to_arrow(rows, self._labels)
        for column, value in self._swept.items():
            table = table.append_column(column, pa.repeat(value, len(rows)))
        if name not in self._files:
            sink = pa.BufferOutputStream()
            self._files[name] = sink, parquet_writer(sink, table.schema)
        if len(rows):
            self._files[name][1].write_table(table)
        self.size = sum(sink.tell() for sink, _ in self._files.values())
