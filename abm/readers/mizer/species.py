"""Reads mizer's species table."""

import dataclasses
import warnings

from abm.readers import cells
from abm.readers.formats import TableLike, read_sheet
from abm.readers.mizer.columns import NUMBERS, UNSUPPORTED, GearNames, read_row, warn_of_shapeless
from abm.readers.mizer.defaults import SHAPES, USUAL_SEA, MisfitError, Parameters, Sea, fill
from abm.readers.sheets import Faults, Sheet
from abm.scenario.consistency import MOST_SPECIES

ALIASES = {"interaction_p": "interaction_resource"}
# Columns that change nothing in a projection.
HARMLESS = {
    *("is_background", "w_min_idx", "linecolour", "linetype", "legend_name"),
    *("number_observed", "number_cutoff"),
    *("encounterpred_scale", "metab_min", "metab_range"),  # therMizer's, from the thermal range
}
_KNOWN = ["species", "gear", *NUMBERS, *SHAPES, *UNSUPPORTED]
_LARGEST = [f"{measure}_{size}" for measure in "wl" for size in ("inf", "max", "repro_max")]


def read_species(source: TableLike, sea: Sea = USUAL_SEA) -> list[Parameters]:
    """Each row of a species table, filled in."""
    with Faults() as faults:
        everyone = gather_species(source, sea, faults)
    return everyone


def gather_species(source: TableLike, sea: Sea, faults: Faults) -> list[Parameters]:
    """The same, with `faults` noted. A row that has one still gives its name."""
    sheet = _without_lookalikes(read_sheet(source, _KNOWN, "species"))
    columns = sheet.columns(_KNOWN, ALIASES, HARMLESS, faults)
    if "species" not in columns and not sheet.header[0] and cells.number(sheet.rows[0][0]) is None:
        columns["species"] = 0  # R's row names
    with faults.noted():
        sheet.require(columns, *_LARGEST)
    sheet.require(columns, "species")
    if len(sheet.rows) > MOST_SPECIES:
        raise sheet.fault(None, None, f"has over {MOST_SPECIES} species, which is the limit.")
    names = sheet.texts(columns["species"])
    with faults.noted():
        sheet.refuse_repeats(names, columns["species"])
    if len(names) > 1 and cells.squashed(names[-1]) in ("total", "totals", "sum", "mean"):
        problem = f"{names.pop()} is no species: remove it."
        faults.note(sheet.fault(len(names), columns["species"], problem))
    everyone = [Parameters(name) for name in names]
    for row, name in enumerate(names):
        with faults.noted():
            everyone[row] = read_row(sheet, columns, row, name)
            if any(key in columns for key in _LARGEST):
                _fill(everyone[row], sea, sheet, columns, row)
    gears = GearNames(sheet)
    for one in (one for one in everyone if "gear" in one):
        one.values["gear"] = gears.spelling(one["gear"])
    warn_of_shapeless(sheet, everyone, SHAPES)
    for notice in dict.fromkeys(notice for one in everyone for notice in one.notices):
        cases = [f"{one.name} {one.notices[notice]}" for one in everyone if notice in one.notices]
        warnings.warn(f"{sheet.name}: {notice}: {'; '.join(cases)}.", stacklevel=2)
    return everyone


def _without_lookalikes(sheet: Sheet) -> Sheet:
    """Letter case is free, but in fisheries science K and M are not mizer's k and m."""
    header, notices, unused = list(sheet.header), [], []
    cased = any(heading.islower() for heading in header)
    if "K" in header and "kvb" not in map(cells.squashed, header):
        header[header.index("K")] = "k_vb"
        notices.append(
            "K is read as von Bertalanffy's K, which mizer calls k_vb. "
            "If it is the cost of activity, call it k."
        )
    elif "K" in header and cased:
        unused.append(header.index("K"))
    if "M" in header and "m" in header:
        unused.append(header.index("M"))
    elif "M" in header and cased:
        notices.append(
            "M is read as mizer's m, the exponent of investment in eggs. "
            "If it is natural mortality, call it z0."
        )
    for notice in notices:
        warnings.warn(f"{sheet.name}: {notice}", stacklevel=2)
    sheet.warn_unused(unused)
    kept = [k for k in range(len(header)) if k not in unused]
    rows = [[row[k] for k in kept] for row in sheet.rows]
    return dataclasses.replace(sheet, header=[header[k] for k in kept], rows=list(rows))


def _fill(one: Parameters, sea: Sea, sheet: Sheet, columns: dict[str, int], row: int) -> None:
    try:
        fill(one, sea)
    except MisfitError as error:
        key, problem = error.args
        # A weight may have been given as a length, or been derived from the largest size.
        blamed = [key, key.replace("w_", "l_"), *_LARGEST]
        given = [k for k in blamed if one.origins.get(k) == "given"]
        culprit = next(columns[k] for k in given + blamed if k in columns)
        raise sheet.fault(row, culprit, problem) from None
    except (ArithmeticError, ValueError):
        raise sheet.fault(row, None, f"{one.name}'s values are too extreme to work with.") from None
