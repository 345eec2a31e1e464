"""Steady states of the trait-based model: Southwell (2017), sections 3 and 4.

Maturity weights scale as weights do (A = 1), as they must when ψ depends on w/w*.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.optimize import root

from abm.arrays import Floats, Real
from abm.errors import InputError
from analysis.theory._numerics import first_root, normal_moment, panels, require
from analysis.theory._scaling import Exponents, Scaling, balance, scaling

__all__ = [
    "Exponents",
    "Scaling",
    "SteadyState",
    "balance",
    "egg_flux",
    "scaling",
    "step_density",
]


def egg_flux(constant: float, switching: float) -> float:
    """The flux gN at the egg weight that the constant D of (63) stands for."""
    require(0, strict=True, constant=constant, switching=switching)
    return (switching * constant) ** (-1 / switching)


@dataclass(frozen=True, kw_only=True)
class SteadyState:
    """One species in a power-law community: (63). The defaults are the inputs of section 3.10.

    The community's levels are inputs. `self_consistent` finds those that the species, scaled to
    every maturity weight, make up. Use `dataclasses.replace` to vary a parameter.
    """

    community: float = 1.0  # κ, of the predators
    prey_community: float = 1.0  # κ_*, of the prey as switching weights them
    egg_flux: float = 4.0  # gN at the egg weight; this is D = 1 at χ = 0.5
    maturity_weight: float = 19.356  # w*
    egg_weight: float = 0.001  # w_e
    asymptotic_ratio: float = 4.0  # 1/η
    steepness: float = 10.0  # u; inf gives the step (92)
    search_rate: float = 600.4424  # γ
    search_exponent: float = 1.9  # q
    ratio: float = 100.0  # β
    width: float = 1.3  # σ
    efficiency: float = 0.6  # α
    feeding_level: float = 0.5  # f̄
    max_intake: float | None = None  # h; None takes it from (77), so that the prey give f̄
    intake_exponent: float = 2 / 3  # n
    respiration: float = 0.0  # k
    death: float = 0.0  # μ_0 of (17)
    switching: float = 0.5  # χ
    switching_scale: float = 1.0  # Δ
    weight_exponent: float = 0.0  # Ω
    maturity_exponent: float = 0.0  # Γ
    predation_exponent: float | None = None  # of μ_p; None is 1 + q − λ, where (70) prints n − 1

    def __post_init__(self) -> None:
        given = {name: value for name, value in vars(self).items() if value is not None}
        require(-math.inf, **{n: given.pop(n) for n in list(given) if n.endswith("_exponent")})
        require(0, **{n: given.pop(n) for n in ("community", "respiration", "death", "switching")})
        require(0, strict=True, **{**given, "steepness": min(self.steepness, 1)})
        require(0, 1, efficiency=self.efficiency, feeding_level=self.feeding_level)
        require(1, strict=True, asymptotic_ratio=self.asymptotic_ratio)
        require(self.egg_weight, strict=True, maturity_weight=self.maturity_weight)
        if self.intake_exponent >= 1:
            raise InputError("intake_exponent must be below 1, or ψ would not rise with weight.")
        if self.surplus <= 0:
            raise InputError("respiration takes all that is assimilated, so nothing grows.")

    @cached_property
    def exponents(self) -> Exponents:
        """The exponents that balance n, q and the switching."""
        names = "switching weight_exponent maturity_exponent intake_exponent search_exponent"
        return balance(**{name: getattr(self, name) for name in names.split()})

    @property
    def intake(self) -> float:
        """h: as given, or else by (77)."""
        if self.max_intake is not None:
            return self.max_intake
        met = self.prey_community * self._searched(self.exponents.prey_exponent - 2)
        return met * (1 - self.feeding_level) / self.feeding_level

    @property
    def surplus(self) -> float:
        """ħ = α f̄ h − k."""
        return self.efficiency * self.feeding_level * self.intake - self.respiration

    @property
    def predation(self) -> float:
        """α_p, the predation mortality at unit weight before switching."""
        power = 1 + self.search_exponent - self.exponents.community_exponent
        return (1 - self.feeding_level) * self.community * self._searched(power)

    @property
    def constant(self) -> float:
        """D of (63)."""
        require(0, strict=True, switching=self.switching)
        return self.egg_flux**-self.switching / self.switching

    def allocation(self, weight: Real) -> Real:
        """ψ, the share of the surplus that goes to eggs."""
        return self._shares(np.maximum(self._to_go(weight), 0))[0]

    def growth_rate(self, weight: Real) -> Real:
        """g of (79)."""
        return self._growth(np.maximum(self._to_go(weight), 0))

    def death_rate(self, weight: Real) -> Real:
        """μ of (6), before switching."""
        require(0, strict=True, weight=weight)
        power = self.predation_exponent
        if power is None:
            power = 1 + self.search_exponent - self.exponents.community_exponent
        background = self.death * self.maturity_weight**self.exponents.death_exponent
        return self.predation * np.asarray(weight, float) ** power + background

    def switched_death_rate(self, weight: Real) -> Real:
        """μ N̂^χ of (4), the rate at which an organism does die."""
        crowding = self._crowding(np.asarray(weight, float)) * self.density(weight)
        return self.death_rate(weight) * crowding**self.switching

    def density(self, weight: Real, maturity_weight: Real = None) -> Real:
        """N(w, w*) by (63), and by (83) for other maturity weights. The arguments broadcast."""
        scale = 1.0
        if maturity_weight is not None:
            require(0, strict=True, maturity_weight=maturity_weight)
            scale = self.maturity_weight / np.asarray(maturity_weight, float)
        to_go = self._to_go(np.asarray(weight, float) * scale)
        edges = self._edges
        inside = (to_go >= 0) & (to_go <= edges[0] + 1e-12)
        density = self._density(np.clip(to_go, edges[-1], edges[0]))
        return (inside * density * scale**self.exponents.abundance_exponent)[()]

    def reproductive_efficiency(self) -> float:
        """The ε for which the species lays the eggs that it needs: (81)."""
        to_go, weight, dw = self._quadrature()
        energy = self.surplus * weight**self.intake_exponent * self._shares(to_go)[0]
        return 2 * self.egg_weight * self.egg_flux / np.sum(self._density(to_go) * energy * dw)

    def community_made(self) -> tuple[float, float]:
        """The κ and κ_* that all maturity weights together make up: (89) and (86)."""
        to_go, weight, dw = self._quadrature()
        density = self.maturity_weight * self._density(to_go) * dw
        switched = density * (self._crowding(weight) * self._density(to_go)) ** self.switching
        return (
            float(np.sum(density * weight ** (self.exponents.community_exponent - 1))),
            float(np.sum(switched * weight ** (self.exponents.prey_exponent - 1))),
        )

    def with_reproductive_efficiency(self, efficiency: float) -> "SteadyState":
        """The state whose egg flux meets the boundary condition (71) for this ε: section 3.7."""
        require(0, strict=True, efficiency=efficiency, switching=self.switching)

        def excess(log_flux: float) -> float:
            return replace(self, egg_flux=math.exp(log_flux)).reproductive_efficiency() - efficiency

        found = first_root(excess, np.arange(-200.0, 201, 20), "egg flux that sustains itself")
        return replace(self, egg_flux=math.exp(found))

    def self_consistent(self) -> "SteadyState":
        """The state at the fixed point of the map (κ, κ_*) → `community_made`: section 3.10."""

        def at(logs: Floats) -> SteadyState:
            return replace(self, community=math.exp(logs[0]), prey_community=math.exp(logs[1]))

        def mismatch(logs: Floats) -> Floats:
            return np.log(at(logs).community_made()) - logs

        start = np.log([self.community or 1.0, self.prey_community])
        try:
            with np.errstate(all="ignore"):
                found = root(mismatch, start, tol=1e-12)
            if np.abs(found.fun).max() < 1e-8:
                return at(found.x)
        except (InputError, OverflowError):
            pass
        raise InputError(
            "No self-consistent community was found. Start from another community and "
            "prey_community, or change egg_flux."
        )

    def _searched(self, power: float) -> float:
        """γ times the integral of the kernel (10) against (w/w′)^power."""
        moment = normal_moment(power, math.log(self.ratio), self.width)
        return self.search_rate * math.sqrt(2 * math.pi) * self.width * float(moment)

    def _crowding(self, weight: Real) -> Real:
        """N̂/N of (5)."""
        by_trait = self.switching_scale * self.maturity_weight**self.maturity_exponent
        return by_trait * weight**self.weight_exponent

    # Growth all but stops at the asymptotic weight W, so the integrals run over `to_go`,
    # ln(W/w), which can resolve that end.

    def _to_go(self, weight: Real) -> Real:
        require(0, strict=True, weight=weight)
        return np.log(self.maturity_weight * self.asymptotic_ratio / np.asarray(weight, float))

    def _weight(self, to_go: Real) -> Real:
        return self.maturity_weight * self.asymptotic_ratio * np.exp(-to_go)

    def _shares(self, to_go: Real) -> tuple[Real, Real]:
        """ψ and 1 − ψ."""
        early, power = to_go - math.log(self.asymptotic_ratio), (self.intake_exponent - 1) * to_go
        if math.isinf(self.steepness):
            odds = np.where(early > 1e-14, 1e300, 0.0)
        else:
            odds = np.exp(np.minimum(self.steepness * early, 690))
        return np.exp(power) / (1 + odds), (odds - np.expm1(power)) / (1 + odds)

    def _growth(self, to_go: Real) -> Real:
        return self.surplus * self._weight(to_go) ** self.intake_exponent * self._shares(to_go)[1]

    @cached_property
    def _edges(self) -> Floats:
        egg, maturity = float(self._to_go(self.egg_weight)), math.log(self.asymptotic_ratio)
        near = 0.1 * 0.5 ** np.arange(80)
        turn = near[:12] * (self.steepness > 20)
        edges = np.concatenate([np.arange(0.1, egg, 0.1), near, maturity + turn, maturity - turn])
        return np.unique([*edges[(edges > 0) & (edges < egg)], maturity, egg])[::-1]

    def _quadrature(self) -> tuple[Floats, Floats, Floats]:
        to_go, shares = panels(self._edges[1:], self._edges[:-1])
        return to_go, self._weight(to_go), self._weight(to_go) * shares

    def _losses(self, start: Floats, end: Floats) -> Floats:
        """The integral in (63) between two values of `to_go`."""
        to_go, shares = panels(end, start)
        weight, growth = self._weight(to_go), self._growth(to_go)
        switched = (self._crowding(weight) / growth) ** self.switching
        return np.sum(self.death_rate(weight) * switched / growth * weight * shares, axis=-1)

    def _density(self, to_go: Floats) -> Floats:
        edges, chi = self._edges, self.switching
        panel = np.clip(np.searchsorted(-edges, -to_go, side="right") - 1, 0, len(edges) - 2)
        before = np.append(0, np.cumsum(self._losses(edges[:-1], edges[1:])))
        losses = before[panel] + self._losses(edges[panel], to_go)
        if chi:
            losses = np.log1p(chi * self.egg_flux**chi * losses) / chi
        return self.egg_flux * np.exp(-losses) / self._growth(to_go)


def step_density(
    weight: Real,
    *,
    maturity_weight: float,
    egg_weight: float,
    surplus: float,
    mortality: float,
    egg_flux: float = 1.0,
    asymptotic_ratio: float = 4.0,
    intake_exponent: float = 2 / 3,
) -> Real:
    """N without switching, for the step ψ and the death rate `mortality` w^(n−1): (94) and (95).

    `surplus` is ħ and `egg_flux` H. The flux gN is continuous at w*, so N jumps up there.
    """
    require(0, strict=True, weight=weight, egg_weight=egg_weight, surplus=surplus)
    require(0, mortality=mortality, egg_flux=egg_flux)
    require(egg_weight, strict=True, maturity_weight=maturity_weight)
    require(1, strict=True, asymptotic_ratio=asymptotic_ratio)
    if not intake_exponent < 1:
        raise InputError("intake_exponent must be below 1, or ψ would not rise with weight.")
    weight, top = np.asarray(weight, float), maturity_weight * asymptotic_ratio
    power, steepening = 1 - intake_exponent, mortality / surplus
    juvenile = egg_flux / (surplus * weight**intake_exponent) * (egg_weight / weight) ** steepening
    kept = np.where(weight < top, 1 - (weight / top) ** power, 1.0)
    adult = (kept / (1 - asymptotic_ratio**-power)) ** (steepening / power) / kept
    inside = (weight >= egg_weight) & (weight < top)
    return (inside * juvenile * np.where(weight < maturity_weight, 1.0, adult))[()]
