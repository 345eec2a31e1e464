"""The equation linearised about a state: its Jacobian, and the covariance of its events."""

from collections.abc import Callable
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.linalg.lapack import dgbtrf, dgbtrs

from abm.arrays import Floats
from abm.errors import InputError
from abm.tables import CAUSES
from analysis.reference.equation import Equation, Flow
from analysis.reference.feedback import NUDGE, Feedback
from analysis.reference.stepping import bands

MOST_UNKNOWNS = 6000


class Linearised:
    """Matrices over the unknowns, which are the free cells of an equation without tracers."""

    def __init__(self, equation: Equation) -> None:
        self.equation = equation
        self.row, self.cell = np.nonzero(equation.free)
        self.size = len(self.row)
        low, high = equation.nursery
        self.nursed = 1.0 * ((self.cell >= low) & (self.cell < high) & (self.row < equation.count))
        # The moves that end in a free cell of the same row, as [back + cells moved, unknown].
        self._back = max(equation.back, 2)
        self._moved = np.arange(-self._back, max(equation.landing.shape[1] - equation.back, 3))
        landing = (self.cell + self._moved[:, None]).clip(0, equation.grid.size - 1)
        self._lands = equation.free[self.row, landing]
        self._by_chain_rule = not equation.community.scenario.switching

    def check_size(self) -> None:
        """Refuse more unknowns than a dense matrix is kept for."""
        spacing = self.equation.grid.spacing
        if self.size > MOST_UNKNOWNS:
            raise InputError(
                f"solver.spacing: cells of {spacing:.3g} make {self.size:,} "
                f"unknowns, and a dense matrix is kept for at most {MOST_UNKNOWNS:,}. Set it to "
                f"{1.1 * spacing * self.size / MOST_UNKNOWNS:.2g} or more."
            )

    @cached_property
    def _feedback(self) -> Feedback:
        return Feedback(self.equation)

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

    def jacobian(self, state: Floats) -> Floats:
        """The derivative of the rate of change, with the limiter's choices held."""
        self.check_size()
        if self._by_chain_rule:
            found = self.by_chain_rule(state)
            if found is not None:
                return found
        return self.by_differences(state)

    def by_differences(self, state: Floats) -> Floats:
        """The Jacobian of any equation, at the cost of one rate of change for each unknown."""
        # A rare cell needs a larger nudge for its effect on the others to clear round-off.
        nudges = NUDGE * (self.typical(state) + 1e3 * self.floor(state))
        base, found = self._nudged(state, np.zeros(self.size)), np.diag(nudges)
        for k, nudge in enumerate(nudges):
            found[k] = (self._nudged(state, found[k]) - base) / nudge
        return found.T

    def _nudged(self, state: Floats, nudge: Floats) -> Floats:
        nudged = state.copy()
        nudged[self.equation.free] += nudge
        return self.equation.flow(nudged, np.maximum(state, 0)).change[self.equation.free]

    def by_chain_rule(self, state: Floats) -> Floats | None:
        """The Jacobian, or None if a trial shows that the equation has a term which this lacks.

        Switching is one, and so is displacement from a nursery.
        """
        equation, offspring = self.equation, self.equation.community.offspring
        flow = equation.flow(state)
        found = self._feedback.derivatives(np.maximum(state, 0), flow)
        trial = np.maximum(state[equation.free], 0) * (1.5 + np.sin(self.row + self.cell / 20))
        room = 1e-3 * np.abs(found) @ trial
        alone = self._one_at_a_time(flow).tocoo()
        found[alone.row, alone.col] += alone.data
        blocks = self._feedback.blocks[: equation.count]
        for parent, s, chance in equation.community.lineages() if offspring else ():
            assert offspring is not None
            old, young = self.cell[blocks[parent]], self.cell[blocks[s]]
            born = offspring.number[np.ix_(old, young)] * equation.arrivals.allowed[s, young]
            found[blocks[s], blocks[parent]] += chance * born.T * equation.fertility[parent, old]
        for s, block in enumerate(blocks):
            own, nursed = self.cell[block], self.nursed[block]
            if nursed.any():
                found[block] -= np.outer(equation.arrivals.newborn[s, own], nursed @ found[block])
        # The rest of the room is for round-off in the difference.
        room += 1e-6 * (abs(alone) @ self.typical(state) + np.abs(flow.change[equation.free]))
        difference = (self._nudged(state, NUDGE * trial) - flow.change[equation.free]) / NUDGE
        return found if (np.abs(found @ trial - difference) <= room).all() else None

    def implicit(self, flow: Flow, rate: float) -> Callable[[Floats], Floats]:
        """The inverse of `rate` less the matrix of deaths and moves at fixed rates."""
        above, below = self._back, self._moved[-1]
        matrix = np.zeros((2 * below + above + 1, self.size), order="F")
        matrix[below:] = -self._bands(flow)
        matrix[below + above] += rate
        factors, pivots, _ = dgbtrf(matrix, below, above, overwrite_ab=True)
        return lambda change: dgbtrs(factors, below, above, change, pivots)[0]

    def noise(self, state: Floats) -> Floats:
        """Σ ν νᵀ a over all events, with ν the change that each makes and a its rate."""
        equation = self.equation
        flow, numbers = equation.flow(state), state[equation.free]
        simulated = self.row < equation.count
        # Whatever befalls organisms one at a time keeps a Poisson scatter Poisson. That fixes its
        # noise from its drift, so the scheme's own smoothing cannot eat into the variance.
        alone = self._one_at_a_time(flow).toarray() * simulated
        noise = np.diag(alone @ numbers) - alone * numbers - (alone * numbers).T
        noise += np.diag(self._arrivals(state, flow))
        self._add_siblings(noise, state, flow)
        joint = self._meals(state, flow) + self._spawnings(state)
        noise += joint + joint.T
        return self._with_nursery(noise, state, flow) if equation.nursery.any() else noise

    def _bands(self, flow: Flow) -> Floats:
        """Deaths and moves at fixed rates, as [back + cells moved, unknown]."""
        equation, back, found = self.equation, self._back, np.zeros(self._lands.shape)
        simulated = np.searchsorted(self.row, equation.count)
        far = flow.motion.far[self.row[:simulated], self.cell[:simulated]].T
        found[back - equation.back :][: len(far), :simulated] = far
        found[back, :simulated] -= far.sum(axis=0)
        found[back - 2 : back + 3] += bands(equation, flow)[:, self.row, self.cell]
        return found * self._lands

    def _one_at_a_time(self, flow: Flow) -> sparse.dia_array:
        """The matrix of deaths and moves at fixed rates."""
        return sparse.dia_array((self._bands(flow), -self._moved), (self.size, self.size))

    def _arrivals(self, state: Floats, flow: Flow) -> Floats:
        """The rate of arrivals in each cell, which is their variance if they come one by one."""
        equation, community = self.equation, self.equation.community
        count, arrivals = equation.count, equation.arrivals
        sources = equation.with_sources(np.zeros(state.shape))
        found = np.zeros(state.shape)
        if equation.sourced.size:
            found = equation.local(*flow.local_rates, sources)[0]
            equation.distant(flow.motion.far, sources, found, np.zeros((count, 2, CAUSES)))
        found[:count] += equation.recruits + arrivals.hatch(flow.life.laid(state[:count]))
        if community.offspring:
            spawned = equation.parents(state + sources) @ community.offspring.number
            found[:count] += community.inherited(spawned)
        return found[equation.free]

    def _add_siblings(self, noise: Floats, state: Floats, flow: Flow) -> None:
        """The pairs that are born together. They are of one weight, but each mutates alone."""
        equation, community, count = self.equation, self.equation.community, self.equation.count
        laid = (equation.clutch - 1) * flow.life.laid(state[:count])
        pairs, places = np.zeros(equation.grid.inside.shape), np.zeros(state.shape, int)
        places[equation.free] = np.arange(self.size)
        if offspring := community.offspring:
            parents = equation.parents(equation.with_sources(state))
            pairs = parents @ (offspring.square - offspring.number)
        if (chances := community.mutation) is None:
            free = equation.free[:count]
            own = places[:count][free]
            noise[own, own] += (pairs + equation.arrivals.hatch(laid))[free]
            return
        noise += self._feedback.eggs.T * laid @ self._feedback.eggs
        for cell in np.flatnonzero(pairs.any(axis=0)):
            rows = np.flatnonzero(equation.free[:count, cell])
            own = np.ix_(places[rows, cell], places[rows, cell])
            noise[own] += chances[:, rows].T * pairs[:, cell] @ chances[:, rows]

    def _meals(self, state: Floats, flow: Flow) -> Floats:
        """The covariance of a predator's move, by row, with its prey's death, by column."""
        prey, count = np.zeros(state.shape), self.equation.count
        prey[:count] = state[:count] * flow.life.crowding
        return -self._feedback.derivatives(state, flow, hungry=False) * prey[self.equation.free]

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
        parents = equation.parents(equation.with_sources(state))
        for parent, s, chance in community.lineages():
            moves = move[:, grid.inside[parent]].T * parents[parent]
            joint = moves @ community.offspring.number[:, grid.inside[s]]
            found[np.ix_(self.row == parent, self.row == s)] = chance * joint
        return found

    def _with_nursery(self, noise: Floats, state: Floats, flow: Flow) -> Floats:
        """Every event that changes the nursery's count is undone by a birth or a displacement."""
        equation = self.equation
        nursed = self.nursed > 0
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
