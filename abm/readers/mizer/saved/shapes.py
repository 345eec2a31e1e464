"""Says a stored array as the formula that gives it, if one does, and otherwise as a curve."""

import math
from typing import Any, NamedTuple

import numpy as np

from abm.arrays import Floats, Real
from abm.readers.mizer.saved.model import Row

TOLERANCE = 1e-6
USUAL_STEEPNESS = 10.0
_LENGTH_SIGMOIDS = {  # the second is the first times another
    "sigmoid-length": ("l25", "l50"),
    "double-sigmoid-length": ("l25_right", "l50_right"),
}


class Curve(NamedTuple):
    """Points with a power law between each two."""

    at: Floats
    values: Floats


def agree(formula: Real, stored: Floats, floor: float = 0.0) -> bool:
    """Whether they differ by no more than rounding, or than `floor`."""
    return bool(np.all(abs(formula - stored) <= TOLERANCE * stored + floor))


def power_law(w: Floats, stored: Floats, *table: float) -> tuple[float, float] | None:
    """The coefficient and the exponent that give `stored`: the table's, if they do."""
    if table and agree(table[0] * w ** table[1], stored):
        return table[0], table[1]
    if np.all(stored == stored[0]):
        return float(stored[0]), 0.0
    exponent = float(np.log(stored[-1] / stored[0]) / math.log(w[-1] / w[0]))
    coefficient = float(stored[0] / w[0] ** exponent)
    return (coefficient, exponent) if agree(coefficient * w**exponent, stored) else None


def curve(at: Floats, values: Floats, span: tuple[float, float] | None = None) -> Curve:
    """The fewest of the points that say the same, kept level out to the ends of `span`."""
    if span and span[0] < at[0] * (1 - 1e-9):
        at, values = np.append(span[0], at), np.append(values[0], values)
    if span and span[1] > at[-1] * (1 + 1e-9):
        at, values = np.append(at, span[1]), np.append(values, values[-1])
    slopes = np.where(np.diff(values) == 0, 0, np.diff(np.log(values)) / np.diff(np.log(at)))
    kept = np.concatenate([[True], ~(abs(np.diff(slopes)) < 1e-9), [True]])
    return Curve(at[kept], values[kept])


def spectrum(w: Floats, density: Floats, step: float) -> Curve:
    """A density as a curve. One that has a single point fills its bin, which is `step` in ln w."""
    return curve(w, density, (w[0], w[0] * math.exp(step)) if len(w) == 1 else None)


def support(*arrays: Floats) -> slice | None:
    """From the first point where any array is positive to the last."""
    positive = np.flatnonzero(np.any(np.array(arrays) > 0, axis=0))
    return slice(positive[0], positive[-1] + 1) if len(positive) else None


def kernel(ratios: Floats, stored: Floats, row: Row) -> tuple[dict[str, Any] | Curve, str]:
    """A feeding kernel, and mizer's names for it."""
    beyond, given = ratios[1:], stored[1:]  # nothing eats its own size
    bell = np.exp(-0.5 * (np.log(beyond / row["beta"]) / row["sigma"]) ** 2)
    if agree(bell, given, 1e-9):
        shape = {"ratio": row["beta"], "width": row["sigma"], "normalised": False}
        return {"shape": "lognormal"} | shape, "beta, sigma"
    least, most = row["ppmr_min"], row["ppmr_max"]
    if least < most and agree(1.0 * ((beyond >= least) & (beyond <= most)), given, 1e-9):
        box = {"shape": "box", "min_ratio": max(least, 1.0), "max_ratio": most}
        return box, "ppmr_min, ppmr_max"
    eaten = support(given) or slice(0, 1)
    ends = slice(eaten.start, eaten.stop + 2)  # with the 0 on each side
    return curve(ratios[ends], np.append(given[0], given)[ends]), "the stored kernel"


def selectivity(
    w: Floats, stored: Floats, gear: Row, species: Row
) -> tuple[dict[str, Any], str] | None:
    """The shape that gives a gear's selectivity, and mizer's names for it."""
    edge = gear["knife_edge_size"]
    if edge > 0 and agree(1.0 * (w >= edge), stored):
        return {"shape": "knife-edge", "weight": edge}, "knife_edge_size"
    middle, steep = gear["sigmoidal_weight"], gear["sigmoidal_sigma"]
    if steep > 0 and agree(1 / (1 + (w / middle) ** -steep), stored, 1e-12):
        shape = {"shape": "sigmoid", "weight": middle, "steepness": steep}
        return shape, "sigmoidal_weight, sigmoidal_sigma"
    length = (w / species["a"]) ** (1 / species["b"])
    share = np.ones(len(w))
    lengths: dict[str, Any] = {}
    for name, keys in _LENGTH_SIGMOIDS.items():
        quarter, half = (gear[key] for key in keys)
        share /= 1 + 3 ** ((half - length) / (half - quarter))
        lengths |= {key: gear[key] for key in keys}
        if agree(share, stored, 1e-12):
            return {"shape": name} | lengths, ", ".join(lengths)
    first = w[np.argmax(stored > 0)]
    if agree(1.0 * (w >= first), stored):
        return {"shape": "knife-edge", "weight": float(first)}, "the stored selectivity"
    return None


class Allocation(NamedTuple):
    """The parameters of mizer's ψ, and the column that its asymptotic weight is from."""

    asymptotic_weight: float
    steepness: float
    exponent: float
    column: str


def steepness(row: Row) -> float:
    """That of the logistic ogive that has a quarter mature at w_mat25."""
    return float(math.log(3) / np.log(np.divide(row["w_mat"], row["w_mat25"])))


def allocation(w: Floats, stored: Floats, row: Row, n: float) -> Allocation | None:
    """The parameters that give ψ. Versions of mizer differ in the weight at which it reaches 1."""
    maturity, exponent = row["w_mat"], row.get("m", 1.0) - n
    for column in ("w_repro_max", "w_max", "w_inf"):
        for steep in (steepness(row), USUAL_STEEPNESS):
            top = row[column]
            rising = (w / top) ** exponent / (1 + (w / maturity) ** -steep)
            # At the weight itself, which may be on the grid, versions differ too.
            told = abs(w / top - 1) > 1e-9
            formula = np.where(w < top, rising, 1.0)
            sound = maturity <= top and exponent >= 0 and 0 < steep < math.inf
            if sound and agree(formula[told], stored[told], 1e-7):
                return Allocation(top, steep, exponent, column)
    return None
