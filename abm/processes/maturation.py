"""Maturation: how surplus energy is divided between growth and eggs."""

import math
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field

from abm.arrays import Floats, Real, Record
from abm.jit import kernel
from abm.processes.curves import extremes, interpolate, knots
from abm.processes.process import Process
from abm.settings.curves import Curve
from abm.settings.section import Exponent, Positive, Weight

NEVER, SMOOTH, STEP, TABLE = range(4)


class Maturation(Process):
    """ψ, the share of surplus energy that goes to eggs: Southwell, section 3.7 and (92)."""

    shape: Literal["smooth", "step"] = "smooth"
    steepness: Positive = 10.0
    exponent: Annotated[Exponent, Field(ge=0)] = 1 / 3
    asymptotic_ratio: Annotated[Weight, Field(ge=1)] = 4.0
    allocation: Curve | None = None
    mature: Curve | None = None

    def parameters(self) -> dict[str, Any]:
        built_in = STEP if self.shape == "step" else SMOOTH
        return {
            "maturation_shape": TABLE if self.allocation else built_in,
            "allocation_table": self.allocation or (0, 0),
            "ogive_shape": TABLE if self.mature else built_in,
            "ogive_table": self.mature or (0, 0),
            "maturation_steepness": self.steepness,
            "maturation_exponent": self.exponent,
            "log_asymptotic_ratio": math.log(self.asymptotic_ratio),
        }


@kernel
def _ogive(species: Record, shape: int, z: Real) -> Real:
    if shape == SMOOTH:
        return 1 / (1 + np.exp(np.minimum(-species["maturation_steepness"] * z, 700.0)))
    return 1.0 * (z >= 0)


@kernel
def mature_share(species: Record, points: Floats, z: Real) -> Real:
    """The maturity ogive at z = ln(w/w*). Without [maturation] it is a step at w*."""
    if species["ogive_shape"] == TABLE:
        return interpolate(species["ogive_table"], points, z)
    return _ogive(species, species["ogive_shape"], z)


@kernel
def allocation(species: Record, points: Floats, z: Real) -> Real:
    """ψ at z = ln(w/w*): the share of surplus energy that goes to eggs rather than growth."""
    shape = species["maturation_shape"]
    if shape == NEVER:
        return 0.0 * z
    if shape == TABLE:
        return interpolate(species["allocation_table"], points, z)
    mature = _ogive(species, shape, z)
    to_go = np.minimum(z - species["log_asymptotic_ratio"], 0.0)
    return np.maximum(mature * np.exp(species["maturation_exponent"] * to_go), 1.0 * (to_go >= 0))


def allocation_bounds(species: Record, points: Floats, low: Real, high: Real) -> Floats:
    """The least and the greatest ψ on each interval of x, over the species' maturity weights."""
    least, most = species["log_maturity_low"], species["log_maturity_high"]
    turns = knots(species["allocation_table"], points)
    return extremes(lambda z: allocation(species, points, z), low - most, high - least, turns)


@kernel
def kept_for_growth(species: Record, points: Floats, x: float, log_maturity: float) -> float:
    """1 − ψ for one organism."""
    if species["maturation_shape"] == NEVER:
        return 1.0
    z = x - log_maturity
    if species["maturation_shape"] == SMOOTH and species["maturation_steepness"] * z < -40:
        return 1.0  # ψ is below the last digit, and most organisms are this small
    return 1 - allocation(species, points, z)
