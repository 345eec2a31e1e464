"""Maturation and eggs: Southwell (2017), with Beverton-Holt recruitment."""

import numpy as np

from abm.arrays import Floats, Real, Record
from abm.jit import kernel
from abm.processes.curves import extremes, interpolate, knots

NEVER, SMOOTH, STEP, TABLE = range(4)


@kernel
def allocation(species: Record, points: Floats, z: Real) -> Real:
    """ψ at z = ln(w/w*): the share of surplus energy that goes to eggs rather than growth."""
    shape = species["maturation_shape"]
    if shape == NEVER:
        return 0.0 * z
    if shape == TABLE:
        return interpolate(species["allocation_table"], points, z)
    if shape == STEP:
        mature = 1.0 * (z >= 0)
    else:
        mature = 1 / (1 + np.exp(np.minimum(-species["maturation_steepness"] * z, 700.0)))
    to_go = np.minimum(z - species["log_asymptotic_ratio"], 0.0)
    return np.maximum(mature * np.exp(species["maturation_exponent"] * to_go), 1.0 * (to_go >= 0))


def allocation_bounds(species: Record, points: Floats, low: Real, high: Real) -> Floats:
    """The least and the greatest ψ on each interval of x, over the species' maturity weights."""
    least, most = species["log_maturity_low"], species["log_maturity_high"]
    turns = knots(species["allocation_table"], points)
    return extremes(lambda z: allocation(species, points, z), low - most, high - least, turns)


@kernel
def egg_weight(species: Record, log_maturity: Real) -> Real:
    """w_e = G w*^(1/A): Southwell (55)."""
    return species["egg_weight"] * np.exp(species["egg_exponent"] * log_maturity)


@kernel
def eggs_per_energy(species: Record, log_maturity: Real) -> Real:
    """ε / (2 w_e): Southwell (3). Half of the energy is spent by males."""
    return species["reproduction_efficiency"] / (2 * egg_weight(species, log_maturity))


def egg_survival(eggs: Real, max_recruitment: Real) -> Real:
    """The share of eggs that become organisms, given eggs laid in unit volume and time."""
    return 1 / (1 + eggs / max_recruitment)
