"""A user's table, with messages that name the file, the row and the column."""

import contextlib
import difflib
import math
import re
import warnings
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple, Self

from abm.errors import InputError
from abm.readers import cells
from abm.settings.section import brief


class Rule(NamedTuple):
    """What the numbers of a column must be."""

    holds: Callable[[float], bool]
    wording: str


FINITE = Rule(math.isfinite, "finite")
POSITIVE = Rule(lambda value: 0 < value < math.inf, "positive and finite")
NON_NEGATIVE = Rule(lambda value: 0 <= value < math.inf, "finite and not negative")
WEIGHABLE = Rule(lambda value: 1e-150 <= value <= 1e150, "positive, from 1e-150 to 1e150")
# Narrower than a scenario's own limits, since -99.9 and 99.9 often mark a missing value.
CELSIUS = Rule(lambda value: -90 < value < 90, "in °C, between -90 and 90")
MOST_FAULTS = 40  # in one message


class Faults:
    """Gathers the faults of a `with` block, so that one error at its end lists them all."""

    def __init__(self) -> None:
        self._lines: list[str] = []

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: object, error: BaseException | None, trace: object) -> None:
        if self._lines and (error is None or isinstance(error, InputError)):
            lines = list(dict.fromkeys([*self._lines, *str(error or "").splitlines()]))
            if len(lines) > MOST_FAULTS + 1:
                lines[MOST_FAULTS:] = ["There are more faults than these."]
            raise InputError("\n".join(lines)) from None

    def note(self, error: InputError) -> None:
        """Keep an error for the end."""
        self._lines += str(error).splitlines()

    @contextlib.contextmanager
    def noted(self) -> Iterator[None]:
        """Keep an error of this block for the end, and go on after the block."""
        try:
            yield
        except InputError as error:
            self.note(error)


@dataclass(frozen=True)
class Sheet:
    """A header and the rows under it. A column of row names has an empty heading."""

    name: str
    header: list[str]
    rows: list[Sequence[Any]]
    labels: list[Any]  # for each row, the number that the user's editor shows, or the index
    separator: str = ""

    def place(self, row: int | None = None, column: int | None = None) -> str:
        """Where a cell, a row or a column is."""
        parts = [self.name]
        if row is not None:
            parts.append(f"row {self.labels[row]}")
        if column is not None:
            parts.append(f"column {self.header[column] or column + 1}")
        return ", ".join(parts)

    def fault(self, row: int | None, column: int | None, problem: str) -> InputError:
        """An error that says where it lies."""
        if row == 0 and self.starts_with_units:
            problem += " If this row holds units, remove it or start it with #."
        return InputError(f"{self.place(row, column)}: {problem}")

    @cached_property
    def starts_with_units(self) -> bool:
        """Whether the first row has no number, though the second does."""
        numeric = [any(cells.number(cell) is not None for cell in row) for row in self.rows[:2]]
        return numeric == [False, True]

    def is_empty(self, column: int) -> bool:
        """Whether no row has a value in the column."""
        return all(cells.is_absent(row[column]) for row in self.rows)

    def texts(self, column: int) -> list[str]:
        """A column of names, none of them blank."""
        texts = [cells.tidy(row[column]) for row in self.rows]
        for row, text in enumerate(texts):
            if text in ("", "NA"):
                raise self.fault(row, column, "needs a name.")
        return texts

    def numbers(self, column: int, rule: Rule) -> list[float]:
        """A column with a number in every row."""
        return [value for value in self._column(column, rule, gaps=False) if value is not None]

    def numbers_or_gaps(self, column: int, rule: Rule) -> list[float | None]:
        """A column with a number or None in each row."""
        return self._column(column, rule, gaps=True)

    def _column(self, column: int, rule: Rule, gaps: bool) -> list[float | None]:
        values, faults = [], 0
        with Faults() as found:
            for row in range(len(self.rows)):
                try:
                    if (value := self.number(row, column, rule)) is None and not gaps:
                        raise self.fault(row, column, "needs a number, but has none.")
                    values.append(value)
                except InputError as error:
                    found.note(error)
                    if (faults := faults + 1) > MOST_FAULTS + 1:
                        break
        return values

    def number(self, row: int, column: int, rule: Rule) -> float | None:
        """The number in a cell, or None if it is empty or NA."""
        cell = self.rows[row][column]
        value = float(cell) if cells.is_ordinary(cell) else self._unusual_number(row, column)
        if value is not None and not rule.holds(value):
            raise self.fault(row, column, f"must be {rule.wording}, not {value:g}.")
        return value

    def _unusual_number(self, row: int, column: int) -> float | None:
        cell = self.rows[row][column]
        if cells.is_absent(cell):
            return None
        value = cells.number(cell)
        if value is None:
            raise self.fault(row, column, f"{brief(cells.tidy(cell))} is not a number.")
        mark = cells.doubtful_mark(cell)
        if mark and mark != self._decimal_mark:
            whole = round(value * 1000)
            if (mark, self._decimal_mark) != (",", "."):
                raise self.fault(
                    row,
                    column,
                    f"{cells.tidy(cell)} could mean {whole} or {value:g}. Write {whole}, "
                    f"or {cells.tidy(cell)}0 if the mark is a decimal one.",
                )
            value = float(whole)
        return value

    @cached_property
    def _decimal_mark(self) -> str | None:
        """The decimal mark that the table shows elsewhere, else the one its separator implies."""
        marks = cells.decimal_marks(cell for row in self.rows for cell in row)
        if marks:
            return marks.pop() if len(marks) == 1 else None
        if self.separator == ";":
            return ","
        # With commas between the cells, a comma within one groups thousands.
        commas = (cells.doubtful_mark(cell) == "," for row in self.rows for cell in row)
        return "." if self.separator == "," or not any(commas) else None

    def columns(
        self,
        known: Collection[str],
        aliases: Mapping[str, str] | None = None,
        harmless: Collection[str] = (),
        faults: Faults | None = None,
    ) -> dict[str, int]:
        """The position of each known column. A near miss is refused, and any other warned of.

        With `faults`, a refusal is noted there and not raised.
        """
        if faults is None:
            with Faults() as own:
                return self.columns(known, aliases, harmless, own)
        meanings = {name.casefold(): name for name in known} | dict(aliases or {})
        found: dict[str, int] = {}
        others = []
        exact = {heading.casefold() for heading in self.header}
        run_together = {cells.squashed(key): key for key in (*meanings, *harmless)}
        for column, heading in enumerate(self.header):
            joined = re.sub(r"[ ._-]", "", heading.casefold())  # W Inf, Winf, or R's w.inf
            spelling = run_together.get(joined, joined)
            spelling = heading.casefold() if spelling in exact else spelling
            name = meanings.get(spelling)
            if name in found:
                problem = f"{self.header[found[name]]} and {heading} both give {name}: keep one."
                faults.note(self.fault(None, None, problem))
            elif name:
                found[name] = column
            elif (heading or any(self.header[:column])) and spelling not in harmless:
                others.append(column)
        lacking = {cells.squashed(key): name for key, name in meanings.items() if name not in found}
        for column in list(others):
            bare = cells.squashed(re.split(r"[(\[]", self.header[column])[0])  # less any unit
            if near := difflib.get_close_matches(bare, lacking, n=1, cutoff=0.8):
                problem = (
                    f"is not a known column. Did you mean {lacking[near[0]]}? "
                    "Rename it, or remove it if it is something else."
                )
                faults.note(self.fault(None, column, problem))
                others.remove(column)
                found.setdefault(lacking[near[0]], column)  # so that its cells are checked too
        self.warn_unused(others)
        return found

    def warn_unused(self, columns: Sequence[int]) -> None:
        """Say which columns are skipped, if any."""
        if columns:
            unused = ", ".join(self.header[column] or str(column + 1) for column in columns)
            warnings.warn(f"{self.name}: these columns are not used: {unused}.", stacklevel=2)

    def species_columns(self, known: cells.Names, labels: Collection[Any]) -> dict[int, str]:
        """The species that heads each column bar `labels`. Columns of remarks are warned of."""
        others = {k: known.find(name) for k, name in enumerate(self.header) if name}
        others = {k: name for k, name in others.items() if k not in labels}
        remarks = [k for k, name in others.items() if not (name or self.has_numbers(k))]
        self.warn_unused(remarks)
        return {k: name or self.header[k] for k, name in others.items() if k not in remarks}

    def has_numbers(self, column: int) -> bool:
        """Whether any row has a number in the column, which a column of remarks does not."""
        return any(cells.number(row[column]) is not None for row in self.rows)

    def require(self, found: Mapping[str, int], *names: str) -> None:
        """Insist on at least one of the columns `names`."""
        if not any(name in found for name in names):
            present = brief(", ".join(filter(None, self.header)))
            raise self.fault(None, None, f"needs a column {' or '.join(names)}, but has {present}.")

    def refuse_repeats(self, names: Sequence[str], column: int, keys: Sequence[Any] = ()) -> None:
        """Insist that no two rows have the same name, or else the same one of `keys`."""
        seen: dict[Any, int] = {}
        with Faults() as faults:
            for row, name in enumerate(names):
                if (first := seen.setdefault(keys[row] if keys else name.casefold(), row)) != row:
                    problem = f"{name} is repeated from row {self.labels[first]}: keep one."
                    faults.note(self.fault(row, column, problem))
