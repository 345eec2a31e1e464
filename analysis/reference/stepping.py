"""Adaptive time steps that stay stable however fast small organisms grow or old ones die."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.linalg.lapack import dgbtrf, dgbtrs

from abm.arrays import Floats
from abm.errors import InputError
from abm.tables import CAUSES
from analysis.reference import loops
from analysis.reference.equation import Equation, Flow
from analysis.reference.negatives import level_ripples, without_negatives

TOLERANCE = 3e-3
MOST_STEPS = 200_000  # between two records
TRACE = 1e-7
STIFF = 0.7  # a cell that empties more often than this in one step is stepped implicitly


class _Method(NamedTuple):
    """A Rosenbrock-W method, which keeps its order whatever stands in for the Jacobian."""

    gamma: float
    alphas: list[list[float]]
    gammas: list[list[float]]
    weights: Floats
    embedded: Floats  # of one order less


_ROS34PW2 = _Method(
    0.435866521508459,
    [[], [0.87173304301691801], [0.84457060015369423, -0.11299064236484185], [0, 0, 1]],
    [
        [],
        [-0.87173304301691801],
        [-0.90338057013044082, 0.054180672388095326],
        [0.24212380706095346, -1.2232505839045147, 0.54526025533510214],
    ],
    np.array([0.24212380706095346, -1.2232505839045147, 1.5452602553351020, 0.435866521508459]),
    np.array([0.37810903145369372, -0.096042292212423178, 0.5, 0.435866521508459 / 2]),
)
_ROS2 = _Method(1 + 0.5**0.5, [[], [1]], [[], [-2 - 2**0.5]], np.full(2, 0.5), np.array([1.0, 0]))


class Stepper:
    """Carries a state and its ledger through time."""

    method = _ROS34PW2

    def __init__(self, equation: Equation, state: Floats, tolerance: float | None = None) -> None:
        self.equation, self.state, self.time = equation, state, 0.0
        self.ledger = np.zeros((equation.count, 2, CAUSES))
        scenario = equation.community.scenario
        self.tolerance = scenario.solver.tolerance or tolerance or TOLERANCE
        self.step = 1e-4 * scenario.run.duration
        self.steps = 0
        self.last: Flow | None = None  # at the last stage, which is near the end of the step
        self._factors = equation.factors  # of the last step
        self._judged = equation.free.copy()  # cell by cell: of a store, only the sum matters
        self._judged[equation.stores.rows] = False
        _keep_freed_memory()
        # The nursery's count is kept exactly only if its members are stepped explicitly.
        self._may_be_stiff = equation.free.copy()
        if scenario.nursery:
            self._may_be_stiff[:, equation.nursery[0] - 2 : equation.nursery[1] + 2] = False
            self._may_be_stiff[equation.food] = equation.free[equation.food]

    def advance(self, until: float, watch: Callable[[Floats, float], object] | None = None) -> None:
        """Go on to a time. `watch` is given the state halfway through each step, and its length."""
        flow = None
        for _ in range(MOST_STEPS):
            remaining = until - self.time
            if remaining <= 0:
                return
            step = remaining / max(np.ceil(remaining / self.step - 1e-9), 1)
            if self.time + step == self.time or step < 1e-100:
                break
            with np.errstate(all="ignore"):
                flow = flow or self.equation.flow(self.state)
                state, ledger, error = self._attempt(flow, step)
            factor = min(max(0.9 * (error + 1e-12) ** (-1 / 3), 0.2), 4.0)
            self.step = max(step * factor, self.step if step == remaining and factor > 1 else 0)
            if error <= 1:
                self.ledger += ledger
                level_ripples(self.equation, state)
                state = without_negatives(self.equation, state, self.ledger)
                if watch:
                    watch((self.state + state) / 2, step)
                self.state, self._factors, flow = state, self.equation.factors, None
                self.time = until if step == remaining else self.time + step
                self.steps += 1
        raise InputError(
            f"The {self.equation.solver} solver cannot get past time {self.time:.6g}, where its "
            f"step is {self.step:.2g} and there are "
            f"{self.state[: self.equation.count].sum():.3g} organisms in unit volume. Either the "
            "population explodes, or a rate is far too fast for the run. Check the rates, or "
            "shorten run.duration."
        )

    def _attempt(self, flow: Flow, step: float) -> tuple[Floats, Floats, float]:
        """One step: the new state, the ledger's increase, and the error over the tolerance."""
        equation, start, method = self.equation, self.state, self.method
        pace = flow.losses + flow.stencil[..., 0] + flow.stencil[..., 1]
        stiff = _Stiff(
            equation, flow, self._stiff(flow) & (pace * step > STIFF), method.gamma * step
        )
        slopes = np.zeros((len(method.weights), *start.shape))
        flat, booked = slopes.reshape(len(slopes), -1), np.zeros(self.ledger.shape)
        implicit = np.zeros(start.shape)
        for stage, (alphas, gammas) in enumerate(zip(method.alphas, method.gammas, strict=True)):
            if stage:
                flow = equation.flow(start + step * (alphas @ flat[:stage]).reshape(start.shape))
            earlier = (gammas @ flat[:stage]).reshape(start.shape) / method.gamma
            slopes[stage] = stiff.solve(flow.change * equation.free + earlier) - earlier
            implicit += method.weights[stage] * (slopes[stage] + earlier)
            booked += method.weights[stage] * flow.ledger
        self.last = flow
        booked += stiff.ledger(method.gamma * step * implicit)
        state = start + step * (method.weights @ flat).reshape(start.shape)
        estimate = step * ((method.weights - method.embedded) @ flat).reshape(start.shape)
        if equation.factors is not self._factors:
            # After a change, fast plankton jumps to its new balance. The step lands there, but the
            # embedded one does not, so the estimate is filtered as a stiff cell's change is.
            estimate[equation.food] /= 1 + method.gamma * step * pace[equation.food]
        norm = self._error(state, estimate)
        return state, step * booked, norm if np.isfinite(norm + booked.sum()) else np.inf

    def _stiff(self, flow: Flow) -> NDArray[np.bool_]:
        """The cells that may be stepped implicitly."""
        return self._may_be_stiff

    def _wholes(self, size: Floats) -> Floats:
        """The count and the biomass of each row, by which its error is measured.

        A store or a class of mutants may fill from nothing as a high power of the time. No step
        is short enough for that, so they are measured by a `TRACE` of what they come from.
        """
        equation, stores = self.equation, self.equation.stores
        wholes = equation.totals(size) + 1e-200
        if equation.community.mutation is not None:
            trace = TRACE * wholes[: equation.count].sum(axis=0)
            wholes[: equation.count] += trace
            wholes[equation.carried] += trace
        wholes[stores.rows] += TRACE * wholes[stores.species]
        return wholes

    def _error(self, state: Floats, estimate: Floats) -> float:
        """The error of a step to `state`, over the tolerance."""
        equation, start = self.equation, self.state
        error = np.maximum(np.abs(estimate), -state)
        size = np.maximum(start, np.abs(state))
        wholes = self._wholes(size)
        by_cell = np.mean((error / (size + equation.scarcity(size, wholes)))[self._judged])
        shares = equation.totals(error) / wholes
        by_row = shares.mean(axis=0).max()
        # Near a steady state, steps grow until they ring. Holding the error well below the change
        # itself keeps that ringing far inside the tolerance.
        moved = (equation.totals(np.abs(state - start)) / wholes).mean(axis=0).max()
        norm = np.maximum(by_cell, by_row) / min(self.tolerance, 0.2 * moved + self.tolerance / 50)
        # A tracer also counts alone, since many quiet species would hide its error in the mean.
        return float(np.maximum(norm, shares[equation.carried].max(initial=0) / self.tolerance))


class ShortStepper(Stepper):
    """For steps that noise keeps short anyway: half the stages, and an error by whole rows.

    Noise makes the cells rough, and an error by cell would take that for a fast change.
    """

    method = _ROS2

    def _stiff(self, flow: Flow) -> NDArray[np.bool_]:
        # In two stages, nothing comes of a cell that is empty and stays so in the first.
        return self._may_be_stiff & ((self.state != 0) | (flow.change != 0))

    def _error(self, state: Floats, estimate: Floats) -> float:
        equation, size = self.equation, np.maximum(self.state, np.abs(state))
        size[: equation.count] += equation.whole
        wholes = self._wholes(size)
        error = np.maximum(
            np.abs(equation.totals(estimate)), equation.totals(np.maximum(-state, 0))
        )
        return float((error / wholes).max() / self.tolerance)


def _keep_freed_memory() -> None:
    """Stop glibc from handing a step's arrays back to the system, to be faulted in again.

    It keeps up to twice the largest block under 32 MiB that it has seen freed: see mallopt(3).
    With a hundred species, the faults would take over a quarter of the time.
    """
    np.empty(31 * 2**20, np.uint8)


class _Stiff:
    """Deaths and moves of one cell, for the cells where they are too fast for an explicit step."""

    def __init__(
        self, equation: Equation, flow: Flow, cells: NDArray[np.bool_], step: float
    ) -> None:
        self.equation, self.flow, self.cells = equation, flow, cells
        self.needed = cells.any()
        if self.needed:
            self.free = np.flatnonzero(equation.free)
            matrix = np.zeros((7, len(self.free)), order="F")
            matrix[2:] = -step * (bands(equation, flow) * cells).reshape(5, -1)[:, self.free]
            matrix[4] += 1
            self.factors, self.pivots, _ = dgbtrf(matrix, 2, 2, overwrite_ab=True)

    def solve(self, change: Floats) -> Floats:
        if self.needed:
            flat = change.reshape(-1)
            flat[self.free], _ = dgbtrs(self.factors, 2, 2, flat[self.free], self.pivots)
        return change

    def ledger(self, numbers: Floats) -> Floats | float:
        if not self.needed:
            return 0.0
        return self.equation.local(*self.flow.local_rates, numbers * self.cells)[1]


def bands(equation: Equation, flow: Flow) -> Floats:
    """`Equation.local` as a matrix: [2 + cells moved, row, cell]."""
    shape, w = equation.free.shape, equation.w
    found, unused = np.zeros((5, *shape)), np.zeros((shape[0], 2, 3))
    for colour in range(5):  # cells five apart have no neighbours in common
        probe, change = np.zeros(shape), np.zeros(shape)
        probe[:, 2 + colour : -2 : 5] = equation.free[:, 2 + colour : -2 : 5]
        loops.near_moves(flow.stencil, equation.rows, w, probe, change, unused)
        for band in range(5):
            found[band, :, 2 + colour : -2 : 5] = change[:, band + colour : shape[1] - 4 + band : 5]
    found[2] -= flow.losses
    return found
