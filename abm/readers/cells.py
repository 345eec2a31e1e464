"""What one cell of a table says: a name, a number in any country's spelling, or nothing."""

import re
import unicodedata
from collections.abc import Iterable
from typing import Any

from abm.settings.section import brief, read_number

_ABSENT = {"", "na", "n/a", "#n/a", "<na>", "nan", "null"}
# A true minus, and the full-width signs of East Asian keyboards.
_WIDE = {ord("−"): "-"} | {code + 0xFEE0: chr(code) for code in range(0x21, 0x7F)}
_PLAIN = re.compile(r"[+-]?(([0-9]+(\.[0-9]*)?|\.[0-9]+)(e[+-]?[0-9]+)?|inf|infinity)", re.I)
_EITHER = re.compile(r"[+-]?[1-9][0-9]{0,2}([.,])[0-9]{3}")  # 1,234: thousands or decimals
_GROUPED = re.compile(r"[+-]?[1-9][0-9]{0,2}([., '’])[0-9]{3}(\1[0-9]{3})*((?!\1)[.,][0-9]+)?")


def tidy(cell: Any) -> str:
    """A cell as text, without stray or invisible spaces."""
    if isinstance(cell, float) and cell.is_integer() and abs(cell) < 1e15:
        cell = int(cell)
    try:
        text = "" if cell is None else str(cell)
    except ValueError:  # a whole number of thousands of digits
        text = brief(cell)
    if not text.isascii():
        text = unicodedata.normalize("NFC", re.sub("[\u200b\u2060\ufeff]", "", text))
    return " ".join(text.split())


def is_absent(cell: Any) -> bool:
    """Whether the cell is empty, or says that it has no value."""
    return tidy(cell).lower() in _ABSENT


def squashed(name: str) -> str:
    """A name's letters and digits, which survive R's way of mending names."""
    return re.sub(r"[\W_]", "", unicodedata.normalize("NFKC", name).casefold())


def doubtful_mark(cell: Any) -> str | None:
    """The mark in a number such as 1,234, which means different things in different countries."""
    match = _EITHER.fullmatch(tidy(cell).translate(_WIDE)) if isinstance(cell, str) else None
    return match[1] if match else None


def is_ordinary(cell: Any) -> bool:
    """Whether `float` reads the cell as it is, which saves time in a table of a million rows."""
    return isinstance(cell, str) and bool(_PLAIN.fullmatch(cell)) and not _EITHER.fullmatch(cell)


def number(cell: Any) -> float | None:
    """The cell's number, or None if it holds none. A doubtful mark is taken as the decimal one."""
    if not isinstance(cell, str):
        try:
            return read_number(cell)
        except ValueError:
            return None
    text = tidy(cell).translate(_WIDE)
    if not _EITHER.fullmatch(text) and (grouped := _GROUPED.fullmatch(text)):
        text = text.replace(grouped[1], "")
    text = text.replace(",", ".")
    return float(text) if _PLAIN.fullmatch(text) else None


def decimal_marks(cells: Iterable[Any]) -> set[str]:
    """The marks that some cell uses for decimals beyond doubt."""
    marks = set()
    for cell in cells:
        if not isinstance(cell, str) or ("." in marks and "," not in cell):
            continue
        last = re.search(r"([.,])[^.,]*$", cell)
        if last and last[1] not in marks and not doubtful_mark(cell) and number(cell) is not None:
            marks.add(last[1] if cell.count(last[1]) == 1 else {".": ",", ",": "."}[last[1]])
    return marks


class Names:
    """Finds which of some names is meant, whatever its letter case, spaces and punctuation."""

    def __init__(self, names: Iterable[str]) -> None:
        self._meant: dict[tuple[int, str], list[str]] = {}
        for name in names:
            for form in self._forms(name):
                self._meant.setdefault(form, []).append(name)

    @staticmethod
    def _forms(name: str) -> list[tuple[int, str]]:
        return list(enumerate([name, tidy(name).casefold(), squashed(name) or name]))

    def find(self, written: str) -> str | None:
        """The one name that fits, if there is one."""
        fits = (self._meant.get(form, []) for form in self._forms(written))
        return next((names[0] for names in fits if len(names) == 1), None)
