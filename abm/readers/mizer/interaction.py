"""Reads mizer's interaction matrix."""

import re
import warnings

import numpy as np

from abm.readers import cells
from abm.readers.formats import TableLike, is_count, read_sheet
from abm.readers.sheets import NON_NEGATIVE, Faults, Sheet
from abm.settings.section import brief


def read_interaction(source: TableLike, names: list[str]) -> dict[str, dict[str, float]]:
    """θ[predator][prey] for the species `names`, matched by name if the matrix has names."""
    known = cells.Names(names)
    if isinstance(source, np.ndarray) and source.ndim == 2:
        import pandas as pd

        source = pd.DataFrame(source)
    sheet = _named(read_sheet(source, names, "interaction", bare=True), names, known)
    label = _row_names(sheet, known)
    columns = sheet.species_columns(known, [label])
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
    """A matrix whose columns are only numbered, under the names that its rows have or imply."""
    if any(map(known.find, sheet.header)):
        return sheet
    label = _row_names(sheet, known)
    columns = [k for k, heading in enumerate(sheet.header) if heading and k != label]
    if not all(re.fullmatch(r"([VX]|\.\.\.)?[0-9]+", sheet.header[k]) for k in columns):
        return sheet
    numbered = label is None and len(columns) == len(sheet.rows) + 1 == len(names) + 1
    if numbered and is_count([cells.tidy(row[columns[0]]) for row in sheet.rows]):
        del columns[0]
    if label is None:
        prey, order = names, "its rows (predators) and columns (prey) are taken in the order of"
        lack, order = "names no species", f"{order} the species table"
    else:
        prey, lack = sheet.texts(label), "names no prey"
        order = "its columns are taken in the order of its rows"
    if not len(sheet.rows) == len(columns) == len(prey):
        raise sheet.fault(
            None,
            None,
            f"{lack}, and has {len(sheet.rows)} rows of {len(columns)} numbers for {len(prey)} "
            f"species ({brief(', '.join(prey))}). Give each species a row and a column, in that "
            "order. Or name the prey in a first row, and the predators in a first column.",
        )
    warnings.warn(f"{sheet.name}: {lack}, so {order}: {', '.join(prey)}.", stacklevel=2)
    rows = [[row[k] for k in columns] for row in sheet.rows]
    return Sheet(sheet.name, prey, list(rows), sheet.labels, sheet.separator)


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
