"""Plankton and reservoirs: densities that are given rather than simulated."""

import numpy as np

from abm.arrays import Floats, Real, Record
from abm.jit import kernel
from abm.processes.curves import CURVE, extremes, interpolate, knots

# Per unit volume and log weight, the density is e^(log_level − slope x), times the table if any.
PRESCRIBED = np.dtype(
    [
        *((name, "f8") for name in ("low", "high", "log_low", "log_high", "log_level", "slope")),
        ("table", CURVE),
        *((name, "?") for name in ("is_plankton", "is_prey", "is_predator", "is_source")),
    ],
    align=True,
)


@kernel
def density(spectrum: Record, points: Floats, x: Real) -> Real:
    """Members in unit volume and unit log weight. The caller keeps x within the spectrum."""
    power_law = np.exp(spectrum["log_level"] - spectrum["slope"] * x)
    if spectrum["table"]["stop"]:
        return power_law * interpolate(spectrum["table"], points, x)
    return power_law


def shape_bounds(spectrum: Record, points: Floats, low: Real, high: Real) -> Floats:
    """The least and the greatest factor by which the density departs from its power law."""
    table = spectrum["table"]
    if not table["stop"]:
        return extremes(np.ones_like, low, high)
    return extremes(lambda x: interpolate(table, points, x), low, high, knots(table, points))


def regrown(level: Real, regrowth: Real, grazing: Real, elapsed: float) -> Real:
    """Plankton as a share of its prescribed density, after a time of steady grazing."""
    pace = np.maximum(regrowth + grazing, 1e-300)
    return level - (regrowth / pace - level) * np.expm1(-pace * elapsed)
