"""The columns that mizer's species and gear tables share, and the reading of their rows."""

import warnings
from collections.abc import Iterable

from abm.readers import cells
from abm.readers.mizer.defaults import SHAPES, SIZES, THERMAL_RANGE, Parameters
from abm.readers.sheets import CELSIUS, FINITE, NON_NEGATIVE, POSITIVE, Faults, Rule, Sheet


def _within(low: float, high: float) -> Rule:
    return Rule(lambda value: low <= value <= high, f"from {low:g} to {high:g}")


_SIZE = _within(1e-12, 1e12)
EXPONENT = _within(-5, 5)
GEAR_NUMBERS = {
    **dict.fromkeys(["knife_edge_size", "sigmoidal_weight"], _SIZE),
    **dict.fromkeys(["l25", "l50", "l50_right", "l25_right"], _SIZE),
    **dict.fromkeys(["catchability", "yield_observed"], NON_NEGATIVE),
    "sigmoidal_sigma": POSITIVE,
}
NUMBERS = {
    **{f"{measure}_{size}": _SIZE for measure in "wl" for size in SIZES},
    **GEAR_NUMBERS,
    **dict.fromkeys(["a", "h", "k_vb", "age_mat"], POSITIVE),
    **dict.fromkeys(["gamma", "ks", "k", "z0", "z_ext", "E_ext", "erepro"], NON_NEGATIVE),
    **dict.fromkeys(["interaction_resource", "biomass_observed", "biomass_cutoff"], NON_NEGATIVE),
    **dict.fromkeys(["n", "p", "q", "m", "d"], EXPONENT),
    **dict.fromkeys(["ppmr_min", "ppmr_max"], _within(1, 1e30)),
    "beta": _SIZE,
    "b": _within(0.1, 10),
    "sigma": _within(0.001, 100),
    "t0": FINITE,
    **dict.fromkeys(THERMAL_RANGE, CELSIUS),
    "alpha": Rule(lambda value: 0 < value <= 1, "above 0 and at most 1"),
    "f0": Rule(lambda value: 0 < value < 1, "between 0 and 1"),
    "fc": _within(0, 1),
    "R_max": Rule(lambda value: value > 0, "positive, or Inf for no limit"),
}
# Processes of mizer's that a scenario made from a table does not have.
UNSUPPORTED = {
    "D_ext": "diffusion from outside the model",
}


def read_row(sheet: Sheet, columns: dict[str, int], row: int, name: str) -> Parameters:
    """The values that one row gives."""
    one = Parameters(name)
    with Faults() as faults:
        for key, column in columns.items():
            if cells.is_absent(cell := sheet.rows[row][column]):
                continue
            with faults.noted():
                if key in NUMBERS:
                    one.offer(key, sheet.number(row, column, NUMBERS[key]), "given")
                elif key == "gear":
                    one.offer(key, cells.tidy(cell), "given")
                elif key in SHAPES:
                    if (shape := cells.Names(SHAPES[key]).find(cells.tidy(cell))) is None:
                        only = ", ".join(SHAPES[key])
                        problem = f"{cells.tidy(cell)} is not supported, only {only}."
                        raise sheet.fault(row, column, problem)
                    one.offer(key, shape, "given")
                elif key in UNSUPPORTED and sheet.number(row, column, FINITE):
                    problem = f"must be 0, since there is no {UNSUPPORTED[key]}."
                    raise sheet.fault(row, column, problem)
    return one


class GearNames:
    """Spells each gear of a table as it was first spelt, whatever its letter case."""

    def __init__(self, sheet: Sheet) -> None:
        self._table = sheet.name
        self._first: dict[str, str] = {}
        self._alike: dict[str, str] = {}

    def spelling(self, gear: str) -> str:
        """The gear's name. One that is another's but for its punctuation gets a warning."""
        if gear.casefold() not in self._first:
            other = self._alike.setdefault(cells.squashed(gear), gear)
            if other != gear:
                message = f"{self._table}: {other} and {gear} are taken for two gears."
                warnings.warn(f"{message} If they are one, spell them alike.", stacklevel=2)
        return self._first.setdefault(gear.casefold(), gear)


def warn_of_shapeless(sheet: Sheet, rows: Iterable[Parameters], keys: Iterable[str]) -> None:
    """Say once which columns describe a shape that their rows do not name."""
    rows = list(rows)
    for key in keys:
        unnamed = [one for one in rows if one.origins.get(key) != "given"]
        needs = dict.fromkeys(need for shape in SHAPES[key].values() for need in shape)
        if idle := [need for need in needs if any(need in one for one in unnamed)]:
            subject = f"{' and '.join(idle)} {'has' if len(idle) == 1 else 'have'}"
            shape = next(name for name, shape in SHAPES[key].items() if idle[0] in shape)
            warnings.warn(
                f"{sheet.name}: {subject} no effect unless a column {key} names the shape, "
                f"such as {shape}.",
                stacklevel=2,
            )
