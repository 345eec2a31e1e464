"""Reads a table of the organisms that are there at time 0."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from abm.readers import cells
from abm.readers.formats import read_sheet, source_name
from abm.readers.sheets import NON_NEGATIVE, WEIGHABLE, Rule, Sheet

_COLUMNS = ("weight", "species", "maturity_weight", "birth_time", "multiplicity")
_SNAPSHOT_COLUMNS = ("point", "realisation", "time")  # of a stored individuals table


def read_organisms(
    source: Any, maturities: Mapping[str, Any], traits: list[str], species: Any, folder: Path
) -> tuple[dict[str, Any], float]:
    """Organisms, one a row, and their time if they are from a stored `individuals` table.

    `maturities` has each species' maturity weight or None. Without a column, all are of `species`.
    """
    known = [*traits, *_COLUMNS]
    sheet = read_sheet(source, known, "initial.file", folder)
    found = sheet.columns(known, None, {*_SNAPSHOT_COLUMNS, "id", "parent", "cohort"})
    sheet.require(found, "weight")
    found = {key: k for key, k in found.items() if key == "weight" or not sheet.is_empty(k)}
    now = _snapshot_time(sheet)
    rules = {
        "weight": WEIGHABLE,
        "birth_time": Rule(lambda time: -1e300 < time <= now * (1 + 1e-11), f"at most {now:g}"),
        "multiplicity": Rule(lambda n: 1 <= n <= 1e29 and n.is_integer(), "a whole number from 1"),
    }
    organisms: dict[str, Any] = {k: sheet.numbers(found[k], rules[k]) for k in found if k in rules}
    if "species" in found:
        texts, names = sheet.texts(found["species"]), cells.Names(maturities)
        spelling = {text: names.find(text) or text for text in set(texts)}
        organisms["species"] = [spelling[text] for text in texts]
    if (column := found.get("maturity_weight")) is not None:
        only = species if isinstance(species, str) else next(iter(maturities), None)
        everyone = organisms.get("species") or [only] * len(sheet.rows)
        read = sheet.numbers_or_gaps if maturities else sheet.numbers
        pairs = zip(read(column, WEIGHABLE), everyone, strict=True)
        weights = [own or maturities.get(name) for own, name in pairs]
        # If some species has none, no species' can vary, and each species' own is what counts.
        if all(weight is not None for weight in weights):
            organisms["maturity_weight"] = weights
    if named := [name for name in traits if name in found and name not in _COLUMNS]:
        organisms["traits"] = {
            name: sheet.numbers_or_gaps(found[name], WEIGHABLE) for name in named
        }
    if "birth_time" in organisms:  # the snapshot's time becomes time 0, so that ages are kept
        organisms["birth_time"] = [min(time - now, 0.0) for time in organisms["birth_time"]]
    return organisms | {"source": source_name(source, sheet)}, now


def _snapshot_time(sheet: Sheet) -> float:
    """The time of the one snapshot that the rows are from."""
    now = 0.0
    for column, heading in enumerate(sheet.header):
        if heading.casefold() in _SNAPSHOT_COLUMNS:
            first, *others = sheet.numbers(column, NON_NEGATIVE)
            for row, value in enumerate(others, 1):
                if value != first:
                    problem = (
                        f"is {value:g} here but {first:g} above. Keep the rows of one {heading}."
                    )
                    raise sheet.fault(row, column, problem)
            now = first if heading.casefold() == "time" else now
    return now
