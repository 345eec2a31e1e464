"""Spawning at the cost of the parent's weight: Capitán & Delius (2010), section II B."""

import numpy as np

from abm.arrays import Real, Record
from abm.jit import kernel


@kernel
def spawning_rate(species: Record, x: Real) -> Real:
    """b_0 w^(−ξ)."""
    return species["spawning_rate"] * np.exp(species["spawning_exponent"] * x)


@kernel
def clutch_size(spent: float, offspring_weight: float, uniform: float) -> float:
    """The number m of offspring from one spawning."""
    # Flooring alone would lose spawned mass; adding a uniform number first keeps the mean.
    return np.floor(spent / offspring_weight + uniform)
