"""Reads mizer's interaction matrix."""

import re
import warnings

from abm.readers import cells
from abm.readers.formats import TableLike, read_sheet
from abm.readers.sheets import NON_NEGATIVE, Faults, Sheet
from abm.settings.section import brief


def read_interaction(source: TableLike, names: list[str]) -> dict[str, dict[str, float]]:
    """θ[predator][prey] for the species `names`, matched by name if the matrix has names."""
    known = cells.Names(names)
    sheet = _named(read_sheet(source, names, "interaction"), names, known)
    label = _row_names(sheet, known)
    columns = sheet.species_columns(known, label)
    matrix, prey = list(columns), list(columns.values())
    _require_all(sheet, names, prey, "column")
    if label is not None:
        predators = [known.find(text) or text for text in sheet.texts(label)]
        sheet.refuse_repeats(predators, label)
        _require_all(sheet, names, predators, "row")
    elif len(sheet.rows) == len(prey):
        predators = prey
    else:
        problem = f"has {len(sheet.rows)} rows for {len(prey)} columns, and no row names."
        raise sheet.fault(None, None, f"{problem} Name each row's predator in a first column.")
    if spare := [name for name in dict.fromkeys(prey + predators) if name not in names]:
        message = f"{sheet.name}: left out, as not in the species table: {', '.join(spare)}."
        warnings.warn(message, stacklevel=2)
    values = {}
    with Faults() as faults:
        for name in names:
            with faults.noted():
                values[name] = sheet.numbers(matrix[prey.index(name)], NON_NEGATIVE)
    rows = {name: predators.index(name) for name in names}
    return {eater: {eaten: values[eaten][rows[eater]] for eaten in names} for eater in names}


def _named(sheet: Sheet, names: list[str], known: cells.Names) -> Sheet:
    """A matrix that names nobody, under the species' names in their own order."""
    headings = [heading for heading in sheet.header if heading]
    plain = 2 * sum(cells.number(heading) is not None for heading in headings) > len(sheet.header)
    if any(map(known.find, headings)) or _row_names(sheet, known) is not None:
        return sheet
    # R and pandas number the columns of a matrix that has no names.
    numbers = [re.sub("^[VX]", "", heading) for heading in headings]
    if len(sheet.rows) == len(headings) and any(
        numbers == [str(first + k) for k in range(len(numbers))] for first in (0, 1)
    ):
        rows = [[c for c, h in zip(row, sheet.header, strict=True) if h] for row in sheet.rows]
        labels = sheet.labels
    elif plain:
        rows, labels = [sheet.header, *map(list, sheet.rows)], [1, *sheet.labels]
    else:
        return sheet
    if not len(rows) == len(rows[0]) == len(names):
        problem = f"names no species, and has {len(rows)} rows of {len(rows[0])} numbers"
        raise sheet.fault(None, None, f"{problem} for {len(names)} species. Give it their names.")
    warnings.warn(
        f"{sheet.name}: names no species, so its rows (predators) and columns (prey) are taken "
        f"in the order of the species table: {', '.join(names)}.",
        stacklevel=2,
    )
    return Sheet(sheet.name, names, list(rows), labels, sheet.separator)


def _row_names(sheet: Sheet, known: cells.Names) -> int | None:
    """The column that names the predators, under any heading or none. Row numbers name nobody."""
    others = [k for k, heading in enumerate(sheet.header) if not known.find(heading)]
    named = {k: sum(bool(known.find(cells.tidy(row[k]))) for row in sheet.rows) for k in others}
    if any(named.values()):
        return max(others, key=named.__getitem__)
    # Words that are no species' name may still be meant as names, so position must not decide.
    return next((k for k in others if not (sheet.has_numbers(k) or sheet.is_empty(k))), None)


def _require_all(sheet: Sheet, names: list[str], found: list[str], kind: str) -> None:
    problems = []
    if twice := [name for name in names if found.count(name) > 1]:
        problems.append(f"has more than one {kind} for {', '.join(twice)}: keep one.")
    if missing := [name for name in names if name not in found]:
        spare = [other for other in found if other not in names]
        hint = f" It has {brief(', '.join(spare))}, not in the species table." if spare else ""
        problems.append(f"has no {kind} for {', '.join(missing)}.{hint}")
    if problems:
        raise sheet.fault(None, None, " It ".join(problems))
