"""How long the fields may be held."""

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


def occupied(plan: Plan, fields: Fields, estimate: StepEstimate) -> Flags:
    """By [species, node], where organisms are or may soon arrive."""
    found = (estimate.number > 0) | fields.arrivals
    if plan.scenario.reproduction:
        found[np.arange(len(found) - 1), fields.egg_nodes + 1] |= found[:-1].any(axis=1)
    return found


def total_rate(plan: Plan, estimate: StepEstimate, rates: Floats) -> float:
    """A rate for each organism, summed over the whole volume."""
    return float(np.vdot(estimate.number, rates) * plan.scenario.volume)
