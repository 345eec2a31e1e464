"""Predation: Datta, Delius & Law (2010), with the satiation of Southwell (2017).

One organism eats another at the rate search_rate(w) × kernel(w/w′) × interaction / volume, times
the predator's field HUNGER and the prey's field SWITCHING.
"""

import math
from typing import Any

import numpy as np

from abm.arrays import Real, Record
from abm.jit import kernel
from abm.processes.kernels import Kernel, kernel_parameters
from abm.processes.process import Process
from abm.settings.section import Exponent, Fraction, NonNegative, Positive, Section


class Satiation(Section):
    """The most that an organism can eat in unit time, h w^n: Southwell (13)."""

    max_intake: Positive
    exponent: Exponent


class Predation(Process):
    """A heavier organism eats a lighter one: Datta et al. (13)."""

    search_rate: NonNegative
    search_exponent: Exponent = 0.0
    efficiency: Fraction
    efficiency_sd: NonNegative = 0.0
    kernel: Kernel
    interaction: NonNegative = 1.0
    satiation: Satiation | None = None

    def parameters(self) -> dict[str, Any]:
        keys = ("search_rate", "search_exponent", "efficiency", "efficiency_sd")
        limit = self.satiation
        return {
            **{key: getattr(self, key) for key in keys},
            **kernel_parameters(self.kernel),
            "max_intake": limit.max_intake if limit else math.inf,
            "intake_exponent": limit.exponent if limit else 0.0,
        }


@kernel
def search_rate(species: Record, x: Real) -> Real:
    """The volume that a predator searches in unit time: A w^α in Datta et al. (13)."""
    return species["search_rate"] * np.exp(species["search_exponent"] * x)


def max_intake(species: Record, x: Real) -> Real:
    """h w^n, which is infinite without satiation."""
    return species["max_intake"] * np.exp(species["intake_exponent"] * x)


@kernel
def efficiency_shapes(species: Record) -> tuple[float, float]:
    """The two shapes of the beta distribution that a varying efficiency follows."""
    mean = species["efficiency"]
    size = mean * (1 - mean) / species["efficiency_sd"] ** 2 - 1
    return mean * size, (1 - mean) * size
