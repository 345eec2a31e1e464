"""Diffusion from variable prey sizes, as in mizer's note "The jump-growth equation".

Prey have the density N_0 w^(−λ) and the kernel is the lognormal (4), whose peak is 1.
`efficiency` is α, `ratio` β, `width` σ and `prey_exponent` λ.
"""

import math
from dataclasses import dataclass

import numpy as np

from abm.arrays import Real
from analysis.theory._numerics import normal_moment, require


@dataclass(frozen=True, kw_only=True)
class Feeding:
    """A predator with the search volume γ w^q and the feeding level f. Defaults are from (12)."""

    efficiency: float = 0.8
    ratio: float = 10.0
    width: float = 2.0
    prey_exponent: float = 2.0
    prey_coefficient: float = 1.0
    feeding_level: float = 0.6
    search_rate: float = 1.0
    search_exponent: float = 0.75

    def __post_init__(self) -> None:
        require(-math.inf, **vars(self))
        require(0, 1, efficiency=self.efficiency, feeding_level=self.feeding_level)
        require(0, strict=True, ratio=self.ratio, width=self.width)
        require(0, prey_coefficient=self.prey_coefficient, search_rate=self.search_rate)

    def assimilation_rate(self, weight: Real) -> Real:
        """A(w) of (9)."""
        return self._moment(weight, 1)

    def diffusion_rate(self, weight: Real) -> Real:
        """D(w) of (10): the variance of the weight gained in unit time."""
        return self._moment(weight, 2)

    def relative_diffusion(self) -> float:
        """D / (A w) of (11), which is the same at every weight."""
        spread = math.exp((5 - 2 * self.prey_exponent) * self.width**2 / 2)
        return self.efficiency / self.ratio * spread

    def _moment(self, weight: Real, order: int) -> Real:
        power = order + 1 - self.prey_exponent
        kernel = math.sqrt(2 * math.pi) * self.width
        kernel *= normal_moment(-power, math.log(self.ratio), self.width)
        searched = (1 - self.feeding_level) * self.search_rate * self.prey_coefficient
        scaling = np.asarray(weight, float) ** (self.search_exponent + power)
        return searched * self.efficiency**order * kernel * scaling


def juvenile_slope(
    growth_exponent: Real, mortality: Real, diffusion: Real = 0.0, *, first_order: bool = False
) -> Real:
    """The exponent a of the juvenile spectrum, by (21) or its expansion (23).

    `growth_exponent` is n, `mortality` μ_0/g_0 and `diffusion` D_0/g_0.
    """
    require(0, mortality=mortality, diffusion=diffusion)
    if first_order:
        return -growth_exponent - mortality - mortality * (1 - mortality) * diffusion / 2
    # (21) with the root moved to the denominator, so that it holds down to no diffusion.
    drift = 1 - diffusion / 2
    root = np.sqrt(drift**2 + 2 * diffusion * mortality)
    with np.errstate(divide="ignore", invalid="ignore"):
        fall = np.where(drift > 0, 2 * mortality / (drift + root), (root - drift) / diffusion)
    return -growth_exponent - fall[()]
