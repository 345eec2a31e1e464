"""Keeps one realisation's fields up with its population.

Fields that were merely held from the start of a step would lag by half of it, an error of first
order. So they are worked out for the step's middle, from the trend of the last step.
"""

import numpy as np

from abm.arrays import Floats
from abm.biology.factors import Factors
from abm.engine.fields.fields import Fields, StepEstimate
from abm.engine.fields.tally import tally
from abm.engine.population.workspace import Workspace


class Forecast:
    """What one refresh of the fields hands on to the next."""

    def __init__(self, fields: Fields, levels: Floats) -> None:
        self._fields = fields
        self._number = np.zeros(fields.search.shape)
        self._levels, self._grazing = levels.copy(), np.zeros(levels.shape)
        self._factors = np.ones((2, len(levels)))  # on capacity and regrowth, in the present step
        # When the fields were last refreshed, and again if `_number` can give a trend.
        self._times = np.array([0.0, np.nan])

    def arrays(self) -> dict[str, np.ndarray]:
        """Everything that a checkpoint must hold."""
        names = ("_number", "_levels", "_grazing", "_factors", "_times")
        return {f"forecast_{name.lstrip('_')}": getattr(self, name) for name in names}

    @property
    def refreshed(self) -> float:
        """When the present step began."""
        return float(self._times[0])

    def forget_trend(self) -> None:
        """Take note that the population has jumped."""
        self._times[1] = np.nan

    def levels_at(self, time: float) -> Floats:
        """The resources' levels, at a time within the present step."""
        elapsed = time - self._times[0]
        return self._fields.resources.grazed(self._levels, self._grazing, self._factors, elapsed)

    def refresh(self, space: Workspace, factors: Factors, first_step: float = 0.0) -> StepEstimate:
        """Set the fields for the coming step, taking it to be as long as the last, if any."""
        fields, state, now = self._fields, space.state, space.status["time"]
        counted = tally(space)
        number = expected = counted.number
        step = first_step or now - self._times[0]
        if now > self._times[1]:
            expected = number + (number - self._number) / 2
        self._levels[:] = self.levels_at(now)
        self._factors[:] = factors.capacity, factors.regrowth
        state.levels[:] = fields.resources.grazed(
            self._levels, self._grazing, self._factors, step / 2
        )
        self._number[:], self._times[:] = number, now
        estimate = fields.refresh(space, counted._replace(number=expected), factors)
        self._grazing[:] = estimate.grazing
        return estimate._replace(number=number)
