"""Keeps one realisation's fields up with its population.

Fields that were merely held from the start of a step would lag by half of it, an error of first
order. So they are worked out for the step's middle, from the trend of the last step.
"""

import numpy as np

from abm.engine.fields.fields import Fields, StepEstimate
from abm.engine.population.state import PLANKTON
from abm.engine.population.workspace import Workspace


class Forecast:
    """What one refresh of the fields hands on to the next."""

    def __init__(self, fields: Fields, shape: tuple[int, ...]) -> None:
        self._fields = fields
        self.food = np.zeros(shape)
        self._number, self._grown_number = np.zeros(shape), np.zeros(shape)
        self._plankton, self._grazing = np.ones(shape[1]), np.zeros(shape[1])
        # When the fields were last refreshed, and the time that `_number` stands for.
        self._times = np.array([0.0, np.nan])

    def arrays(self) -> dict[str, np.ndarray]:
        """Everything that a checkpoint must hold."""
        names = ("food", "_number", "_grown_number", "_plankton", "_grazing", "_times")
        return {f"forecast_{name.lstrip('_')}": getattr(self, name) for name in names}

    def forget_trend(self) -> None:
        """Take note that the population has jumped."""
        self._times[1] = np.nan

    def note_growth(self, space: Workspace) -> None:
        """Take note of a population whose growth has run half a step ahead of its deaths."""
        if self._fields.follow_population:
            self._grown_number[:] = self._fields.number(space.state, space.blocks)

    def refresh(self, space: Workspace, growth_lags: bool) -> StepEstimate:
        """Set the fields for the coming step, taking it to be as long as the last."""
        fields, values, status = self._fields, space.state.fields, space.state.status[0]
        number = expected = fields.number(space.state, space.blocks)
        if fields.follow_population:
            now, (refreshed, earlier) = status["time"], self._times
            step, moment, middle = now - refreshed, now, now + (now - refreshed) / 2
            if growth_lags:
                # Deaths are now as far ahead of growth as they were behind it, so the mean of the
                # two has them level. Growth is centred on now, and events half a step later.
                number = expected = (number + self._grown_number) / 2
                moment, middle = status["grown_until"], now + step / 4
            if moment > earlier:
                reach = min((middle - moment) / (moment - earlier), 1.5)
                expected = number + reach * (number - self._number)
            self._plankton[:] = fields.grazed(self._plankton, self._grazing, step)
            values[PLANKTON, 0] = fields.grazed(self._plankton, self._grazing, middle - now)
            self._number[:], self._times[:] = number, (now, moment)
        estimate = fields.refresh(values, expected, status["time"])
        self._grazing[:], self.food[:] = estimate.grazing, estimate.food
        return estimate._replace(number=number)
