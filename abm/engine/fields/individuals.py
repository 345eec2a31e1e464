"""What the fields need to know when organisms of one species and size differ in their rates."""

import numpy as np

from abm.arrays import Floats
from abm.biology.factors import Factors
from abm.engine.fields.rates import (
    ASSIMILATED,
    FACTORS,
    UPKEEP,
    appetite_of,
    budget_at,
    locate,
    rate_of,
)
from abm.engine.numerics import vector
from abm.engine.population.rows import log_maturity_of
from abm.engine.population.state import (
    FIRST_FACTOR,
    HUNGER,
    LAY,
    LEAST,
    MOST,
    MULTIPLIERS,
    ONE,
    SPAWN,
    SURPLUS,
    UPKEEP_PAID,
    State,
)
from abm.jit import entry, signed, unsigned

MARGIN = 1.03  # around the extremes of the factors, so that few newborns are beyond them


def set_budgets(state: State, assimilated: Floats, upkeep: Floats, factors: Factors) -> None:
    """Keep what an organism needs to work out its own surplus or deficit."""
    budgets = state.heredity.budgets
    budgets[ASSIMILATED], budgets[UPKEEP] = assimilated, upkeep
    budgets[FACTORS:] = factors.rates[..., None]


@entry
def find_extremes(state: State) -> None:
    """Set the LEAST and the MOST of each factor, a little beyond those of the living."""
    population, work = state.population, state.heredity.work
    has_reservoirs = len(state.biology.prescribed) > len(state.levels)
    work[LEAST, ONE] = work[MOST, ONE] = 1.0
    for column in range(unsigned(FIRST_FACTOR), unsigned(population.factors.shape[1])):
        least, most = (
            (1.0, 1.0) if has_reservoirs or not state.status[0]["alive"] else (np.inf, 0.0)
        )
        for row in range(unsigned(state.status[0]["rows"])):
            factor = np.float64(population.factors[row, column])
            if (factor < least or factor > most) and population.weight[row] > 0:
                least, most = min(least, factor), max(most, factor)
        work[LEAST, column], work[MOST, column] = least / MARGIN, most * MARGIN


def extreme_fields(state: State) -> list[Floats]:
    """The least and the greatest of `State.fields` that any organism meets within the extremes.

    Where all meet the same, there is only one.
    """
    if not state.constants[0]["own_budgets"]:
        return [state.fields]
    found = [state.fields.copy(), state.fields.copy()]
    _span_budgets(state, *found)
    return found


@entry
def _span_budgets(state: State, least: Floats, most: Floats) -> None:
    """A budget's fields rise or fall steadily with each factor, so two corners decide."""
    work, constants, rates = state.heredity.work, state.constants[0], state.biology.rates
    search, intake = constants["search_column"], constants["intake_column"]
    thrifty, costly = (
        work[LEAST, constants["upkeep_column"]],
        work[MOST, constants["upkeep_column"]],
    )
    for kind in range(len(rates)):
        wanted = rates[kind, 0]["field"]
        for which in range(least.shape[1] * (UPKEEP_PAID <= wanted <= SURPLUS)):
            factor = state.heredity.budgets[FACTORS + kind, which, 0]
            for node in range(least.shape[2]):
                hunger = state.fields[HUNGER, which, node]
                little = appetite_of(work[LEAST, search], work[LEAST, intake], hunger)
                much = appetite_of(work[MOST, search], work[MOST, intake], hunger)
                poor = factor * budget_at(state, wanted, which, node, little, costly)
                rich = factor * budget_at(state, wanted, which, node, much, thrifty)
                least[MULTIPLIERS + kind, which, node] = min(poor, rich)
                most[MULTIPLIERS + kind, which, node] = max(poor, rich)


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
