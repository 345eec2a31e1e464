"""Newton's method for a steady state, from a guess."""

import numpy as np
from scipy.sparse.linalg import LinearOperator, gmres

from abm.arrays import Floats
from analysis.reference.equation import Flow
from analysis.reference.linear import NUDGE, Linearised

NEWTON_STEPS = 40
SETTLED = 1e-7  # Newton's last step, relative to the numbers in each cell
MOST_PRODUCTS = 100  # of the Jacobian with a vector, before the whole matrix is cheaper


def newton(linear: Linearised, state: Floats, insist: bool) -> Floats | None:
    """The steady state to which the method goes from `state`, if any.

    To `insist` is to use the whole Jacobian for a step that its products with vectors cannot find.
    """
    free, at_first = linear.equation.free, state.sum(axis=1)
    count = linear.nursed @ state[free]
    last = np.zeros(linear.size)
    for _ in range(NEWTON_STEPS):
        typical, step = linear.typical(state), _Step(linear, state, count).solve(insist)
        if step is None or not np.isfinite(step).all():
            return None
        # No cell falls far at once, or further below 0 than the limiter lets it.
        least = 1e-2 * (state[free] - linear.floor(state))
        damping = min(1.0, 1 / np.median(np.abs(step) + 1e-300))
        state = state.copy()
        state[free] = np.maximum(state[free] + damping * step * typical, least)
        state[state.sum(axis=1) < 1e-12 * at_first] = 0  # a species that has died out
        # Where the limiter flips beside a nearly empty cell, steps go to and fro for ever, by too
        # little to matter.
        circling = np.linalg.norm(step + last) < 0.1 * np.linalg.norm(step)
        if (np.abs(step) < SETTLED + circling * linear.floor(state) / typical).all():
            return state
        last[:] = step
    return None


class _Step:
    """The linear equations for one step, which is relative to the `typical` numbers."""

    def __init__(self, linear: Linearised, state: Floats, count: float) -> None:
        self.linear, self.state, self.typical = linear, state, linear.typical(state)
        free, self.guide = linear.equation.free, np.maximum(state, 0)
        self.flow: Flow = linear.equation.flow(state)
        self.wanted = -self.flow.change[free] / self.typical
        # The nursery's equations add up to nothing, so its count replaces one of them.
        self.row = (linear.nursed * state[free]).argmax() if count else None
        self.kept = linear.nursed * self.typical / (count or 1)
        if count:
            self.wanted[self.row] = 1 - linear.nursed @ state[free] / count

    def solve(self, insist: bool) -> Floats | None:
        if not self.wanted.any():
            return self.wanted
        if not np.isfinite(self.wanted).all():
            return None
        step = self._by_products()
        return self._by_matrix() if step is None and insist else step

    def _product(self, step: Floats) -> Floats:
        equation, nudged = self.linear.equation, self.state.copy()
        nudge = 10 * NUDGE / (np.abs(step).max() or 1)
        nudged[equation.free] += nudge * step * self.typical
        change = equation.flow(nudged, self.guide).change - self.flow.change
        found = change[equation.free] / (nudge * self.typical)
        if self.row is not None:
            found[self.row] = self.kept @ step
        return found

    def _by_products(self) -> Floats | None:
        """GMRES, preconditioned by growth and death at fixed rates, which hold the stiffness."""
        linear, typical = self.linear, self.typical
        slow = 1e-2 / linear.equation.community.scenario.run.duration
        implicit = linear.implicit(self.flow, slow)

        def rough(change: Floats) -> Floats:
            return -implicit(change * typical) / typical

        operator = LinearOperator(
            (linear.size,) * 2, lambda x: rough(self._product(x)), dtype=float
        )
        limits = {"rtol": 1e-3, "atol": SETTLED / 100, "restart": MOST_PRODUCTS // 2, "maxiter": 2}
        with np.errstate(all="ignore"):
            step, failed = gmres(operator, rough(self.wanted), **limits)
        return None if failed else step

    def _by_matrix(self) -> Floats | None:
        matrix = self.linear.jacobian(self.state) * self.typical / self.typical[:, None]
        if self.row is not None:
            matrix[self.row] = self.kept
        try:
            return np.linalg.solve(matrix, self.wanted)
        except np.linalg.LinAlgError:
            step = np.linalg.lstsq(matrix, self.wanted)[0]
            solved = np.abs(matrix @ step - self.wanted).max() <= 1e-6 * np.abs(self.wanted).max()
            return step if solved else None
