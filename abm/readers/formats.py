"""Finds the table in delimited text, an xlsx workbook or a DataFrame."""

import csv
import io
import itertools
import os
import re
import sys
import warnings
import zipfile
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias

from abm.errors import InputError
from abm.readers import cells
from abm.readers.sheets import Sheet
from abm.readers.text import MOST_BYTES, decode, read_bytes
from abm.settings.section import brief

if TYPE_CHECKING:
    import pandas as pd

TableLike: TypeAlias = "str | os.PathLike[str] | pd.DataFrame"
_Rows = list[tuple[int, Sequence[Any]]]  # the rows that hold something, each with its number

HEADER_WITHIN = 30  # rows, not counting empty ones
MOST_COLUMNS = 2000
EXCEL_ROWS = 2**20
MOST_CELLS = 10_000_000
# #N/A and #REF! are cells, and #1 may be. Backticks are around a table that was copied from a page.
_NOTE = re.compile("#(?![A-Z/0]+[!?]|N/A|[0-9])|```")
_ROW_NAMES = re.compile(r"unnamed: 0|\.\.\.1", re.I)  # as pandas and readr head them


def is_frame(value: Any) -> bool:
    """Whether this is a DataFrame. Nobody has one before pandas is imported, which is slow."""
    return isinstance(value, getattr(sys.modules.get("pandas"), "DataFrame", ()))


def read_sheet(
    source: Any, expected: Iterable[str], what: str, folder: Path = Path(), bare: bool = False
) -> Sheet:
    """The table in a file or a DataFrame. Its header is the row with the most `expected` names.

    A table that may be `bare`, and has no header, gets its columns' numbers for one.
    """
    if is_frame(source):
        return _from_frame(source, f"the {what} DataFrame")
    if not isinstance(source, str | os.PathLike):
        raise InputError(f"{what} must be a file's name or a DataFrame, not {brief(source)}.")
    path = folder / os.path.expanduser(source)  # noqa: PTH111 (Path's raises for an unknown user)
    data, names = read_bytes(path), {cells.squashed(name) for name in expected} - {""}
    if data.startswith(b"PK\x03\x04"):
        return _from_workbook(data, path.name, names, bare)
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(f"{path.name}: is an old or locked Excel file. Save it as xlsx or CSV.")
    return _from_text(decode(data, path.name), path.name, names, bare)


def source_name(source: Any, sheet: Sheet) -> str:
    """What a scenario records of where a table came from."""
    return "DataFrame" if is_frame(source) else sheet.name


def _from_frame(frame: "pd.DataFrame", name: str) -> Sheet:
    import pandas as pd

    header = [cells.tidy(heading) for heading in frame.columns]
    rows = frame.astype(object).where(frame.notna(), None).to_numpy().tolist()
    if not frame.index.equals(pd.RangeIndex(len(frame))) or frame.index.name:
        heading = cells.tidy(frame.index.name)
        header = ["" if heading in header else heading, *header]
        kept = zip(frame.index.tolist(), rows, strict=True)
        rows = [[label, *row] if _filled(row) else [] for label, row in kept]
    return _sheet(name, header, list(_occupied(zip(frame.index, rows, strict=True), name)))


def _from_text(text: str, name: str, expected: set[str], bare: bool) -> Sheet:
    separators: Iterable[str] = "\t;,| "
    if declared := re.match(r'"?sep=([^"\n])"?\n', text):  # Excel's hint
        separators, text = declared[1], text[declared.end() - 1 :]

    def fit(separator: str) -> tuple[int, bool, int, bool]:
        try:
            top = list(itertools.islice(_split(text, separator, name), HEADER_WITHIN))
        except InputError:
            top = list(_split(text[:10_000], separator, name, strict=False))
        start, score = _find_header(top, expected)
        numbers = sum(cells.number(cell) is not None for _, row in top[start:] for cell in row)
        # Under a lone heading, a comma or a space is part of a number, unless after a quoted name.
        lone = bool(top) and len(top[start][1]) == 1 and separator in ", "
        split_up = lone and not any(_quoted(text, line) for line, _ in top[start + 1 : start + 2])
        several = bool(top) and len(top[start][1]) > 1
        # Spaces come last, since they also part the numbers of a date or a name.
        return (
            score,
            several and numbers > 0 and separator != " ",
            numbers * (not split_up),
            several,
        )

    separator = max(separators, key=fit)
    rows = list(_split(text, separator, name))
    header, body = _cut(rows, expected, bare)
    width = max((k + 1 for k, heading in enumerate(header) if heading), default=0)
    if "#" in text:
        above = rows[-len(body) - 1][0] if len(rows) > len(body) else 0  # notes there hide no row
        lines = [""] * above + text.split("\n")[above:]
        body = _without_notes(lines, body, width, separator, name)
    # R's write.table gives row names no heading, not even an empty one.
    if body and all(len(row) == len(header) + 1 for _, row in body):
        line, row = body[0]
        named = _quoted(text, line) or row[0] in (*header, *row[1:2])
        if named and any(cells.tidy(row[-1]) for _, row in body):
            header, width = ["", *header], width + 1
    for line, row in body:
        if len(row) < width:
            raise InputError(
                f"{name}, row {line}: has {len(row)} of the header's {width} cells. "
                "Write NA for a value that is missing, and start a note with #."
            )
    return _sheet(name, header, body, separator)


def _without_notes(lines: list[str], body: _Rows, width: int, separator: str, name: str) -> _Rows:
    """Keeps a row such as `#1 stock,…` among names, and warns of any other that is lost."""
    numbered = {line for line, _ in body if re.match("#[0-9]", lines[line - 1])}
    of_names = all(_is_word(row[0]) for line, row in body if line not in numbered)

    def has_values(row: Sequence[Any]) -> bool:
        return any(cells.number(cell) is not None for cell in row[1:])

    body = [(n, row) for n, row in body if n not in numbered or (of_names and has_values(row))]
    kept = {line for line, _ in body}
    for line, text in enumerate(lines, 1):
        lost = text.startswith("#") and line not in kept and separator != " "
        if lost and has_values(row := text.split(separator)) and 0 <= len(row) - width <= 1:
            warnings.warn(
                f"{name}, row {line}: is skipped, since it starts with #. "
                f"If {brief(row[0])} is a name, put it in quotation marks.",
                stacklevel=2,
            )
    return body


def _quoted(text: str, line: int) -> bool:
    return text.split("\n", line)[line - 1].startswith('"')


def _split(
    text: str, separator: str, name: str, strict: bool = True
) -> Iterator[tuple[int, Sequence[Any]]]:
    # A note becomes an empty line, which keeps the rows' numbers.
    lines = ("\n" if _NOTE.match(line) else line for line in io.StringIO(text))
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)

    def numbered() -> Iterator[tuple[int, list[str]]]:
        start = 1
        try:
            for row in reader:
                if strict and reader.line_num > start:
                    _refuse_swallowed_rows(row, separator)
                yield start, row
                start = reader.line_num + 1
        except (csv.Error, ValueError) as error:
            if strict:
                raise InputError(f"{name}, row {start}: cannot be read: {error}.") from None

    return _occupied(numbered(), name)


def _refuse_swallowed_rows(row: list[str], separator: str) -> None:
    """A quoted cell may span lines, but not lines that are themselves rows of the table."""
    for cell in row:
        for line in cell.split("\n")[1:]:
            parts = line.split(separator)
            if len(parts) >= len(row) and any(cells.number(part) is not None for part in parts):
                raise ValueError("a quotation mark is not closed")


def _from_workbook(data: bytes, name: str, expected: set[str], bare: bool) -> Sheet:
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            if sum(member.file_size for member in archive.infolist()) > MOST_BYTES:
                raise InputError(f"{name}: unpacks to over the limit of {MOST_BYTES // 10**6} MB.")
        with warnings.catch_warnings(action="ignore"):  # of styles that openpyxl does not know
            pages = {title: rows for title, rows in _pages(data, name) if rows}
    except InputError:
        raise
    except Exception as error:  # a damaged workbook fails in many ways, within zip and XML
        raise InputError(f"{name}: is not an xlsx workbook ({error}). Save it as CSV.") from None
    scores = {title: _find_header(rows, expected)[1] for title, rows in pages.items()}
    best = [title for title, score in scores.items() if score == max(scores.values())]
    if len(best) > 1:
        raise InputError(
            f"{name}: the table could be on any of the sheets {', '.join(best)}. "
            "Save the one that you mean as a file of its own."
        )
    return _sheet(name, *_cut(pages[best[0]] if best else [], expected, bare))


def _pages(data: bytes, name: str) -> Iterator[tuple[str, _Rows]]:
    import openpyxl

    # A formula that was never calculated has no value, and must not pass for an empty cell.
    books = [
        openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=calculated)
        for calculated in (True, False)
    ]
    for values, formulas in zip(*(book.worksheets for book in books), strict=True):
        values.reset_dimensions()  # some programs state them wrongly
        formulas.reset_dimensions()
        rows = (
            [
                formula if cell.value is None and cell.data_type != "str" else cell.value
                for cell, formula in zip(*pair, strict=True)
            ]
            for pair in zip(values.rows, formulas.values, strict=True)
        )
        yield values.title, list(_occupied(enumerate(itertools.islice(rows, EXCEL_ROWS), 1), name))
        if next(rows, None) is not None:
            raise ValueError(f"it has a row past row {EXCEL_ROWS:,}")


def _filled(row: Sequence[Any]) -> bool:
    return any(map(cells.tidy, row))


def _occupied(
    rows: Iterable[tuple[int, Sequence[Any]]], name: str
) -> Iterator[tuple[int, Sequence[Any]]]:
    count = 0
    for line, row in rows:
        count += len(row) + 1
        if count > MOST_CELLS:
            raise InputError(f"{name}: has over {MOST_CELLS:,} cells, which is the limit.")
        if _filled(row):
            yield line, row


def _find_header(rows: _Rows, expected: set[str]) -> tuple[int, int]:
    """The header's position, and how many of the expected names it has."""
    top = [row[:MOST_COLUMNS] for _, row in rows[:HEADER_WITHIN]]
    scores = [len(expected & {cells.squashed(cells.tidy(cell)) for cell in row}) for row in top]
    score = max(scores, default=0)
    if score:
        start = scores.index(score)
        if scores[start + 1 : start + 2] != [score]:  # else the names may run down a column
            return start, score
    else:
        counts = [sum(cells.number(cell) is not None for cell in row) for row in top]
        start = next((k for k, count in enumerate(counts) if count >= min(max(counts), 2)), 0)
        if start and not _is_title(top[start - 1], top[start]):
            start -= 1
    # A row with a faulty cell must not pass for the header, nor those above it for a title.
    while start and _is_data(top[start], expected) and not _is_title(*top[start - 1 : start + 1]):
        start -= 1
    return start, score


def _is_data(row: Sequence[Any], expected: set[str]) -> bool:
    """Whether at least half of its cells are numbers or NA, which are not among the names."""
    texts = [text for text in map(cells.tidy, row) if text]
    values = [text for text in texts if not (_is_word(text) or cells.squashed(text) in expected)]
    return 2 * len(values) >= len(texts)


def _is_title(row: Sequence[Any], below: Sequence[Any]) -> bool:
    """Whether it is too short to head the row below."""
    own, others = ([cell for cell in each if cells.tidy(cell)] for each in (row, below))
    corner = not cells.tidy(row[0]) or 1 < len(row) == len(below) - 1  # above the rows' names
    return len(own) < len(others) - corner and all(map(_is_word, own))


def _cut(rows: _Rows, expected: set[str], bare: bool) -> tuple[list[str], _Rows]:
    """The header and the rows below it. Whatever is above is a title."""
    if not rows:
        return [], []
    start, _ = _find_header(rows, expected)
    header, body = [cells.tidy(cell) for cell in rows[start][1]], rows[start + 1 :]
    given = [heading for heading in header if heading]
    if bare and _is_data(header, expected) and not (len(given) == len(body) and is_count(given)):
        body = rows[start:]
        used = {k for _, row in body for k, cell in enumerate(row) if cells.tidy(cell)}
        header = [str(k + 1) if k in used else "" for k in range(max(used) + 1)]
    return header, body


def is_count(texts: list[str]) -> bool:
    """Whether they count up from 0 or 1, as R and pandas number what has no names."""
    return any(texts == [str(first + k) for k in range(len(texts))] for first in (0, 1))


def _is_word(cell: Any) -> bool:
    return not cells.is_absent(cell) and cells.number(cell) is None


def _sheet(name: str, header: list[str], body: _Rows, separator: str = "") -> Sheet:
    """Square the table off, without its empty columns."""
    if not body:
        raise InputError(f"{name}: needs a header and at least one row below it.")
    header = ["" if _ROW_NAMES.fullmatch(heading) else heading for heading in header]
    used = {k for k, heading in enumerate(header) if heading}
    first_named = min(used, default=0)
    for k in set(range(len(header))) - used:  # row names may have been moved to any place
        if all(k < len(row) and _is_word(row[k]) for _, row in body):
            used.add(k)
    for line, row in body:
        for k, cell in enumerate(row):
            if k not in used and not cells.is_absent(cell):
                if k > first_named:
                    raise InputError(
                        f"{name}, row {line}, column {k + 1}: {brief(cell)} has no heading. "
                        "Give it one, or look for a separator too many in this row."
                    )
                used.add(k)
    if len(used) > MOST_COLUMNS or len(used) * len(body) > MOST_CELLS:
        raise InputError(f"{name}: is past {MOST_COLUMNS:,} columns or {MOST_CELLS:,} cells.")
    kept = sorted(used)
    rows: list[Sequence[Any]] = [
        [row[k] if k < len(row) else None for k in kept] for _, row in body
    ]
    header = [header[k] if k < len(header) else "" for k in kept]
    return Sheet(name, header, rows, [line for line, _ in body], separator)
