"""Predation: Datta, Delius & Law (2010), with the satiation of Southwell (2017)."""

import numpy as np

from abm.arrays import Floats, Real, Record
from abm.jit import kernel
from abm.processes.curves import extremes, interpolate, knots

LOGNORMAL, BOX, TABLE = range(3)


@kernel
def search_rate(species: Record, x: Real) -> Real:
    """The volume that a predator searches in unit time: A w^α in Datta et al. (13)."""
    return species["search_rate"] * np.exp(species["search_exponent"] * x)


@kernel
def preference(species: Record, points: Floats, y: Real) -> Real:
    """The feeding kernel s at y = ln(predator's weight / prey's weight). It is 0 for y ≤ 0."""
    inside = (y > species["kernel_low"]) & (y <= species["kernel_high"])
    if species["kernel_shape"] == LOGNORMAL:
        z = (y - species["kernel_centre"]) / species["kernel_width"]
        return inside * species["kernel_peak"] * np.exp(-0.5 * z * z)
    if species["kernel_shape"] == TABLE:
        return inside * interpolate(species["kernel_table"], points, y)
    return inside * 1.0


def preference_turns(species: Record, points: Floats) -> Floats:
    """The values of y between which the kernel is monotonic, its jumps among them."""
    ends = [np.nextafter(species["kernel_low"], np.inf), species["kernel_high"]]
    return np.array([*ends, species["kernel_centre"], *knots(species["kernel_table"], points)])


def preference_bounds(species: Record, points: Floats, low: Real, high: Real) -> Floats:
    """The least and the greatest of the kernel on each interval of y."""
    turns = preference_turns(species, points)
    return extremes(lambda y: preference(species, points, y), low, high, turns)


def lognormal_support(centre: float, width: float) -> tuple[float, float]:
    """Where a lognormal kernel is cut.

    Prey with a density e^(−ρx) move the mode of the meals by ρσ², and that of the mass eaten by
    (ρ − 1)σ². For −1 ≤ ρ ≤ 3 both then lie 6σ or more from a cut, which leaves out 1e-9.
    """
    return max(0.0, centre - 2 * width**2 - 6 * width), max(0.0, centre + 3 * width**2 + 6 * width)


def max_intake(species: Record, x: Real) -> Real:
    """h w^n, which is infinite without satiation."""
    return species["max_intake"] * np.exp(species["intake_exponent"] * x)


def hunger(encountered: Real, most: Real) -> Real:
    """1 − f, the share of encounters that end in a meal: Southwell (13)."""
    return 1 / (1 + encountered / most)


@kernel
def efficiency_shapes(species: Record) -> tuple[float, float]:
    """The two shapes of the beta distribution that a varying efficiency follows."""
    mean = species["efficiency"]
    size = mean * (1 - mean) / species["efficiency_sd"] ** 2 - 1
    return mean * size, (1 - mean) * size
