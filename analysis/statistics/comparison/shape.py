"""A test for a difference that is spread thinly over many bins and times, as a drift of phase is.

Each realisation is scored on how far it departs from the solver in the direction in which the
realisations before it did. If the solver gives the true mean, every score has mean 0 whatever came
before, however the bins are correlated. So one t test covers them all.
"""

import numpy as np

from abm.arrays import Floats

FEWEST_SCORES = 5


class ShapeTest:
    """Scores for each of the `groups`, a matrix of 0 and 1 [group, cell].

    `counting` is the variance that counting alone gives each cell, and `allowance` the share of the
    `expected` values that is put down to the solver.
    """

    def __init__(
        self, expected: Floats, counting: Floats, groups: Floats, allowance: float
    ) -> None:
        self._expected, self._groups, self._allowance = expected, groups, allowance
        self._squares, self._sum, self._seen = counting.copy(), np.zeros(len(expected)), 0
        self._powers = np.zeros((3, len(groups)))

    def add(self, values: Floats) -> None:
        """Score one realisation, and then learn from it."""
        departure = values - self._expected
        if self._seen:
            direction = self._sum / self._squares
            along = direction * departure - self._allowance * np.abs(direction) * self._expected
            length = np.sqrt(self._groups @ (direction**2 * self._squares / self._seen))
            scores = self._groups @ along / np.maximum(length, 1e-300)
            self._powers += [np.ones(len(scores)), scores, scores**2]
        self._sum += departure
        self._squares += departure**2
        self._seen += 1

    def t_values(self) -> Floats | None:
        """Each group's mean score over its error; None if there are too few realisations."""
        n = self._seen - 1
        if n < FEWEST_SCORES:
            return None
        mean, square = self._powers[1:] / n
        # Independent cells give scores of variance 1. A smaller spread is a sample of skewed values
        # that has missed the rare large ones.
        return mean / np.sqrt(np.maximum((square - mean**2) * n / (n - 1), 1) / n)
