"""How long a leap may last before a nursery is overfull.

Those who enter it displace others only at the leap's end, an error of first order. How many will
enter is judged from the last few steps, which takes in every way of entering. That cannot foresee
the start of a run, a season or a forcing. So the fields give a generous count of those who might
enter, the *supply*, and whatever it has risen by is taken to enter too.
"""

import numpy as np

from abm.arrays import Flags, Floats, Real
from abm.biology.factors import Factors
from abm.engine.fields.fields import Fields, StepEstimate
from abm.engine.leaping import parents
from abm.engine.population.plan import Plan
from abm.engine.population.state import State
from abm.processes.process import Effect
from abm.processes.reproduction import egg_survival
from abm.tables import COUNT, Cause

MARGIN = 5  # the share of a nursery that enters in one leap is this many times below the accuracy
MEMORY = 0.8  # the weight of a step in a running sum, over that of the next


class Supply:
    """Those who might enter one scenario's nursery."""

    def __init__(self, plan: Plan, fields: Fields) -> None:
        self._plan, self._fields, constants = plan, fields, plan.constants[0]
        x, species = fields.grid.x, plan.biology.species
        low, high = np.log([constants["nursery_low"], constants["nursery_high"]])
        reach = fields.grid.spacing + constants["accuracy"]  # of growth in one leap

        def near(least: Real, most: Real) -> Flags:
            return np.asarray((most >= low - reach) & (least <= high + reach))

        def lands(kind: str, sign: int) -> Flags:
            middle = x + sign * species[f"{kind}_mean"][:, None]
            spread = 4 * species[f"{kind}_width"][:, None]
            return near(middle - spread, middle + spread)

        # Whatever the sizes of its jumps, one that moves at a speed v covers a distance d in a jump
        # at a rate of at most v/d. Beyond the range there are only the reservoirs.
        lowest, highest = np.log(plan.scenario.weights)
        is_reservoir = np.arange(len(species))[:, None] == len(species) - 1
        self._below = ((x <= low) & (is_reservoir | (low > lowest))) / np.maximum(low - x, reach)
        self._above = ((x >= high) & (is_reservoir | (high < highest))) / np.maximum(
            x - high, reach
        )
        self._sources = is_reservoir * sum(
            fields.grid.members(one) for one in plan.biology.prescribed if one["is_source"]
        )
        broods = -np.expm1(-species["parent_mean"]) * np.exp(-species["offspring_mean"])
        self._spawned = broods[:, None] * lands("offspring", 1)
        self._spawned += lands("parent", -1) & ((x >= high) & (high < highest))
        eggs = np.append(x[fields.egg_nodes], np.inf)
        self._has_eggs = near(eggs, eggs + fields.grid.spacing) | (species["egg_exponent"] != 0)
        self._recruits = plan.shares * (plan.scenario.lookup("recruitment.rate") or 0.0)
        self._recruits *= near(*np.log(plan.recruit_weights[:2]))

    def rate(self, state: State, estimate: StepEstimate, factors: Factors) -> float:
        """Their number in unit time."""
        on_grid, number = self._fields.on_grid, estimate.number + self._sources
        loss = on_grid.growing * estimate.loss
        each = (estimate.growth - loss) * self._below + loss * self._above
        each += on_grid.total(estimate.rates, Effect.SPAWN) * self._spawned
        total = np.vdot(number, each) + self._recruits @ factors.recruitment[:-1]
        if self._plan.scenario.reproduction:
            total += self._eggs(state, estimate, factors) @ self._has_eggs
        return float(total * self._plan.scenario.volume)

    def _eggs(self, state: State, estimate: StepEstimate, factors: Factors) -> Floats:
        """By species, those that survive density dependence in unit time and volume."""
        species = self._plan.biology.species
        clutches = self._fields.on_grid.total(estimate.rates, Effect.LAY)
        laid = np.vecdot(estimate.number, clutches) * species["clutch_size"]
        if state.constants[0]["has_stores"]:
            released = parents.eggs_laid(state, parents.released(state, factors))
            laid = laid * (1 - factors.storing) + released
        return laid * egg_survival(laid, species["max_recruitment"] * factors.max_recruitment)


class Crowding:
    """What has entered one realisation's nursery of late."""

    def __init__(self, supply: Supply) -> None:
        self._supply = supply
        self._latest = np.zeros(3)  # when last asked: the time, all displaced so far, the supply
        self._sums = np.zeros(3)  # over the last few steps: their time, entrants and supply

    def arrays(self) -> dict[str, np.ndarray]:
        """Everything that a checkpoint must hold."""
        return {"crowding_latest": self._latest, "crowding_sums": self._sums}

    def longest_leap(self, state: State, estimate: StepEstimate, factors: Factors) -> float:
        """The limit on a leap that begins now. It takes note of the step that has ended."""
        status, supply = state.status[0], self._supply.rate(state, estimate, factors)
        totals = status["time"], -state.ledger[:, Cause.DISPLACED, COUNT].sum()
        step, entrants = totals - self._latest[:2]
        if step:
            self._sums[:] = MEMORY * self._sums + (step, entrants, step * self._latest[2])
        self._latest[:] = *totals, supply

        allowed = float(status["nursery_size"] * state.constants[0]["accuracy"] / MARGIN)
        time, entered, supplied = self._sums.tolist()
        influx = supply
        if time:  # That few have entered in a short time says little, so leaps lengthen by degrees.
            influx = max(entered, min(supplied, allowed)) / time + max(supply - supplied / time, 0)
        return allowed / influx if allowed and influx > 0 else np.inf
