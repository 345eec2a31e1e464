"""How long a step may be, and whether leaping over it pays."""

import math

import numpy as np

from abm.arrays import Flags, Floats
from abm.engine.fields.fields import Fields, StepEstimate
from abm.engine.population.plan import Plan
from abm.engine.population.state import State


def leap_cost(state: State) -> float:
    """In exact events: about one for each organism, and so many besides."""
    return state.status[0]["alive"] + 3000.0


def step_length(plan: Plan, fields: Fields, state: State, estimate: StepEstimate) -> float:
    """The time in which nothing that a step holds fixed changes by more than `accuracy`."""
    run = plan.scenario.run
    if run.agents:
        # Each agent divides the step for itself, so only the fields must keep up.
        biomass = estimate.number * np.exp(fields.grid.x)
        pace = _fastest_species(estimate.growth + estimate.deaths, biomass)
    else:
        growth = estimate.growth[:-1][_occupied(plan, fields, state, estimate)].max(initial=0.0)
        pace = max(growth, _fastest_species(estimate.turnover, estimate.number))
    return run.accuracy / max(pace, 1 / run.duration)


def _fastest_species(rates: Floats, amounts: Floats) -> float:
    """The greatest of the species' mean rates."""
    totals = amounts.sum(axis=1)
    return float(((rates * amounts).sum(axis=1)[totals > 0] / totals[totals > 0]).max(initial=0.0))


def _occupied(plan: Plan, fields: Fields, state: State, estimate: StepEstimate) -> Flags:
    """By [species, node], where organisms are or may soon arrive."""
    scenario, grid = plan.scenario, fields.grid
    occupied = estimate.number[:-1] > 0
    if not fields.follow_population:  # `number` is then a sample, which misses the rare
        classes = state.by_size.classes[state.by_size.classes["count"] > 0]
        occupied[:, grid.node_below(np.log(classes["high"]))] = True
        occupied[:, grid.node_below(np.log(classes["low"])) + 1] = True
    if scenario.reproduction:
        occupied[np.arange(len(occupied)), fields.egg_nodes + 1] |= occupied.any(axis=1)
    if scenario.recruitment:
        first, last = grid.node_below(np.log(plan.recruit_weights[:2]))
        occupied[plan.shares > 0, first : last + 2] = True
    if plan.biology.prescribed["is_source"].any():
        occupied[:, grid.node_below(math.log(scenario.weights[0])) + 1] = True
    return occupied


def total_rate(plan: Plan, estimate: StepEstimate, rates: Floats) -> float:
    """A rate for each organism, summed over the whole volume."""
    return float((estimate.number * rates).sum() * plan.scenario.volume)


def leap_pays(plan: Plan, state: State, estimate: StepEstimate, step: float) -> bool:
    """Whether a leap would stand for more events than it costs.

    Where it would not, its sums also have too few terms to be described by two moments.
    """
    spared = total_rate(plan, estimate, estimate.summed) * step
    return spared > leap_cost(state)
