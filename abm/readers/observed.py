"""Reads a table of observed biomasses and yields."""

from abm.errors import suggestion
from abm.readers import cells
from abm.readers.formats import TableLike, read_sheet
from abm.readers.sheets import NON_NEGATIVE, Faults

OBSERVED = ("biomass_observed", "biomass_cutoff", "yield_observed")


def read_observed(source: TableLike, names: list[str]) -> dict[str, dict[str, float]]:
    """For each species in the table, the values that it has of `OBSERVED`."""
    sheet, known = read_sheet(source, ["species", *OBSERVED], "observed"), cells.Names(names)
    found: dict[str, dict[str, float]] = {}
    with Faults() as faults:
        columns = sheet.columns(["species", *OBSERVED], faults=faults)
        if "species" not in columns and not (sheet.header[0] or sheet.has_numbers(0)):
            columns["species"] = 0  # row names
        for needed in ("biomass_observed", "species"):
            sheet.require(columns, needed)
        label = columns.pop("species")
        listed = [known.find(text) or text for text in sheet.texts(label)]
        with faults.noted():
            sheet.refuse_repeats(listed, label)
        for row, name in enumerate(listed):
            if name not in names:
                problem = f"{name} is not in the scenario. {suggestion(name, names)}"
                faults.note(sheet.fault(row, label, problem))
            for key, column in columns.items():
                with faults.noted():
                    if (value := sheet.number(row, column, NON_NEGATIVE)) is not None:
                        found.setdefault(name, {})[key] = value
    return found
