"""Background death, senescence and starvation."""

import math
from collections.abc import Iterator

import numpy as np

from abm.arrays import Floats
from abm.processes.process import Effect, Field, Process, Rate, Taxon
from abm.settings.curves import NumberOrCurve, corners, power_law
from abm.settings.section import Exponent, Positive, Section, Weight


class Senescence(Section):
    """Death speeds up beyond `weight`: Datta et al. (28)."""

    weight: Weight
    exponent: Exponent


class Starvation(Section):
    """Death at the energy deficit over the reserve ξ w^d: Southwell (42)."""

    reserve: Positive
    exponent: Exponent = 1.0


class Death(Process):
    """Death by causes other than predators and fishing."""

    deaths = ("died", "starved")

    rate: NumberOrCurve = 0.0
    exponent: Exponent = 0.0
    maturity_exponent: Exponent = 0.0
    senescence: Senescence | None = None
    starvation: Starvation | None = None

    def rates(self, species: Taxon) -> Iterator[Rate]:
        level, old, hungry = self.rate, self.senescence, self.starvation
        prime, ageing = (math.log(old.weight), old.exponent) if old else (0.0, 0.0)

        def background(x: Floats) -> Floats:
            """Datta et al. (28), times the w*^Q of Southwell (17)."""
            return power_law(level, self.exponent, x) * np.exp(ageing * np.maximum(x - prime, 0))

        yield Rate(
            Effect.REMOVE,
            "died",
            background,
            Field.SWITCHING,
            breaks=[prime, *corners(level)],
            maturity_exponent=self.maturity_exponent,
        )
        if hungry:
            reserve, exponent = hungry.reserve, hungry.exponent
            yield Rate(
                Effect.REMOVE,
                "starved",
                lambda x: np.exp(-exponent * x) / reserve,
                Field.DEFICIT,
                scaled=False,
            )
