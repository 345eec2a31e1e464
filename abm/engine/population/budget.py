"""How `run.agents` is shared out."""

import math

import numpy as np

from abm.arrays import Floats
from abm.biology.parameters import Biology
from abm.biology.power_law import PowerLaw
from abm.errors import InputError
from abm.scenario import Scenario


class Budget:
    """Divides the budget of agents evenly among cells of species and log weight.

    A cell aims at `each` agents of equal multiplicity. None is left with less than half of that
    multiplicity, bar one, so a cell never holds more than 2 `each` + 1.
    """

    def __init__(self, scenario: Scenario, biology: Biology) -> None:
        self.low = scenario.weights[0]
        budget = scenario.run.agents or 0
        spans = np.log(biology.species["max_weight"][:-1] / self.low)
        if budget < (least := 5 * int(np.ceil(spans).sum())):
            raise InputError(
                f"run.agents must be at least {least}, to sample every species and size."
            )
        self.width = next(w for w in (0.25, 0.5, 1.0) if 5 * np.ceil(spans / w).sum() <= budget)
        self.cells = math.ceil(spans.max() / self.width) + 1
        self.each = int((budget / np.ceil(spans / self.width).sum() - 1) // 2)

    def most_for(self, weights: PowerLaw) -> int:
        """How many agents it takes to sample a distribution."""
        return self.each * max(1, math.ceil(math.log(weights.high / weights.low) / self.width))

    def stratified(
        self, weights: PowerLaw, count: float, generator: np.random.Generator
    ) -> tuple[Floats, Floats]:
        """Quantiles spread evenly over log weight, and how many of `count` each stands for."""
        strata = self.most_for(weights)
        edges = np.linspace(0, 1, strata + 1)
        if weights.low < weights.high:
            edges = weights.share_below(np.geomspace(weights.low, weights.high, strata + 1))
        chances = np.maximum(np.diff(edges), 0)
        if count < 2**62:
            many = generator.multinomial(int(count), chances / chances.sum()).astype(float)
        else:
            many = np.round(count * chances)
        return (edges[:-1] + chances * generator.random(strata))[many > 0], many[many > 0]
