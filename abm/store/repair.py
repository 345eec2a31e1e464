"""What a resumed run can keep of a folder, and the change that leaves just that."""

import logging
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import NamedTuple

import pyarrow.parquet as pq

from abm.errors import InputError
from abm.files import Content
from abm.store.checkpoints import checkpoint_path, stored_checkpoints
from abm.store.coverage import joined, without
from abm.store.journal import table_files
from abm.store.parts import Position, Span, lacks_columns, reading, rewritten

log = logging.getLogger("jumpgrowth")


class Repair(NamedTuple):
    """The rows that every table holds once these files are added and removed."""

    kept: list[Span]
    add: dict[str, Content]
    remove: list[str]


def plan_repair(
    folder: Path, tables: Sequence[str], can_continue: Callable[[int, Position], bool]
) -> Repair:
    """Keep the realisations that are whole in all `tables`, and those that can be continued.

    Every file is read, and nothing is changed.
    """
    files = {name: table_files(folder, name) for name in tables}
    sound = {name: _sound(files[name]) for name in tables}
    stored = joined(span for name in tables for span in files[name])
    gaps = {name: without(stored, joined(sound[name])) for name in tables}
    if damaged := [name for name in tables if gaps[name]]:
        log.warning("Rows of %s are missing or damaged, and will be run again.", ", ".join(damaged))
    kept = []
    for point, start, end in without(stored, joined(gap for n in tables for gap in gaps[n])):
        start = Position(start.realisation + bool(start.segment))
        if end.segment and start < end:
            # A file can be cut between realisations, but not between the segments of one.
            ends = all((point, end) in {(s.point, s.end) for s in sound[n]} for n in tables)
            end = end if ends and can_continue(point, end) else Position(end.realisation)
        kept.append(Span(point, start, end))
    repair = Repair(joined(kept), {}, [])
    needed = {checkpoint_path(span.point, span.end) for span in repair.kept}
    repair.remove.extend(set(stored_checkpoints(folder)) - needed)
    dropped = without(stored, repair.kept)
    for name in tables:
        for span, path in files[name].items():
            parts = without([span], dropped) if span in sound[name] else []
            if parts != [span] or lacks_columns(name, pq.read_schema(path)):
                repair.remove.append(f"{name}/{span.name}")
                repair.add.update({f"{name}/{p.name}": rewritten(name, [path], p) for p in parts})
    return repair


def _sound(files: dict[Span, Path]) -> set[Span]:
    """The files that can be read to their ends, with no rows twice."""
    spans, reached = set(), (0, Position(0))
    longest_first = sorted(files, key=lambda span: span.end, reverse=True)
    for span in sorted(longest_first, key=lambda span: (span.point, span.start)):
        if reached <= (span.point, span.start) and _is_readable(files[span]):
            spans.add(span)
            reached = span.point, span.end
    return spans


def _is_readable(path: Path) -> bool:
    try:
        with reading(path) as file:
            for group in range(file.num_row_groups):
                file.read_row_group(group, use_threads=False)
    except InputError:
        return False
    return True
