"""Reading a folder of results."""

import copy
import functools
import numbers
import os
import warnings
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pyarrow as pa
import pyarrow.parquet as pq

from abm.errors import InputError, suggestion
from abm.scenario import Scenario
from abm.scenario.cases import swept_settings
from abm.store.coverage import faults
from abm.store.info import (
    ENSEMBLES,
    MIXED,
    describe_stopped,
    read_info,
    stored_scenario,
    stored_tables,
)
from abm.store.journal import table_files
from abm.store.parts import lacks_columns, naming_damage, reading, with_all_columns
from abm.store.sweeps import points_table
from abm.tables import TABLES

if TYPE_CHECKING:
    import pandas as pd

BATCH_ROWS = 2**17

_ASKED_FOR_BY = {
    "individuals": "output.individuals = true",
    "resources": "a [plankton] or a [[resource]] with regrowth",
    "cohorts": "a [[cohort]]",
    "events": "a [[cohort]]",
    "forcing": "a [[forcing]] or a [temperature]",
    "traits": "a trait that varies within a species",
}


class Results:
    """The tables of a run or a solver, as DataFrames. Each is read from disk when it is asked for.

    Opening a folder whose run did not finish, or whose files are damaged, gives a warning.
    """

    def __init__(self, folder: str | os.PathLike[str]) -> None:
        self.folder = Path(folder).expanduser().absolute()
        self.info = read_info(self.folder)
        self._point: int | None = None
        self._whole: Results | None = None  # which may own a temporary folder
        self._faults = faults(self.folder, self.info)
        if self._faults:
            warnings.warn(self._damage(*self._faults.values()), stacklevel=2)
        elif self.info["stopped"]:
            stopped = describe_stopped(self.info["stopped"], "sweep" in self.info["scenario"])
            warnings.warn(f"{self.folder} is unfinished. {stopped}", stacklevel=2)
        elif not self.finished:
            warnings.warn(
                f"{self.folder} is unfinished: its tables hold only the rows stored so far.",
                stacklevel=2,
            )

    def __repr__(self) -> str:
        point = "" if self._point is None else f", point {self._point}"
        state = "" if self.finished else ", unfinished"
        model = f" with {self.model}" if self.model else ""
        return f"<Results in {self.folder}: {self.source}{model}{point}{state}>"

    @property
    def finished(self) -> bool:
        """Whether every realisation ran to the end, and all its files are there."""
        return bool(self.info["finished"]) and not self._faults

    @property
    def source(self) -> str:
        """What made the tables: "exact", "tau-leap" or the name of a solver."""
        if self.info["source"] == MIXED and self._point is not None:
            return self.scenario.run.method
        return str(self.info["source"])

    @property
    def model(self) -> str | None:
        """The name of the Mesa subclass that made the tables, if any. No solver knows its rules."""
        return self.info["model"]["name"] if "model" in self.info else None

    @property
    def tables(self) -> list[str]:
        """The names of the stored tables, with those of a model's DataCollector."""
        return stored_tables(self.info)

    @functools.cached_property
    def scenario(self) -> Scenario:
        """The scenario as it was run, with its seed."""
        return stored_scenario(self.folder, self.info)

    @property
    def points(self) -> "pd.DataFrame":
        """A row for each point of the sweep, with its number and its swept values."""
        table = points_table((self._whole or self).scenario)
        return (table if self._point is None else table.slice(self._point, 1)).to_pandas()

    def at(self, point: int) -> "Results":
        """The results at one point of the sweep, with that point's scenario."""
        if self._point is not None:
            if point != self._point:
                raise InputError(f"These are the results at point {self._point}, not {point!r}.")
            return self
        count = len(self._scenarios)
        if not isinstance(point, numbers.Integral) or not 0 <= point < count:
            raise InputError(f"{self.folder} has points 0 to {count - 1}, and no point {point!r}.")
        view = copy.copy(self)
        view._point, view._whole, view.scenario = int(point), self, self._scenarios[point]
        return view

    def table(
        self, name: str, columns: Sequence[str] | None = None, filters: Any = None
    ) -> "pd.DataFrame":
        """A table, or some of it. `filters` is as in pandas: `[("time", ">=", 5), ...]`."""
        for _ in range(2):
            try:
                return self._frame(pa.concat_tables(self._read(name, columns, filters)))
            except _MergedError:
                continue
        return self._frame(pa.concat_tables(self._read(name, columns, filters)))

    def _frame(self, rows: pa.Table) -> "pd.DataFrame":
        """The rows, marked as `sampled` or not: bins do not show whether agents stand for many."""
        frame, settings = rows.to_pandas(), self.info["scenario"]
        if not {"run", "run.agents", "run.method"} & set(swept_settings(settings.get("sweep", {}))):
            agents = settings.get("run", {}).get("agents")
            frame.attrs["sampled"] = bool(agents) and self.source == "tau-leap"
        return frame

    def batches(
        self, name: str, columns: Sequence[str] | None = None, filters: Any = None
    ) -> Iterator["pd.DataFrame"]:
        """A table a part at a time, in order of point, realisation and time.

        A batch may end in the middle of a record. Where it ends depends on the rows alone, so sums
        come out the same to the last digit however the run was divided among workers.
        """
        waiting: list[pa.Table] = []
        count = 0
        for rows in self._read(name, columns, filters):
            waiting.append(rows)
            count += len(rows)
            while count >= BATCH_ROWS:
                joined = pa.concat_tables(waiting)
                yield joined.slice(0, BATCH_ROWS).to_pandas()
                waiting, count = [joined.slice(BATCH_ROWS)], count - BATCH_ROWS
        if count:
            yield pa.concat_tables(waiting).to_pandas()

    @property
    def totals(self) -> "pd.DataFrame":
        """Count, biomass and the ledger, by realisation, time and species."""
        return self.table("totals")

    @property
    def spectra(self) -> "pd.DataFrame":
        """Count and biomass in each bin of weight."""
        return self.table("spectra")

    @property
    def resources(self) -> "pd.DataFrame":
        """Count and biomass in each bin of weight, of the resources that regrow."""
        return self.table("resources")

    @property
    def forcing(self) -> "pd.DataFrame":
        """The factors and the temperature that acted: a row at each change."""
        return self.table("forcing")

    @property
    def traits(self) -> "pd.DataFrame":
        """The mean and variance of each trait, by time and species."""
        return self.table("traits")

    @property
    def individuals(self) -> "pd.DataFrame":
        """Every organism at every record."""
        return self.table("individuals")

    @property
    def cohorts(self) -> "pd.DataFrame":
        """The tagged organisms at every record."""
        return self.table("cohorts")

    @property
    def events(self) -> "pd.DataFrame":
        """What befell the tagged organisms."""
        return self.table("events")

    @property
    def resolution(self) -> "pd.DataFrame":
        """For each species, whether its scatter is real, and the `agents_needed` to make it so."""
        import pandas as pd

        from abm.store.resolution import resolution

        if self.info["source"] not in ENSEMBLES:
            raise InputError(f"{self.folder} was made by a solver, which has no agents to count.")
        if self._point is not None or not self.scenario.sweep:
            return resolution(self.scenario, self.batches)
        tables = {point: self.at(point).resolution for point in range(len(self._scenarios))}
        return self.points.merge(pd.concat(tables, names=["point"]).reset_index(level=0))

    @functools.cached_property
    def _scenarios(self) -> list[Scenario]:
        return [scenario for _, scenario in self.scenario.points()]

    def _damage(self, *faults: str) -> str:
        cure = (
            "--resume (resume=True in Python) runs the missing realisations again."
            if self.info["source"] in ENSEMBLES
            else "Solve it again."
        )
        return f"{self.folder} is damaged. {' '.join(faults)} {cure}"

    def _read(self, name: str, columns: Sequence[str] | None, filters: Any) -> Iterator[pa.Table]:
        """An empty table with the right columns, and then each row group that passes the filter."""
        import pyarrow.dataset as ds
        from pyarrow.fs import LocalFileSystem

        if name not in (known := [*TABLES, *self.tables]):
            raise InputError(f"{name} is not a table. {suggestion(str(name), known)}")
        files = table_files(self.folder, name)
        if name in self._faults and (now := faults(self.folder, read_info(self.folder)).get(name)):
            raise InputError(self._damage(now))
        if not files:
            hint = f" An ensemble records it if the scenario has {_ASKED_FOR_BY.get(name)}."
            raise InputError(f"{self.folder} has no {name} table.{hint * (name in _ASKED_FOR_BY)}")
        if name in self.info.get("partial_tables", ()):
            warnings.warn(
                f"{name} has no rows for the realisations of {self.folder} that were run by a "
                "version of jumpgrowth without that table.",
                stacklevel=3,
            )
        path = next(iter(files.values()))
        checked = ds.ParquetFragmentScanOptions(page_checksum_verification=True)
        parquet = ds.ParquetFileFormat(default_fragment_scan_options=checked)
        try:
            with reading(path) as first:
                schema = with_all_columns(name, first.schema_arrow.empty_table()).schema
            empty, condition = _selection(name, schema, columns, filters)
            yield empty
            for span, path in files.items():
                if self._point in (None, span.point):
                    with naming_damage(path):
                        file = parquet.make_fragment(str(path), LocalFileSystem())
                        yield from _row_groups(name, file, empty.column_names, condition)
        except FileNotFoundError:
            raise _MergedError(
                f"{path} went while it was being read: a run is still writing. Read it again."
            ) from None


def _row_groups(name: str, file: Any, columns: list[str], condition: Any) -> Iterator[pa.Table]:
    if not lacks_columns(name, file.physical_schema):
        for group in file.split_by_row_group(condition):
            yield group.to_table(columns=columns, filter=condition)
        return
    for group in file.split_by_row_group():
        rows = with_all_columns(name, group.to_table())
        yield (rows if condition is None else rows.filter(condition)).select(columns)


class _MergedError(InputError):
    """A run that is still going merged the file into another."""


def _selection(
    name: str, schema: pa.Schema, columns: Sequence[str] | None, filters: Any
) -> tuple[pa.Table, Any]:
    """The chosen columns without rows, and the filter as an expression, both checked."""
    chosen = [columns] if isinstance(columns, str) else schema.names if columns is None else columns
    for column in (*chosen, *_filtered_on(filters)):
        if column not in schema.names:
            hint = suggestion(str(column), schema.names)
            raise InputError(f"{name} has no column {column}. {hint}")
    empty, condition = schema.empty_table(), None
    if filters is not None and not (isinstance(filters, list | tuple) and not filters):
        try:
            condition = pq.filters_to_expression(filters)
            empty.filter(condition)
        except (ValueError, TypeError, IndexError, pa.ArrowException) as error:
            raise InputError(
                f"Cannot filter {name} by {filters!r}: {str(error).splitlines()[0]}. "
                'Filters look like [("time", ">=", 5), ("species", "==", "Cod")].'
            ) from None
    return empty.select(list(dict.fromkeys(chosen))), condition


def _filtered_on(filters: Any) -> Iterator[str]:
    if isinstance(filters, list | tuple) and filters:
        if isinstance(filters[0], str):
            yield filters[0]
        else:
            for inner in filters:
                yield from _filtered_on(inner)
