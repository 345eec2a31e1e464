"""The resources on the fields' grid. Their state is their level: see `abm.biology.resources`."""

from functools import partial

import numpy as np

from abm.arrays import Floats, Real
from abm.biology import resources
from abm.biology.parameters import Biology
from abm.engine.fields.grid import Grid
from abm.scenario import Scenario


class Resources:
    """Arrays are [resource, node]. `ceiling` is a number in unit volume."""

    def __init__(self, scenario: Scenario, biology: Biology, grid: Grid) -> None:
        self._scenario, self._grid = scenario, grid
        self._given = list(scenario.all_resources().values())
        self._spectra = biology.prescribed[: len(self._given)]
        self.tastes = biology.tastes[:, : len(self._given)].copy()  # θ[predator, resource]
        self.ceiling = self._stack([grid.members(spectrum) for spectrum in self._spectra])
        self.regrow = any(one.regrowth for one in self._given)
        self._is_grazed = self._stack([0 * grid.x + bool(one.regrowth) for one in self._given])
        self._regrowth = self._stack([resources.regrowth(one, grid.x) for one in self._given])
        self._full = self._levels(
            [partial(resources.capacity, one, scenario.volume) for one in self._given]
        )
        self._starts: dict[int, Floats] = {}

    def _stack(self, rows: list[Real]) -> Floats:
        return np.reshape(rows, (-1, len(self._grid.x)))

    def _levels(self, densities: list[resources.Density]) -> Floats:
        numbers = self._stack(list(map(self._grid.members, self._spectra, densities)))
        held = self._is_grazed * self.ceiling > 0
        return np.divide(numbers, self.ceiling, out=np.ones(held.shape), where=held).clip(0, 1)

    def at_first(self, realisation: int) -> Floats:
        """The levels at time 0."""
        snapshots = self._scenario.snapshots() or (None,)
        if (turn := realisation % len(snapshots)) not in self._starts:
            start = self._scenario.volume, snapshots[turn]
            self._starts[turn] = self._levels(
                [partial(resources.at_first, one, *start) for one in self._given]
            )
        return self._starts[turn].copy()

    def grazed(self, levels: Floats, grazing: Floats, factors: Floats, elapsed: float) -> Floats:
        """The levels after being eaten and regrowing, under factors on capacity and regrowth."""
        full = self._full * factors[0, :, None]
        if not self.regrow:
            return full
        rates = self._regrowth * factors[1, :, None], grazing * self._is_grazed
        later = np.maximum(resources.regrown(levels, full, *rates, elapsed), 0)
        return np.where(self._is_grazed, later, full)

    def spans(self, levels: Floats) -> Floats:
        """The least and the greatest level of each, as [resource, those two]."""
        held = self.ceiling > 0
        most = levels.max(axis=1, where=held, initial=0)
        return np.column_stack(
            [np.minimum(levels.min(axis=1, where=held, initial=np.inf), most), most]
        )
