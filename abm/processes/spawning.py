"""Spawning at the cost of the parent's weight: Capitán & Delius (2010), section II B."""

import math
from collections.abc import Iterator
from typing import Annotated, Any

import numpy as np
from pydantic import Field

from abm.jit import kernel
from abm.processes.process import Effect, Process, Rate, Taxon
from abm.settings.section import Exponent, NonNegative, Weight


class Spawning(Process):
    """A parent turns part of its weight into offspring: Capitán & Delius (41)."""

    rate: NonNegative
    exponent: Exponent = 0.0
    parent_ratio: Annotated[Weight, Field(gt=1)]
    parent_width: Annotated[NonNegative, Field(le=10)] = 0.0
    offspring_ratio: Weight
    offspring_width: Annotated[NonNegative, Field(le=10)] = 0.0

    def rates(self, species: Taxon) -> Iterator[Rate]:
        yield Rate(Effect.SPAWN, "spawned", lambda x: self.rate * np.exp(self.exponent * x))

    def parameters(self) -> dict[str, Any]:
        return {
            "parent_mean": math.log(self.parent_ratio),
            "parent_width": self.parent_width,
            "offspring_mean": math.log(self.offspring_ratio),
            "offspring_width": self.offspring_width,
        }


@kernel
def clutch_size(spent: float, offspring_weight: float, uniform: float) -> float:
    """The number m of offspring from one spawning."""
    # Flooring alone would lose spawned mass; adding a uniform number first keeps the mean.
    return np.floor(spent / offspring_weight + uniform)
