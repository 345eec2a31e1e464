"""Eggs: Southwell (2017), with Beverton-Holt recruitment."""

import math
from collections.abc import Iterator
from typing import Annotated, Any

import numpy as np
import pydantic

from abm.arrays import Real, Record
from abm.jit import kernel
from abm.processes.process import Allocation, Effect, Field, Process, Rate, Taxon
from abm.settings.section import Exponent, Limit, NonNegative, Positive, Season, Weight, Whole


class Reproduction(Process):
    """Eggs paid for from surplus energy: Southwell (3) and (55)."""

    efficiency: NonNegative
    egg_weight: Weight
    egg_exponent: Exponent = 0.0
    clutch_size: Annotated[Whole, pydantic.Field(ge=1, le=10**9)] = 1
    max_recruitment: Limit = None
    season: Season | None = None
    period: Positive = 1.0

    def rates(self, species: Taxon) -> Iterator[Rate]:
        # ε / (2 w_e) eggs for each unit of energy: half of it is spent by males.
        clutches = self.efficiency / (2 * self.egg_weight * self.clutch_size)
        yield Rate(
            Effect.LAY,
            "born",
            lambda x: clutches,
            Field.SURPLUS,
            maturity_exponent=-self.egg_exponent,
            allocation=Allocation.EGGS,
        )

    def parameters(self) -> dict[str, Any]:
        own = {key: getattr(self, key) for key in ("egg_weight", "egg_exponent", "clutch_size")}
        return own | {"max_recruitment": self.max_recruitment or math.inf}


@kernel
def egg_weight(species: Record, log_maturity: Real) -> Real:
    """w_e = G w*^(1/A): Southwell (55)."""
    return species["egg_weight"] * np.exp(species["egg_exponent"] * log_maturity)


def egg_survival(eggs: Real, max_recruitment: Real) -> Real:
    """The share of eggs that become organisms, given eggs laid in unit volume and time."""
    with np.errstate(over="ignore"):
        return 1 / (1 + eggs / max_recruitment)
