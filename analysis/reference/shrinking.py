"""The jumps that lose weight, respiration and spawning, and the offspring of the latter."""

from typing import NamedTuple

import numpy as np
from scipy.special import log_ndtr, ndtr

from abm.arrays import Floats, Record
from analysis.reference.grid import Grid, share_out


class Jumps(NamedTuple):
    """One jump from each cell, by the factors `ratios` with the `chances` of each."""

    ratios: Floats
    chances: Floats

    def landings(self, grid: Grid) -> Floats:
        """The chance [cell, node] of landing on each node, shared so as to keep mass."""
        below, share = grid.bracket(grid.w[:, None] * self.ratios)
        below += grid.size * np.arange(grid.size)[:, None]
        return share_out(below, share, self.chances, grid.size**2).reshape(grid.size, grid.size)

    def far(self, grid: Grid, back: int) -> Floats:
        """The chance [cell, back + cells moved] of going down by two cells or more."""
        below, share = grid.bracket(grid.w[:, None] * self.ratios)
        cells = np.arange(grid.size)[:, None]
        found = np.zeros((grid.size, back + 2))
        np.add.at(found, (cells, back + below - cells), self.chances * (1 - share))
        np.add.at(found, (cells, back + below - cells + 1), self.chances * share)
        return found[:, : max(back - 1, 0)]

    def reach(self, grid: Grid) -> int:
        """The most cells by which a jump goes down."""
        below, _ = grid.bracket(grid.w * self.ratios.min())
        return int((np.arange(grid.size) - below).max())

    def moment(self, grid: Grid, power: int) -> Floats:
        """The mean of the change of weight to a power, as [species, cell]."""
        return grid.own_w**power * (self.chances @ (self.ratios - 1) ** power)


def respiration_jumps(species: Record) -> Jumps:
    """The loss of the fraction `step`."""
    return Jumps(np.array([1 - species["respiration_step"]]), np.ones(1))


def parent_jumps(species: Record, grid: Grid) -> Jumps:
    """The parent's weight is divided by e^y, with y normal and cut at 0."""
    mean, width = species["parent_mean"], species["parent_width"]
    if not width:
        return Jumps(np.exp([-mean]), np.ones(1))
    low, high = max(mean - 6 * width, 0), mean + 6 * width
    count = int(np.clip(2 * (high - low) / grid.spacing, 48, 2000))
    nodes, weights = np.polynomial.legendre.leggauss(2)
    y = low + (high - low) / count * (np.arange(count)[:, None] + (1 + nodes) / 2)
    chances = (weights * np.exp(-0.5 * ((y - mean) / width) ** 2)).ravel()
    return Jumps(np.exp(-y.ravel()), chances / chances.sum())


class Offspring(NamedTuple):
    """What one parent in each cell spawns into each cell in unit time, as [parent, offspring]."""

    number: Floats  # the rate times the mean of m, the number in a clutch
    square: Floats  # the rate times the mean of m²
    cost: Floats  # the parent's loss for each offspring, in the regression of one on the other


def offspring(species: Record, grid: Grid, parent: Jumps, spawnings: Floats) -> Offspring:
    """The offspring of Capitán & Delius (24). The caller drops those outside the range."""
    mean, width = species["offspring_mean"], species["offspring_width"]
    spent = 1 - parent.ratios
    if width < grid.spacing:
        nodes, chances = np.polynomial.hermite_e.hermegauss(12)
        ratios, chances = np.exp(mean + width * nodes), chances / chances.sum()
        number = Jumps(ratios, chances / ratios).landings(grid)
        square = Jumps(ratios, chances / ratios**2).landings(grid)
    else:
        # Weighting a normal z by e^(−kz) shifts it by kσ².
        z = grid.edges - grid.x[:, None]
        number, square = (
            np.exp((k * width) ** 2 / 2 - k * mean + _log_between((z - mean) / width + k * width))
            for k in (1, 2)
        )
    number *= parent.chances @ spent
    square *= parent.chances @ spent**2
    # Rounding at random adds f(1 − f) to the square, f being the fractional part of m.
    z = (grid.x[-2] - grid.x[1]) * np.linspace(-1, 1, 2 * grid.size)
    clutch = spent[:, None] * np.exp(np.clip(-z, -700, 30))
    rounding = parent.chances @ (clutch % 1 * (1 - clutch % 1)) / (parent.chances @ clutch)
    square += number * np.interp(grid.x - grid.x[:, None], z, rounding)
    rate = spawnings[:, None]
    lost = grid.w[:, None] * (parent.chances @ spent**2) / (parent.chances @ spent)
    return Offspring(rate * number, rate * square, lost * number / (square + 1e-300))


def _log_between(z: Floats) -> Floats:
    """The logarithm of the standard normal's share between neighbouring columns."""
    lower, upper = z[:, :-1], z[:, 1:]
    near, far = np.minimum(upper, -lower), np.minimum(lower, -upper)
    return log_ndtr(near) + np.log1p(-np.minimum(ndtr(far) / (ndtr(near) + 1e-300), 1 - 1e-16))
