"""Writes a changed copy of a scenario, with long curves in files beside it."""

import csv
import io
import os
import re
import unicodedata
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import tomli_w

from abm.errors import InputError
from abm.files import write_files
from abm.readers.commented import edited, toml
from abm.readers.files import scenario_source
from abm.scenario.scenario import Scenario, ScenarioLike

MOST_POINTS_IN_A_LINE = 4
Step = tuple[Mapping[str, Any], Scenario, str]  # changes, the scenario after them, and their note


class CurveFiles:
    """Gathers the `tables` that go in `folder`. Without a folder, every curve stays in the text."""

    def __init__(self, folder: str | None, exact: bool = False) -> None:
        self.folder, self._exact = folder, exact
        self.tables: dict[str, bytes] = {}

    def placed(self, value: Any, name: str) -> Any:
        """`value`, with a reference to a file for each long curve in it."""
        if isinstance(value, list):
            owners = [part.get("species", "") if isinstance(part, dict) else "" for part in value]
            return [self.placed(v, f"{who}-{name}") for v, who in zip(value, owners, strict=True)]
        if not isinstance(value, dict):
            return value
        if value.keys() != {"at", "values"}:
            return {key: self.placed(part, name) for key, part in value.items()}
        if self.folder is None or len(value["at"]) <= MOST_POINTS_IN_A_LINE:
            return value
        file = self._unused(name)
        self.tables[file] = csv_bytes(list(value), zip(*value.values(), strict=True), self._exact)
        return {"file": f"{self.folder}/{file}"}

    def _unused(self, name: str) -> str:
        """A file's name that is safe on any system, and is not yet taken in any letter case."""
        plain = unicodedata.normalize("NFKD", name).encode("ascii", "ignore").decode()
        stem = re.sub(r"[^a-z0-9]+", "-", plain.lower())[-100:].strip("-")
        names = (f"{stem}-{k}.csv" if k > 1 else f"{stem}.csv" for k in range(1, 10**6))
        return next(name for name in names if name not in self.tables)


def csv_bytes(header: Sequence[str], rows: Iterable[Sequence[Any]], exact: bool = False) -> bytes:
    """A table, with its numbers as a scenario file has them."""
    text = io.StringIO()
    cells = ([toml(c, exact) if isinstance(c, float) else c for c in row] for row in rows)
    csv.writer(text, lineterminator="\n").writerows([header, *cells])
    return text.getvalue().encode()


def write_changed(source: ScenarioLike, steps: Iterable[Step], path: Path, overwrite: bool) -> Path:
    """Write `source` to `path` after some steps of change. A file keeps its comments."""
    if isinstance(source, Scenario):
        text, folder = tomli_w.dumps(source.to_dict()), path.parent
    else:
        text, folder = scenario_source(source), Path(source).parent
    curves = CurveFiles(f"{path.stem}-curves", exact=True)
    for changes, result, note in steps:
        text = edited(text, changes, result, note, folder, path.parent, curves.placed)
        folder = path.parent
    files = {path.parent / f"{curves.folder}/{name}": data for name, data in curves.tables.items()}
    for file in (path, *files):
        if os.path.lexists(file) and not overwrite:
            raise InputError(f"{file} already exists. Choose another name, or ask to overwrite it.")
    write_files(files | {path: text.encode()})
    return path
