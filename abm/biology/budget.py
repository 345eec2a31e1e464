"""How `run.agents` is shared among species and sizes, and when that leaves their scatter real.

An agent that stands for m organisms of weight w adds at most m²w² to the variance of its species'
biomass, where whole organisms would add mw². So a species' *excess variance* is Σ m(m − 1)w² over
Σ mw², and the species is *resolved* while that is below `RESOLVED`.
"""

import math

import numpy as np

from abm.arrays import Floats
from abm.biology.start import Law, multinomial
from abm.errors import InputError
from abm.scenario import Scenario

RESOLVED = 0.1
FEWEST = 5  # agents in a cell


class Budget:
    """Cells of species and log weight, and how many agents each may hold.

    Resampling leaves an agent between half and twice its cell's fair multiplicity, bar one. So a
    cell that aims at n agents holds at most 2n + 1, which is its *capacity*.
    """

    def __init__(self, scenario: Scenario) -> None:
        self.low, high = scenario.weights
        tops = np.array([min(one.max_weight or high, high) for one in scenario.all_species()])
        spans = np.log(tops / self.low)
        spare = 2 * len(spans) * bool(scenario.nursery)  # nobody merges across its edges
        self.agents = (scenario.run.agents or 0) - spare
        self.least = FEWEST * int(np.ceil(spans).sum()) + spare
        if self.agents + spare < self.least:
            raise InputError(
                f"run.agents must be at least {self.least}, to sample every species and size."
            )
        widths = (0.25, 0.5, 1.0)
        self.width = next(w for w in widths if FEWEST * np.ceil(spans / w).sum() <= self.agents)
        self.cells = math.ceil(spans.max() / self.width) + 1
        self.weights = self.low * np.exp(self.width * (np.arange(self.cells) + 1))  # at their tops
        # The small grow fastest, so cost most, and each path of theirs is soon forgotten.
        self._shares = np.minimum(self.weights / tops[:, None], 1) ** (1 / 6)
        eggs = [scenario.setting(one, "egg_weight") or self.low for one in scenario.all_species()]
        self.egg_shares = np.minimum(np.maximum(eggs, self.low) / tops, 1) ** (1 / 6)
        self.each = int((self.agents / np.ceil(spans / self.width).sum() - 1) // 2)

    def capacities(self, numbers: Floats) -> tuple[Floats, float]:
        """Each cell's capacity, given its organisms [species, cell], and that of a top cell.

        Half of the budget may go to resolving species, cheapest first. The rest is shared
        among all cells, with more for the heavier. What one cannot use goes to the others.
        """
        needs = to_resolve(numbers, self.weights)
        fewest = np.minimum(numbers, FEWEST)
        affordable = min(self.agents / 2, self.agents - fewest.sum())
        least = np.maximum(needs * (cumulative_costs(needs) <= affordable)[:, None], fewest)
        # The agents used, Σ clip(level × share, least, numbers), are piecewise linear in the level.
        shares = self._shares[held := numbers > 0]
        turns = np.concatenate([least[held] / shares, numbers[held] / shares])
        order = np.argsort(turns, kind="stable")
        slopes, turns = np.cumsum(np.append(shares, -shares)[order]), turns[order]
        used = least.sum() + np.cumsum(np.append(0, slopes[:-1] * np.diff(turns)))
        if numbers.sum() <= self.agents:
            return numbers, self.agents / self._shares.min()
        last = np.searchsorted(used >= self.agents, True).clip(1, len(used) - 1) - 1
        level = float(turns[last] + (self.agents - used[last]) / max(slopes[last], 1e-9))
        return np.clip(level * self._shares, least, numbers), level

    def most_for(self, weights: Law) -> int:
        """How many agents it takes to sample a distribution."""
        return self.each * max(1, math.ceil(math.log(weights.high / weights.low) / self.width))

    def stratified(
        self, weights: Law, count: float, generator: np.random.Generator
    ) -> tuple[Floats, Floats]:
        """Weights spread evenly over log weight, and how many of `count` each stands for."""
        strata = self.most_for(weights)
        edges = np.geomspace(weights.low, weights.high, strata + 1)
        chances = weights.shares(edges) if weights.low < weights.high else np.ones(strata)
        many = multinomial(count, chances, generator)
        return weights.within(edges, generator.random(strata))[many > 0], many[many > 0]


def to_resolve(numbers: Floats, weights: Floats) -> Floats:
    """Capacities [species, cell] at which no agent outweighs `RESOLVED` of a typical organism.

    Typical is the mean over the species' biomass, so large organisms are whole, and small ones
    are merged in proportion to their lightness.
    """
    biomass = numbers * weights
    typical = (biomass @ weights) / (biomass.sum(axis=1) + 1e-300) + 1e-300
    return np.minimum(np.ceil(4 * biomass / (RESOLVED * typical[:, None])) + 1, numbers)


def cumulative_costs(needs: Floats) -> Floats:
    """For each species, the agents that resolve it and every species that is cheaper."""
    costs = needs.sum(axis=1)
    order = np.argsort(costs, kind="stable")
    costs[order] = np.cumsum(costs[order])
    return costs
