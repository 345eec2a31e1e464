"""What the community as a whole does to each organism, worked out on a grid.

The exact method needs this for satiation, energy budgets, prey switching and grazing. Leaps also
take from it the rates of the meals that they sum, and the length of their steps.
"""

import math
from typing import NamedTuple

import numpy as np

from abm.arrays import Floats, Records
from abm.biology.prescribed import regrown
from abm.biology.rates import GridRates
from abm.engine.fields.grid import Convolution, Grid
from abm.engine.fields.rates import locate
from abm.engine.numerics.blocks import Blocks
from abm.engine.population import state as names
from abm.engine.population.plan import Plan
from abm.engine.population.state import Population, State
from abm.jit import entry, unsigned
from abm.processes.predation import search_rate
from abm.processes.process import Effect, Field
from abm.processes.reproduction import egg_survival, egg_weight


class StepEstimate(NamedTuple):
    """How fast things change under the present fields, by [species, node] where not said."""

    number: Floats  # in unit volume
    growth: Floats  # weight gained and lost in unit time, as a share of the weight
    deaths: Floats  # for each organism
    turnover: Floats  # deaths and births, likewise
    summed: Floats  # the small meals and respiration steps that a leap would sum, likewise
    events: Floats  # all events, likewise
    grazing: Floats  # [node]: the death rate of plankton
    food: Floats  # the biomass that leaps feed on


class Fields:
    """Works out the fields of one scenario from a population."""

    def __init__(self, plan: Plan) -> None:
        self._scenario, self._biology = scenario, biology = plan.scenario, plan.biology
        self.grid = grid = Grid(scenario, biology)
        constants, species, x = plan.constants, biology.species, grid.x
        constants["field_origin"], constants["field_spacing"] = x[0], grid.spacing
        constants["nodes_per_unit"] = 1 / grid.spacing
        self._weight = np.exp(x)
        self.egg_nodes = grid.node_below(np.log(egg_weight(species, species["log_maturity"])))[:-1]
        self.follow_population = bool(
            scenario.run.agents
            or scenario.maturation
            or scenario.switching
            or scenario.lookup("predation.satiation")
            or scenario.lookup("plankton.regrowth")
            or np.isin(biology.rates["field"], [Field.DEFICIT, Field.SURPLUS]).any()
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

        self._rates = GridRates(biology, self._weight, lambda s, of: np.where(inside[s], of(x), 0))
        self._search = self._rates.each(lambda s, x: search_rate(species[s], x))

        kernels = np.array([grid.kernel(one) for one in species])
        ratio = np.exp(-np.minimum(x - x[0], 600))  # of prey to predator, this many nodes apart
        is_large = species["efficiency"][:, None] * ratio > scenario.run.accuracy
        self._all = Convolution(kernels, eaters)
        self._small_mass = Convolution(kernels * ~is_large, eaters)
        self._small_squares = Convolution(kernels * ~is_large * ratio, eaters)
        self._small_count = Convolution(kernels * ~is_large / ratio, eaters)
        self.large_meals = Convolution(kernels * is_large / ratio, eaters)

    def neutral(self) -> Floats:
        """The fields at time 0, in a sea where no rate depends on the population."""
        fields = np.zeros((names.MULTIPLIERS + len(self._biology.rates), *self._search.shape))
        fields[: names.PLANKTON + 1] = 1.0
        self.set_time(fields, 0.0)
        return fields

    def set_time(self, fields: Floats, time: float) -> None:
        """Set what multiplies each rate's curve, from the other fields and the rates' histories."""
        fields[names.MULTIPLIERS :] = self._rates.multipliers(fields, self._rates.history_at(time))

    def number(self, state: State, blocks: Blocks) -> Floats:
        """Organisms in unit volume by [species, node], each shared between its two nodes."""
        rows = int(state.status[0]["rows"])
        # If no rate depends on them, they serve only to choose a step, and a sample will do.
        stride = 1 if self.follow_population else rows // 4096 + 1
        spans = blocks.spans(rows) if stride == 1 else [(0, rows)]
        parts = np.zeros((len(spans), *self._search.shape))
        arguments = state.population, state.fields, state.constants, stride
        blocks.each(
            spans, lambda block, start, stop: _deposit(*arguments, start, stop, parts[block])
        )
        return parts.sum(axis=0) * (stride / self._scenario.volume)

    def grazed(self, level: Floats, grazing: Floats, elapsed: float) -> Floats:
        """The plankton's share of its prescribed density, after being eaten and regrowing."""
        if self._regrowth is None:
            return level
        return np.clip(regrown(level, self._regrowth, grazing, elapsed), 0, 1)

    def refresh(self, fields: Floats, number: Floats, time: float) -> StepEstimate:
        """Set the fields for this population.

        A forecast can put a node below 0. Only sums are cut off at 0, since cutting off the nodes
        would add organisms.
        """
        scenario, species, weight = self._scenario, self._biology.species, self._weight
        interaction, for_plankton = self._biology.interaction, species["plankton_interaction"]
        on_grid, switching = self._rates, np.ones(number.shape)
        if scenario.switching:
            switching[:-1] = scenario.switching.factor(species[:-1], self.grid.x, number[:-1])
        plankton = np.outer(for_plankton, self._plankton * fields[names.PLANKTON, 0])
        prescribed = (plankton + self._fixed_prey) * weight
        food = prescribed + interaction @ (number * switching * weight)

        encountered = self._search * np.maximum(self._all.of_prey(food), 0)
        fields[: len(Field)] = on_grid.fields(encountered, switching)
        self.set_time(fields, time)
        rates, hunger = on_grid.curves * fields[names.MULTIPLIERS :], fields[Field.HUNGER]
        fields[names.LOSS] = on_grid.upkeep * fields[Field.UPKEEP_PAID] / weight
        eggs = on_grid.total(rates, Effect.LAY) * species["clutch_size"][:, None]
        laid = np.maximum((number * eggs).sum(axis=1), 0)
        survival = egg_survival(laid, species["max_recruitment"])[:, None]
        if not scenario.run.agents:  # super-individuals count their eggs themselves
            fields[names.MULTIPLIERS :][on_grid.of[Effect.LAY]] *= survival

        hunters = number.copy()
        hunters[-1] = self._fixed_predators
        pressure = np.maximum(self._all.of_predators(hunters * self._search * hunger), 0)
        fields[names.EATEN] = interaction.T @ pressure * switching
        deaths = fields[names.EATEN] + on_grid.total(rates, Effect.REMOVE)

        # Simulated prey are killed one by one, unless they are super-individuals.
        leaped = np.maximum(food, 0) if scenario.run.agents else prescribed
        self._sum_meals(fields, leaped, self._search * hunger / weight)
        turnover = deaths + on_grid.total(rates, Effect.SPAWN) + eggs * survival
        summed = fields[names.MEALS] + on_grid.total(rates, Effect.SHRINK)
        assimilated = on_grid.efficiency * hunger * encountered
        return StepEstimate(
            number=number,
            growth=on_grid.growing * (assimilated / weight + fields[names.LOSS]),
            deaths=deaths,
            turnover=turnover,
            summed=summed,
            events=summed + fields[names.LARGE_MEALS] + turnover,
            grazing=for_plankton[:-1] @ pressure[:-1],
            food=leaped,
        )

    def _sum_meals(self, fields: Floats, food: Floats, reach: Floats) -> None:
        species = self._biology.species
        efficiency, deviation = species["efficiency"][:, None], species["efficiency_sd"][:, None]
        fields[names.MEALS] = reach * self._small_count.of_prey(food)
        fields[names.LARGE_MEALS] = reach * self.large_meals.of_prey(food)
        if self._scenario.run.method == "tau-leap":
            fields[names.GAIN] = reach * efficiency * self._small_mass.of_prey(food)
            squares = self._small_squares.of_prey(food)
            fields[names.SPREAD] = reach * (efficiency**2 + deviation**2) * squares


@entry
def _deposit(
    population: Population,
    fields: Floats,
    constants: Records,
    stride: int,
    start: int,
    stop: int,
    number: Floats,
) -> None:
    for row in range(start, stop, stride):
        if population.weight[row] > 0:
            node, share = locate(fields, constants[0], math.log(population.weight[row]))
            species, many = population.species[row], population.multiplicity[row]
            number[species, node] += many * (1 - share)
            number[species, node + unsigned(1)] += many * share
