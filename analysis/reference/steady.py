"""Steady states by Newton's method, and their stability."""

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.linalg import null_space

from abm.arrays import Floats
from abm.errors import InputError
from abm.scenario import Scenario, ScenarioLike
from analysis.reference import records
from analysis.reference.conditions import steady_factors, warn_of_holding
from analysis.reference.course import DETERMINISTIC, check_solver, equation_of, single
from analysis.reference.eigenvalues import Values, rightmost
from analysis.reference.linear import Linearised
from analysis.reference.mutation import check_classes
from analysis.reference.newton import newton
from analysis.reference.stepping import Stepper

ROUGH_STEPS = 60  # in the length of the run


@dataclass(frozen=True)
class SteadyState:
    """A steady spectrum, and the eigenvalues of its Jacobian with the greatest real parts.

    Of a complex pair, only the one with a positive imaginary part is listed. `traits` has the
    maturity weights of the living in each class of [traits], if they can evolve.
    """

    scenario: Scenario = field(repr=False)
    solver: str
    spectra: pd.DataFrame = field(repr=False)
    eigenvalues: NDArray[np.complex128]
    stable: bool
    _x: Floats = field(repr=False)
    _density: Floats = field(repr=False)
    traits: pd.DataFrame = field(repr=False)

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

    Effort, forcing and temperature are those at the end of the run. A series that repeats counts
    with its mean, and there is no noise and no spawning season.
    """
    check_solver(solver, DETERMINISTIC)
    if eigenvalues < 1:
        raise InputError(f"eigenvalues must be 1 or more, not {eigenvalues}.")
    equation = equation_of(single(scenario), solver, traced=False)
    linear, community, grid = Linearised(equation), equation.community, equation.grid
    linear.check_size()
    warn_of_holding(community.scenario, community.scenario.run.duration)
    state = settle(linear)
    values, stable = stability(linear, state, eigenvalues)
    state = np.maximum(state, 0)

    numbers, cells = state[: equation.count], grid.inside.any(axis=0)
    check_classes(community.scenario, numbers.sum(axis=1))
    rows = records.spectra(community, np.zeros(1), numbers[None])
    spectra = records.frame(community.scenario, rows).drop(columns=["realisation", "time"])
    density = (grid.to_common(numbers).sum(axis=0) / grid.widths)[cells]
    counts, ledgers = numbers[None] * community.scenario.volume, equation.flow(state).ledger[None]
    traits = records.frame(
        community.scenario, records.traits(community, np.zeros(1), counts, ledgers)
    )
    traits = traits.loc[:, "species":"at_bounds"]
    return SteadyState(
        community.scenario, solver, spectra, values, stable, grid.x[cells], density, traits
    )


def stability(linear: Linearised, state: Floats, wanted: int) -> tuple[Values, bool]:
    """The eigenvalues with the greatest real parts, and whether every disturbance dies away."""
    typical = linear.typical(state)
    matrix = linear.jacobian(state) * typical / typical[:, None]
    if linear.nursed.any():
        basis = free_directions(linear, state)
        matrix = basis.T @ matrix @ basis
    values = rightmost(matrix, wanted, 40 / linear.equation.community.scenario.run.duration)
    return values, bool(values[0].real < -1e-12 * np.abs(np.diag(matrix)).max())


def free_directions(linear: Linearised, state: Floats) -> Floats:
    """A basis for the changes, relative to `typical`, that keep the nursery's count."""
    kept = linear.nursed * linear.typical(state)
    return null_space(kept[None]) if kept.any() else np.eye(linear.size)


def settle(
    linear: Linearised,
    time: float | None = None,
    duration: float | None = None,
    quick: bool = False,
) -> Floats:
    """A steady state, in which a nearly empty cell may be a little below 0.

    The guesses are means over ever longer parts of the run, since a mean lies nearer than any one
    state to the steady state that waves go round. The factors are `steady_factors` at `time`, by
    default the end. A `quick` search takes only rough steps, and must keep every species.
    """
    equation = linear.equation
    scenario = equation.community.scenario
    duration = duration or scenario.run.duration
    time = scenario.run.duration if time is None else time
    equation.force(steady_factors(equation.community.climate, time))
    ends, found = duration * np.array([1.0, 3.0, 9.0]), None
    for means in (rough_means,) if quick else (rough_means, _true_means):
        state = None
        for guess in means(linear, ends):
            state = newton(linear, guess, insist=means is _true_means)
            found = found if state is None else state
            # A state without some species is steady too, so it stands only if no better turns up.
            if state is not None and (state.sum(axis=1) >= 1e-3 * guess.sum(axis=1)).all():
                return state
        if state is not None and not quick:
            return state
    if found is not None and not quick:
        return found
    raise InputError(
        f"Newton's method found no steady state for {equation.solver}, from the course up to time "
        f"{ends[-1]:g}. There may be none, as when a population grows without bound or nothing "
        "arrives and leaves. Otherwise lengthen run.duration, or start [initial] nearer to it."
    )


def rough_means(linear: Linearised, ends: Floats) -> Iterator[Floats]:
    """By long implicit steps at fixed rates, as mizer takes. They cannot keep a nursery's count."""
    equation, step = linear.equation, ends[0] / ROUGH_STEPS
    state, free = equation.start(), equation.free
    for span in np.diff(ends, prepend=0) if not linear.nursed.any() else ():
        total, steps = np.zeros(state.shape), round(span / step / 2)
        with np.errstate(all="ignore"):
            for taken in range(2 * steps):
                flow = equation.flow(state)
                change = linear.implicit(flow, 1 / step)(flow.change[free])
                state[free] = np.maximum(state[free] + change, 0)
                total += state * (taken >= steps)
        if not np.isfinite(total).all():
            return
        yield total / steps


def _true_means(linear: Linearised, ends: Floats) -> Iterator[Floats]:
    stepper = Stepper(linear.equation, linear.equation.start(), tolerance=1e-2)
    for until in ends:
        stepper.advance((stepper.time + until) / 2)
        yield _mean_until(stepper, until)


def _mean_until(stepper: Stepper, until: float) -> Floats:
    total, span = np.zeros(stepper.state.shape), until - stepper.time
    stepper.advance(until, lambda state, step: np.add(total, state * step, out=total))
    return total / span
