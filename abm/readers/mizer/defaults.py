"""mizer's defaults, under mizer's names. Weights are in grams, lengths in cm and time in years."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

SMALLEST_PLANKTON = 1e-12
# The arguments of mizer's newMultispeciesParams that hold for all species. The plankton's capacity
# is kappa w^(−lambda) below w_pp_cutoff, and it regrows at the rate r_pp w^(n − 1).
Sea = Mapping[str, float]
USUAL_SEA: Sea = {"kappa": 1e11, "lambda": 2.05, "r_pp": 10.0, "w_pp_cutoff": 10.0, "n": 2 / 3}
CONSTANTS: dict[str, Any] = {
    "a": 0.01,
    "b": 3.0,
    "p": 0.7,
    "m": 1.0,
    "k": 0.0,
    "alpha": 0.6,
    "f0": 0.6,
    "fc": 0.2,
    "erepro": 1.0,
    "R_max": math.inf,
    "interaction_resource": 1.0,
    "pred_kernel_type": "lognormal",
}
SIZES = ("min", "mat25", "mat", "inf", "repro_max", "max")  # each has a w_ and an l_ column
THERMAL_RANGE = ("temp_min", "temp_max")  # of the extension therMizer, in °C
# The columns that each shape of kernel and of selectivity cannot do without.
SHAPES = {
    "pred_kernel_type": {"lognormal": (), "box": ("ppmr_min", "ppmr_max")},
    "sel_func": {
        "knife_edge": (),
        "sigmoid_length": ("l25", "l50"),
        "double_sigmoid_length": ("l25", "l50", "l50_right", "l25_right"),
        "sigmoid_weight": ("sigmoidal_weight", "sigmoidal_sigma"),
    },
}


class MisfitError(Exception):
    """A parameter does not fit with the others. The arguments are its name and the problem."""


@dataclass
class Parameters:
    """One species' values, and for each whether it is given, derived or a default."""

    name: str
    values: dict[str, Any] = field(default_factory=dict)
    origins: dict[str, str] = field(default_factory=dict)
    notices: dict[str, str] = field(default_factory=dict)  # what befell it, and the figures

    def __getitem__(self, key: str) -> Any:
        return self.values[key]

    def __contains__(self, key: str) -> bool:
        return key in self.values

    def offer(self, key: str, value: Any, origin: str = "default") -> None:
        """Set a value, unless there is one already."""
        if key not in self:
            self.values[key], self.origins[key] = value, origin

    def derive(self, key: str, value: float, sources: str) -> None:
        """Offer a value that was worked out from others."""
        self.offer(key, value, f"derived from {sources}")

    def mend(self, key: str, value: float, limit: str, rule: str) -> None:
        """Replace a value that is not below its limit, as mizer does."""
        notice = f"{key} must be below {limit}, so as in mizer it is changed to {rule}"
        self.notices[notice] = f"from {self[key]:g} to {value:g}"
        self.values[key], self.origins[key] = value, f"derived from {limit}, not as given"

    def require_below(self, key: str, limit: str, or_equal: bool = False) -> None:
        """Insist on the order of two values."""
        if self[key] > self[limit] or (self[key] == self[limit] and not or_equal):
            relation = "above" if self[key] > self[limit] else "equal to"
            raise MisfitError(
                limit if self.origins[key] == "default" else key,
                f"{self.name}'s {key}, {self[key]:g}, is {relation} its {limit}, "
                f"{self[limit]:g}, but must be below it.",
            )


def fill(one: Parameters, sea: Sea = USUAL_SEA) -> Parameters:
    """Add every value that is missing."""
    for key, value in CONSTANTS.items():
        one.offer(key, value)
    one.offer("n", sea["n"])
    _require_shape(one, "pred_kernel_type")
    fill_gear(one)
    _sizes(one)
    _intake(one)
    _search(one, sea)
    _losses(one, sea)
    if given := [key for key in THERMAL_RANGE if key in one]:
        if len(given) == 1:
            raise MisfitError(given[0], f"{one.name} needs both temp_min and temp_max, or neither.")
        one.require_below(*THERMAL_RANGE)
    return one


def fill_gear(one: Parameters) -> None:
    """Add what is missing of how a species is caught."""
    one.offer("sel_func", "knife_edge")
    one.offer("catchability", 1.0)
    _require_shape(one, "sel_func")
    if one["sel_func"].endswith("sigmoid_length"):
        one.require_below("l25", "l50")
    if one["sel_func"] == "double_sigmoid_length":
        one.require_below("l50_right", "l25_right")


def _require_shape(one: Parameters, key: str) -> None:
    if lacking := [need for need in SHAPES[key][one[key]] if need not in one]:
        raise MisfitError(key, f"{one[key]} needs {' and '.join(lacking)}.")


def _sizes(one: Parameters) -> None:
    for size in SIZES:
        if f"l_{size}" in one:
            weight = one["a"] * one[f"l_{size}"] ** one["b"]
            one.derive(f"w_{size}", weight, f"l_{size}, a and b")
            if not math.isclose(weight, one[f"w_{size}"], rel_tol=0.01):
                notice = f"l_{size} makes another weight than w_{size}. The weight is used"
                one.notices[notice] = f"{one[f'w_{size}']:g}, not {weight:g}"
    largest = next((key for key in ("w_inf", "w_repro_max", "w_max") if key in one), None)
    if largest is None:
        raise MisfitError("w_inf", f"{one.name} needs a size: w_inf, w_repro_max or w_max.")
    one.derive("w_inf", one[largest], largest)
    one.derive("w_max", 1.5 * one["w_inf"], "w_inf")
    one.derive("w_repro_max", one["w_inf"], "w_inf")
    one.derive("w_mat", one["w_inf"] / 4, "w_inf")
    one.offer("w_min", 0.001)
    # Birds and mammals mature full grown. To mature above the largest size is a slip.
    if one["w_mat"] == one[largest]:
        one.mend("w_mat", one[largest] / 4, largest, "a quarter of that")
    for limit in (largest, "w_max", "w_repro_max"):
        one.require_below("w_mat", limit)
    if one["w_min"] >= one["w_mat"]:
        least = min(0.001, one["w_mat"] / 10)
        one.mend("w_min", least, "w_mat", "0.001 g, or a tenth of w_mat if that is less")
    one.derive("w_mat25", one["w_mat"] * 3**-0.1, "w_mat")
    if one["w_mat25"] >= one["w_mat"]:
        one.mend("w_mat25", one["w_mat"] * 3**-0.1, "w_mat", "its default")
    one.require_below("n", "m", or_equal=True)


def _intake(one: Parameters) -> None:
    """h is what takes an egg to maturity in the time that it is known to take."""
    if "h" in one:
        return
    source = "age_mat" if "age_mat" in one else "k_vb"
    if source not in one:
        one.offer("h", 30.0)
        return
    if source == "k_vb":
        length_share = (one["w_mat"] / one["w_inf"]) ** (1 / one["b"])
        age = one.values.get("t0", 0.0) - math.log1p(-length_share) / one["k_vb"]
        if age <= 0:
            raise MisfitError(
                "t0",
                f"a t0 of {one['t0']:g} makes {one.name} mature at the age of {age:.3g}. Give its "
                "age at maturity in a column age_mat, or give h, or leave t0 out.",
            )
        one.derive("age_mat", age, "k_vb")
    one.require_below("fc", "f0")
    rise = 1 - one["n"]
    journey = integral(one["w_min"], one["w_mat"], rise)
    one.derive("h", journey / (one["alpha"] * (one["f0"] - one["fc"]) * one["age_mat"]), source)


def _search(one: Parameters, sea: Sea) -> None:
    one.derive("q", sea["lambda"] - 2 + one["n"], "n")
    if one["pred_kernel_type"] == "box":
        one.require_below("ppmr_min", "ppmr_max")
    else:
        one.offer("beta", 30.0)
        one.offer("sigma", 2.0)
    if "gamma" not in one:
        one.derive("gamma", usual_gamma(one, sea), "h, f0 and the kernel")


def usual_gamma(one: Parameters, sea: Sea) -> float:
    """The gamma that gives the feeding level f0 in plankton that is κ w^(−λ) at every size."""
    tilt = sea["lambda"] - 2
    if one["pred_kernel_type"] == "box":
        food = integral(one["ppmr_min"], one["ppmr_max"], tilt)
    else:
        food = math.sqrt(2 * math.pi) * one["sigma"] * one["beta"] ** tilt
        food *= math.exp((tilt * one["sigma"]) ** 2 / 2)
        # Only the part of the bell beyond a ratio of 1 is food.
        centre = math.log(one["beta"]) / one["sigma"] + tilt * one["sigma"]
        food *= math.erfc(-centre / math.sqrt(2)) / 2
    return one["h"] * one["f0"] / ((1 - one["f0"]) * sea["kappa"] * food)


def _losses(one: Parameters, sea: Sea) -> None:
    upkeep = one["fc"] * one["alpha"] * one["h"] * one["w_mat"] ** (one["n"] - one["p"])
    one.derive("ks", upkeep, "h, fc and w_mat")
    one.derive("z0", 0.6 * one["w_inf"] ** (sea["n"] - 1), "w_inf")  # never the table's n
    if "z_ext" in one:
        one.derive("d", one["n"] - 1, "n")


def integral(low: float, high: float, rise: float) -> float:
    """∫ w^(rise − 1) dw from `low` to `high`."""
    span = math.log(high / low)
    return low**rise * (math.expm1(rise * span) / rise if rise else span)


def starting_stock(one: Parameters, first: Parameters, sea: Sea) -> tuple[float, float]:
    """The number of fish at time 0 between w_min and w_max, and the exponent of their density.

    As in mizer's `get_initial_n`, n and q are the `first` species', and κ is read off the smallest
    plankton as if λ were 2 + q − n.
    """
    n, q = first["n"], first["q"]
    kappa, exponent = sea["kappa"] * SMALLEST_PLANKTON ** (2 + q - n - sea["lambda"]), n + 0.35
    level = kappa / 1000 * one["w_max"] ** (n + exponent - q - 2)
    return level * integral(one["w_min"], one["w_max"], 1 - exponent), exponent
