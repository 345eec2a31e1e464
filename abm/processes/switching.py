"""Prey switching: Southwell (2017), section 1.3."""

import numpy as np
from scipy.ndimage import convolve1d

from abm.arrays import Floats, Records
from abm.scenario.processes import Switching


def crowding(switching: Switching, species: Records, x: Floats, density: Floats) -> Floats:
    """N̂^χ[species, node], from the number in unit volume at each of the evenly spaced nodes `x`.

    N is the density in (w, w*). In weight it is averaged under a triangle whose half-width is
    `window`. In maturity weight a species spans `trait_width`, in logarithms.
    """
    spacing = x[1] - x[0]
    reach = int(switching.window / spacing)
    triangle = 1 - np.abs(np.arange(-reach, reach + 1)) * spacing / switching.window
    per_log_weight = convolve1d(density, triangle / (triangle.sum() * spacing), mode="constant")
    by_trait = np.exp((switching.maturity_exponent - 1) * species["log_maturity"])
    by_trait *= switching.scale / species["trait_width"]
    local = per_log_weight * np.exp((switching.weight_exponent - 1) * x) * by_trait[:, None]
    return np.maximum(local, 0) ** switching.strength
