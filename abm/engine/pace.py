"""How long a step may be, and whether leaping over it pays."""

import math

import numpy as np

from abm.arrays import Flags, Floats
from abm.engine.fields import Outlook
from abm.engine.plan import Plan
from abm.engine.state import State

# What a leap costs, counted in exact events: so much for each organism, and so much besides.
COST_PER_ORGANISM, COST_PER_LEAP = 1.0, 3000.0


def step_length(plan: Plan, state: State, outlook: Outlook) -> float:
    """The time in which nothing that a step holds fixed changes by more than `accuracy`."""
    run = plan.scenario.run
    if run.agents:
        # Each agent divides the step for itself, so only the fields must keep up.
        biomass = outlook.number * np.exp(plan.grid.x)
        pace = _fastest_species(outlook.growth + outlook.deaths, biomass)
    else:
        growth = outlook.growth[:-1][_occupied(plan, state, outlook)].max(initial=0.0)
        pace = max(growth, _fastest_species(outlook.turnover, outlook.number))
    return run.accuracy / max(pace, 1 / run.duration)


def _fastest_species(rates: Floats, amounts: Floats) -> float:
    """The greatest of the species' mean rates."""
    totals = amounts.sum(axis=1)
    return float(((rates * amounts).sum(axis=1)[totals > 0] / totals[totals > 0]).max(initial=0.0))


def _occupied(plan: Plan, state: State, outlook: Outlook) -> Flags:
    """By [species, node], where organisms are or may soon arrive."""
    scenario, grid = plan.scenario, plan.grid
    occupied = outlook.number[:-1] > 0
    if not plan.fields.follow_population:  # `number` is then a sample, which misses the rare
        classes = state.by_size.classes[state.by_size.classes["count"] > 0]
        occupied[:, grid.node_below(np.log(classes["high"]))] = True
        occupied[:, grid.node_below(np.log(classes["low"])) + 1] = True
    if scenario.reproduction:
        occupied[np.arange(len(occupied)), plan.egg_nodes + 1] |= occupied.any(axis=1)
    if scenario.recruitment:
        first, last = grid.node_below(np.log(plan.recruit_weights[:2]))
        occupied[plan.shares > 0, first : last + 2] = True
    if plan.biology.prescribed["is_source"].any():
        occupied[:, grid.node_below(math.log(scenario.weights[0])) + 1] = True
    return occupied


def total_rate(plan: Plan, outlook: Outlook, rates: Floats) -> float:
    """A rate for each organism, summed over the whole volume."""
    return float((outlook.number * rates).sum() * plan.scenario.volume)


def leap_pays(plan: Plan, state: State, outlook: Outlook, step: float) -> bool:
    """Whether a leap would stand for more events than it costs.

    Where it would not, its sums also have too few terms to be described by two moments.
    """
    spared = total_rate(plan, outlook, outlook.trifles) * step
    return spared > COST_PER_ORGANISM * state.clock[0]["alive"] + COST_PER_LEAP
