"""A scenario on the grid: the rates of one organism in each cell, given everyone's numbers."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from abm.arrays import Floats, Real, Record
from abm.biology.factors import Factors
from abm.biology.parameters import biology_of, curve_at
from abm.biology.rates import GridRates
from abm.processes.maturation import allocation, mature_share
from abm.processes.process import Effect, Field
from abm.processes.reproduction import egg_survival
from abm.scenario import Scenario
from abm.scenario.targets import VULNERABILITY
from abm.tables import DEATHS, Cause
from analysis.reference import shrinking
from analysis.reference.feeding import Feeding
from analysis.reference.grid import Grid
from analysis.reference.guess import guessing
from analysis.reference.mutation import mutation_of
from analysis.reference.resources import Resources, in_cells
from analysis.reference.thresholds import changes_weight
from analysis.reference.traits import MedianClimate, median_factors

GROWTHS = [Cause.GROWN, Cause.RESPIRED, Cause.SPAWNED]


class Life(NamedTuple):
    """What befalls one organism in unit time, as [species, cell]; the reservoirs' row is last."""

    prey: Floats  # the numbers on each species' menu, with θ and N̂^χ
    hunger: Floats  # 1 − f
    searching: Floats  # what multiplies the pair rates: 1 − f, times the factor on the search rate
    crowding: Floats | float  # N̂^χ
    meals: Floats
    breaths: Floats  # losses by respiration
    growth: Floats  # the mean change of weight, by each of GROWTHS
    variance: Floats  # the mean squared change of weight, by each of GROWTHS
    deaths: Floats  # by each of DEATHS, for simulated species only
    eggs: Floats  # that live to be organisms, for simulated species only
    grazing: Floats  # the death rate of resources, as [resource, cell]
    made: Floats  # all the eggs, whether they are laid or stored, and live or not
    released: Floats  # the eggs from all of a species' stores that live, in unit volume

    def laid(self, numbers: Floats) -> Floats:
        """The eggs of each species' parents that live, in unit volume and time."""
        return np.vecdot(self.eggs, numbers) + self.released


class Community:
    """Everything about a scenario that does not change with time. Numbers are per unit volume.

    Everybody has the median of each named trait.
    """

    def __init__(self, scenario: Scenario, coarsening: int = 1) -> None:
        self.scenario = scenario
        # Who is there at time 0: the [initial] of `opening`, and any `steady` numbers besides.
        self.opening = scenario = guessing(scenario)
        self.steady: Floats | None = None
        self.biology = biology = biology_of(scenario)
        biology.interaction[:, :-1] *= median_factors(scenario).get(VULNERABILITY, 1.0)
        self.climate = MedianClimate(scenario, biology)
        self.grid = grid = Grid(scenario, biology, coarsening)
        self.count = len(biology.species) - 1
        self.mutation = mutation_of(scenario)
        self.resources = Resources(scenario, biology, grid)
        self.stock = self._prescribed("is_prey")
        self.hunters = self._prescribed("is_predator")
        self.sources = self._prescribed("is_source") * ~grid.inside.any(axis=0)
        self.active = np.vstack([grid.inside, self.hunters + self.sources > 0])
        edible = self.resources.ceiling.sum(axis=0) + self.stock
        edible += grid.to_common(grid.inside.astype(float)).sum(axis=0)
        self.feeding = Feeding(grid, biology, self.active, edible)

        self.rates = rates = GridRates(
            biology,
            grid.own_w,
            lambda s, of: np.where(self.active[s], of(grid.own_x[s]), 0.0),
            lambda s, of: np.where(self.active[s], grid.mean(s, of), 0.0),
            np.where(self.active, self._allocation(), 0.0),
        )
        self.growing = rates.growing
        self._causes = rates.kinds["cause"][rates.of[Effect.REMOVE]] - Cause.EATEN

        common = biology.species[-1]  # the sizes of these jumps do not go by species
        self.breath = shrinking.respiration_jumps(common)
        self.parent = shrinking.parent_jumps(common, grid)
        spawners = biology.rates[rates.of[Effect.SPAWN], -1]
        spawnings = np.sum(
            [curve_at(rate, biology.points, grid.x, 0.0) for rate in spawners], axis=0
        )
        self.offspring: shrinking.Offspring | None = None
        if scenario.spawning:
            self.offspring = shrinking.offspring(common, grid, self.parent, spawnings)
        self._spent = np.array([self.parent.moment(grid, power) for power in (1, 2)])
        self._breath_size = common["respiration_step"] * grid.own_w
        self._efficiency = biology.species["efficiency"][:, None]
        square = self._efficiency**2 + biology.species["efficiency_sd"][:, None] ** 2
        self.gain, self.squared_gain = self._efficiency * self.growing, square * self.growing**2
        self._interaction = biology.interaction[:, :-1].copy()  # `@` is slow for one species

    def _allocation(self) -> Floats:
        """ψ in each cell."""
        grid, points, species = self.grid, self.biology.points, self.biology.species
        found, slowness = np.zeros((2, len(species), grid.size))
        for s, one in enumerate(species):

            def share(x: Floats, one: Record = one) -> Real:
                return allocation(one, points, x - one["log_maturity"])

            found[s] = grid.mean(s, share)
            slowness[s] = grid.mean(s, lambda x: 1 / np.maximum(1 - share(x), 1e-100))
        # Growth may all but stop in the last cell, and the time to cross it says who leaves.
        last = np.arange(self.count), grid.stop - 1
        found[last] = 1 - 1 / slowness[last]
        return np.where(grid.full_grown, 1.0, found)

    @cached_property
    def mature(self) -> Floats:
        """The share of each cell's biomass that is mature, or NaN without a maturity weight."""
        grid, points, species = self.grid, self.biology.points, self.biology.species[:-1]
        found = np.zeros(grid.inside.shape)
        for s, one in enumerate(species):

            def share(x: Floats, one: Record = one) -> Real:
                return mature_share(one, points, x - one["log_maturity"])

            at_node = grid.full_grown[s]
            if not changes_weight(self.scenario):
                at_node = at_node | np.isin(grid.own_x[s], grid.thresholds[s].singles)
            mean = grid.mean(s, lambda x: share(x) * np.exp(x)) / grid.mean(s, np.exp)
            found[s] = np.where(at_node, share(grid.own_x[s]), mean)
        return found + 0 * species["maturity_weight"][:, None]

    def _prescribed(self, role: str) -> Floats:
        """The numbers in each cell of all the reservoirs that have a role."""
        given, numbers = self.biology.prescribed, np.zeros(self.grid.size)
        for part in given[given[role] & ~given["is_resource"]]:
            numbers += in_cells(self.grid, part, self.biology.points)
        return numbers

    def crowding(self, numbers: Floats) -> Floats:
        """N̂^χ, found on even cells and carried back to the grid's own."""
        switching, grid = self.scenario.switching, self.grid
        assert switching is not None
        low, high = grid.edges[grid.first], grid.edges[grid.stop.max()]
        edges = np.linspace(low, high, max(round((high - low) / grid.spacing), 2) + 1)
        x = (edges[:-1] + edges[1:]) / 2
        # Summed from the top, so that the rare large sizes are not lost in round-off.
        above = np.cumsum(numbers[:, ::-1], axis=1)[:, ::-1]
        rows = range(self.count)
        even = -np.diff([np.interp(edges, grid.own_edges[s, :-1], above[s]) for s in rows])
        found = switching.factor(self.biology.species[:-1], x, even)
        return np.array([np.interp(grid.own_x[s], x, found[s]) for s in rows])

    def menu(self, edible: Floats, resources: Floats) -> Floats:
        """The numbers that each species has to choose from."""
        prey = np.dot(self._interaction, self.grid.to_common(edible))
        return prey + np.dot(self.resources.tastes, resources) + self.stock

    def life(
        self, numbers: Floats, resources: Floats, factors: Factors, stored: Real = 0.0
    ) -> Life:
        """The rates at given numbers and `stored` eggs. Fixed resources are given unforced."""
        crowded = self.crowding(numbers) if self.scenario.switching else 1.0
        prey = self.menu(numbers * crowded, self.resources.offered(resources, factors))
        met = self.feeding.encounters(prey)
        met *= factors.search[:, None]
        if self.rates.of[Effect.FEED].stop > self.rates.of[Effect.FEED].start:
            met += self.rates.external_under(factors)
        switching = np.vstack([crowded, np.ones(self.grid.size)]) if np.ndim(crowded) else 1.0
        fields = self.rates.fields(met[1], switching, factors)
        rates = self.rates.curves * self.rates.multipliers(fields, factors.rates)
        hunger, breaths = fields[Field.HUNGER], self.rates.total(rates, Effect.SHRINK)
        met *= hunger
        paid = breaths * self._breath_size
        growth, variance = np.empty((2, len(GROWTHS), *prey.shape))
        growth[0], variance[0] = self.gain * met[1], self.squared_gain * met[2]
        growth[1], variance[1] = -paid, paid * self._breath_size
        growth[2] = variance[2] = 0
        if self.offspring:
            growth[2], variance[2] = self._spent * self.rates.total(rates, Effect.SPAWN)

        searching = fields[Field.SEARCH]
        risk = self.feeding.risk(searching * np.concatenate([numbers, self.hunters[None]]))
        deaths = np.zeros((len(DEATHS), *numbers.shape))
        deaths[0] = self.grid.from_common(np.dot(self._interaction.T, risk)) * self.grid.inside
        deaths[0] *= crowded
        for cause, rate in zip(self._causes, rates[self.rates.of[Effect.REMOVE]], strict=True):
            deaths[cause] += rate[:-1]

        species = self.biology.species[:-1]
        eggs = made = self.rates.total(rates, Effect.LAY)[:-1]
        released = factors.release[:-1] * stored
        if self.scenario.reproduction:
            made *= species["clutch_size"][:, None]
            eggs = made * (1 - factors.storing[:-1, None])
            living = egg_survival(np.vecdot(eggs, numbers) + released, self.limits(factors))
            eggs *= living[:, None]
            released *= living
        grazing = np.dot(self.resources.tastes[:-1].T, risk[:-1])
        feeding = prey, hunger, searching, crowded, met[0]
        return Life(*feeding, breaths, growth, variance, deaths, eggs, grazing, made, released)

    def inherited(self, offspring: Floats, power: int = 1) -> Floats:
        """Offspring [species, cell] by their own class, given them by their parent's.

        With a `power` of 2 it is for pairs of siblings, both of which must be of that class.
        """
        return offspring if self.mutation is None else (self.mutation**power).T @ offspring

    def lineages(self) -> list[tuple[int, int, float]]:
        """Each species of parent and of offspring that go together, and the chance of that."""
        chances = np.eye(self.count) if self.mutation is None else self.mutation
        return [(parent, own, chances[parent, own]) for parent, own in np.argwhere(chances)]

    def limits(self, factors: Factors) -> Floats:
        """Each species' greatest recruitment. No factor gives a limit to one that has none."""
        return (self.biology.species["max_recruitment"] * (factors.max_recruitment + 1e-100))[:-1]
