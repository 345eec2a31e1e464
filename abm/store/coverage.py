"""Which rows a folder's tables hold and which they lack, judged by the names of their files."""

import bisect
import contextlib
import math
import os
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

from abm.scenario.cases import swept_settings
from abm.store.info import ENSEMBLES, stored_scenario, stored_tables
from abm.store.journal import table_files
from abm.store.parts import Position, Span


def joined(spans: Iterable[Span]) -> list[Span]:
    """The same rows in order, as the fewest spans."""
    runs: list[Span] = []
    for span in sorted(spans):
        if runs and runs[-1].point == span.point and runs[-1].end >= span.start:
            runs[-1] = runs[-1]._replace(end=max(runs[-1].end, span.end))
        elif span.start < span.end:
            runs.append(span)
    return runs


def without(spans: Iterable[Span], others: Sequence[Span]) -> list[Span]:
    """The rows of `spans` that are not in `others`, which must be `joined`."""
    left = []
    for point, start, end in joined(spans):
        k = bisect.bisect_right(others, (point, start), key=lambda span: (span.point, span.end))
        while k < len(others) and (others[k].point, others[k].start) < (point, end):
            left.append(Span(point, start, others[k].start))
            start, k = others[k].end, k + 1
        left.append(Span(point, start, end))
    return joined(left)


def whole_run(realisations: Iterable[int]) -> list[Span]:
    """All the rows, given the number of realisations at each point."""
    return [Span(point, Position(0), Position(n)) for point, n in enumerate(realisations)]


def faults(folder: Path, info: dict[str, Any]) -> dict[str, str]:
    """A sentence for each table that lacks rows, holds some twice, or has a file cut short."""
    # A run that is going only adds rows, so a later listing must hold all that this one does.
    due = [span for name in stored_tables(info) for span in table_files(folder, name)]
    if info["finished"] and (info["source"] in ENSEMBLES or "tables" in info):
        due += whole_run(_realisations(folder, info))
    found = {name: _fault(name, table_files(folder, name), due) for name in stored_tables(info)}
    return {name: fault for name, fault in found.items() if fault}


def _fault(name: str, files: dict[Span, Path], due: list[Span]) -> str | None:
    reached = (0, Position(0))
    for span, path in files.items():
        if (span.point, span.start) < reached:
            return f"{name}/{span.name} repeats rows of the file before it."
        reached = span.point, span.end
        with contextlib.suppress(FileNotFoundError, PermissionError), path.open("rb") as file:
            file.seek(max(0, file.seek(0, os.SEEK_END) - 4))
            if file.read() != b"PAR1":  # how every Parquet file ends
                return f"{name}/{span.name} is damaged: it was cut short."
    if gaps := without(due, joined(files)):
        return f"{name} lacks rows: no file covers {gaps[0].name.removesuffix('.parquet')}."
    return None


def _realisations(folder: Path, info: dict[str, Any]) -> list[int]:
    sweep = info["scenario"].get("sweep", {})
    count = info["scenario"].get("run", {}).get("realisations")
    if isinstance(count, int) and not {"run", "run.realisations"} & set(swept_settings(sweep)):
        return [count] * math.prod(map(len, sweep.values()))  # without validating every point
    return [point.run.realisations for _, point in stored_scenario(folder, info).points()]
