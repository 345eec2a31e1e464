"""The linear-noise approximation: Datta et al., section 2.3; Capitán & Delius, appendix A."""

import math
from functools import cached_property

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.linalg import eigvals, expm, schur, solve_continuous_lyapunov, solve_triangular

from abm.arrays import Floats
from abm.biology.environment import Environment
from abm.biology.factors import Factors
from abm.errors import InputError
from abm.scenario import ScenarioLike
from analysis.reference import records
from analysis.reference.arrivals import starting_stocks
from analysis.reference.conditions import noisy_series, warn_of_holding
from analysis.reference.course import equation_of, follow, single
from analysis.reference.linear import Linearised
from analysis.reference.mutation import check_classes
from analysis.reference.start import equation_at_start
from analysis.reference.steady import free_directions, settle
from analysis.reference.stepping import Stepper

DRIFT = 0.03  # how far the mean may move before the equation is linearised afresh


class Fluctuations:
    """Means and variances at some times, or at steady state. Counts are for the whole volume.

    `spectra` has `count` and `count_variance` for each species and bin. `totals` has `count`,
    `biomass` and the `_variance` of each, for each species.
    """

    def __init__(self, linear: Linearised, times: Floats, states: Floats, excess: Floats) -> None:
        self._times, self._linear, self._excess = times, linear, excess
        community = linear.equation.community
        self.scenario = scenario = community.scenario
        count, w = community.count, community.grid.own_w[:-1]
        check_classes(scenario, states[-1, :count].sum(axis=1))
        rows = records.spectra(community, times, states[:, :count])
        self._means = rows["count"].reshape(len(times), -1)
        variances = scenario.volume * np.diagonal(excess, axis1=1, axis2=2)
        bins = self._means.shape[1]
        self.spectra = records.frame(scenario, rows).drop(columns=["realisation", "biomass"])
        self.spectra["count_variance"] = np.maximum(self._means + variances[:, :bins], 0).ravel()

        counts = states[:, :count] * scenario.volume
        self.totals = self.spectra.iloc[:: bins // count][["time", "species"]].reset_index(
            drop=True
        )
        for name, size, place in (("count", w**0, bins), ("biomass", w, bins + count)):
            self.totals[name] = np.vecdot(counts, size).ravel()
            variance = np.vecdot(counts, size**2) + variances[:, place : place + count]
            self.totals[f"{name}_variance"] = np.maximum(variance, 0).ravel()

    def covariance(self, time: float | None = None) -> pd.DataFrame:
        """The covariance of the counts in the bins at a record time, by default the last."""
        at = len(self._times) - 1 if time is None else int(np.abs(self._times - time).argmin())
        if time is not None and not math.isclose(self._times[at], time, rel_tol=1e-9):
            raise InputError(f"{time:g} is not a record time. The nearest is {self._times[at]:g}.")
        bins = self._means.shape[1]
        labels = pd.MultiIndex.from_frame(self.spectra.iloc[:bins][["species", "weight_low"]])
        matrix = np.diag(self._means[at]) + self.scenario.volume * self._excess[at, :bins, :bins]
        return pd.DataFrame(matrix, labels, labels)


class SteadyFluctuations(Fluctuations):
    """The fluctuations about a stable steady state."""

    def __init__(self, linear: Linearised) -> None:
        state = settle(linear)
        jacobian, state = linear.jacobian(state), np.maximum(state, 0)
        numbers = state[linear.equation.free]
        # In these units a Poisson scatter is 1 in every cell, however rare its organisms.
        unit = np.sqrt(linear.typical(state))
        basis = np.linalg.qr(free_directions(linear, state) * unit[:, None])[0]
        into, back = basis.T / unit, basis * unit[:, None]
        self._jacobian, self._noise = into @ jacobian @ back, into @ linear.noise(state) @ into.T
        if (growth := eigvals(self._jacobian).real.max()) >= 0:
            raise InputError(
                f"The steady state is not stable (a disturbance grows at the rate {growth:.3g}), "
                "so its fluctuations have no steady size. Use linear_noise without steady=True."
            )
        covariance = solve_continuous_lyapunov(self._jacobian, -self._noise)
        views = _views(linear)
        self._views = views @ back
        excess = self._views @ covariance @ self._views.T - views * numbers @ views.T
        super().__init__(linear, np.zeros(1), state[None], excess[None])
        self.spectra, self.totals = (t.drop(columns="time") for t in (self.spectra, self.totals))

    @cached_property
    def _triangular(self) -> tuple[Floats, Floats, Floats]:
        upper, turn = schur(self._jacobian, output="complex")
        return upper, self._views @ turn, turn.conj().T @ self._noise @ turn

    def power_spectrum(self, frequencies: ArrayLike, of: str = "count") -> pd.DataFrame:
        """The power at each angular frequency ω, by species, of `count`, `biomass` or `bins`.

        Its integral over all ω, negative too, is 2π times the variance.
        """
        count, bins = self._linear.equation.count, self._means.shape[1]
        places = {"bins": slice(bins), "count": slice(bins, bins + count)}
        places["biomass"] = slice(bins + count, None)
        if of not in places:
            raise InputError(f"of must be count, biomass or bins, not {of!r}.")
        frequencies = np.atleast_1d(np.asarray(frequencies, dtype=float))
        if frequencies.ndim > 1 or not frequencies.size or not np.isfinite(frequencies).all():
            raise InputError("frequencies must be a list of finite numbers.")
        upper, views, noise = self._triangular
        keys = ["species", "weight_low", "weight_high"]
        labels = self.spectra[keys] if of == "bins" else self.totals[keys[:1]]
        found = []
        for frequency in frequencies:
            shifted = 1j * frequency * np.eye(len(upper)) - upper
            response = solve_triangular(shifted, views[places[of]].T, trans="T").T
            power = np.vecdot(response, response @ noise).real * self.scenario.volume
            found.append(labels.assign(frequency=frequency, power=power))
        return pd.concat(found, ignore_index=True)


def linear_noise(scenario: ScenarioLike, steady: bool = False) -> Fluctuations:
    """The Gaussian fluctuations about the jump-growth equation, over the run or at steady state.

    With `steady`, the result has no `time` column and has a `power_spectrum`.
    """
    make, coarsening = (equation_of, 1) if steady else (equation_at_start, 2)
    scenario = single(scenario)
    if noisy := noisy_series(scenario):
        raise InputError(
            f"linear_noise has only demographic fluctuations, and cannot follow the noise of "
            f"{', '.join(noisy)}. Solve with langevin for both, or set noise.sd to 0."
        )
    if scenario.has_seasons() and not steady:
        raise InputError(
            "linear_noise cannot follow a spawning season, since it has no stores of eggs. Solve "
            "with langevin, or take out reproduction.season and each species' season."
        )
    equation = make(scenario, "jump-growth", coarsening, traced=False)
    linear = Linearised(equation)
    linear.check_size()
    if steady:
        warn_of_holding(scenario, scenario.run.duration)
        return SteadyFluctuations(linear)
    stepper = Stepper(equation, equation.start())
    carried, views = _Excess(linear, stepper), _views(linear)
    pauses = follow(stepper, carried.advance, Environment(equation.community.climate))
    course = [(stepper.state, views @ carried.matrix @ views.T) for _ in pauses]
    times = equation.community.scenario.run.record_times()
    return Fluctuations(linear, times, *map(np.array, zip(*course, strict=True)))


def _views(linear: Linearised) -> Floats:
    """What is recorded as sums of the unknowns: each bin, then each count, then each biomass."""
    community = linear.equation.community
    own = 1.0 * (linear.row == np.arange(community.count)[:, None])
    edges = community.scenario.bin_edges()
    bins = [
        community.grid.overlap(edges[:-1], edges[1:], s)[:, linear.cell] * own[s]
        for s in range(community.count)
    ]
    return np.vstack([*bins, own, own * linear.equation.w[linear.equation.free]])


class _Excess:
    """The covariance less that of a Poisson scatter, times the volume, carried beside the mean.

    It is smooth in weight, so a bin that takes part of a cell still gets the right variance.
    """

    def __init__(self, linear: Linearised, stepper: Stepper) -> None:
        self.linear, self.stepper = linear, stepper
        equation = linear.equation
        volume, numbers = equation.community.scenario.volume, stepper.state[equation.free]
        self.matrix = -np.diag(numbers)  # so far, nothing is left to chance
        for species, count, chances in starting_stocks(equation.community):
            shares = chances[linear.cell] * (linear.row == species)
            self.matrix += count / volume * (np.diag(shares) - np.outer(shares, shares))
        self._known: tuple[Floats, Factors, Floats, Floats] | None = None

    def advance(self, until: float) -> None:
        """Take the mean and the covariance on to a time."""
        stepper = self.stepper
        begun, total, span = stepper.state, np.zeros(stepper.state.shape), 0.0

        def watch(state: Floats, step: float) -> None:
            nonlocal begun, total, span
            total, span = total + state * step, span + step
            if self._apart(begun, state) > DRIFT:
                self._carry(total / span, span)
                begun, total, span = state, 0 * total, 0.0

        stepper.advance(until, watch)
        if span:
            self._carry(total / span, span)

    def _apart(self, one: Floats, other: Floats) -> float:
        totals = self.linear.equation.totals
        return float(
            (totals(np.abs(one - other)) / (totals(np.maximum(one, other)) + 1e-300)).max()
        )

    def _linearise(self, state: Floats) -> tuple[Floats, Floats]:
        linear, equation, known = self.linear, self.linear.equation, self._known
        if not known or self._apart(known[0], state) > 1e-3 or known[1] is not equation.factors:
            jacobian, numbers = linear.jacobian(state), state[equation.free]
            source = linear.noise(state) - np.diag(equation.flow(state).change[equation.free])
            source += jacobian * numbers + (jacobian * numbers).T
            known = self._known = state, equation.factors, jacobian, source
        return known[2:]

    def _carry(self, state: Floats, span: float) -> None:
        """Solve dF/dt = JF + FJᵀ + S with J and S held, by doubling a very short step."""
        jacobian, source = self._linearise(state)
        unit = np.sqrt(self.linear.typical(np.maximum(state, self.stepper.state)))
        units, jacobian = np.outer(unit, unit), jacobian * unit / unit[:, None]
        doublings = max(math.ceil(math.log2(8 * span * np.abs(np.diag(jacobian)).max() + 1)), 3)
        short = span / 2**doublings
        half = expm(jacobian * short / 2)
        onward, source = half @ half, source / units
        added = (source + 4 * half @ source @ half.T + onward @ source @ onward.T) * short / 6
        for _ in range(doublings):
            added += onward @ added @ onward.T
            onward = onward @ onward
            onward[np.abs(onward) < 1e-100] = 0  # subnormal numbers are very slow
        self.matrix = (onward @ (self.matrix / units) @ onward.T + added) * units
