"""What a leap must heed at the ends of the range and of a nursery.

Meals and respiration carry an organism back and forth across a weight, and their sum hides that.
It matters at an end of the range, where it would have left and a source may send another in, and at
the ends of a nursery, where every crossing replaces or displaces somebody. So there respiration is
not summed. Real prey are always added at the leap's end, so there they make the leap short.
"""

import math

import numpy as np

from abm.arrays import Flags, Floats
from abm.engine.fields import step_size
from abm.engine.fields.fields import Fields, StepEstimate
from abm.engine.leaping.crowding import MARGIN
from abm.engine.population.plan import Plan
from abm.processes.maturation import allocation


def _grow_out(plan: Plan) -> Flags:
    """Which species are still growing at their `max_weight`, if they mature as late as they can."""
    species, points = plan.biology.species[:-1], plan.biology.points
    tops = np.log(species["max_weight"]) - species["log_maturity_high"] - 1e-9
    growing = [allocation(one, points, top) < 0.99 for one, top in zip(species, tops, strict=True)]
    return np.array([*growing, False])  # the last row is the reservoirs'


class Edges:
    """The nodes at which one scenario's organisms may cross an edge."""

    def __init__(self, plan: Plan, fields: Fields) -> None:
        scenario, constants, species = plan.scenario, plan.constants[0], plan.biology.species
        grid, accuracy, self._fields = fields.grid, scenario.run.accuracy, fields
        self._nursery, self._width, nursery = slice(0), 0.0, []
        if scenario.nursery:
            nursery = [constants["nursery_low"], constants["nursery_high"]]
            first, last = grid.node_below(np.log(nursery))
            self._nursery, self._width = slice(first, last + 2), math.log(nursery[1] / nursery[0])

        # By [species, node], 1 where respiration is, and 0 where each step has a time.
        self.summed = np.zeros((len(species), len(grid.x)))
        self._exits: Floats | None = None
        if not scenario.respiration:
            return
        # Half of the longest step of growth, whose rates are taken at its middle, and its spread.
        step = scenario.respiration.step
        margin = 0.75 * accuracy + 3 * math.sqrt(accuracy * min(step, accuracy)) + grid.spacing

        def near(weights: Floats | list[float]) -> Flags:
            return np.abs(grid.x - np.log(weights)[:, None]) <= margin

        tops = near(species["max_weight"]) & _grow_out(plan)[:, None]
        ends = near([scenario.weights[0], *nursery]).any(axis=0)
        sourced = near([scenario.weights[1]]) & constants["has_sources"]
        if constants["sums_respiration"]:
            self.summed = 1.0 * ~(ends | tops | sourced)
        jump = constants["lone_step"] + species["efficiency"] * np.exp(-species["kernel_centre"])
        self._exits, self._returns = tops / margin, sourced / jump[:, None]

    def pace(self, estimate: StepEstimate, real: Floats, occupied: Flags) -> float:
        """The rate of change that a leap must follow, given the growth from real prey."""
        pace = 0.0
        if self._width:  # A member is half of this from the end, and is replaced after the leap.
            members = estimate.number[:, self._nursery]
            mean = np.vdot(real[:, self._nursery], members) / (members.sum() + 1e-300)
            pace = max(estimate.growth[:, self._nursery].max(), MARGIN * 2 * mean / self._width)
        if self._exits is not None:
            biomass = estimate.number * self._fields.weight
            leaving = step_size.fastest_species(real * self._exits, biomass)
            # A source sends in as many as ever while fewer leave. Unless growth soon takes them out
            # again, the surplus spreads through the range.
            spreads = occupied & (
                3 * self._fields.on_grid.growing * estimate.loss > estimate.growth
            )
            hidden = (real * self._returns)[spreads].max(initial=0.0)
            pace = max(pace, MARGIN * leaving, MARGIN * hidden)
        return pace
