"""What the community as a whole does to each organism, worked out on a grid.

The exact method needs this for satiation, energy budgets, prey switching and grazing. Leaps also
take from it the rates of the meals that they sum, and the length of their steps.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from abm.arrays import Floats, Real, Record, Records
from abm.engine import state as names
from abm.engine.blocks import Blocks
from abm.engine.grid import Convolution, Grid
from abm.engine.rates import locate
from abm.engine.state import Population, State
from abm.jit import entry, unsigned
from abm.processes import death, fishing, predation, reproduction, respiration, spawning
from abm.processes.biology import Biology
from abm.processes.prescribed import regrown
from abm.processes.switching import crowding
from abm.scenario import Scenario


class Outlook(NamedTuple):
    """How fast things change under the present fields, by [species, node] where not said."""

    number: Floats  # in unit volume
    growth: Floats  # weight gained and lost in unit time, as a share of the weight
    deaths: Floats  # for each organism
    turnover: Floats  # deaths and births, likewise
    trifles: Floats  # the small meals and respiration steps that a leap would sum, likewise
    events: Floats  # all events, likewise
    grazing: Floats  # [node]: the death rate of plankton
    food: Floats  # the biomass that leaps feed on


class Fields:
    """Works out the fields of one scenario from a population."""

    def __init__(self, scenario: Scenario, biology: Biology, grid: Grid) -> None:
        self._scenario, self._biology, self._grid = scenario, biology, grid
        species, x = biology.species, grid.x
        self._weight = np.exp(x)
        self.follow_population = bool(
            scenario.run.agents
            or scenario.maturation
            or scenario.switching
            or scenario.lookup("predation.satiation")
            or scenario.lookup("death.starvation")
            or scenario.lookup("plankton.regrowth")
        )

        prescribed = np.array([grid.members(s) for s in biology.prescribed]).reshape(-1, len(x))
        is_plankton = biology.prescribed["is_plankton"]
        self._plankton = prescribed[is_plankton].sum(axis=0)
        self._fixed_prey = prescribed[biology.prescribed["is_prey"] & ~is_plankton].sum(axis=0)
        self._fixed_predators = prescribed[biology.prescribed["is_predator"]].sum(axis=0)
        regrowth = scenario.lookup("plankton.regrowth")
        self._regrowth = regrowth and regrowth.rate * np.exp(np.minimum(regrowth.exponent * x, 600))

        eaters = np.empty((len(species), 2), np.int64)
        eaters[:, 0] = grid.node_below(math.log(scenario.weights[0]))
        eaters[:, 1] = np.maximum(grid.node_below(np.log(species["max_weight"])) + 2, eaters[:, 0])
        eaters[-1] = (0, len(x) if scenario.reservoir else 0)
        nodes = np.arange(len(x))
        inside = (eaters[:, :1] <= nodes) & (nodes < eaters[:, 1:])

        def by_species(rate: Callable[[Record], Real]) -> Floats:
            with np.errstate(over="ignore", invalid="ignore"):
                rates = np.where(inside, [rate(one) + 0 * x for one in species], 0.0)
            return np.minimum(np.nan_to_num(rates), 1e280)

        points = biology.points
        self._search = by_species(lambda s: predation.search_rate(s, x))
        self._max_intake = np.maximum(by_species(lambda s: predation.max_intake(s, x)), 1e-300)
        self._upkeep = by_species(lambda s: respiration.upkeep(s, x))
        self._spawning = by_species(lambda s: spawning.spawning_rate(s, x))
        self._frailty = by_species(lambda s: death.frailty(s, x))
        self._death = by_species(lambda s: death.death_rate(s, points, x, s["log_maturity"]))
        self._catch = by_species(lambda s: fishing.catch_rate(s, x, s["log_maturity"]))
        allocated = by_species(lambda s: reproduction.allocation(s, points, x - s["log_maturity"]))
        self._kept = 1 - allocated
        self._fecundity = allocated * by_species(
            lambda s: reproduction.eggs_per_energy(s, s["log_maturity"])
        )

        kernels = np.array([grid.kernel(one) for one in species])
        ratio = np.exp(-np.minimum(x - x[0], 600))  # of prey to predator, this many nodes apart
        is_feast = species["efficiency"][:, None] * ratio > scenario.run.accuracy
        self._all = Convolution(kernels, eaters)
        self._small_mass = Convolution(kernels * ~is_feast, eaters)
        self._small_squares = Convolution(kernels * ~is_feast * ratio, eaters)
        self._small_count = Convolution(kernels * ~is_feast / ratio, eaters)
        self.feasts = Convolution(kernels * is_feast / ratio, eaters)

    def neutral(self) -> Floats:
        """Fields that leave every rate as it is."""
        fields = np.zeros((names.FIELD_COUNT, *self._search.shape))
        fields[[names.HUNGER, names.CROWDING, names.PAID, names.PLANKTON]] = 1.0
        return fields

    def number(self, state: State, blocks: Blocks) -> Floats:
        """Organisms in unit volume by [species, node], each shared between its two nodes."""
        rows = int(state.clock[0]["rows"])
        # If no rate depends on them, they serve only to choose a step, and a sample will do.
        stride = 1 if self.follow_population else rows // 4096 + 1
        spans = blocks.spans(rows) if stride == 1 else [(0, rows)]
        parts = np.zeros((len(spans), *self._search.shape))
        arguments = state.population, state.fields, state.rules, stride
        blocks.each(
            spans, lambda block, start, stop: _deposit(*arguments, start, stop, parts[block])
        )
        return parts.sum(axis=0) * (stride / self._scenario.volume)

    def grazed(self, level: Floats, grazing: Floats, elapsed: float) -> Floats:
        """The plankton's share of its prescribed density, after being eaten and regrowing."""
        if self._regrowth is None:
            return level
        return np.clip(regrown(level, self._regrowth, grazing, elapsed), 0, 1)

    def refresh(self, fields: Floats, number: Floats) -> Outlook:
        """Set the fields for this population.

        A forecast can put a node below 0. Only sums are cut off at 0, since cutting off the nodes
        would add organisms.
        """
        scenario, species, weight = self._scenario, self._biology.species, self._weight
        tastes, for_plankton = self._biology.interaction, species["plankton_interaction"]
        if scenario.switching:
            fields[names.CROWDING, :-1] = crowding(
                scenario.switching, species[:-1], self._grid.x, number[:-1]
            )
        crowded = fields[names.CROWDING]
        plankton = np.outer(for_plankton, self._plankton * fields[names.PLANKTON, 0])
        prescribed = (plankton + self._fixed_prey) * weight
        food = prescribed + tastes @ (number * crowded * weight)

        encountered = self._search * np.maximum(self._all.of_prey(food), 0)
        fields[names.HUNGER] = hunger = predation.hunger(encountered, self._max_intake)
        assimilated = species["efficiency"][:, None] * hunger * encountered
        surplus = assimilated - self._upkeep * weight
        if scenario.maturation:
            fields[names.PAID, :-1] = respiration.share_paid(assimilated, self._upkeep * weight)[
                :-1
            ]
        fields[names.LOSS] = self._upkeep * fields[names.PAID]
        fields[names.DEFICIT] = np.maximum(-surplus, 0) * crowded
        fields[names.SURPLUS] = np.maximum(surplus, 0)
        laying = self._fecundity * fields[names.SURPLUS]
        survival = reproduction.egg_survival(
            np.maximum((number * laying).sum(axis=1), 0), species["max_recruitment"]
        )
        if not scenario.run.agents:  # agents that stand for many count their eggs themselves
            fields[names.SURPLUS] *= survival[:, None]

        hunters = number.copy()
        hunters[-1] = self._fixed_predators
        pressure = np.maximum(self._all.of_predators(hunters * self._search * hunger), 0)
        fields[names.EATEN] = tastes.T @ pressure * crowded
        deaths = fields[names.EATEN] + self._death * crowded + self._frailty * fields[names.DEFICIT]
        deaths += self._catch * fields[names.EFFORT]

        # Simulated prey are killed one by one, unless agents stand for many of them.
        leaped = np.maximum(food, 0) if scenario.run.agents else prescribed
        self._sum_meals(fields, leaped, self._search * hunger / weight)
        steps = self._kept * fields[names.LOSS] / species["respiration_step"][:, None]
        turnover = deaths + self._spawning + laying * survival[:, None]
        trifles = fields[names.MEALS] + steps
        return Outlook(
            number=number,
            growth=self._kept * (assimilated / weight + fields[names.LOSS]),
            deaths=deaths,
            turnover=turnover,
            trifles=trifles,
            events=trifles + fields[names.FEASTS] + turnover,
            grazing=for_plankton[:-1] @ pressure[:-1],
            food=leaped,
        )

    def _sum_meals(self, fields: Floats, food: Floats, reach: Floats) -> None:
        species = self._biology.species
        efficiency, deviation = species["efficiency"][:, None], species["efficiency_sd"][:, None]
        fields[names.MEALS] = reach * self._small_count.of_prey(food)
        fields[names.FEASTS] = reach * self.feasts.of_prey(food)
        if self._scenario.run.method == "tau-leap":
            fields[names.GAIN] = reach * efficiency * self._small_mass.of_prey(food)
            squares = self._small_squares.of_prey(food)
            fields[names.SPREAD] = reach * (efficiency**2 + deviation**2) * squares


@entry
def _deposit(
    population: Population,
    fields: Floats,
    rules: Records,
    stride: int,
    start: int,
    stop: int,
    number: Floats,
) -> None:
    for row in range(start, stop, stride):
        if population.weight[row] > 0:
            node, share = locate(fields, rules[0], math.log(population.weight[row]))
            species, many = population.species[row], population.multiplicity[row]
            number[species, node] += many * (1 - share)
            number[species, node + unsigned(1)] += many * share
