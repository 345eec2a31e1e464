"""Who meets whom: the pair rates between cells, and the sums over them."""

import numpy as np
from numpy.typing import NDArray
from scipy.special import betainc, betaincinv

from abm.arrays import Floats, Integers, Record
from abm.biology.parameters import Biology
from abm.biology.quadrature import Quadrature
from abm.processes import kernels, predation
from analysis.reference import loops
from analysis.reference.grid import Grid, share_out

EFFICIENCY_CLASSES = 16


class Feeding:
    """search_rate × preference for each predator's cell and each cell of prey in its reach.

    The sums are direct. A Fourier transform would bury the rare large sizes in the round-off of
    the common small ones.
    """

    def __init__(
        self, grid: Grid, biology: Biology, eats: NDArray[np.bool_], edible: Floats
    ) -> None:
        self.grid = grid
        self.runs = np.zeros((*eats.shape, 3), np.int64)  # where in `rates`; first prey; last + 1
        pieces, used = [], 0
        for s, species in enumerate(biology.species):
            cells = np.flatnonzero(eats[s] * species["search_rate"])
            rates = _pair_rates(grid, s, species, biology.points, cells) * (edible > 0)
            present = rates > 0
            low = present.argmax(axis=1)
            high = np.where(present.any(axis=1), grid.size - present[:, ::-1].argmax(axis=1), low)
            ends = used + np.cumsum(high - low)
            self.runs[s, cells] = np.column_stack([ends - (high - low), low, high])
            prey = np.arange(grid.size)
            pieces.append(rates[(prey >= low[:, None]) & (prey < high[:, None])])
            used += len(pieces[-1])
        self.rates = np.concatenate(pieces)
        classes = EFFICIENCY_CLASSES if biology.species["efficiency_sd"].any() else 1
        self.efficiencies = np.array([_efficiencies(one, classes) for one in biology.species])

    def encounters(self, prey: Floats) -> Floats:
        """The number, weight and squared weight of `prey[species]` that one predator meets."""
        sums = np.empty((3, *prey.shape))
        loops.encounters(self.rates, self.runs, prey, self.grid.w, sums)
        return sums

    def risk(self, predators: Floats) -> Floats:
        """The rate at which each species of `predators` attacks one prey in each cell."""
        risk = np.zeros(predators.shape)
        loops.attacks(self.rates, self.runs, predators, risk)
        return risk

    def large_meals(
        self, prey: Floats, searching: Floats, growing: Floats, far: Floats, back: int
    ) -> Floats:
        """Add the jumps of two cells or more to `far`, and return their first two moments."""
        moments = np.zeros((2, *prey.shape))
        pairs = self.rates, self.runs, prey, self.grid.w, self.grid.own_w
        loops.large_meals(*pairs, searching, growing, self.efficiencies, far, back, moments)
        return moments

    def matrix(self, species: int) -> Floats:
        """One species' rates as [predator's cell, prey's cell]."""
        rates = np.zeros((self.grid.size, self.grid.size))
        for cell, (at, low, high) in enumerate(self.runs[species]):
            rates[cell, low:high] = self.rates[at : at + high - low]
        return rates


def _pair_rates(grid: Grid, s: int, species: Record, points: Floats, cells: Integers) -> Floats:
    x = grid.own_x[s, cells, None]
    y, width = x - grid.x, (np.diff(grid.own_edges[s])[cells, None] + grid.widths) / 2
    low, high = species["kernel_low"], species["kernel_high"]
    if not cells.size or high <= low:
        preference = np.zeros(y.shape)
    elif species["kernel_width"] < 0.75 * grid.spacing:
        preference = _narrow_kernel(grid, species, points, x)
    elif species["kernel_shape"] == kernels.TABLE:
        preference = _kernel_between(species, points, y - width / 2, y + width / 2) / width
    else:
        # A pair of cells that straddles an end of the kernel counts for the part within it.
        within = np.clip((y - low) / width + 0.5, 0, 1) - np.clip((y - high) / width + 0.5, 0, 1)
        preference = within * kernels.preference(species, points, np.clip(y, low + 1e-12, high))
    return predation.search_rate(species, points, x) * preference


def _kernel_pieces(species: Record, points: Floats) -> tuple[Floats, Floats]:
    """Cuts across the kernel's support, and its integral between each and the next."""
    low, high = species["kernel_low"], species["kernel_high"]
    turns = kernels.preference_turns(species, points).clip(low, high)
    cuts = np.union1d(np.linspace(low, high, 2000), turns)
    pieces = Quadrature(cuts[:-1], cuts[1:], cuts)
    return cuts, pieces.integral(kernels.preference(species, points, pieces.x))


def _kernel_between(species: Record, points: Floats, low: Floats, high: Floats) -> Floats:
    """The integral of the kernel over intervals of y."""
    cuts, parts = _kernel_pieces(species, points)
    # Each tail is summed from its own end, so that it is not lost in round-off.
    sums = np.append(0, np.cumsum(parts)), np.append(np.cumsum(parts[::-1])[::-1], 0)
    below, above = (np.interp([low, high], cuts, values) for values in sums)
    return np.where(below[1] < above[0], below[1] - below[0], above[0] - above[1])


def _narrow_kernel(grid: Grid, species: Record, points: Floats, x: Floats) -> Floats:
    """A kernel that could fall between two nodes is shared by them, keeping the mass eaten."""
    cuts, parts = _kernel_pieces(species, points)
    below, share = grid.bracket(np.exp(x - (cuts[:-1] + cuts[1:]) / 2))
    below += grid.size * np.arange(len(x))[:, None]
    shared = share_out(below, share, parts, len(x) * grid.size).reshape(len(x), grid.size)
    return shared / grid.widths


def _efficiencies(species: Record, classes: int) -> Floats:
    """The means of equally likely classes of the efficiency."""
    if not species["efficiency_sd"]:
        return np.full(classes, species["efficiency"])
    a, b = predation.efficiency_shapes(species)
    edges = betaincinv(a, b, np.linspace(0, 1, classes + 1))
    return classes * species["efficiency"] * np.diff(betainc(a + 1, b, edges))
