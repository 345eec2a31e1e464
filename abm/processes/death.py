"""Background death, senescence and starvation."""

import numpy as np

from abm.arrays import Floats, Real, Record
from abm.jit import kernel
from abm.processes.curves import interpolate


@kernel
def death_rate(species: Record, points: Floats, x: Real, log_maturity: Real) -> Real:
    """Datta et al. (28), times the w*^Q of Southwell (17)."""
    past_prime = np.maximum(x - species["log_senescence"], 0.0)
    rate = species["death_rate"] * np.exp(
        species["death_exponent"] * x
        + species["senescence_exponent"] * past_prime
        + species["death_maturity_exponent"] * log_maturity
    )
    if species["death_table"]["stop"]:
        return rate * interpolate(species["death_table"], points, x)
    return rate


@kernel
def frailty(species: Record, x: Real) -> Real:
    """Starvation deaths per unit of energy deficit, 1 / (ξ w^d): Southwell (42)."""
    return species["starvation_rate"] * np.exp(-species["starvation_exponent"] * x)
