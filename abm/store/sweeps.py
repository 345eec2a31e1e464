"""The columns that a sweep adds to every table."""

import itertools
import json
import math
from collections.abc import Sequence
from typing import Any

import pyarrow as pa

from abm.scenario import Scenario
from abm.scenario.cases import label_at
from abm.tables import TABLES

_TAKEN = {column for dtype in TABLES.values() for column in dtype.names or ()}


def points_table(scenario: Scenario) -> pa.Table:
    """A row for each point: its number and its swept values. One row if there is no sweep."""
    grid = list(itertools.product(*scenario.sweep.values()))
    columns = {"point": pa.array(range(len(grid)), pa.int64())}
    for key, values in zip(scenario.sweep, zip(*grid, strict=True), strict=True):
        labels = [label_at(key, value) for value in values]
        columns[f"sweep.{key}" if key in _TAKEN else key] = _column(labels)
    return pa.table(columns)


def swept_columns(scenario: Scenario) -> list[dict[str, pa.Scalar]]:
    """What each point adds to each of its rows."""
    if not scenario.sweep:
        return [{}]
    table = points_table(scenario)
    return [dict(zip(table.column_names, row, strict=True)) for row in zip(*table, strict=True)]


def _column(values: Sequence[Any]) -> pa.Array:
    """One type for all the points, so that all the files of a table agree."""
    values = [None if value == math.inf else value for value in values]  # as run.json has it
    given = [value for value in values if value is not None]
    kinds = set(map(type, given))
    if kinds == {bool} or kinds == {str} or (kinds == {int} and max(map(abs, given)) < 2**63):
        return pa.array(values)
    if kinds <= {int, float}:
        return pa.array([value if value is None else float(value) for value in values], "float64")
    return pa.array([None if v is None else json.dumps(v, ensure_ascii=False) for v in values])
