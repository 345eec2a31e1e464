"""Resources and reservoirs: densities that are given rather than simulated."""

import math

import numpy as np

from abm.arrays import Floats, Real, Record
from abm.biology.power_law import PowerLaw
from abm.jit import kernel
from abm.processes.curves import CURVE, times_table
from abm.scenario.community import Prescribed

# Per unit volume and log weight, the density is e^(log_level − slope x), times the table if any.
PRESCRIBED = np.dtype(
    [
        *((name, "f8") for name in ("low", "high", "log_low", "log_high", "log_level", "slope")),
        ("table", CURVE),
        *((name, "?") for name in ("is_resource", "is_prey", "is_predator", "is_source")),
    ],
    align=True,
)


@kernel
def density(spectrum: Record, points: Floats, x: Real) -> Real:
    """Members in unit volume and unit log weight. The caller keeps x within the spectrum."""
    power_law = np.exp(spectrum["log_level"] - spectrum["slope"] * x)
    return times_table(power_law, spectrum["table"], points, x)


def coefficient_log(given: Prescribed, volume: float) -> float:
    """ln κ, for a density that is κ w^(−exponent) per unit weight and volume."""
    amount = given.coefficient or given.density or (given.count or 0) / volume
    if not amount:
        return -math.inf
    whole = PowerLaw(*given.weights, given.exponent).log_integral()
    return math.log(amount) - (whole if given.coefficient is None else 0)
