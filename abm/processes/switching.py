"""Prey switching: Southwell (2017), section 1.3."""

from typing import Annotated

import numpy as np
from pydantic import Field

from abm.arrays import Floats, Records
from abm.processes.process import Process
from abm.settings.section import Exponent, NonNegative, Number, Positive


class Switching(Process):
    """Deaths are multiplied by N̂^χ, so that the locally common suffer most: Southwell (4), (5)."""

    strength: Annotated[NonNegative, Field(le=10)]
    scale: Positive = 1.0
    weight_exponent: Exponent = 0.0
    maturity_exponent: Exponent = 0.0
    window: Annotated[Number, Field(ge=0.02, le=10)] = 0.25

    def factor(self, species: Records, x: Floats, density: Floats) -> Floats:
        """N̂^χ[species, node], from the number in unit volume at the evenly spaced nodes `x`.

        N is the density in (w, w*). In weight it is averaged under a triangle whose half-width is
        `window`. In maturity weight a species spans `trait_width`, in logarithms.
        """
        from scipy.ndimage import convolve1d

        spacing = x[1] - x[0]
        reach = int(self.window / spacing)
        triangle = 1 - np.abs(np.arange(-reach, reach + 1)) * spacing / self.window
        per_log_weight = convolve1d(density, triangle / (triangle.sum() * spacing), mode="constant")
        by_trait = np.exp((self.maturity_exponent - 1) * species["log_maturity"])
        by_trait *= self.scale / species["trait_width"]
        local = per_log_weight * np.exp((self.weight_exponent - 1) * x) * by_trait[:, None]
        return np.maximum(local, 0) ** self.strength
