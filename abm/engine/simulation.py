"""The engine's only door: one realisation, advanced by exact events, by leaps, or by each in turn.

Time is cut into steps, over which the fields are fixed. A leap is a step in which the exact method
still handles everything that changes who is alive, while small meals and respiration are summed.
Those sums run from the middle of one step to the middle of the next (Strang splitting).
"""

import math
from collections.abc import Mapping
from functools import cache
from typing import Any

import numpy as np

from abm.arrays import Floats, Integers
from abm.engine.exact import loop
from abm.engine.fields import step_size
from abm.engine.fields.forecast import Forecast
from abm.engine.leaping import super_individuals
from abm.engine.leaping.growth import Environment
from abm.engine.leaping.growth_step import grow_block, growth_step, thin_nursery
from abm.engine.leaping.resampling import resample
from abm.engine.population import changes, checkpoint, start, tags
from abm.engine.population.census import census
from abm.engine.population.workspace import Halted, Workspace
from abm.engine.setup import setup_for
from abm.scenario import Scenario

__all__ = ["Halted", "Simulation", "initial_agents", "warm_up"]

PROPOSALS = 500_000  # between returns to Python: a few hundredths of a second
CRAWL, MOST_STALLS = 1e-10, 70  # so many stretches in a row, each this share of the run, end it
QUIET_EVENTS = 100_000  # exact events after which it is worth asking again whether to leap


class Simulation(Workspace):
    """One realisation of a scenario, from time 0 or from what `checkpoint` gave."""

    def __init__(
        self,
        scenario: Scenario,
        seed: int,
        realisation: int,
        threads: int = 1,
        saved: Mapping[str, Any] | None = None,
    ) -> None:
        setup = setup_for(scenario)
        first = setup.first_channels, setup.first_fields, seed, realisation
        super().__init__(setup.plan, start.first_state(setup.plan, *first), threads)
        self._fields, self._bounds, self._budget = setup.fields, setup.bounds, setup.plan.budget
        self._may_leap, self._stalls = scenario.run.method == "tau-leap", 0
        self._forecast = Forecast(setup.fields, self.state.fields.shape[1:])
        if saved is not None:
            self.state = checkpoint.restored(self.state, self._forecast.arrays(), saved)
        else:
            if self._budget:
                resample(self._budget, self)
                self.state.ledger[:] = 0
            self.make_room()
            for bit, cohort in enumerate(scenario.cohort):
                tags.open_cohort(self, bit, cohort.events)
        self.time = float(self.status["time"])
        self._next_tagging = tags.tag_those_due(self)

    def checkpoint(self) -> dict[str, np.ndarray]:
        """Views of the arrays from which a new simulation goes on. The log is not among them."""
        return checkpoint.saved(self.state, self._forecast.arrays())

    def census(self) -> Floats:
        """The organisms, their weight and the agents, by [species, recorded bin, those three]."""
        return census(self)

    def tag(self, bit: int, rows: Integers, events: bool) -> None:
        """Add living organisms to a cohort, which with `events` logs its meals and spawnings."""
        tags.open_cohort(self, bit, events)
        tags.tag(self, bit, rows)

    def edit(self, cause: int, row: int, species: int, weight: float, maturity: float) -> int:
        """Add, remove or reweigh one organism from outside the process. Returns its row."""
        self.make_room()
        row = changes.edit(self.state, int(cause), row, species, weight, maturity)
        self.status["stale_bounds"] = self.status["pending"] = True
        if self._fields.follow_population or self._may_leap:
            self._forecast.forget_trend()
            self.status["step_end"] = self.time
        return row

    def costs(self) -> tuple[float, float]:
        """The events in unit time at present, and how many of them leaping would cost."""
        plan, state = self.plan, self.state
        number = self._fields.number(state, self.blocks)
        estimate = self._fields.refresh(state.fields.copy(), number, self.time)
        rate = step_size.total_rate(plan, estimate, estimate.events)
        rate += (plan.scenario.lookup("recruitment.rate") or 0.0) * plan.scenario.volume
        leaps = step_size.leap_cost(state) / step_size.step_length(
            plan, self._fields, state, estimate
        )
        return rate, rate - step_size.total_rate(plan, estimate, estimate.summed) + leaps

    def advance(self, until: float) -> None:
        """Run to a time, at which the state is whole and can be read."""
        while self.time < until:
            self.proceed(until)

    def proceed(self, until: float) -> None:
        """Do a short stretch of the work towards `until`, and tag the cohorts that are due."""
        started, alive = self.time, self.status["alive"]
        try:
            self._stretch(until)
        finally:
            self.time = float(self.status["time"])
        if self._next_tagging <= self.time:
            self._next_tagging = tags.tag_those_due(self)
        crawled = self.time - started < CRAWL * self.plan.scenario.run.duration
        steady = abs(self.status["alive"] - alive) < alive / 100 + 100
        self._stalls = self._stalls + 1 if crawled and steady and self.time < until else 0
        if self._stalls > MOST_STALLS:
            raise Halted(
                f"at time {self.time:.6g} its events come so fast that reaching run.duration would "
                'take years. Check the rates and their exponents, or try run.method = "tau-leap".'
            )

    def _stretch(self, until: float) -> None:
        status = self.status
        if self.time >= status["step_end"]:
            self._begin_step(until)
        if self._budget:
            super_individuals.leap(self._budget, self, self._environment(), status["step_end"])
            return
        # Exact steps pause for tagging. Leaps do not, since that would change the run.
        stop = min(status["step_end"], until, math.inf if status["leaping"] else self._next_tagging)
        outcome = loop.run_events(self.state, stop, PROPOSALS)
        if outcome == loop.NEEDS_ROOM:
            self.make_room()
        if outcome == loop.REACHED and stop == until and status["leaping"]:
            self._grow(until)

    def _begin_step(self, until: float) -> None:
        status, now, times = self.status, self.time, self.plan.biology.times
        end, leaping = times[times > now].min(initial=math.inf), False
        if self._fields.follow_population or self._may_leap:
            end, leaping = self._choose_step(end, until)
        else:
            self._fields.set_time(self.state.fields, now)
        if self._budget is None:
            if leaping and not status["leaping"]:
                status["grown_until"], status["first_new_id"] = now, status["next_id"]
            if leaping or self._growth_lags():
                self._grow((now + end) / 2 if leaping else now)
            self._bounds.update(self.state.channels.all, self.state.fields)
        status["step_end"], status["leaping"] = end, leaping
        status["stale_bounds"] = status["pending"] = True

    def _choose_step(self, latest: float, until: float) -> tuple[float, bool]:
        """Refresh the fields, and return the end of the next step and whether it is a leap."""
        plan, now = self.plan, self.time
        estimate = self._forecast.refresh(self, self._growth_lags())
        step = step_size.step_length(plan, self._fields, self.state, estimate)
        leaping = self._may_leap and (
            self._budget is not None or step_size.leap_pays(plan, self.state, estimate, step)
        )
        if leaping:  # equal leaps that end just at `until`
            latest = min(latest, until)
            step = (latest - now) / np.ceil((latest - now) / step)
        elif not self._fields.follow_population:
            events = step_size.total_rate(plan, estimate, estimate.events) * step
            step *= min(max(QUIET_EVENTS / (events + 1), 1), 10)
        if now + step * (1 + 1e-9) >= latest:
            return latest, leaping
        return max(now + step, math.nextafter(now, math.inf)), leaping

    def _growth_lags(self) -> bool:
        return self.status["leaping"] and self.status["grown_until"] < self.time

    def _environment(self) -> Environment:
        state = self.state
        large_meals = self._fields.large_meals.kernels
        return Environment(
            state.constants, state.biology, state.fields, self._forecast.food, large_meals
        )

    def _grow(self, until: float) -> None:
        growth_step(self, self._environment(), until, grow_block)
        self.status["grown_until"] = until
        if self.plan.scenario.nursery:
            thin_nursery(self)
        if until > self.status["time"]:
            self.make_room()
            self._forecast.note_growth(self)


def initial_agents(scenario: Scenario) -> int:
    """The number of rows that the initial population takes, or a little more."""
    return start.initial_agents(setup_for(scenario).plan)


def warm_up(scenario: Scenario) -> None:
    """Compile ahead, so that workers find the code in the cache and do not each make their own."""
    fields = setup_for(scenario).fields
    _rehearse(scenario.run.method, scenario.run.agents is not None, fields.follow_population)


@cache
def _rehearse(method: str, shared: bool, fields: bool) -> None:
    scenario = Scenario(
        volume=1,
        weights=(1, 10),
        respiration={"rate": 1, "step": 1e-4 if method == "tau-leap" else 0.1},
        death={"starvation": {"reserve": 1e6} if fields else None},
        recruitment={"rate": 1000, "weight": 5},
        nursery=None if shared else {"weights": (2, 3)},
        initial={"weights": (2, 9), "count": 100},
        run={"method": method, "duration": 1, "agents": 1000 if shared else None},
    )
    simulation = Simulation(scenario, seed=0, realisation=0)
    simulation.advance(0.05)
    simulation.census()
