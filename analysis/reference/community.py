"""A scenario on the grid: the rates of one organism in each cell, given everyone's numbers."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from abm.arrays import Floats, Real, Record
from abm.processes import death, fishing, predation, prescribed, reproduction, respiration
from abm.processes.biology import biology_of
from abm.processes.curves import knots
from abm.processes.spawning import spawning_rate
from abm.processes.switching import crowding
from abm.scenario import Scenario
from abm.tables import Cause
from analysis.reference import shrinking
from analysis.reference.feeding import Feeding
from analysis.reference.grid import HAIR, Grid
from analysis.reference.quadrature import Quadrature

DEATHS = [Cause.EATEN, Cause.DIED, Cause.STARVED, Cause.FISHED]
GROWTHS = [Cause.GROWN, Cause.RESPIRED, Cause.SPAWNED]


class Life(NamedTuple):
    """What befalls one organism in unit time, as [species, cell]; the reservoirs' row is last."""

    prey: Floats  # the numbers on each species' menu, with θ and N̂^χ
    hunger: Floats  # 1 − f
    crowding: Floats | float  # N̂^χ
    meals: Floats
    breaths: Floats  # losses by respiration
    growth: Floats  # the mean change of weight, by each of GROWTHS
    variance: Floats  # the mean squared change of weight, by each of GROWTHS
    deaths: Floats  # by each of DEATHS, for simulated species only
    eggs: Floats  # that live to be organisms, for simulated species only
    grazing: Floats  # the death rate of plankton in each cell


class Community:
    """Everything about a scenario that does not change with time. Numbers are per unit volume."""

    def __init__(self, scenario: Scenario, coarsening: int = 1) -> None:
        self.scenario = scenario
        self.biology = biology = biology_of(scenario)
        self.grid = grid = Grid(scenario, biology, coarsening)
        self.count = len(biology.species) - 1
        self.plankton = self._prescribed("is_plankton")
        self.stock = self._prescribed("is_prey", plankton=False)
        self.hunters = self._prescribed("is_predator")
        self.sources = self._prescribed("is_source") * ~grid.inside.any(axis=0)
        self.active = np.vstack([grid.inside, self.hunters + self.sources > 0])
        edible = self.plankton + self.stock + grid.to_common(grid.inside.astype(float)).sum(axis=0)
        self.feeding = Feeding(grid, biology, self.active, edible)

        def each(rate: Callable[[Record, Floats], Real]) -> Floats:
            """A smooth rate, at the nodes."""
            pairs = zip(biology.species, grid.own_x, strict=True)
            values = [np.broadcast_to(rate(one, x), grid.size) for one, x in pairs]
            return np.where(self.active, values, 0.0)

        def mean(rate: Callable[[Record, Floats], Real]) -> Floats:
            """A rate that may jump, over the cells."""
            return np.where(self.active, grid.mean(rate), 0.0)

        points = biology.points
        self.maturing = np.where(self.active, self._allocation(), 0.0)
        self.growing = 1 - self.maturing
        self.max_intake = np.where(self.active, each(predation.max_intake), np.inf)
        self.upkeep = each(respiration.upkeep) * grid.own_w
        self.spawnings = each(spawning_rate)
        self.background = mean(lambda s, x: death.death_rate(s, points, x, s["log_maturity"]))[:-1]
        self.frailty = each(death.frailty)[:-1]
        self.catch = mean(lambda s, x: fishing.catch_rate(s, x, s["log_maturity"]))
        self.effort_times, self.efforts = fishing.effort_schedule(scenario)
        regrowth = scenario.lookup("plankton.regrowth")
        self.regrowth = regrowth and regrowth.rate * grid.w**regrowth.exponent * (self.plankton > 0)

        common = biology.species[-1]  # the sizes of these jumps do not go by species
        self.breath = shrinking.respiration_jumps(common)
        self.parent = shrinking.parent_jumps(common, grid)
        self.offspring = scenario.spawning and shrinking.offspring(common, grid, self.parent)
        self._spent = [self.spawnings * self.parent.moment(grid, power) for power in (1, 2)]
        self._breath_size = common["respiration_step"] * grid.own_w
        self._efficiency = biology.species["efficiency"][:, None]
        square = self._efficiency**2 + biology.species["efficiency_sd"][:, None] ** 2
        self._gain, self._squared_gain = self._efficiency * self.growing, square * self.growing**2
        self._interaction = biology.interaction[:, :-1].copy()  # `@` is slow for one species
        self._taste = biology.species["plankton_interaction"].copy()
        laying = each(lambda s, _: reproduction.eggs_per_energy(s, s["log_maturity"]))
        self._eggs_per_energy = (laying * self.maturing)[:-1]
        self._starves = self.frailty.any()

    def _allocation(self) -> Floats:
        """ψ in each cell."""
        grid, points = self.grid, self.biology.points

        def allocation(species: Record, x: Floats) -> Real:
            return reproduction.allocation(species, points, x - species["log_maturity"])

        found = grid.mean(allocation)
        # Growth may all but stop in the last cell, and the time to cross it says who leaves.
        slowness = grid.mean(lambda s, x: 1 / np.maximum(1 - allocation(s, x), 1e-100))
        last = np.arange(self.count), grid.stop - 1
        found[last] = 1 - 1 / slowness[last]
        return np.where(grid.full_grown, 1.0, found)

    def _prescribed(self, role: str, plankton: bool = True) -> Floats:
        """The numbers in each cell of all the prescribed spectra that have a role."""
        grid, given = self.grid, self.biology.prescribed
        numbers = np.zeros(grid.size)
        for part in given[given[role] & (plankton | ~given["is_plankton"])]:
            edges, points = grid.edges.clip(part["log_low"], part["log_high"]), self.biology.points
            cells = Quadrature(edges[:-1], edges[1:], knots(part["table"], points))
            density = prescribed.density(part, points, cells.x)
            numbers += cells.integral(density) * (np.diff(edges) > HAIR)
        numbers[[0, 1, -2, -1]] = 0
        return numbers

    def effort_at(self, time: float) -> Floats:
        """Each species' fishing effort."""
        return self.efforts[np.searchsorted(self.effort_times, time, side="right") - 1]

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
        found = crowding(switching, self.biology.species[:-1], x, even)
        return np.array([np.interp(grid.own_x[s], x, found[s]) for s in rows])

    def menu(self, edible: Floats, plankton: Floats) -> Floats:
        """The numbers that each species has to choose from."""
        prey = np.dot(self._interaction, self.grid.to_common(edible))
        return prey + self._taste[:, None] * plankton + self.stock

    def life(
        self, numbers: Floats, plankton: Floats, effort: Floats, extra: Floats | None = None
    ) -> Life:
        """The rates at given numbers. `extra` prey add to meals and to nothing else."""
        crowded = self.crowding(numbers) if self.scenario.switching else 1.0
        prey = self.menu(numbers * crowded, plankton)
        met = self.feeding.encounters(prey)
        hunger = predation.hunger(met[1], self.max_intake)
        assimilated = self._efficiency * hunger * met[1]
        if extra is not None:
            prey = self.menu((numbers + extra) * crowded, plankton)
            met = self.feeding.encounters(prey)
        met *= hunger
        paid = self.upkeep
        if self.scenario.maturation:
            paid = self.growing * np.minimum(paid, assimilated)
            paid[-1] = self.upkeep[-1]
        growth, variance = np.empty((2, len(GROWTHS), *prey.shape))
        growth[0], variance[0] = self._gain * met[1], self._squared_gain * met[2]
        growth[1], variance[1] = -paid, paid * self._breath_size
        growth[2], variance[2] = self._spent

        risk = self.feeding.risk(hunger * np.concatenate([numbers, self.hunters[None]]))
        surplus = (assimilated - self.upkeep)[:-1]
        deaths = np.empty((len(DEATHS), *numbers.shape))
        deaths[0] = self.grid.from_common(np.dot(self._interaction.T, risk)) * self.grid.inside
        deaths[1] = self.background
        deaths[2] = self.frailty * np.maximum(-surplus, 0) if self._starves else 0.0
        if self.scenario.switching:
            deaths[:3] *= crowded
        deaths[3] = effort[:, None] * self.catch[:-1]

        eggs = self._eggs_per_energy
        if self.scenario.reproduction:
            eggs = eggs * np.maximum(surplus, 0)
            most = self.biology.species["max_recruitment"][:-1]
            eggs *= reproduction.egg_survival(np.vecdot(eggs, numbers), most)[:, None]
        grazing = np.dot(self._taste[:-1], risk[:-1])
        breaths = paid / self._breath_size
        return Life(prey, hunger, crowded, met[0], breaths, growth, variance, deaths, eggs, grazing)
