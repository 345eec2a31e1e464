"""Reads mizer's species table and interaction matrix."""

import warnings

from abm.readers import cells
from abm.readers.formats import TableLike, read_sheet
from abm.readers.mizer.defaults import SHAPES, SIZES, MisfitError, Parameters, fill
from abm.readers.sheets import FINITE, NON_NEGATIVE, POSITIVE, Rule, Sheet
from abm.scenario.consistency import MOST_SPECIES
from abm.settings.section import brief


def _within(low: float, high: float) -> Rule:
    return Rule(lambda value: low <= value <= high, f"from {low:g} to {high:g}")


_SIZE = _within(1e-12, 1e12)
NUMBERS = {
    **{f"{measure}_{size}": _SIZE for measure in "wl" for size in SIZES},
    **dict.fromkeys(["knife_edge_size", "l25", "l50", "sigmoidal_weight", "beta"], _SIZE),
    **dict.fromkeys(["a", "h", "k_vb", "age_mat", "sigmoidal_sigma"], POSITIVE),
    **dict.fromkeys(["gamma", "ks", "k", "z0", "erepro", "catchability"], NON_NEGATIVE),
    **dict.fromkeys(["n", "p", "q", "m"], _within(-5, 5)),
    **dict.fromkeys(["ppmr_min", "ppmr_max"], _within(1, 1e30)),
    "interaction_resource": NON_NEGATIVE,
    "b": _within(0.1, 10),
    "sigma": _within(0.001, 100),
    "t0": FINITE,
    "alpha": Rule(lambda value: 0 < value <= 1, "above 0 and at most 1"),
    "f0": Rule(lambda value: 0 < value < 1, "between 0 and 1"),
    "fc": _within(0, 1),
    "R_max": Rule(lambda value: value > 0, "positive, or Inf for no limit"),
}
# Processes of mizer's that a scenario made from a table does not have.
UNSUPPORTED = {
    "z_ext": "external mortality that depends on size. Give the species a death_rate table instead",
    "E_ext": "food from outside the model",
    "D_ext": "diffusion from outside the model",
}
ALIASES = {"interaction_p": "interaction_resource"}
# Columns that change nothing in a projection at effort 1. d is the exponent of z_ext.
HARMLESS = {
    *("gear", "d", "is_background", "w_min_idx", "linecolour", "linetype", "legend_name"),
    *("biomass_observed", "biomass_cutoff", "number_observed", "number_cutoff", "yield_observed"),
}
_LARGEST = [f"{measure}_{size}" for measure in "wl" for size in ("inf", "max", "repro_max")]


def read_species(source: TableLike) -> list[Parameters]:
    """Each row of a species table, filled in."""
    known = ["species", *NUMBERS, *SHAPES, *UNSUPPORTED]
    sheet = read_sheet(source, known, "species")
    columns = sheet.columns(known, ALIASES, HARMLESS)
    if "species" not in columns and not sheet.header[0] and cells.number(sheet.rows[0][0]) is None:
        columns["species"] = 0  # R's row names
    sheet.require(columns, "species")
    sheet.require(columns, *_LARGEST)
    if len(sheet.rows) > MOST_SPECIES:
        raise sheet.fault(None, None, f"has over {MOST_SPECIES} species, which is the limit.")
    _warn_of_lookalikes(sheet)
    names = sheet.texts(columns["species"])
    sheet.refuse_repeats(names, columns["species"])
    if len(names) > 1 and cells.squashed(names[-1]) in ("total", "totals", "sum", "mean"):
        raise sheet.fault(
            len(names) - 1, columns["species"], f"{names[-1]} is no species: remove it."
        )
    return [_species(sheet, columns, row, name) for row, name in enumerate(names)]


def _warn_of_lookalikes(sheet: Sheet) -> None:
    """Letter case is free, but in fisheries science K and M are not mizer's k and m."""
    for heading, meaning, other in (
        ("K", "the cost of activity", "von Bertalanffy's K, call it k_vb"),
        ("M", "the exponent of investment in eggs", "natural mortality, call it z0"),
    ):
        if heading in sheet.header and any(name.islower() for name in sheet.header):
            warnings.warn(
                f"{sheet.name}: {heading} is read as mizer's {heading.lower()}, {meaning}. "
                f"If it is {other}.",
                stacklevel=2,
            )


def _species(sheet: Sheet, columns: dict[str, int], row: int, name: str) -> Parameters:
    one = Parameters(name)
    for key, column in columns.items():
        cell = sheet.rows[row][column]
        if cells.is_absent(cell):
            continue
        if key in NUMBERS:
            one.offer(key, sheet.number(row, column, NUMBERS[key]), "given")
        elif key in SHAPES:
            if (shape := cells.Names(SHAPES[key]).find(cells.tidy(cell))) is None:
                problem = f"{cells.tidy(cell)} is not supported, only {', '.join(SHAPES[key])}."
                raise sheet.fault(row, column, problem)
            one.offer(key, shape, "given")
        elif key in UNSUPPORTED and sheet.number(row, column, FINITE):
            raise sheet.fault(row, column, f"must be 0, since there is no {UNSUPPORTED[key]}.")
    for key, needs in SHAPES.items():
        if key not in one and (idle := [n for some in needs.values() for n in some if n in one]):
            problem = f"has no effect unless a column {key} names the shape that uses it."
            warnings.warn(f"{sheet.place(row, columns[idle[0]])}: {problem}", stacklevel=2)
    try:
        return fill(one)
    except MisfitError as error:
        key, problem = error.args
        # A weight may have been given as a length, or been derived from the largest size.
        blamed = [key, key.replace("w_", "l_"), *_LARGEST]
        given = [k for k in blamed if one.origins.get(k) == "given"]
        culprit = next(columns[k] for k in given + blamed if k in columns)
        raise sheet.fault(row, culprit, problem) from None
    except (ArithmeticError, ValueError):
        raise sheet.fault(row, None, f"{name}'s values are too extreme to work with.") from None


def read_interaction(source: TableLike, names: list[str]) -> dict[str, dict[str, float]]:
    """θ[predator][prey] for the species `names`, matched by name and never by position."""
    sheet, known = read_sheet(source, names, "interaction"), cells.Names(names)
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
    values = {name: sheet.numbers(matrix[prey.index(name)], NON_NEGATIVE) for name in names}
    rows = {name: predators.index(name) for name in names}
    return {eater: {eaten: values[eaten][rows[eater]] for eaten in names} for eater in names}


def _row_names(sheet: Sheet, known: cells.Names) -> int | None:
    """The column that names the predators, under any heading or none. Row numbers name nobody."""
    others = [k for k, heading in enumerate(sheet.header) if not known.find(heading)]
    named = {k: sum(bool(known.find(cells.tidy(row[k]))) for row in sheet.rows) for k in others}
    if any(named.values()):
        return max(others, key=named.__getitem__)
    # Words that are no species' name may still be meant as names, so position must not decide.
    return next((k for k in others if not (sheet.has_numbers(k) or sheet.is_empty(k))), None)


def _require_all(sheet: Sheet, names: list[str], found: list[str], kind: str) -> None:
    for name in names:
        if found.count(name) > 1:
            raise sheet.fault(None, None, f"has more than one {kind} for {name}: keep one.")
        if name not in found:
            spare = [other for other in found if other not in names]
            hint = f" It has {brief(', '.join(spare))}, not in the species table." if spare else ""
            raise sheet.fault(None, None, f"has no {kind} for {name}.{hint}")
