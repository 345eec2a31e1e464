"""Reads mizer's gear table, which has a row for each gear and each species that it catches."""

import warnings

from abm.errors import suggestion
from abm.readers import cells
from abm.readers.formats import TableLike, read_sheet
from abm.readers.mizer.columns import GEAR_NUMBERS, GearNames, read_row, warn_of_shapeless
from abm.readers.mizer.defaults import MisfitError, Parameters, fill_gear
from abm.readers.sheets import Faults

_KNOWN = ["species", "gear", "sel_func", *GEAR_NUMBERS]


def read_gears(source: TableLike, everyone: list[Parameters]) -> list[Parameters]:
    """Each row, filled in, under its species' name. Without a gear's name, that is the species'."""
    sheet = read_sheet(source, _KNOWN, "gears")
    names = [one.name for one in everyone]
    known, gears = cells.Names(names), GearNames(sheet)
    rows: dict[tuple[str, str], Parameters] = {}
    with Faults() as faults:
        columns = sheet.columns(_KNOWN, faults=faults)
        sheet.require(columns, "species")
        for row, text in enumerate(sheet.texts(columns["species"])):
            if (name := known.find(text)) is None:
                problem = f"{text} is not in the species table. {suggestion(text, names)}"
                faults.note(sheet.fault(row, columns["species"], problem))
            with faults.noted():
                one = read_row(sheet, columns, row, name or text)
                one.offer("gear", one.name)
                gear = one.values["gear"] = gears.spelling(one["gear"])
                if rows.setdefault((gear, one.name), one) is not one:
                    raise sheet.fault(row, None, f"is a second row for {gear} and {one.name}.")
                try:
                    fill_gear(one)
                except MisfitError as error:
                    raise sheet.fault(row, columns[error.args[0]], error.args[1]) from None
    warn_of_shapeless(sheet, rows.values(), ["sel_func"])
    replaced = [key for key in _KNOWN if key != "yield_observed"]
    if idle := [k for k in replaced if any(one.origins.get(k) == "given" for one in everyone)]:
        message = f"{sheet.name} takes the place of the species table's {', '.join(idle)}."
        warnings.warn(message, stacklevel=2)
    return list(rows.values())
