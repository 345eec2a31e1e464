"""The grid in log weight on which the fields live, and sums over the feeding kernel on it."""

import math

import numpy as np

from abm.arrays import Floats, Integers, Real, Record
from abm.biology.parameters import Biology
from abm.biology.prescribed import density
from abm.biology.resources import Density
from abm.jit import unsigned, vectorised_entry
from abm.processes.kernels import preference, preference_turns
from abm.scenario import Scenario

MOST_NODES = 20_000
_GAUSS, _GAUSS_WEIGHTS = np.polynomial.legendre.leggauss(3)


class Grid:
    """Evenly spaced nodes over the simulated range and every prescribed spectrum."""

    def __init__(self, scenario: Scenario, biology: Biology) -> None:
        self._biology = biology
        ends = [*np.log(scenario.weights), *biology.prescribed["log_low"]]
        ends += list(biology.prescribed["log_high"])
        # The grid's error is of second order, as a leap's is, so one setting refines both.
        spacing = min(2 * scenario.run.accuracy, 0.1) * min(
            biology.species["kernel_width"].min(), 1
        )
        if scenario.switching:
            spacing = min(spacing, scenario.switching.window / 4)
        self.spacing = max(spacing, (max(ends) - min(ends)) / MOST_NODES)
        count = math.ceil((max(ends) - min(ends)) / self.spacing) + 2
        self.x = min(ends) + self.spacing * np.arange(count)

    def node_below(self, x: Real) -> Integers:
        """The node at or below each log weight."""
        nodes = np.floor((np.asarray(x) - self.x[0]) / self.spacing).astype(np.int64)
        return np.clip(nodes, 0, len(self.x) - 2)

    def members(self, spectrum: Record, given: Density | None = None) -> Floats:
        """A prescribed spectrum, or a density on its range, as a number in unit volume by node."""
        low, high = spectrum["log_low"], spectrum["log_high"]
        x, widths = _quadrature(np.unique(np.clip([low, *self.x, high], low, high)))
        amounts = widths * (given(x) if given else density(spectrum, self._biology.points, x))
        nodes = self.node_below(x)
        upper = amounts * (x - self.x[nodes]) / self.spacing
        size = len(self.x)
        shared = np.bincount(np.r_[nodes, nodes + 1], np.r_[amounts - upper, upper], size)
        return shared.astype(float)

    def kernel(self, species: Record) -> Floats:
        """The mean of the feeding kernel about each whole number of nodes below a predator."""
        edges = self.spacing * (np.arange(len(self.x) + 1) - 0.5)
        turns = np.clip(preference_turns(species, self._biology.points), 0, edges[-1])
        y, widths = _quadrature(np.union1d(edges, turns))
        cells = np.minimum(np.round(y / self.spacing).astype(int), len(self.x) - 1)
        preferred = widths * preference(species, self._biology.points, y)
        return np.bincount(np.maximum(cells, 0), preferred, len(self.x)) / self.spacing


def _quadrature(edges: Floats) -> tuple[Floats, Floats]:
    half = np.diff(edges)[:, None] / 2
    return (edges[:-1, None] + half * (1 + _GAUSS)).ravel(), (half * _GAUSS_WEIGHTS).ravel()


class Convolution:
    """Sums over a kernel for each species. They are direct, since the round-off of an FFT would
    swamp the rare sizes in a density that spans twenty orders of magnitude."""

    def __init__(self, kernels: Floats, eaters: Integers) -> None:
        self.kernels = np.ascontiguousarray(kernels)
        self._eaters = eaters  # [species, first or last + 1]: the nodes that each can occupy
        used = kernels > 0
        ends = (
            used.argmax(axis=1),
            (used.shape[1] - used[:, ::-1].argmax(axis=1)) * used.any(axis=1),
        )
        self._support = np.column_stack(ends)
        self._everywhere = np.tile([0, kernels.shape[1]], (len(kernels), 1))
        self._mirrored = np.ascontiguousarray(kernels.shape[1] - eaters[:, ::-1])

    def times(self, factors: Floats) -> "Convolution":
        """The sums over these kernels multiplied by `factors`."""
        return Convolution(self.kernels * factors, self._eaters)

    def of_prey(self, prey: Floats) -> Floats:
        """Σ kernel[d] prey[j − d], at the nodes j of each species."""
        result, mirrored = np.zeros(prey.shape), prey[:, ::-1].copy()
        _correlate(self.kernels, self._support, mirrored, self._everywhere, self._mirrored, result)
        return result[:, ::-1]

    def of_predators(self, predators: Floats) -> Floats:
        """Σ kernel[d] predators[j + d], at every node j."""
        result = np.zeros(predators.shape)
        _correlate(self.kernels, self._support, predators, self._eaters, self._everywhere, result)
        return result


@vectorised_entry
def _correlate(
    kernels: Floats,
    support: Integers,
    values: Floats,
    given: Integers,
    wanted: Integers,
    sums: Floats,
) -> None:
    for row in range(len(kernels)):
        for node in range(wanted[row, 0], wanted[row, 1]):
            first = max(support[row, 0], given[row, 0] - node)
            last = max(min(support[row, 1], given[row, 1] - node), 0)
            total = 0.0
            for step in range(unsigned(first), unsigned(last)):
                total += kernels[row, step] * values[row, unsigned(node) + step]
            sums[row, node] = total
