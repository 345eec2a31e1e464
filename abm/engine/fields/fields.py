"""What the community as a whole does to each organism, worked out on a grid.

The exact method needs this for satiation, energy budgets, prey switching and grazing. Leaps also
take from it every meal and the risk of being eaten.
"""

import math
from typing import NamedTuple

import numpy as np

from abm.arrays import Floats
from abm.biology.factors import Factors
from abm.biology.rates import GridRates
from abm.engine.fields import individuals
from abm.engine.fields.grid import Convolution, Grid
from abm.engine.fields.rates import FACTORS, is_satiable
from abm.engine.fields.resources import Resources
from abm.engine.fields.tally import Tally, mean_appetite
from abm.engine.population import state as names
from abm.engine.population.plan import Plan
from abm.engine.population.state import State
from abm.engine.population.workspace import Workspace
from abm.processes.predation import search_rate
from abm.processes.process import Effect, Field
from abm.processes.reproduction import egg_survival, egg_weight


class StepEstimate(NamedTuple):
    """How fast things change under the present fields, by [species, node] where not said."""

    number: Floats  # in unit volume
    growth: Floats  # weight gained and lost in unit time, as a share of the weight
    deaths: Floats  # for each organism
    turnover: Floats  # deaths and births, likewise
    meals: Floats  # the mass eaten in unit time, as a share of the weight
    reach: Floats  # the same for each unit of biomass that the kernel takes in
    prescribed: Floats  # the biomass of resources and reservoirs that each species finds
    prey: Floats  # the biomass of each species that is open to predators
    rates: Floats  # [rate, species, node]: those of `Biology.rates`, before eggs are thinned
    egg_survival: Floats  # [species]
    grazing: Floats  # [resource, node]: its death rate
    hunters: Floats  # their number as forecast, times the mean factor that traits put on meals
    loss: Floats  # to respiration in unit time, as a share of the weight and before 1 − ψ


class Fields:
    """Works out the fields of one scenario from a population."""

    def __init__(self, plan: Plan) -> None:
        self._scenario, self._biology = scenario, biology = plan.scenario, plan.biology
        self.grid = grid = Grid(scenario, biology)
        constants, species, x = plan.constants, biology.species, grid.x
        constants["field_origin"], constants["field_spacing"] = x[0], grid.spacing
        constants["nodes_per_unit"] = 1 / grid.spacing
        self.weight = np.exp(x)
        self.egg_nodes = grid.node_below(np.log(egg_weight(species, species["log_maturity"])))[:-1]
        self.resources = Resources(scenario, biology, grid)
        self.follow_population = bool(
            scenario.maturation
            or scenario.switching
            or scenario.inheritance == "sexual"
            or scenario.lookup("predation.satiation")
            or self.resources.regrow
            or np.isin(biology.rates["field"], [Field.DEFICIT, Field.SURPLUS]).any()
        )

        reservoirs = biology.prescribed[~biology.prescribed["is_resource"]]
        members = np.reshape([grid.members(one) for one in reservoirs], (-1, len(x)))
        self._fixed_prey = members[reservoirs["is_prey"]].sum(axis=0)
        self.fixed_predators = members[reservoirs["is_predator"]].sum(axis=0)

        eaters = np.empty((len(species), 2), np.int64)
        eaters[:, 0] = grid.node_below(math.log(scenario.weights[0]))
        eaters[:, 1] = np.maximum(grid.node_below(np.log(species["max_weight"])) + 2, eaters[:, 0])
        eaters[-1] = (0, len(x) if scenario.reservoir else 0)
        nodes = np.arange(len(x))
        inside = (eaters[:, :1] <= nodes) & (nodes < eaters[:, 1:])

        self.on_grid = GridRates(biology, self.weight, lambda s, of: np.where(inside[s], of(x), 0))
        self.search = self.on_grid.each(lambda s, x: search_rate(species[s], biology.points, x))

        self.kernel = Convolution(np.array([grid.kernel(one) for one in species]), eaters)

        self.arrivals = np.zeros(self.search.shape, bool)  # where organisms come in from outside
        if scenario.recruitment:
            first, last = grid.node_below(np.log(plan.recruit_weights[:2]))
            self.arrivals[:-1][plan.shares > 0, first : last + 2] = True
        if biology.prescribed["is_source"].any():
            self.arrivals[:-1, eaters[0, 0] + 1] = True

    def neutral(self, factors: Factors) -> Floats:
        """The fields in a sea where no rate depends on the population."""
        fields = np.zeros((names.MULTIPLIERS + len(self._biology.rates), *self.search.shape))
        fields[: len(Field)] = 1.0
        self.set_factors(fields, factors)
        return fields

    def set_factors(self, fields: Floats, factors: Factors) -> None:
        """Set what multiplies each rate's curve, from the other fields and the present factors."""
        fields[Field.SEARCH] = fields[Field.HUNGER] * factors.search[:, None]
        fields[names.MULTIPLIERS :] = self.on_grid.multipliers(fields, factors.rates)

    def refresh(self, space: Workspace, counted: Tally, factors: Factors) -> StepEstimate:
        """Set the fields for these numbers, and the state's traits and levels of the resources.

        A forecast can put a node below 0. Only sums are cut off at 0, since cutting off the nodes
        would add organisms.
        """
        scenario, species, weight = self._scenario, self._biology.species, self.weight
        interaction, tastes = self._biology.interaction, self.resources.tastes
        state, (number, exposure, hunting) = space.state, counted
        fields, levels, constants = state.fields, state.levels, state.constants[0]
        on_grid, switching = self.on_grid, np.ones(number.shape)
        if scenario.switching:
            switching[:-1] = scenario.switching.factor(species[:-1], self.grid.x, number[:-1])
        prescribed = (np.dot(tastes, self.resources.ceiling * levels) + self._fixed_prey) * weight
        prey = number * switching * weight * exposure
        food = prescribed + interaction @ prey

        search = self.search * factors.search[:, None]
        encountered = search * np.maximum(self.kernel.of_prey(food), 0)
        if on_grid.external is not None:
            encountered += on_grid.external_under(factors)[1]
        fields[: len(Field)] = on_grid.fields(encountered, switching, factors)
        fields[names.MULTIPLIERS :] = on_grid.multipliers(fields, factors.rates)
        rates, hunger = on_grid.curves * fields[names.MULTIPLIERS :], fields[Field.HUNGER]
        eggs = on_grid.total(rates, Effect.LAY) * species["clutch_size"][:, None]
        laid = np.maximum((number * eggs).sum(axis=1), 0)
        survival = egg_survival(laid, species["max_recruitment"] * factors.max_recruitment)[:, None]

        upkeep = on_grid.upkeep_under(factors)
        if is_satiable(constants):
            hunting = mean_appetite(space)
        if constants["own_budgets"]:
            assimilated = on_grid.efficiency * hunger * encountered
            individuals.set_budgets(state, assimilated, upkeep, factors)
        hunters = number * hunting
        hunters[-1] = self.fixed_predators
        pressure = np.maximum(self.kernel.of_predators(hunters * search * hunger), 0)
        fields[names.EATEN] = interaction.T @ pressure * switching
        deaths = fields[names.EATEN] * exposure + on_grid.total(rates, Effect.REMOVE)

        meals, loss = (
            hunting * hunger * encountered / weight,
            upkeep * fields[Field.UPKEEP_PAID] / weight,
        )
        return StepEstimate(
            number=number,
            growth=on_grid.growing * (on_grid.efficiency * meals + loss),
            deaths=deaths,
            turnover=deaths + on_grid.total(rates, Effect.SPAWN) + eggs * survival,
            meals=meals,
            reach=search * hunger / weight,
            prescribed=prescribed,
            prey=prey,
            rates=rates,
            egg_survival=survival,
            grazing=np.dot(tastes[:-1].T, pressure[:-1]),
            hunters=hunters,
            loss=loss,
        )

    def thin_eggs(self, state: State, survival: Floats) -> None:
        """Leave out of the rates the eggs that density dependence would discard."""
        for factors in state.fields[names.MULTIPLIERS :], state.heredity.budgets[FACTORS:]:
            if len(factors):
                factors[self.on_grid.of[Effect.LAY]] *= survival
