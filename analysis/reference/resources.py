"""The resources on the grid."""

from functools import cached_property, partial

import numpy as np

from abm.arrays import Floats, Record, Records
from abm.biology import prescribed, resources
from abm.biology.factors import Factors
from abm.biology.parameters import Biology
from abm.biology.quadrature import Quadrature
from abm.biology.resources import Density, ResourceBins
from abm.processes.curves import knots
from abm.scenario import Scenario
from abm.settings.curves import Table
from analysis.reference.grid import HAIR, Grid


def in_cells(grid: Grid, spectrum: Record, points: Floats) -> Floats:
    """The numbers in each cell of a prescribed spectrum."""
    density = partial(prescribed.density, spectrum, points)
    return _integrals(grid, spectrum, density, knots(spectrum["table"], points))


def _integrals(grid: Grid, spectrum: Record, density: Density, cuts: Floats) -> Floats:
    edges = grid.edges.clip(spectrum["log_low"], spectrum["log_high"])
    cells = Quadrature(edges[:-1], edges[1:], cuts)
    numbers = cells.integral(density(cells.x)) * (np.diff(edges) > HAIR)
    numbers[[0, 1, -2, -1]] = 0
    return numbers


class Resources:
    """Arrays are [resource, cell], in unit volume. With no resource there is one empty row.

    `start` is the mean over the snapshots, if there are any.
    """

    def __init__(self, scenario: Scenario, biology: Biology, grid: Grid) -> None:
        self._scenario, self._grid = scenario, grid
        given, snapshots = scenario.all_resources().values(), scenario.snapshots()
        shape = max(len(given), 1), grid.size
        self.ceiling, self.capacity, self.start, self.regrowth = np.zeros((4, *shape))
        self.free = np.zeros(shape, bool)  # where it is grazed and regrows
        self.tastes = np.zeros((len(biology.species), shape[0]))  # θ[predator, resource]
        for k, one in enumerate(given):
            spectrum, self.tastes[:, k] = biology.prescribed[k], biology.tastes[:, k]
            self.ceiling[k] = self.capacity[k] = self.start[k] = in_cells(
                grid, spectrum, biology.points
            )
            if one.regrowth:
                over = partial(
                    _integrals, grid, spectrum, cuts=resources.resource_knots(one, snapshots)
                )
                self.capacity[k] = over(partial(resources.capacity, one, scenario.volume))
                starts = (
                    partial(resources.at_first, one, scenario.volume, s)
                    for s in snapshots or [None]
                )
                self.start[k] = np.mean([over(density) for density in starts], axis=0)
                self.free[k] = self.ceiling[k] > 0
                self.regrowth[k] = resources.regrowth(one, grid.x) * self.free[k]
        self.supply = self.regrowth * self.capacity
        self._is_fixed = ~self.free.any(axis=1)
        self._any_fixed = bool(self.ceiling[self._is_fixed].any())

    def offered(self, numbers: Floats, factors: Factors) -> Floats:
        """What there is to eat: a resource that does not regrow follows its factor at once."""
        if not self._any_fixed:
            return numbers
        return numbers * np.where(self._is_fixed, factors.capacity, 1.0)[:, None]

    def renewal(self, factors: Factors) -> tuple[Floats, Floats]:
        """r, and r times the capacity, in dN/dt = r (capacity − N) − grazing N."""
        if not len(factors.capacity):
            return self.regrowth, self.regrowth
        regrowth = self.regrowth * factors.regrowth[:, None]
        return regrowth, regrowth * self.capacity * factors.capacity[:, None]

    @cached_property
    def _bins(self) -> ResourceBins:
        return ResourceBins(self._scenario)

    def _level(self, state: Floats, k: int, x: Floats) -> Floats:
        if not (free := self.free[k]).any():  # it is empty, or out of everybody's reach
            return np.ones(len(x))
        return np.interp(x, self._grid.x[free], state[k, free] / self.ceiling[k, free])

    def rows(self, times: Floats, states: Floats, realisation: int) -> Records:
        """The table `resources`, from numbers as [time, resource, cell]."""
        levels = zip(times, (partial(self._level, state) for state in states), strict=True)
        return np.concatenate([self._bins.rows(realisation, *pair) for pair in levels])

    def curves(self, state: Floats) -> dict[str, Table]:
        """The density per unit weight of each resource that regrows, by name."""
        found = {}
        for k, one in enumerate(self._scenario.all_resources().values()):
            if one.regrowth:
                top = resources.ceiling(self._scenario, one)
                x = np.union1d(
                    resources.resource_knots(top), self._grid.x.clip(*np.log(one.weights))
                )
                x = x[np.diff(x, prepend=-np.inf) > 1e-12]
                density = self._level(state, k, x) * resources.capacity(
                    top, self._scenario.volume, x
                )
                found[one.name] = Table(at=np.exp(x), values=density * np.exp(-x))
        return found
