"""The true rates of single organisms: curve × field × the organism's own factor."""

import math

from abm.arrays import Floats, Record
from abm.biology.parameters import curve_at
from abm.biology.prescribed import density
from abm.engine.numerics import interpolation, vector  # noqa: F401 (it compiles `curve_at`)
from abm.engine.numerics.random import Stream, beta, normal, uniform
from abm.engine.population.heredity import factor_of
from abm.engine.population.state import (
    DEFICIT,
    HUNGER,
    MULTIPLIERS,
    SEARCH,
    SURPLUS,
    SWITCHING,
    UPKEEP_PAID,
    State,
)
from abm.jit import kernel, routine, signed, unsigned
from abm.processes.kernels import preference
from abm.processes.maturation import NEVER, kept_for_growth
from abm.processes.predation import efficiency_shapes, search_rate
from abm.processes.process import Allocation
from abm.processes.spawning import clutch_size

ALL, GROWTH = int(Allocation.ALL), int(Allocation.GROWTH)
# The rows of `Heredity.budgets`: the income and the upkeep of an organism without traits, and from
# FACTORS on what multiplies each of `Biology.rates` besides its field.
ASSIMILATED, UPKEEP, FACTORS = range(3)
Position = tuple[int, float]  # the node below a weight, and the share of the way to the next


@kernel
def locate(fields: Floats, constants: Record, x: float) -> Position:
    """Where the log weight x falls on the fields' grid."""
    place = (x - constants["field_origin"]) * constants["nodes_per_unit"]
    place = min(max(place, 0.0), fields.shape[2] - 1.000001)
    node = signed(place)
    return unsigned(node), place - node


@kernel
def field(fields: Floats, which: int, species: int, position: Position) -> float:
    """A field, interpolated between its nodes."""
    node, share = position
    below = fields[which, unsigned(species), node]
    return below + share * (fields[which, unsigned(species), node + unsigned(1)] - below)


@kernel
def draw_efficiency(species: Record, stream: Stream) -> float:
    """The share of one meal that is assimilated."""
    if species["efficiency_sd"] == 0:
        return species["efficiency"]
    a, b = efficiency_shapes(species)
    return beta(stream, a, b)


@routine
def draw_spawning(species: Record, weight: float, stream: Stream) -> tuple[float, float, float]:
    """What is left of a parent, the weight of one offspring, and their number."""
    y = 0.0
    while y <= 0:
        y = species["parent_mean"] + species["parent_width"] * normal(stream)
    z = species["offspring_mean"] + species["offspring_width"] * normal(stream)
    after, offspring = weight * math.exp(-y), weight * math.exp(z)
    return after, offspring, clutch_size(weight - after, offspring, uniform(stream))


@kernel
def resource_rate(
    state: State, eater: int, weight: float, prey_weight: float, source: int
) -> float:
    """Meals from a prescribed spectrum, in unit time and unit prey-to-predator ratio."""
    biology, fields, constants = state.biology, state.fields, state.constants[0]
    species, spectrum = biology.species[eater], biology.prescribed[source]
    x, prey_x = math.log(weight), math.log(prey_weight)
    rate = search_rate(species, biology.points, x) * preference(species, biology.points, x - prey_x)
    rate *= density(spectrum, biology.points, prey_x) * weight / prey_weight
    if spectrum["is_resource"]:
        node, share = locate(fields, constants, prey_x)
        below, above = state.levels[source, node], state.levels[source, node + unsigned(1)]
        rate *= biology.tastes[eater, source] * (below + share * (above - below))
    return rate * field(fields, SEARCH, eater, locate(fields, constants, x))


@kernel
def predation_rate(state: State, eater: int, weight: float, prey: int, prey_weight: float) -> float:
    """The rate at which one organism eats another, times the volume."""
    biology, fields, constants = state.biology, state.fields, state.constants[0]
    species, x, prey_x = biology.species[eater], math.log(weight), math.log(prey_weight)
    rate = search_rate(species, biology.points, x) * preference(species, biology.points, x - prey_x)
    rate *= biology.interaction[eater, prey] * field(
        fields, SEARCH, eater, locate(fields, constants, x)
    )
    return rate * field(fields, SWITCHING, prey, locate(fields, constants, prey_x))


@kernel
def appetite_of(search: float, intake: float, hunger: float) -> float:
    """The rate of meals with these factors, over that of one without, whose hunger is given.

    It lies between the two factors.
    """
    return search * intake / (hunger * intake + (1 - hunger) * search)


@kernel
def is_satiable(constants: Record) -> bool:
    """Whether an organism's `appetite` depends on hunger, and is not just its search's factor."""
    return constants["search_column"] != constants["intake_column"]


@kernel
def appetite(state: State, row: int, hunger: float) -> float:
    """`appetite_of` an organism."""
    search = factor_of(state, row, state.constants[0]["search_column"])
    if not is_satiable(state.constants[0]):
        return search
    return appetite_of(search, factor_of(state, row, state.constants[0]["intake_column"]), hunger)


@kernel
def appetite_at(state: State, row: int, which: int, weight: float) -> float:
    """The same at a weight. Without factors it is 1, and takes no time."""
    if not is_satiable(state.constants[0]):
        return appetite(state, row, 1.0)
    position = locate(state.fields, state.constants[0], vector.log(weight))
    return appetite(state, row, field(state.fields, HUNGER, which, position))


@kernel
def budget_at(state: State, wanted: int, which: int, node: int, eats: float, needs: float) -> float:
    """A field of the energy budget, as `GridRates.balance` would give it under these factors."""
    income = state.heredity.budgets[ASSIMILATED, which, node] * eats
    upkeep = state.heredity.budgets[UPKEEP, which, node] * needs
    if wanted == SURPLUS:
        return max(income - upkeep, 0.0)
    if wanted == DEFICIT:
        return max(upkeep - income, 0.0) * state.fields[SWITCHING, which, node]
    is_short = state.biology.species[which]["maturation_shape"] != NEVER and income < upkeep
    return income / upkeep if is_short else 1.0


@kernel
def _own_budget(state: State, row: int, wanted: int, which: int, position: Position) -> float:
    (node, share), total = position, 0.0
    needs = factor_of(state, row, state.constants[0]["upkeep_column"])
    for at, part in ((node, 1 - share), (node + unsigned(1), share)):
        eats = appetite(state, row, state.fields[HUNGER, which, at])
        total += part * budget_at(state, wanted, which, at, eats, needs)
    return total


@kernel
def rate_of(
    state: State, row: int, kind: int, which: int, x: float, position: Position, log_maturity: float
) -> float:
    """The row `kind` of `Biology.rates`, for one organism of the species `which`."""
    biology = state.biology
    rate = biology.rates[unsigned(kind), unsigned(which)]
    value = field(state.fields, MULTIPLIERS + kind, which, position)
    if state.constants[0]["has_factors"]:
        if state.constants[0]["own_budgets"] and UPKEEP_PAID <= rate["field"] <= SURPLUS:
            value = state.heredity.budgets[FACTORS + kind, which, 0]
            value *= _own_budget(state, row, rate["field"], which, position)
        value *= factor_of(state, row, rate["column"])
    if value and rate["allocation"] != ALL:
        kept = kept_for_growth(biology.species[unsigned(which)], biology.points, x, log_maturity)
        value *= kept if rate["allocation"] == GROWTH else 1 - kept
    return value * curve_at(rate, biology.points, x, log_maturity) if value else 0.0
