"""Every rate on a grid of weights: the one place where engines and solvers get fields and rates."""

from collections.abc import Callable
from functools import partial
from itertools import pairwise

import numpy as np

from abm.arrays import Floats, Real, Record, Records
from abm.biology.factors import Factors
from abm.biology.parameters import Biology, curve_at
from abm.processes.curves import extremes, interpolate, knots
from abm.processes.maturation import NEVER, allocation, allocation_bounds
from abm.processes.predation import EXTERNAL_MEAL, max_intake
from abm.processes.process import Allocation, Effect, Field

Sampler = Callable[[int, Callable[[Floats], Real]], Floats]


class GridRates:
    """Arrays are [species, node], with the reservoirs' row last.

    `sample(species, function)` gives a function of log weight at the nodes, and 0 where that
    species cannot be. A grid of cells also gives `mean`, for rates that may jump within a cell, and
    its own ψ as `maturing`.
    """

    def __init__(
        self,
        biology: Biology,
        weight: Floats,
        sample: Sampler,
        mean: Sampler | None = None,
        maturing: Floats | None = None,
    ) -> None:
        self._biology, self._sample = biology, sample
        species, points, each = biology.species, biology.points, self.each
        maturity = species["log_maturity"]

        def curve(rates: Records) -> Floats:
            over = mean if rates[0]["effect"] == Effect.REMOVE else None
            return each(lambda s, x: curve_at(rates[s], points, x, maturity[s]), over)

        self.kinds = kinds = biology.rates[:, 0]
        ends = np.searchsorted(kinds["effect"], range(len(Effect) + 1)).tolist()
        self.of = [slice(*pair) for pair in pairwise(ends)]  # by `Effect`, the rates that have it
        if maturing is None:
            maturing = each(lambda s, x: allocation(species[s], points, x - maturity[s]))
        self.growing = 1 - maturing
        self.max_intake = np.maximum(each(lambda s, x: max_intake(species[s], points, x)), 1e-300)
        self.efficiency = species["efficiency"][:, None]
        curves = np.reshape([curve(rates) for rates in biology.rates], (-1, *self.growing.shape))
        steps = curves[self.of[Effect.SHRINK]]  # were upkeep paid in full
        self._upkeeps = steps * species["respiration_step"][:, None] * weight
        # The meals that one organism meets from outside in unit time, their mass and its square.
        meals, meal = curves[self.of[Effect.FEED]], EXTERNAL_MEAL * weight
        self.external = np.array([meals[0] * meal**k for k in range(3)]) if len(meals) else None
        shares = np.array([np.ones_like(self.growing), self.growing, maturing])
        self.curves = curves * shares[kinds["allocation"]]
        self._last_upkeep: tuple[Factors | None, Floats] = None, np.zeros(0)
        self._matures = (species["maturation_shape"] != NEVER)[:, None]

    def each(
        self, function: Callable[[int, Floats], Real], sample: Sampler | None = None
    ) -> Floats:
        """A function of the species and the log weight, on the grid."""
        with np.errstate(over="ignore", invalid="ignore"):
            rows = [
                (sample or self._sample)(s, partial(function, s))
                for s in range(len(self._biology.species))
            ]
        return np.minimum(np.nan_to_num(rows), 1e280)

    def total(self, rates: Floats, effect: Effect) -> Floats:
        """The sum of those among `rates` that have an effect."""
        return rates[self.of[effect]].sum(axis=0)

    def upkeep_under(self, factors: Factors) -> Floats:
        """The mass that respiration takes in unit time, if it is paid in full."""
        known, upkeep = self._last_upkeep
        if factors is not known:
            upkeep = (self._upkeeps * factors.rates[self.of[Effect.SHRINK], :, None]).sum(axis=0)
            self._last_upkeep = factors, upkeep
        return upkeep

    def external_under(self, factors: Factors) -> Real:
        """`external`, or 0 without it."""
        if self.external is None:
            return np.zeros(3)
        return self.external * factors.rates[self.of[Effect.FEED]][0, :, None]

    def fields(self, encountered: Floats, switching: Real, factors: Factors) -> Floats:
        """Every `Field`, given the mass of prey that one organism meets in unit time and N̂^χ.

        `encountered` must already have the factors on the search rate and on external food.
        """
        fields = np.ones((len(Field), *encountered.shape))
        intake, upkeep = self.max_intake * factors.intake[:, None], self.upkeep_under(factors)
        fields[Field.HUNGER] = 1 / (1 + encountered / intake)  # Southwell (13)
        fields[Field.SEARCH] = factors.search[:, None] * fields[Field.HUNGER]
        fields[Field.SWITCHING] = switching
        self.balance(fields, self.efficiency * fields[Field.HUNGER] * encountered, upkeep)
        return fields

    def balance(self, fields: Floats, assimilated: Floats, upkeep: Floats) -> None:
        """Set the fields of the energy budget."""
        surplus, fields[Field.UPKEEP_PAID] = assimilated - upkeep, 1.0
        short = self._matures & (surplus < 0)
        np.divide(assimilated, upkeep, out=fields[Field.UPKEEP_PAID], where=short)
        fields[Field.DEFICIT] = np.maximum(-surplus, 0) * fields[Field.SWITCHING]
        fields[Field.SURPLUS] = np.maximum(surplus, 0)

    def multipliers(self, fields: Floats, history: Floats) -> Floats:
        """What multiplies each of `curves`, to give the rates [rate, species, node]."""
        return fields[self.kinds["field"]] * history[..., None]


def rate_bounds(rate: Record, species: Record, points: Floats, low: Floats, high: Floats) -> Floats:
    """Bounds on a rate of `Biology.rates` on each interval of x, before its field multiplies it."""
    maturities = np.array([[species["log_maturity_low"]], [species["log_maturity_high"]]])
    least, most = rate["relative"] * maturities
    curve = partial(interpolate, rate["curve"], points)
    bounds = extremes(curve, low - most, high - least, knots(rate["curve"], points))
    bounds *= np.sort(np.exp(rate["maturity_exponent"] * maturities), axis=0)
    if rate["allocation"] != Allocation.ALL:
        maturing = allocation_bounds(species, points, low, high)
        bounds *= maturing if rate["allocation"] == Allocation.EGGS else 1 - maturing[::-1]
    return bounds
