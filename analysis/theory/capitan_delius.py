"""The steady power law of the scale-invariant model and its stability: Capitán & Delius (2010)."""

import math
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
from scipy.optimize import brentq

from abm.arrays import Floats, Real
from abm.errors import InputError
from analysis.theory._numerics import normal_moment, normal_nodes, require


@dataclass(frozen=True, kw_only=True)
class Model:
    """The parameters of (37)-(41). The defaults are those of the stable case of Figure 5.

    The density per unit of log weight x is u_0 e^(−ρx). Use `dataclasses.replace` to vary one.
    """

    exponent: float = 0.9  # ρ
    time_exponent: float = 0.0  # ξ
    search_rate: float = 1.0  # s_0
    log_ratio: float = 5.5  # β
    width: float = 2.5  # σ_β
    cut: bool = False  # whether s is 0 for prey heavier than the predator, as in a simulation
    efficiency: float = 0.9  # Q
    efficiency_noise: float = 0.0  # σ_ψ
    spawning_rate: float = 1.0  # b_0
    parent_mean: float = 0.2  # ν
    parent_width: float = 0.05  # σ_ν
    offspring_mean: float = -8.0  # μ
    offspring_width: float = 0.5  # σ_μ
    respiration: float | None = None  # r; None takes it from (35), as the paper's figures do
    death: float = 0.0  # d

    def __post_init__(self) -> None:
        given = {name: value for name, value in vars(self).items() if value is not None}
        signed = ("exponent", "time_exponent", "log_ratio", "offspring_mean")
        require(-math.inf, **{name: given.pop(name) for name in signed})
        require(0, **given)
        require(0, 1, efficiency=self.efficiency)

    @property
    def c_p(self) -> float:
        """c_P of (31): the net loss to predation, per organism and unit of u_0."""
        y, s = self._kernel()
        grown = np.expm1(self._log_jump(self.exponent + self.time_exponent, y))
        return float(s @ (np.exp(-self.time_exponent * y) - np.exp(self.exponent * y) * grown))

    @property
    def c_b(self) -> float:
        """c_B of (31): the net gain from spawning, per organism."""
        return float(self._spawned(self.exponent + self.time_exponent)) - self.spawning_rate

    @property
    def f_p(self) -> float:
        """f_P of (34): the meals that end in a bracket, per organism in it and unit of u_0."""
        y, s = self._kernel()
        jump = self._log_jump(self.exponent + self.time_exponent, y)
        return float(s @ np.exp(self.exponent * y + jump))

    @property
    def f_b(self) -> float:
        """f_B of (34): parents and offspring that leave a bracket, per organism in it."""
        return float(self._spawned(0.0))

    @property
    def r(self) -> float:
        """The respiration rate: as given, or else by (35), when it may be negative.

        (35) rests on (33), which does not balance numbers, so any r ≥ 0 is as good.
        """
        if self.respiration is not None:
            return self.respiration
        surplus = (self.c_b - self.death) * self.f_p - self.c_p * self.f_b
        return surplus / (self.c_p + (self.exponent + self.time_exponent) * self.f_p)

    @property
    def net_gain(self) -> float:
        """The right side of (30). At ξ = 0 the level u_0 is stable if this is positive: (44)."""
        return self.c_b - self.r * (self.exponent + self.time_exponent) - self.death

    @property
    def u_0(self) -> float:
        """The steady level by (30), which is (36) if r is from (35). Only u_0 > 0 is a spectrum."""
        if self.c_p == 0:
            raise InputError("c_P is 0 for these parameters, so (30) does not fix u_0.")
        return self.net_gain / self.c_p

    def allowed_exponents(self, low: float = 0.1, high: float = 2.0) -> list[tuple[float, float]]:
        """The intervals of ρ between `low` and `high` in which (35) gives r > 0: Figures 2-4."""

        def rate(exponent: float) -> float:
            return replace(self, exponent=exponent, respiration=None).r

        require(low, strict=True, high=high)
        grid = np.linspace(low, high, 200)
        signs = np.sign([rate(exponent) for exponent in grid])
        changes = np.flatnonzero(signs[:-1] != signs[1:])
        ends = [low, *(brentq(rate, grid[i], grid[i + 1], xtol=1e-12) for i in changes), high]
        return [(start, end) for start, end in pairwise(ends) if rate((start + end) / 2) > 0]

    def level(self, time: Real, start: float) -> Real:
        """The level of the power law after `time`, from `start`: the solution of (43)."""
        self._require_uniform_time()
        gain, time = self.net_gain, np.asarray(time, float)
        elapsed = -np.expm1(-gain * time) / gain if gain else time
        return start / (np.exp(-gain * time) + self.c_p * start * elapsed)

    def dispersion(self, wavenumber: Real) -> Real:
        """iω(k) of (48). Its real part is the growth rate λ, and waves move at −Im(iω)/k."""
        moved = 1j * np.asarray(wavenumber) * self.r
        return self.u_0 * self.predation_part(wavenumber) + self.spawning_part(wavenumber) + moved

    def predation_part(self, wavenumber: Real) -> Real:
        """Predation's part of iω for each unit of u_0. Its real part is λ_P/u_0 of (49)."""
        k, y, s = self._waves(wavenumber)
        rho, wave = self.exponent, np.exp(-1j * k * y)
        # The predator's gain is written with e^(−ikz), where (48) prints e^(ikz).
        shifted, level = (np.expm1(self._log_jump(power, y)) for power in (rho - 1j * k, rho))
        return (np.exp(rho * y) * (shifted * (1 + wave) - level) - wave.conj()) @ s

    def spawning_part(self, wavenumber: Real) -> Real:
        """Spawning's part of iω. Its real part is λ_B of (50)."""
        self._require_uniform_time()
        require(-math.inf, wavenumber=wavenumber)
        power = self.exponent - 1j * np.asarray(wavenumber)
        return self._spawned(power) - self._spawned(self.exponent)

    def efficiency_noise_part(self, wavenumber: Real) -> Real:
        """What the diffusion term of (D6) adds to `predation_part`: Figure 7.

        Its coefficient is σ_ψ²/2, where the paper prints σ_ψ²/4.
        """
        k, y, s = self._waves(wavenumber)
        rho, jump = self.exponent, np.log1p(self.efficiency * np.exp(-y))
        shifted, level = (power**2 * np.exp(power * jump) for power in (rho - 1j * k, rho))
        curvature = np.exp(rho * y) * (shifted * (1 + np.exp(-1j * k * y)) - level)
        return self.efficiency_noise**2 / 2 * (curvature @ s)

    @property
    def f_0(self) -> float:
        """f_0 of (C4)."""
        return 1 / replace(self, exponent=self.exponent - self.time_exponent, time_exponent=0).c_p

    def decaying_density(self, x: Real, time: Real) -> Real:
        """The power law that decays as 1/t under predation alone: (C5)."""
        return self.f_0 * np.exp((self.time_exponent - self.exponent) * np.asarray(x)) / time

    def _kernel(self, wavenumber: float = 0.0) -> tuple[Floats, Floats]:
        tilt = abs(self.exponent) + abs(self.time_exponent)
        y, s = normal_nodes(
            self.log_ratio, self.width, cut=self.cut, tilt=tilt, wavenumber=wavenumber
        )
        return y, self.search_rate * s

    def _waves(self, wavenumber: Real) -> tuple[Floats, Floats, Floats]:
        self._require_uniform_time()
        require(-math.inf, wavenumber=wavenumber)
        k = np.asarray(wavenumber, float)[..., None]
        return k, *self._kernel(np.abs(k).max(initial=0))

    def _log_jump(self, power: Real, y: Floats) -> Real:
        """The logarithm of the mean of e^(power z), z being the predator's jump (40)."""
        jump = np.log1p(self.efficiency * np.exp(-y))
        return power * jump + (power * self.efficiency_noise) ** 2 / 2

    def _spawned(self, power: Real) -> Real:
        """Parents and offspring that arrive at a weight, per organism there, in e^(−power x)."""
        parent = (self.parent_mean, self.parent_width)
        clutch = normal_moment(power - 1, self.offspring_mean, self.offspring_width)
        arrivals = normal_moment(-power, *parent) + clutch * (1 - normal_moment(-1, *parent))
        return self.spawning_rate * arrivals

    def _require_uniform_time(self) -> None:
        if self.time_exponent:
            raise InputError("The stability analysis holds only for time_exponent = 0.")
