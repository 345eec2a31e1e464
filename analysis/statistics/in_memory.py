"""A solution or a Mesa model, read as the folder of a run is."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any, Protocol, Self, runtime_checkable

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from abm.errors import InputError
from abm.scenario import Scenario
from abm.store.resolution import resolution


@runtime_checkable
class Solved(Protocol):
    """What `solve` returns."""

    scenario: Scenario
    solver: str


class Model(Protocol):
    """A `SizeSpectrumModel`, without importing Mesa."""

    @property
    def settings(self) -> Scenario: ...

    def table(self, name: str) -> pd.DataFrame: ...


class InMemory:
    """The part of `Results` that statistics use. There is one point."""

    def __init__(self, scenario: Scenario, source: str, read: Callable[[str], Any]) -> None:
        self.scenario, self.source, self._read = scenario, source, read
        self.points = pd.DataFrame({"point": [0]})

    @classmethod
    def of(cls, source: Any) -> Self | None:
        """The tables of a solution or of a model. None for anything else."""
        if isinstance(source, Solved) and hasattr(source, "totals"):
            return cls(source.scenario, source.solver, lambda name: getattr(source, name, None))
        if isinstance(settings := getattr(source, "settings", None), Scenario):
            return cls(settings, settings.run.method, source.table)
        return None

    def at(self, point: int) -> Self:
        return self

    def has(self, name: str) -> bool:
        """Whether the table has any rows."""
        return (rows := self._read(name)) is not None and bool(len(rows))

    def table(
        self, name: str, columns: Sequence[str] | None = None, filters: Any = None
    ) -> pd.DataFrame:
        """As `Results.table`."""
        if (frame := self._read(name)) is None:
            raise InputError(f"A solution has no {name} table.")
        rows = pa.Table.from_pandas(frame, preserve_index=False)
        if filters:
            rows = rows.filter(pq.filters_to_expression(filters))
        if missing := [column for column in columns or () if column not in frame]:
            raise InputError(f"{name} has no column {missing[0]}.")
        return (rows.select(list(dict.fromkeys(columns))) if columns else rows).to_pandas()

    def batches(
        self, name: str, columns: Sequence[str] | None = None, filters: Any = None
    ) -> Iterator[pd.DataFrame]:
        """The table, in one part."""
        if len(rows := self.table(name, columns, filters)):
            yield rows

    @property
    def resolution(self) -> pd.DataFrame:
        """As `Results.resolution`."""
        return resolution(self.scenario, self.batches)
