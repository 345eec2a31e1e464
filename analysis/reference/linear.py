"""The equation linearised about a state: its Jacobian, and the covariance of its events."""

from collections.abc import Callable

import numpy as np

from abm.arrays import Floats
from abm.errors import InputError
from abm.tables import CAUSES
from analysis.reference.equation import Equation, Flow
from analysis.reference.stepping import bands

MOST_UNKNOWNS = 6000
NUDGE = 1e-7


class Linearised:
    """Matrices over the unknowns, which are the free cells of an equation without tracers."""

    def __init__(self, equation: Equation) -> None:
        self.equation = equation
        self.row, self.cell = np.nonzero(equation.free)
        self.size = len(self.row)
        if self.size > MOST_UNKNOWNS:
            raise InputError(
                f"solver.spacing: cells of {equation.grid.spacing:.3g} make {self.size:,} "
                f"unknowns, and a dense matrix is kept for at most {MOST_UNKNOWNS:,}. Set it to "
                f"{1.1 * equation.grid.spacing * self.size / MOST_UNKNOWNS:.2g} or more."
            )
        self.place = np.full(equation.free.shape, self.size)  # one past the last if not free
        self.place[equation.free] = np.arange(self.size)

    def floor(self, state: Floats) -> Floats:
        """For each unknown, a number above 0 that is too small to matter."""
        equation, state = self.equation, np.abs(state)
        floor = equation.scarcity(state)
        empty, everyone = ~state.any(axis=1), np.broadcast_to(state.sum(axis=0), state.shape)
        floor[empty] = equation.scarcity(everyone + 1e-30)[empty]
        return floor[equation.free]

    def typical(self, state: Floats) -> Floats:
        """A size for each unknown that is above 0, by which to scale it."""
        return np.abs(state[self.equation.free]) + self.floor(state)

    def _differences(self, state: Floats, rate: Callable[[Floats], Floats], size: int) -> Floats:
        # A rare cell needs a larger nudge for its effect on the others to clear round-off.
        free, nudges = self.equation.free, NUDGE * (self.typical(state) + 1e3 * self.floor(state))
        base, found = rate(np.zeros(state.shape))[free], np.zeros((self.size, self.size))
        for k in range(size):
            nudge = np.zeros(state.shape)
            nudge[self.row[k], self.cell[k]] = nudges[k]
            found[:, k] = (rate(nudge)[free] - base) / nudges[k]
        return found

    def jacobian(self, state: Floats) -> Floats:
        """The derivative of the rate of change, with the limiter's choices held."""
        flow, guide = self.equation.flow, np.maximum(state, 0)
        return self._differences(state, lambda more: flow(state + more, guide).change, self.size)

    def noise(self, state: Floats) -> Floats:
        """Σ ν νᵀ a over all events, with ν the change that each makes and a its rate."""
        equation = self.equation
        flow, numbers = equation.flow(state), state[equation.free]
        simulated = self.row < equation.count
        # Whatever befalls organisms one at a time keeps a Poisson scatter Poisson. That fixes its
        # noise from its drift, so the scheme's own smoothing cannot eat into the variance.
        alone = self._one_at_a_time(flow) * simulated
        noise = np.diag(alone @ numbers) - alone * numbers - (alone * numbers).T
        noise += np.diag(self._arrivals(state, flow))
        joint = self._meals(state, flow) + self._spawnings(state)
        noise += joint + joint.T
        return self._with_nursery(noise, state, flow) if equation.nursery.any() else noise

    def _one_at_a_time(self, flow: Flow) -> Floats:
        """The matrix of deaths and moves at fixed rates."""
        equation, columns = self.equation, np.arange(self.size)
        matrix = np.zeros((self.size + 1, self.size))
        for band, values in enumerate(bands(equation, flow)):
            matrix[self.place[self.row, self.cell + band - 2], columns] += values[equation.free]
        far = flow.motion.far[self.row, self.cell] * (self.row < equation.count)[:, None]
        landing = self.place[self.row[:, None], equation.landing[self.cell]]
        np.add.at(matrix, (landing, columns[:, None]), far)
        matrix[columns, columns] -= far.sum(axis=1)
        return matrix[:-1]

    def _arrivals(self, state: Floats, flow: Flow) -> Floats:
        """The variance of the arrivals in each cell, those of a clutch coming together."""
        equation, community = self.equation, self.equation.community
        count, arrivals = equation.count, equation.arrivals
        sources = equation.with_sources(np.zeros(state.shape))
        found = np.zeros(state.shape)
        if equation.sourced.size:
            found = equation.local(*flow.local_rates, sources)[0]
            equation.distant(flow.motion.far, sources, found, np.zeros((count, 2, CAUSES)))
        laid = np.vecdot(flow.life.eggs, state[:count]) * equation.clutch
        found[:count] += arrivals.recruits + laid[:, None] * arrivals.egg
        if community.offspring:
            found[:count] += (state + sources)[:count] @ community.offspring.square
        return found[equation.free]

    def _meals(self, state: Floats, flow: Flow) -> Floats:
        """The covariance of a predator's move, by row, with its prey's death, by column."""
        equation, count = self.equation, self.equation.count
        if not equation.community.scenario.predation:
            return np.zeros((self.size, self.size))
        fed = self._differences(
            state,
            lambda more: equation.moves(state, more[:count]),
            int((self.row < count).sum()),
        )
        return -fed * state[equation.free]

    def _spawnings(self, state: Floats) -> Floats:
        """The covariance of a parent's move, by row, with its offspring, by column."""
        equation, community, grid = self.equation, self.equation.community, self.equation.grid
        found = np.zeros((self.size, self.size))
        if not community.offspring:
            return found
        # A clutch is in proportion to the weight spent, so longer moves count for more.
        ratios, chances = community.parent
        weighted = chances * (1 - ratios) / (chances @ (1 - ratios))
        move = community.parent._replace(chances=weighted).landings(grid) - np.eye(grid.size)
        for s, parents in enumerate(equation.with_sources(state)[: equation.count]):
            own, cells = self.row == s, grid.inside[s]
            joint = move[:, cells].T * parents @ community.offspring.number[:, cells]
            found[np.ix_(own, own)] = joint
        return found

    def _with_nursery(self, noise: Floats, state: Floats, flow: Flow) -> Floats:
        """Every event that changes the nursery's count is undone by a birth or a displacement."""
        equation = self.equation
        nursed = (self.cell >= equation.nursery[0]) & (self.cell < equation.nursery[1])
        nursed &= self.row < equation.count
        members = state[equation.free] * nursed
        members /= members.sum()
        undo, chance = np.eye(self.size), np.zeros(noise.shape)
        for s in range(equation.count):
            own = self.row == s
            newborn = equation.arrivals.newborn[s, self.cell] * own
            rates = np.array([flow.replaced[s] + 1e-300, flow.entrants[s]])
            for rate, shares in zip(rates, (newborn, members), strict=True):
                undo -= np.outer(rate / rates.sum() * shares, nursed & own)
                chance += rate * (np.diag(shares) - np.outer(shares, shares))
        return undo @ noise @ undo.T + chance
