"""What a leap looks up: each organism's rates by species and weight, and the leap's own length.

Food is of two kinds. Whole organisms are *real prey*: each that the predation field kills goes to a
real predator. Plankton, reservoirs and super-individuals are eaten in the mean.
"""

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np

from abm.arrays import Flags, Floats, Records
from abm.biology.rates import rate_bounds
from abm.engine.fields import individuals, step_size
from abm.engine.fields.fields import Fields, StepEstimate
from abm.engine.fields.rates import FACTORS
from abm.engine.leaping.edges import Edges
from abm.engine.population.plan import Plan
from abm.engine.population.state import EATEN, MULTIPLIERS, OF_BUDGET, State
from abm.processes.curves import interpolate
from abm.processes.maturation import allocation
from abm.processes.predation import EXTERNAL_MEAL
from abm.processes.process import Effect

# The columns of `Tables.rates`, each in unit time. The first four are shares of the weight, or of
# its square, and are still to be multiplied by 1 − ψ.
GAIN = 0  # from small meals of food that is eaten in the mean
SPREAD = 1  # the variance of that
EXPECTED = 2  # the gain to be expected from real prey
LOSS = 3  # by the steps of respiration that are summed
MEALS = 4  # the number of the small meals
JUMPS = 5  # large meals, and at least the rate of spawnings and lone steps of respiration
DEATHS = 6  # being eaten, and at least the rate of all removals
CLUTCHES = 7  # still to be multiplied by ψ, its own factors, and with `own_budgets` its surplus
COLUMNS = 8

KEPT_PER_UNIT = 128  # points in the table of 1 − ψ, for each unit of ln(w/w*)
JUMP = 0.03  # a fall in 1 − ψ of this much between two points is a jump
MOST_STEPS = 200  # that the fastest organisms take in one leap


class Tables(NamedTuple):
    """The look-up tables of one leap."""

    rates: Floats  # [species, node, column], flattened
    large_meals: Floats  # [species, node]: their rate
    large_kernel: Floats  # [species, nodes below the predator]: the same for each unit of `food`
    edge_kernel: Floats  # likewise, wherever there are `lone_steps`
    lone_steps: Floats  # [species, node]: those of respiration not summed, for each that it has
    food: Floats  # [species, node]: the biomass that is eaten in the mean
    real_from: Floats  # [species]: the log weight from which its members are real prey
    kept: Floats  # [species, point], flattened: 1 − ψ
    kept_origin: Floats  # [species]: ln(w/w*) at the first point
    stops: Floats  # [species]: ln(w/w*) where ψ jumps to 1. Empty if it does so in none


class Outcome(NamedTuple):
    """The tables of a leap, and what it would be worth."""

    tables: Tables
    step: float
    spared: float  # the events in unit time that it would sum
    events: float  # all events in unit time
    egg_growth: Floats  # [species]: the rate at which an egg gains weight, as a share of it
    consumed: Floats  # [species]: the mass of super-individuals that each eats in unit time


def _efficiency_moments(species: Records) -> tuple[Floats, Floats]:
    """The mean and the mean square of the share of a meal that is assimilated, as columns."""
    efficiency = species["efficiency"][:, None]
    return efficiency, efficiency**2 + species["efficiency_sd"][:, None] ** 2


class _Meals:
    """Meals, parted into those that add at most the share `small` of the weight and the rest."""

    def __init__(self, fields: Fields, species: Records, small: float) -> None:
        x, (efficiency, square) = fields.grid.x, _efficiency_moments(species)
        ratio = np.exp(-np.minimum(x - x[0], 600))  # of prey to predator, this many nodes apart
        is_small = efficiency * ratio <= small
        shares = is_small * efficiency, is_small * square * ratio, is_small / ratio
        self.large = fields.kernel.times(~is_small / ratio)
        self._parts = [*map(fields.kernel.times, shares), self.large]
        self._latest: tuple[Floats, Floats] = np.zeros(0), np.zeros(0)

    def sums(self, food: Floats) -> Floats:
        """GAIN, SPREAD, MEALS and the large meals for each unit of reach. Often food is fixed."""
        known, sums = self._latest
        if not np.array_equal(food, known):
            sums = np.array([part.of_prey(food) for part in self._parts])
            self._latest = food, sums
        return sums


class Tabulator:
    """Makes the tables of one scenario's leaps."""

    def __init__(self, plan: Plan, fields: Fields) -> None:
        self._plan, self._fields, biology = plan, fields, plan.biology
        species, accuracy = biology.species, plan.scenario.run.accuracy
        self._meals = _Meals(fields, species, accuracy)
        efficiency, square = _efficiency_moments(species)
        self._external = (
            np.hstack([efficiency, square, square**0]) * EXTERNAL_MEAL ** np.r_[1, 2, 0]
        )
        self._edges = edges = Edges(plan, fields)
        fineness = species[0]["respiration_step"] / plan.constants[0]["lone_step"]
        self._lone_steps = (1 - edges.summed) * fineness
        self._at_edge = (edges.summed == 0) & plan.constants[0]["sums_respiration"]

        # A step of growth can end this far from the nodes that its rates were taken between.
        reach = fields.grid.spacing + accuracy
        points, effects = biology.points, biology.rates["effect"][:, 0]

        def bound(rates: np.ndarray) -> Floats:
            if rates[0]["effect"] == Effect.LAY:
                return fields.on_grid.each(lambda s, x: interpolate(rates[s]["curve"], points, x))
            return fields.on_grid.each(
                lambda s, x: rate_bounds(rates[s], species[s], points, x - reach, x + reach)[1]
            )

        self._bounds = np.reshape(
            [bound(rates) for rates in biology.rates], (-1, *fields.search.shape)
        )
        kinds = Effect.SPAWN, Effect.REMOVE, Effect.SHRINK, Effect.LAY
        self._sums = 1.0 * np.array([effects == kind for kind in kinds])
        self._bounds_budgets = (
            np.isin(biology.rates["field"][:, 0], OF_BUDGET) * self._sums[:3]
        ).any()
        self._kept, self._kept_origin, self._stops = self._kept_table()

    @cached_property
    def _edge_meals(self) -> _Meals:
        """Near an edge, it matters how far a meal carries, unless that is well within a step."""
        small = self._plan.constants[0]["lone_step"] / 2
        return _Meals(self._fields, self._plan.biology.species, small)

    def _kept_table(self) -> tuple[Floats, Floats, Floats]:
        """A point lies on the asymptotic weight, so that growth stops just there."""
        biology, (low, high) = self._plan.biology, np.log(self._plan.scenario.weights)
        species, top = biology.species, biology.species["log_asymptotic_ratio"]
        below = np.ceil((top - low + species["log_maturity_high"] + 1) * KEPT_PER_UNIT)
        origin = top - below / KEPT_PER_UNIT
        span = high - low + np.max(species["log_maturity_high"] - species["log_maturity_low"]) + 2
        size = math.ceil(span * KEPT_PER_UNIT) if self._plan.scenario.maturation else 2
        z = origin[:, None] + np.arange(size) / KEPT_PER_UNIT
        maturing = np.array(
            [allocation(*pair) for pair in zip(species, [biology.points] * len(z), z, strict=True)]
        )
        kept, stops = 1 - np.where(maturing < 1e-9, 0, maturing), np.full(len(z), np.inf)
        for which, own in enumerate(kept):
            end = int(np.flatnonzero(own > 1e-9).max(initial=0)) + 1
            if end < size and own[end - 1] > JUMP:  # the table then holds the limit from below
                stops[which] = z[which, end]
                own[end] = 1 - allocation(species[which], biology.points, z[which, end] - 1e-9)
        return kept.ravel(), origin, stops if np.isfinite(stops).any() else stops[:0]

    def tabulate(self, state: State, estimate: StepEstimate, longest: float) -> Outcome:
        """The tables under the present fields, for a leap that lasts at most `longest`."""
        plan, fields, on_grid = self._plan, self._fields, self._fields.on_grid
        food, real, consumed = estimate.prescribed, estimate.prey, np.zeros(len(estimate.prey))
        real_from = np.full(len(real), -np.inf)
        if plan.budget:
            real_from = self._real_from(state, estimate)
            real = real * (fields.grid.x > real_from[:, None])
            pooled = plan.biology.interaction @ (estimate.prey - real)
            food = np.maximum(food + pooled, 0)
        rates, sums = np.zeros((*food.shape, COLUMNS)), estimate.reach * self._meals.sums(food)
        edge_meals, rare = self._meals, sums[-1]
        occupied = step_size.occupied(plan, fields, estimate)
        if (occupied & self._at_edge).any():
            edge_meals = self._edge_meals
            sums = np.where(self._at_edge, estimate.reach * edge_meals.sums(food), sums)
        rates[..., GAIN], rates[..., SPREAD], rates[..., MEALS], large = sums
        if on_grid.external is not None:
            meals = on_grid.total(estimate.rates, Effect.FEED)
            rates[..., [GAIN, SPREAD, MEALS]] += meals[..., None] * self._external[:, None]
        if real.any():
            found = np.maximum(fields.kernel.of_prey(plan.biology.interaction @ real), 0)
            rates[..., EXPECTED] = on_grid.efficiency * estimate.reach * found
        if plan.budget:
            found = fields.kernel.of_prey(pooled)
            consumed = np.vecdot(estimate.hunters * fields.weight, estimate.reach * found)
        rates[..., LOSS] = estimate.loss * self._edges.summed
        bounds = (self._bounds * self._multipliers(state)).reshape(len(self._bounds), large.size)
        spawning, dying, shrinking, laying = (self._sums @ bounds).reshape(4, *large.shape)
        rates[..., JUMPS] = large + spawning + shrinking * self._lone_steps
        rates[..., DEATHS], rates[..., CLUTCHES] = state.fields[EATEN] + dying, laying

        tables = Tables(
            rates.ravel(),
            large,
            self._meals.large.kernels,
            edge_meals.large.kernels,
            self._lone_steps,
            food,
            real_from,
            self._kept,
            self._kept_origin,
            self._stops,
        )
        breaths = on_grid.total(estimate.rates, Effect.SHRINK)
        small = rates[..., MEALS] + breaths
        return Outcome(
            tables,
            min(self._step(estimate, rates, rare + spawning, occupied), longest),
            step_size.total_rate(plan, estimate, small - breaths * self._lone_steps),
            step_size.total_rate(plan, estimate, small + large + estimate.turnover),
            estimate.growth[np.arange(len(fields.egg_nodes)), fields.egg_nodes],
            consumed[:-1] * plan.scenario.volume,
        )

    def _multipliers(self, state: State) -> Floats:
        """At least those of any organism, before its own factors. See also `CLUTCHES`."""
        on_grid, constants = self._fields.on_grid, state.constants[0]
        multipliers, laying = state.fields[MULTIPLIERS:], on_grid.of[Effect.LAY]
        if constants["own_budgets"]:
            multipliers = multipliers.copy()
            if self._bounds_budgets:
                individuals.find_extremes(state)
                multipliers = individuals.extreme_fields(state)[-1][MULTIPLIERS:]
            multipliers[laying] = state.heredity.budgets[FACTORS:][laying]
        if constants["has_stores"]:
            multipliers = multipliers.copy()
            multipliers[laying] = 0
        return multipliers

    def _real_from(self, state: State, estimate: StepEstimate) -> Floats:
        """Well above the heaviest super-individual of each species, midway between two nodes."""
        population, grid = state.population, self._fields.grid
        rows = np.flatnonzero((population.multiplicity > 1) & (population.weight > 0))
        heaviest = np.zeros(len(estimate.number))
        np.maximum.at(heaviest, population.species[rows], population.weight[rows])
        with np.errstate(divide="ignore"):
            nodes = np.ceil((np.log(heaviest) + 1 - grid.x[0]) / grid.spacing)
        return grid.x[0] + (nodes + 0.5) * grid.spacing

    def _step(self, estimate: StepEstimate, rates: Floats, jumps: Floats, occupied: Flags) -> float:
        """Each organism divides a leap for itself, so it is only the fields that must keep up."""
        plan, fields = self._plan, self._fields
        # A trace of those to come sets the pace for a species that has nobody yet.
        biomass = (estimate.number + 1e-3 / plan.scenario.volume * fields.arrivals) * fields.weight
        gain = fields.on_grid.growing * fields.on_grid.efficiency * estimate.meals
        net = np.maximum(np.abs(2 * gain - estimate.growth), estimate.growth / 2)
        real = rates[..., EXPECTED] * fields.on_grid.growing
        return step_size.step_at(
            plan,
            step_size.fastest_species(net, biomass),
            step_size.fastest_species(estimate.deaths, biomass),
            real[occupied].max(initial=0.0) / 2,
            self._edges.pace(estimate, real, occupied),
            (estimate.growth + jumps)[occupied].max(initial=0.0) / MOST_STEPS,
        )
