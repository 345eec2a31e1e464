"""The engine's only door: one realisation, advanced by exact events, by leaps, or by each in turn.

Time is cut into steps, over which the fields are fixed. With run.method = "tau-leap", a step is a
leap wherever that would stand for more events than it costs.
"""

import math
from collections.abc import Callable, Mapping
from functools import cache
from typing import Any

import numpy as np

from abm.arrays import Floats, Integers, Records
from abm.biology import steering
from abm.biology.environment import Environment
from abm.biology.factors import Factors
from abm.engine.exact import loop
from abm.engine.fields import step_size
from abm.engine.fields.forecast import Forecast
from abm.engine.leaping.leap import leap
from abm.engine.leaping.resampling import resample
from abm.engine.numerics.blocks import ROWS_IN_A_BLOCK
from abm.engine.population import changes, checkpoint, start, tags
from abm.engine.population.census import NO_CENSUSES, Censuses, census, censuses_at
from abm.engine.population.workspace import Halted, Workspace
from abm.engine.setup import setup_for
from abm.scenario import Scenario

__all__ = ["Censuses", "Halted", "Simulation", "initial_agents", "warm_up"]

PROPOSALS = 500_000  # between returns to Python: a few hundredths of a second
CRAWL, MOST_STALLS = 1e-10, 70  # so many stretches in a row, each this share of the run, end it
LEAP_COST, ORGANISM_COST = 3000, 0.5  # in exact events: of any leap, and of each organism in it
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
        self._setup = setup = setup_for(scenario)
        levels = setup.fields.resources.at_first(realisation)
        first = setup.first_channels, setup.first_fields, levels, seed, realisation
        super().__init__(setup.plan, start.first_state(setup.plan, *first), threads)
        self._fields, self._bounds, self._budget = setup.fields, setup.bounds, setup.plan.budget
        self._may_leap, self._stalls = scenario.run.method == "tau-leap", 0
        self._forecast = Forecast(setup.fields, levels)
        self.environment = Environment(setup.climate, seed, realisation)
        if saved is not None:
            if "efforts" in saved:
                steering.ready(self.environment)
            self.state = checkpoint.restored(self.state, self._arrays(), saved)
        else:
            if self._budget:
                resample(self._budget, self)
                self.state.ledger[:] = 0
            self.reserve(0, 0)
            if setup.is_begun:
                self.status["step_end"] = self.environment.next_change(0.0)
            for bit, cohort in enumerate(scenario.cohort):
                tags.open_cohort(self, bit, cohort.events)
        self.time = float(self.status["time"])
        self._next_tagging = tags.tag_those_due(self)

    def checkpoint(self) -> dict[str, np.ndarray]:
        """Views of the arrays from which a new simulation goes on. The log is not among them."""
        return checkpoint.saved(self.state, self._arrays())

    def _arrays(self) -> dict[str, np.ndarray]:
        """What a checkpoint holds besides the state."""
        arrays, environment = self._forecast.arrays(), self.environment
        if environment.scales is not None and environment.efforts is not None:
            arrays |= {f"scale_{name}": part for name, part in environment.scales._asdict().items()}
            arrays["efforts"] = environment.efforts
        return arrays

    def change(self, key: str, value: float, species: str | None = None) -> None:
        """From now on, give another value to a number that can be forced."""
        steering.change(self.environment, key, value, species)
        self.status["step_end"] = self.time

    def scale(self, key: str, factor: float, species: str | None = None) -> None:
        """From now on, multiply the scenario's value of a setting that can be forced."""
        steering.scale(self.environment, key, factor, species)
        self.status["step_end"] = self.time

    def take_forcing(self) -> Records:
        """Rows of the table `forcing`, for the changes since they were last taken."""
        rows = self.environment.rows(self.status["reported_until"], self.time)
        self.status["reported_until"] = self.time
        return rows

    def census(self) -> Floats:
        """The sums of `abm.engine.population.census`, by species and recorded bin."""
        return census(self)

    def resource_levels(self) -> Callable[[int, Floats], Floats]:
        """The present level of each resource, as a function of log weight."""
        levels, nodes = self._forecast.levels_at(self.time), self._fields.grid.x
        return lambda resource, x: np.interp(x, nodes, levels[resource])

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
        scenario, fields = self.plan.scenario, self.state.fields
        estimate = self._fields.refresh(
            fields,
            self.state.levels,
            self._fields.number(self.state, self.blocks),
            self.environment.at(self.time),
        )
        outcome = self._setup.tabulator.tabulate(self.state, estimate)
        rate = outcome.events + (scenario.lookup("recruitment.rate") or 0.0) * scenario.volume
        return rate, rate - outcome.spared + self._leap_cost() / outcome.step

    def advance(self, until: float) -> None:
        """Run to a time, at which the state is whole and can be read."""
        while self.time < until:
            self.proceed(until)

    def censuses_ahead(self, times: Floats) -> Censuses | None:
        """Room for those of some coming censuses that `proceed` can take on its way, if any.

        Returning to Python for each would take longer than a small population's events do.
        """
        end = min(self.status["step_end"], math.nextafter(self._next_tagging, 0))
        if len(times) < 2 or times[1] > end or self.status["rows"] >= ROWS_IN_A_BLOCK:
            return None
        censuses = censuses_at(self, times[: times.searchsorted(end, "right")])
        return censuses if len(censuses.times) else None

    def proceed(self, until: float, censuses: Censuses = NO_CENSUSES) -> None:
        """Do a short stretch of the work towards `until`, and tag the cohorts that are due."""
        started, alive = self.time, self.status["alive"]
        try:
            self._stretch(until, censuses)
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

    def _stretch(self, until: float, censuses: Censuses) -> None:
        status = self.status
        if self.time >= status["step_end"] and self._begin_step(until):
            return
        if status["stale_index"]:  # which spares a call that would only ask for this
            self.make_room()
        # Exact steps pause for tagging. Leaps do not, since that would change the run.
        stop = min(status["step_end"], until, self._next_tagging)
        if loop.run_events(self.state, stop, PROPOSALS, censuses) == loop.NEEDS_ROOM:
            self.make_room()

    def _begin_step(self, until: float) -> bool:
        """Refresh the fields. Then take a whole leap and return True, or get ready for events."""
        status, fields, now = self.status, self._fields, self.time
        factors, latest = self.environment.at(now), self.environment.next_change(now)
        step, outcome = math.inf, None
        if fields.follow_population or self._may_leap:
            estimate = self._forecast.refresh(self, factors)
            if self._may_leap:
                outcome = self._setup.tabulator.tabulate(self.state, estimate)
                # Where a leap would not pay, its sums also have too few terms for two moments.
                status["leaping"] = (
                    bool(self._budget) or outcome.spared * outcome.step > self._leap_cost()
                )
            if outcome and status["leaping"]:  # equal leaps that end just at `until`
                latest = min(latest, until)
                step = (latest - now) / np.ceil((latest - now) / outcome.step)
                if now == 0 and fields.resources.regrow:  # they may start far from their balance
                    estimate = self._forecast.refresh(self, factors, step)
                    outcome = self._setup.tabulator.tabulate(self.state, estimate)
            else:
                fields.thin_eggs(self.state.fields, estimate)
                step = step_size.exact_step(self.plan, fields, estimate)
                if outcome and not fields.follow_population:
                    step *= min(max(QUIET_EVENTS / (outcome.events * step + 1), 1), 10)
        else:
            fields.set_factors(self.state.fields, factors)
            self.state.levels[:] = factors.capacity[:, None]
        end = max(now + step, math.nextafter(now, math.inf))
        status["step_end"] = latest if now + step * (1 + 1e-9) >= latest else end
        status["stale_bounds"] = status["pending"] = True
        if not status["leaping"] or self.state.constants[0]["has_sources"]:
            self._update_bounds(factors)
        if outcome and status["leaping"]:
            leap(self, fields, outcome, factors, status["step_end"])
        return bool(status["leaping"])

    def _update_bounds(self, factors: Factors) -> None:
        state, recruiting = self.state, 1.0
        if self.plan.scenario.recruitment:
            shares = np.cumsum(self.plan.shares * factors.recruitment[:-1])
            if recruiting := float(shares[-1]):
                state.recruit_shares[:] = shares / recruiting
        levels = self._fields.resources.spans(state.levels)
        self._bounds.update(state.channels.all, state.fields, levels, recruiting)

    def _leap_cost(self) -> float:
        return LEAP_COST + ORGANISM_COST * self.status["alive"]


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
        nursery={"weights": (2, 3)},
        predation={"search_rate": 0.1, "efficiency": 0.1, "kernel": {"ratio": 2, "width": 1}},
        initial={"weights": (2, 9), "count": 100},
        run={"method": method, "duration": 1, "agents": 1000 if shared else None},
    )
    simulation = Simulation(scenario, seed=0, realisation=0)
    simulation.advance(0.05)
    simulation.census()
