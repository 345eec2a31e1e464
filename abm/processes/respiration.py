"""Respiration: small losses of weight."""

from collections.abc import Iterator
from typing import Annotated, Any

import pydantic

from abm.arrays import Floats
from abm.processes.process import Allocation, Effect, Field, Process, Rate, Taxon
from abm.settings.curves import NumberOrCurve, corners, power_law
from abm.settings.section import Exponent, NonNegative, Number


class Respiration(Process):
    """Weight is lost in small steps, at the mean rate `rate` w^`exponent` + `activity` w."""

    rate: NumberOrCurve
    exponent: Exponent = 1.0
    activity: NonNegative = 0.0
    step: Annotated[Number, pydantic.Field(ge=1e-9, lt=1)] = 0.01

    def rates(self, species: Taxon) -> Iterator[Rate]:
        def steps(x: Floats) -> Floats:
            return (power_law(self.rate, self.exponent - 1, x) + self.activity) / self.step

        yield Rate(
            Effect.SHRINK,
            "respired",
            steps,
            Field.UPKEEP_PAID,
            breaks=corners(self.rate).tolist(),
            allocation=Allocation.GROWTH,
        )

    def parameters(self) -> dict[str, Any]:
        return {"respiration_step": self.step}
