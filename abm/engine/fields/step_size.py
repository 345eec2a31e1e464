"""How long the fields may be held."""

import math

import numpy as np

from abm.arrays import Flags, Floats
from abm.engine.fields.fields import Fields, StepEstimate
from abm.engine.population.plan import Plan


def exact_step(plan: Plan, fields: Fields, estimate: StepEstimate) -> float:
    """The time in which nobody's weight, and no species' members, change by over `accuracy`."""
    growth = estimate.growth[occupied(plan, fields, estimate)].max(initial=0.0)
    return step_at(plan, growth, fastest_species(estimate.turnover, estimate.number))


def step_at(plan: Plan, *paces: float) -> float:
    """The time in which the fastest of some rates of change amounts to `accuracy`."""
    return plan.scenario.run.accuracy / max(*paces, 1 / plan.scenario.run.duration)


def fastest_species(rates: Floats, amounts: Floats) -> float:
    """The greatest of the species' mean rates."""
    return float((np.vecdot(rates, amounts) / (amounts.sum(axis=1) + 1e-300)).max())


def arrivals(plan: Plan, fields: Fields) -> Flags:
    """By [species, node], where organisms come in from outside."""
    found, grid = np.zeros(fields.search.shape, bool), fields.grid
    if plan.scenario.recruitment:
        first, last = grid.node_below(np.log(plan.recruit_weights[:2]))
        found[:-1][plan.shares > 0, first : last + 2] = True
    if plan.biology.prescribed["is_source"].any():
        found[:-1, grid.node_below(math.log(plan.scenario.weights[0])) + 1] = True
    return found


def occupied(plan: Plan, fields: Fields, estimate: StepEstimate) -> Flags:
    """By [species, node], where organisms are or may soon arrive."""
    found = (estimate.number > 0) | arrivals(plan, fields)
    if plan.scenario.reproduction:
        found[np.arange(len(found) - 1), fields.egg_nodes + 1] |= found[:-1].any(axis=1)
    return found


def total_rate(plan: Plan, estimate: StepEstimate, rates: Floats) -> float:
    """A rate for each organism, summed over the whole volume."""
    return float(np.vdot(estimate.number, rates) * plan.scenario.volume)
