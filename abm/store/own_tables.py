"""The tables of a user's own model, whose names and columns are known only once it has run.

All the files of a table must have one schema, or DuckDB and pandas misread its folder. So a column
takes the widest type that any realisation gave it, and is null in the rows that lack it.
"""

import re
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import BinaryIO

import pyarrow as pa
import pyarrow.parquet as pq

from abm.errors import InputError
from abm.files import Content
from abm.store.coverage import joined
from abm.store.journal import table_files
from abm.store.parts import GROUP_BYTES, Span, parquet_writer, reading, row_bytes
from abm.tables import TABLES

_NAME = re.compile(r"[^\W_]([\w -]{0,98}\w)?")  # readers of Parquet pass over what starts with _
_NUMBERS = [pa.bool_(), pa.int64(), pa.float64()]  # each holds those before it


def can_name_a_folder(name: object) -> bool:
    """Whether a table can have this name on any system."""
    return isinstance(name, str) and bool(_NAME.fullmatch(name))


def check_names(names: Iterable[str]) -> None:
    """Refuse a name that cannot be a table's, or that two tables would share."""
    taken = {name: name for name in TABLES}
    for name in names:
        if not can_name_a_folder(name):
            raise InputError(
                f"The DataCollector's table {name!r} needs a name that a folder can have: letters, "
                "digits, spaces, - and _, starting with a letter or a digit."
            )
        if other := taken.get(name.lower()):
            raise InputError(
                f"The DataCollector's table {name} would share a folder with the table {other}. "
                "Give it another name."
            )
        taken[name.lower()] = name


class OwnEncoder:
    """Turns the tables of a model's realisations into a Parquet file each, held in memory."""

    def __init__(self, swept: Mapping[str, pa.Scalar]) -> None:
        self._swept = swept
        self._parts: dict[str, list[pa.Table]] = {}
        self._schemas: dict[str, pa.Schema] = {}
        self.size = 0  # the bytes of the rows so far

    def add(self, tables: Mapping[str, pa.Table]) -> None:
        """Append to all the tables, or to none if one cannot take its rows."""
        self._schemas |= {
            name: _common(name, self._schemas.get(name, rows.schema), rows.schema)
            for name, rows in tables.items()
        }
        for name, rows in tables.items():
            self._parts.setdefault(name, []).append(rows)
            self.size += rows.nbytes

    def finish(self) -> dict[str, pa.Buffer]:
        """The file of each table."""
        files = {}
        for name, parts in self._parts.items():
            rows = pa.concat_tables(_conformed(part, self._schemas[name]) for part in parts)
            for column, value in self._swept.items():
                rows = rows.append_column(column, pa.repeat(value, len(rows)))
            files[name] = _encoded(rows)
        return files


def fitted(
    folder: Path, tables: Iterable[str], span: Span, files: Mapping[str, pa.Buffer]
) -> dict[str, Content]:
    """The files by path that add a span's `files` to a folder, and keep each of `tables` whole.

    Stored files get the columns and types that are new, and a table gets files without rows for
    the spans in which the model did not fill it.
    """
    schemas = {name: pq.read_schema(pa.BufferReader(content)) for name, content in files.items()}
    totals = schemas["totals"]
    bare = pa.schema(totals.field(name) for name in ("realisation", "time", *_swept(totals)))
    add: dict[str, Content] = {}
    for name in tables:
        stored, given = table_files(folder, name), schemas.get(name, bare)
        schema = given
        if stored:
            with reading(next(iter(stored.values()))) as file:
                before = file.schema_arrow
            if (schema := _common(name, before, given)) != before:
                add |= {f"{name}/{old.name}": _again(path, schema) for old, path in stored.items()}
        else:
            for old in joined(table_files(folder, "totals")):
                add[f"{name}/{old.name}"] = _encoded(schema.empty_table())
        if name not in files:
            content = _encoded(schema.empty_table())
        elif given != schema:
            rows = pq.ParquetFile(pa.BufferReader(files[name])).read()
            content = _encoded(_conformed(rows, schema))
        else:
            content = files[name]
        add[f"{name}/{span.name}"] = content
    return add


def _swept(schema: pa.Schema) -> list[str]:
    return schema.names[schema.names.index("point") :] if "point" in schema.names else []


def _common(table: str, first: pa.Schema, second: pa.Schema) -> pa.Schema:
    types = dict(zip(first.names, first.types, strict=True))
    for field in second:
        earlier = types.get(field.name, field.type)
        if (wider := _wider(earlier, field.type)) is None:
            raise InputError(
                f"{field.name} in {table} is of the type {earlier} in one realisation and "
                f"{field.type} in another. Report one kind of value, or None where there is none."
            )
        types[field.name] = wider
    last = _swept(first)
    return pa.schema(sorted(types.items(), key=lambda column: column[0] in last))


def _wider(first: pa.DataType, second: pa.DataType) -> pa.DataType | None:
    if first == second or second == pa.null():
        return first
    if first == pa.null():
        return second
    if first in _NUMBERS and second in _NUMBERS:
        return max(first, second, key=_NUMBERS.index)
    if pa.types.is_list(first) and pa.types.is_list(second):
        inner = _wider(first.value_type, second.value_type)
        return None if inner is None else pa.list_(inner)
    return None


def _conformed(rows: pa.Table, schema: pa.Schema) -> pa.Table:
    if rows.schema == schema:
        return rows
    columns = [
        rows[field.name].cast(field.type, safe=False)
        if field.name in rows.column_names
        else pa.nulls(len(rows), field.type)
        for field in schema
    ]
    return pa.table(columns, schema=schema)


def _encoded(rows: pa.Table) -> pa.Buffer:
    sink = pa.BufferOutputStream()
    with parquet_writer(sink, rows.schema) as writer:
        if len(rows):
            writer.write_table(rows, GROUP_BYTES // row_bytes(rows.schema))
    return sink.getvalue()


def _again(path: Path, schema: pa.Schema) -> Content:
    """A stored file with another schema. It is read as it is written."""

    def write(out: BinaryIO) -> None:
        with reading(path) as file:
            rows = file.read(use_threads=False)
        out.write(_encoded(_conformed(rows, schema)))

    return write
