"""Steady states by Newton's method, and their stability."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.linalg import eigvals, null_space

from abm.arrays import Floats
from abm.errors import InputError
from abm.scenario import Scenario, ScenarioLike
from analysis.reference import records
from analysis.reference.course import DETERMINISTIC, check_solver, equation_of, single
from analysis.reference.equation import Equation
from analysis.reference.linear import Linearised
from analysis.reference.stepping import Stepper

NEWTON_STEPS = 40
SETTLED = 1e-7  # Newton's last step, relative to the numbers in each cell


@dataclass(frozen=True)
class SteadyState:
    """A steady spectrum, and the eigenvalues of its Jacobian with the greatest real parts.

    Of a complex pair, only the one with a positive imaginary part is listed.
    """

    scenario: Scenario = field(repr=False)
    solver: str
    spectra: pd.DataFrame = field(repr=False)
    eigenvalues: NDArray[np.complex128]
    stable: bool
    _x: Floats = field(repr=False)
    _density: Floats = field(repr=False)

    def slope(self, low: float, high: float) -> float:
        """The least-squares slope of ln(density per log weight) on ln w, for low ≤ w < high.

        It is 1 − γ if the density per unit weight goes as w^(−γ). All species count together.
        """
        chosen = (np.exp(self._x) >= low) & (np.exp(self._x) < high)
        if chosen.sum() < 2 or not self._density[chosen].all():
            raise InputError(
                f"There is no slope from {low:g} to {high:g}: that needs two or more of the "
                "solver's cells, none of them empty. The bounds are weights, not logarithms."
            )
        return float(np.polyfit(self._x[chosen], np.log(self._density[chosen]), 1)[0])


def steady_state(
    scenario: ScenarioLike, solver: str = "jump-growth", eigenvalues: int = 6
) -> SteadyState:
    """Find a steady state, stable or not, starting from the scenario's own course.

    Fishing effort is that at the end of the run.
    """
    check_solver(solver, DETERMINISTIC)
    if eigenvalues < 1:
        raise InputError(f"eigenvalues must be 1 or more, not {eigenvalues}.")
    equation = equation_of(single(scenario), solver, traced=False)
    linear, community, grid = Linearised(equation), equation.community, equation.grid
    state, jacobian = settle(linear)
    typical, basis = linear.typical(state), free_directions(linear, state)
    values = eigvals(basis.T @ (jacobian * typical / typical[:, None]) @ basis)
    values = values[values.imag >= 0]
    values = values[np.argsort(-values.real)]

    numbers, cells = state[: equation.count], grid.inside.any(axis=0)
    rows = records.spectra(community, np.zeros(1), numbers[None])
    spectra = records.frame(community.scenario, rows).drop(columns=["realisation", "time"])
    density = (grid.to_common(numbers).sum(axis=0) / grid.widths)[cells]
    stable = bool(values[0].real < -1e-12 * np.abs(values).max())
    return SteadyState(
        community.scenario, solver, spectra, values[:eigenvalues], stable, grid.x[cells], density
    )


def _nursery_count(linear: Linearised) -> Floats:
    low, high = linear.equation.nursery
    return 1.0 * (
        (linear.cell >= low) & (linear.cell < high) & (linear.row < linear.equation.count)
    )


def free_directions(linear: Linearised, state: Floats) -> Floats:
    """A basis for the changes, relative to `typical`, that keep the nursery's count."""
    kept = _nursery_count(linear) * linear.typical(state)
    return null_space(kept[None]) if kept.any() else np.eye(linear.size)


def settle(linear: Linearised) -> tuple[Floats, Floats]:
    """A steady state and its Jacobian. The guesses are means over ever longer parts of the run."""
    equation = linear.equation
    duration = equation.community.scenario.run.duration
    equation.history = equation.community.rates.history_at(duration)
    stepper = Stepper(equation, equation.start(), tolerance=1e-2)
    found = None
    for until in duration * np.array([1.0, 3.0, 9.0]):
        # A mean lies nearer than any one state to the steady state that waves go round.
        stepper.advance((stepper.time + until) / 2)
        guess = _mean_until(stepper, until)
        found = _newton(linear, guess) or found
        # A state without some species is steady too, so it stands only if no better one turns up.
        if found and (found[0].sum(axis=1) >= 1e-3 * guess.sum(axis=1)).all():
            return found
    if found:
        return found
    raise InputError(
        f"Newton's method found no steady state for {equation.solver}, from the course up to time "
        f"{stepper.time:g}. There may be none, as when a population grows without bound or nothing "
        "arrives and leaves. Otherwise lengthen run.duration, or start [initial] nearer to it."
    )


def _mean_until(stepper: Stepper, until: float) -> Floats:
    total, span = np.zeros(stepper.state.shape), until - stepper.time
    stepper.advance(until, lambda state, step: np.add(total, state * step, out=total))
    return total / span


def _newton(linear: Linearised, state: Floats) -> tuple[Floats, Floats] | None:
    equation, free = linear.equation, linear.equation.free
    nursed, at_first = _nursery_count(linear), state.sum(axis=1)
    count = nursed @ state[free]
    last = np.zeros(linear.size)
    for _ in range(NEWTON_STEPS):
        typical, jacobian = linear.typical(state), linear.jacobian(state)
        matrix, wanted = jacobian * typical / typical[:, None], -_rate(equation, state) / typical
        if count:  # the nursery's equations add up to nothing, so its count replaces one of them
            row = (nursed * state[free]).argmax()
            matrix[row], wanted[row] = nursed * typical / count, 1 - nursed @ state[free] / count
        try:
            step = np.linalg.solve(matrix, wanted)
        except np.linalg.LinAlgError:
            if not wanted.any():
                return state, jacobian
            step = np.linalg.lstsq(matrix, wanted)[0]
            if np.abs(matrix @ step - wanted).max() > 1e-6 * np.abs(wanted).max():
                return None
        if not np.isfinite(step).all():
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
            return np.maximum(state, 0), jacobian
        last[:] = step
    return None


def _rate(equation: Equation, state: Floats) -> Floats:
    return equation.flow(state).change[equation.free]
