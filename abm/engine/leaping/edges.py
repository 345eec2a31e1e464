"""Where a leap must not sum respiration.

Meals and respiration carry an organism back and forth across a weight, and their sum hides that.
It matters at the lowest weight, where it would have left; at an end where a source sends it in
again; and at the ends of a nursery, where every crossing replaces or displaces somebody.
"""

import math

import numpy as np

from abm.arrays import Floats
from abm.engine.fields.grid import Grid
from abm.engine.population.plan import Plan


def summed_share(plan: Plan, grid: Grid) -> Floats:
    """By node, 1 where steps of respiration are summed, and 0 where each has its own time."""
    scenario, constants = plan.scenario, plan.constants[0]
    if not (scenario.respiration and constants["sums_respiration"]):
        return np.zeros(len(grid.x))
    edges = [*scenario.weights[: 1 + int(constants["has_sources"])]]
    edges += scenario.nursery.weights if scenario.nursery else []
    # Half of the longest step of growth, since its rates are taken at its middle, and its spread.
    accuracy = scenario.run.accuracy
    margin = 0.75 * accuracy + 3 * math.sqrt(accuracy * scenario.respiration.step) + grid.spacing
    return 1.0 * (np.abs(grid.x - np.log(edges)[:, None]).min(axis=0) > margin)
