"""The eggs that organisms store for a spawning season, summed over each cell's members.

A store goes where its owner goes and is lost with it, so these rows of the state move as a tracer's
do. As in the engines, a store keeps its size while it is released, and is emptied at the close.
"""

import numpy as np

from abm.arrays import Floats, Integers
from abm.scenario import Scenario


class Stores:
    """The `rows` of the state that hold the stores of the `species` that have a season."""

    def __init__(self, scenario: Scenario, first_row: int, seasonal: bool) -> None:
        everyone = scenario.all_species()
        self.species = np.flatnonzero(
            [seasonal and scenario.setting(s, "season") is not None for s in everyone]
        )
        self.rows = slice(first_row, first_row + len(self.species))
        self.whole = np.zeros(len(everyone))  # what the Langevin solver's particles hold

    def total(self, state: Floats) -> Floats:
        """Each species' stored eggs in unit volume."""
        found = self.whole.copy()
        found[self.species] += state[self.rows].sum(axis=1)
        return found

    def per_head(self, state: Floats) -> Floats:
        """The mean store of a member of each [species, cell]."""
        found, numbers = np.zeros(state[: len(self.whole)].shape), state[self.species]
        held = np.abs(numbers) > 1e-100
        found[self.species] = held * state[self.rows] / np.where(held, numbers, 1)
        return np.maximum(found, 0)

    def empty(self, state: Floats, species: Integers) -> None:
        """End the season of some species."""
        state[self.rows][np.isin(self.species, species)] = self.whole[species] = 0
