"""The part of the Jacobian that acts through feeding, by the chain rule.

The sums over the kernel are linear, and are differentiated as matrices. What a cell makes of its
food is local, so one difference of the equation's own rates gives it for all cells at once.
"""

import copy
from typing import NamedTuple

import numpy as np
from scipy import sparse

from abm.arrays import Floats, Integers
from analysis.reference import loops
from analysis.reference.community import Life
from analysis.reference.equation import Equation, Flow, Motion
from analysis.reference.feeding import Feeding

NUDGE = 1e-7


class _Eater(NamedTuple):
    """The rates at which one hungry organism feeds on one prey, as [own cell, prey's cell]."""

    cells: slice  # those that feed
    weight: Floats  # met
    drift: Floats  # the mean growth that far jumps leave over
    spread: Floats  # the variance that they leave over
    jumps: sparse.csr_array  # the change in numbers by far jumps, as [(cell, prey's cell), own]


class _Ration(Feeding):
    """Food that is given, whatever the prey, and no predators."""

    def __init__(self, feeding: Feeding, met: Floats) -> None:
        vars(self).update(vars(feeding))
        self.met = met

    def encounters(self, prey: Floats) -> Floats:
        return self.met.copy()

    def risk(self, predators: Floats) -> Floats:
        return np.zeros(predators.shape)


class Feedback:
    """Derivatives with respect to the free cells of an equation without tracers."""

    def __init__(self, equation: Equation) -> None:
        self.equation, self.community = equation, equation.community
        grid, biology = equation.grid, self.community.biology
        self.row, self.cell = np.nonzero(equation.free)
        starts = np.searchsorted(self.row, np.arange(len(equation.free) + 1))
        self.blocks = list(map(slice, starts[:-1], starts[1:]))
        tastes = [biology.interaction[:, :-1], self.community.resources.tastes]
        self.tastes = np.column_stack(tastes)  # [eater, row]

        # Prey are met in the common cells: [unknown, common cell], and the same by row.
        below, share = grid.bracket(equation.w[equation.free])
        shares, unknowns = np.append(1 - share, share), np.tile(np.arange(len(below)), 2)
        cells = np.append(below, below + 1)
        self.common = sparse.csr_array((shares, (unknowns, cells)), (len(below), grid.size))
        self.common_by_row = sparse.csr_array(
            (shares, (unknowns, cells + grid.size * self.row[unknowns])),
            (len(below), equation.free.size),
        )
        self.eggs = np.zeros((equation.count, len(self.row)))  # where they arrive, by parent
        for eggs, parent in zip(self.eggs, np.eye(equation.count), strict=True):
            hatched = equation.arrivals.hatch(parent)[equation.free[: equation.count]]
            eggs[: len(hatched)] = hatched
        self.gain = self.community.gain
        squared_gain = self.community.squared_gain * (equation.solver != "von-foerster")
        self.eaters = {
            s: self._eater(s, self.gain[s], squared_gain[s])
            for s in np.flatnonzero(self.community.feeding.runs[..., 2].any(axis=1)).tolist()
        }

    def _life(self, met: Floats) -> Life:
        """The rates of an organism that is alone with its food, so that all its eggs live."""
        community, nobody = copy.copy(self.community), np.zeros(self.equation.free.shape)
        community.feeding, count = _Ration(community.feeding, met), community.count
        return community.life(nobody[:count], nobody[self.equation.food], self.equation.factors)

    def _eater(self, s: int, gain: Floats, squared_gain: Floats) -> _Eater:
        feeding, grid = self.community.feeding, self.equation.grid
        first, last = np.flatnonzero(feeding.runs[s, :, 2])[[0, -1]]
        cells, nodes = slice(first, last + 1), grid.own_w[s]
        rates = feeding.matrix(s)[cells]
        weight, square = rates * grid.w, rates * grid.w**2
        drift, spread = gain[cells, None] * weight, squared_gain[cells, None] * square
        jumps = sparse.csr_array((grid.size**2, len(rates)))
        gap = np.diff(nodes, append=np.inf)[cells, None]
        for efficiency in feeding.efficiencies[s] if self.equation.jumping else ():
            meals = efficiency * self.community.growing[s, cells, None] * grid.w
            own, prey = np.nonzero((meals > gap) & (rates > 0))
            below, share = grid.bracket(nodes[first + own] + meals[own, prey], s)
            for landing, chance in ((below, 1 - share), (below + 1, share)):
                rate = chance * rates[own, prey] * (landing > first + own + 1)
                rate /= feeding.efficiencies.shape[1]
                gained = nodes[landing] - nodes[first + own]
                drift[own, prey] -= rate * gained
                spread[own, prey] -= rate * gained**2
                places = np.append(landing, first + own) * grid.size + np.tile(prey, 2)
                entries = np.append(rate, -rate), (places, np.tile(own, 2))
                jumps += sparse.csr_array(entries, jumps.shape)
        return _Eater(cells, weight, drift, spread, jumps)

    def _near(self, motion: Motion, state: Floats) -> Floats:
        """The change for a unit of drift or of spread in a cell: [which, row, cell, 2 + moved]."""
        equation, everyone = self.equation, self.equation.with_sources(state)
        drift, count, size = motion.near.sum(axis=0), equation.count, equation.grid.size
        step = equation.grid.own_w * equation.grid.spacing
        gross = np.abs(motion.near).sum(axis=0) + np.abs(motion.spread) / step
        # A fish whose upkeep takes all that it eats does not grow on a little more.
        moving = np.abs(drift) + np.abs(motion.spread) / step > 1e-12 * gross
        scale = NUDGE * gross + 1e-200

        def change(more_drift: Floats | float, more_spread: Floats | float) -> Floats:
            nudged = Motion(motion.far, (drift + more_drift)[None], motion.spread + more_spread)
            stencil = equation.stencil(nudged, state)
            found, unused = np.zeros(state.shape), np.zeros((len(state), 2, 3))
            loops.near_moves(stencil, equation.rows, equation.w, everyone, found, unused)
            return found[:count]

        base, found = change(0.0, 0.0), np.zeros((2, count, size, 5))
        for colour in range(5):  # cells five apart have no neighbours in common
            cells = np.arange(2 + colour, size - 2, 5)
            nudge, reach = scale * (np.arange(size) % 5 == cells[0] % 5), np.arange(-2, 3)
            for which, moved in enumerate((change(nudge, 0.0), change(0.0, nudge * step))):
                found[which][:, cells] = (moved - base)[:, cells[:, None] + reach]
        return found * (moving / np.array([scale, scale * step]))[:, :count, :, None]

    def derivatives(self, state: Floats, flow: Flow, hungry: bool = True) -> Floats:
        """The derivative of the rate of change through everything that depends on feeding.

        If not `hungry`, only that of growth by more meals, which nobody's hunger notices.
        """
        equation, community, life = self.equation, self.community, flow.life
        count, size, back = equation.count, equation.grid.size, equation.back
        found = np.zeros((len(self.row), len(self.row)))
        near = self._near(flow.motion, state)
        movers = np.vstack([state[:count], community.sources])
        slopes = self._slopes(state, flow) if hungry else None
        for s, eater in self.eaters.items():
            row, cells, searching = s % count, eater.cells, life.searching[s, eater.cells]
            moving = equation.free[s] if s < count else community.sources > 0
            if not moving.any():
                continue
            own = self.cell[self.blocks[row]]
            drift, spread = (_matrix(one[row] * moving[:, None], 2, own, cells) for one in near)
            by_prey = (drift * searching) @ eater.drift + (spread * searching) @ eater.spread
            by_prey += (eater.jumps @ (movers[s, cells] * searching)).reshape(size, size)[own]
            if slopes:
                jumps = slopes.motion.far[s] * movers[s, :, None]
                jumps[:, back] -= jumps.sum(axis=1) + slopes.losses[s] * movers[s]
                by_food = _matrix(jumps, back, own, cells) + spread * slopes.motion.spread[s, cells]
                by_food += drift * (slopes.motion.near[s] - self.gain[s] * life.searching[s])[cells]
                laid = self.common @ (slopes.laid[s, cells] @ eater.weight)
                self._add_eggs(found, row, laid * self.tastes[s, self.row])
                by_prey += by_food @ eater.weight
            found[self.blocks[row]] += (self.common @ by_prey.T).T * self.tastes[s, self.row]
        if slopes:
            self._add_deaths(found, state, life.searching, slopes.searching)
            for s, block in enumerate(self.blocks[:count]):
                self._add_eggs(found[:, block], s, slopes.eggs[s, self.cell[block]])
        return found

    def _add_eggs(self, found: Floats, parent: int, slopes: Floats) -> None:
        """Add the `slopes` of what one species lays to the rows in which its eggs arrive."""
        places = np.flatnonzero(self.eggs[parent])
        found[places] += np.outer(self.eggs[parent, places], slopes)

    def _slopes(self, state: Floats, flow: Flow) -> "_Slopes":
        equation, count = self.equation, self.equation.count
        met = self.community.feeding.encounters(flow.life.prey)
        external = np.asarray(self.community.rates.external_under(equation.factors))[1]
        more, nudge = met.copy(), NUDGE * (met[1] + external) + 1e-200
        more[1] += nudge
        low, high = (self._life(one)._replace(prey=flow.life.prey) for one in (met, more))
        before, after = equation.motion(low), equation.motion(high)
        motion = Motion(
            (after.far - before.far) / nudge[..., None],
            (after.near - before.near).sum(axis=0) / nudge,
            (after.spread - before.spread) / nudge,
        )
        # The slope of Beverton and Holt's curve is the square of the share of eggs that live.
        laid, living = (np.vecdot(life.eggs, state[:count]) for life in (low, flow.life))
        slope = np.divide(living, laid, out=np.ones(count), where=laid > 0)[:, None] ** 2
        losses, eggs = np.zeros((2, *nudge.shape))
        losses[:count] = (high.deaths - low.deaths).sum(axis=0)
        eggs[:count] = (high.eggs - low.eggs) * state[:count] * slope
        searching = high.searching - low.searching
        return _Slopes(motion, losses / nudge, searching / nudge, eggs / nudge, low.eggs * slope)

    def _add_deaths(self, found: Floats, state: Floats, searching: Floats, slope: Floats) -> None:
        """More predators eat more, and more prey of any kind sate them."""
        equation, size = self.equation, self.equation.grid.size
        hunters = np.vstack([state[: equation.count], self.community.hunters])
        exposed = (state / equation.w)[equation.free, None]
        sated = np.zeros((size, len(hunters), size))  # [prey that die, eater, prey that sate]
        for s, eater in self.eaters.items():
            if s < equation.count:
                block = self.blocks[s]
                attacks = np.zeros((size, size))
                attacks[eater.cells] = eater.weight * searching[s, eater.cells, None]
                risk = self.common @ attacks[self.cell[block]].T
                found[:, block] -= exposed * self.tastes[s, self.row, None] * risk
            if slope[s].any():
                sated[:, s] = eater.weight.T * (hunters * slope)[s, eater.cells] @ eater.weight
        for row, block in enumerate(self.blocks if slope.any() else ()):
            felt = (self.common[block] @ sated.reshape(size, -1)).reshape(-1, *sated.shape[1:])
            by_row = (self.tastes.T * self.tastes[:, row]) @ felt
            by_row = by_row.reshape(len(felt), equation.free.size)
            found[block] -= exposed[block] * (self.common_by_row @ by_row.T).T


class _Slopes(NamedTuple):
    """Derivatives, as [eater, cell], with respect to the weight of food that the cell meets."""

    motion: Motion
    losses: Floats
    searching: Floats
    laid: Floats  # the eggs of the whole cell that live
    eggs: Floats  # the same, but with respect to the cell's numbers


def _matrix(moves: Floats, back: int, rows: Integers, columns: slice) -> Floats:
    """Part of the matrix [to, from] of values that are given as [from, back + cells moved]."""
    cells = np.arange(len(moves))[columns]
    found = np.zeros((len(moves) + moves.shape[1], len(cells)))
    found[cells[:, None] + np.arange(moves.shape[1]), np.arange(len(cells))[:, None]] = moves[cells]
    return found[rows + back]
