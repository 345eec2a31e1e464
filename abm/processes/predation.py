"""Predation: Datta, Delius & Law (2010), with the satiation of Southwell (2017).

One organism eats another at the rate search_rate(w) × kernel(w/w′) × interaction / volume, times
the predator's field SEARCH and the prey's field SWITCHING.
"""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from abm.arrays import Floats, Real, Record
from abm.jit import kernel
from abm.processes.curves import times_table
from abm.processes.kernels import Kernel, kernel_parameters
from abm.processes.process import Effect, Field, Process, Rate, Taxon
from abm.settings.curves import NumberOrCurve, PositiveOrCurve, Table, corners, power_law
from abm.settings.section import Exponent, Fraction, NonNegative, Section

EXTERNAL_MEAL = 1e-3  # food from outside comes in meals of this share of the eater's weight


class Satiation(Section):
    """The most that an organism can eat in unit time, h w^n: Southwell (13)."""

    max_intake: PositiveOrCurve
    exponent: Exponent


class Predation(Process):
    """A heavier organism eats a lighter one: Datta et al. (13)."""

    search_rate: NumberOrCurve
    search_exponent: Exponent = 0.0
    efficiency: Fraction
    efficiency_sd: NonNegative = 0.0
    kernel: Kernel
    interaction: NonNegative = 1.0
    satiation: Satiation | None = None
    external_encounter: NumberOrCurve | None = None

    def rates(self, species: Taxon) -> Iterator[Rate]:
        if (met := self.external_encounter) is not None:
            yield Rate(
                Effect.FEED,
                "grown",
                lambda x: power_law(met, -1, x) / EXTERNAL_MEAL,
                Field.HUNGER,
                breaks=corners(met).tolist(),
            )

    def parameters(self) -> dict[str, Any]:
        limit = self.satiation
        intake = (limit.max_intake, limit.exponent) if limit else (math.inf, 0.0)
        keys = "search_rate search_exponent search_table max_intake intake_exponent intake_table"
        values = *_factors(self.search_rate, self.search_exponent), *_factors(*intake)
        return {
            **dict(zip(keys.split(), values, strict=True)),
            **kernel_parameters(self.kernel),
            "efficiency": self.efficiency,
            "efficiency_sd": self.efficiency_sd,
        }


def _factors(level: Any, exponent: float) -> tuple[float, float, Any]:
    """A number or a curve times w^`exponent`, as a coefficient, an exponent and any table."""
    if not isinstance(level, Table):
        return level, exponent, (0, 0)
    slope, rest = level.levelled()
    return any(level.values) * level.at[0] ** -slope, exponent + slope, rest


@kernel
def search_rate(species: Record, points: Floats, x: Real) -> Real:
    """The volume that a predator searches in unit time: A w^α in Datta et al. (13)."""
    power = species["search_rate"] * np.exp(species["search_exponent"] * x)
    return times_table(power, species["search_table"], points, x)


def max_intake(species: Record, points: Floats, x: Real) -> Real:
    """h w^n, which is infinite without satiation."""
    power = species["max_intake"] * np.exp(species["intake_exponent"] * x)
    return times_table(power, species["intake_table"], points, x)


@kernel
def efficiency_shapes(species: Record) -> tuple[float, float]:
    """The two shapes of the beta distribution that a varying efficiency follows."""
    mean = species["efficiency"]
    size = mean * (1 - mean) / species["efficiency_sd"] ** 2 - 1
    return mean * size, (1 - mean) * size
