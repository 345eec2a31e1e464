"""What the fields need to know when organisms of one species and size differ in their rates."""

import numpy as np

from abm.arrays import Floats
from abm.biology.factors import Factors
from abm.biology.rates import GridRates
from abm.engine.fields.rates import ASSIMILATED, FACTORS, UPKEEP, appetite, locate, rate_of
from abm.engine.numerics import vector
from abm.engine.population import state as names
from abm.engine.population.rows import log_maturity_of
from abm.engine.population.state import FIRST_FACTOR, HUNGER, LAY, LEAST, MOST, ONE, SPAWN, State
from abm.jit import entry, signed, unsigned
from abm.processes.process import Field

MARGIN = 1.03  # around the extremes of the factors, so that few newborns are beyond them


def mean_factor(state: State, of_meals: bool) -> Floats:
    """By [species, node], the mean factor on meals, or else on being eaten."""
    sums = np.zeros((*state.fields.shape[1:], 2))
    _deposit(state, of_meals, sums)
    return np.divide(
        sums[..., 1], sums[..., 0], out=np.ones(sums.shape[:2]), where=sums[..., 0] > 0
    )


@entry
def _deposit(state: State, of_meals: bool, sums: Floats) -> None:
    population, constants = state.population, state.constants[0]
    for row in range(unsigned(state.status[0]["rows"])):
        if population.weight[row] > 0:
            which, many = population.species[row], population.multiplicity[row]
            node, share = locate(state.fields, constants, vector.log(population.weight[row]))
            for at, part in ((node, many - many * share), (node + unsigned(1), many * share)):
                factor = population.traits[row, constants["exposure_column"]]
                if of_meals:
                    factor = appetite(state, signed(row), state.fields[HUNGER, which, at])
                sums[which, at, 0] += part
                sums[which, at, 1] += part * factor


def set_budgets(state: State, assimilated: Floats, upkeep: Floats, factors: Factors) -> None:
    """Keep what an organism needs to work out its own surplus or deficit."""
    budgets = state.heredity.budgets
    budgets[ASSIMILATED], budgets[UPKEEP] = assimilated, upkeep
    budgets[FACTORS:] = factors.rates[..., None]


def find_extremes(state: State) -> None:
    """Set the LEAST and the MOST of each factor, a little beyond those of the living."""
    work = state.heredity.work
    work[LEAST], work[MOST] = np.inf, 0.0
    _extremes(state, work)
    if len(state.biology.prescribed) > len(state.levels) or not state.status[0]["alive"]:
        work[LEAST], work[MOST] = (
            np.minimum(work[LEAST], 1),
            np.maximum(work[MOST], 1),
        )  # reservoirs
    work[LEAST], work[MOST] = work[LEAST] / MARGIN, work[MOST] * MARGIN
    work[[LEAST, MOST], ONE] = 1.0


@entry
def _extremes(state: State, work: Floats) -> None:
    population = state.population
    for row in range(unsigned(state.status[0]["rows"])):
        if population.weight[row] > 0:
            for column in range(FIRST_FACTOR, state.constants[0]["first_gene"]):
                work[LEAST, column] = min(work[LEAST, column], population.traits[row, column])
                work[MOST, column] = max(work[MOST, column], population.traits[row, column])


def extreme_fields(state: State, on_grid: GridRates) -> list[Floats]:
    """The least and the greatest of `State.fields` that any organism meets within the extremes.

    A budget's fields rise or fall steadily with each factor, so the corners decide. Where
    all meet the same, there is only one.
    """
    fields, budgets, constants = state.fields, state.heredity.budgets, state.constants[0]
    if not constants["own_budgets"]:
        return [fields]
    found = np.array([fields, fields])
    hunger, work = fields[HUNGER], state.heredity.work[[LEAST, MOST]]
    search, intake, upkeep = (
        work[:, constants[f"{key}_column"]] for key in ("search", "intake", "upkeep")
    )
    appetites = search[:, None, None] / (hunger + (search / intake)[:, None, None] * (1 - hunger))
    corners = np.repeat(fields[None, : len(Field)], 2, axis=0)
    for corner, eats, needs in zip(corners, appetites, upkeep[::-1], strict=True):
        on_grid.balance(corner, eats * budgets[ASSIMILATED], needs * budgets[UPKEEP])
    kinds = np.flatnonzero(np.isin(on_grid.kinds["field"], names.OF_BUDGET))
    own = corners[:, on_grid.kinds["field"][kinds]] * budgets[FACTORS + kinds]
    found[:, names.MULTIPLIERS + kinds] = np.sort(own, axis=0)
    return list(found)


def outputs(state: State) -> Floats:
    """By [clutches of eggs or spawnings, row], what each organism makes in unit time."""
    found = np.zeros((2, state.status[0]["rows"]))
    _outputs(state, found)
    return found


@entry
def _outputs(state: State, found: Floats) -> None:
    population, rates = state.population, state.biology.rates
    for kind in range(len(rates)):
        effect = rates[kind, 0]["effect"]
        if effect != LAY and effect != SPAWN:
            continue
        for row in range(found.shape[1]):
            weight, which = population.weight[row], signed(population.species[row])
            if weight > (state.biology.species[which]["immature_below"] if effect == LAY else 0):
                x, log_maturity = vector.log(weight), log_maturity_of(state, row, which)
                position = locate(state.fields, state.constants[0], x)
                rate = rate_of(state, row, kind, which, x, position, log_maturity)
                found[int(effect == SPAWN), row] += rate
