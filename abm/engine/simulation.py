"""Advances one realisation, by exact events, by leaps, or by each in turn.

Time is cut into steps, over which the fields are fixed. A leap is a step in which the exact method
still handles everything that changes who is alive, while small meals and respiration are left to a
sweep. Sweeps run from the middle of one step to the middle of the next (Strang splitting).
"""

import math

import numpy as np

from abm.engine import exact, pace, shoals
from abm.engine.beginning import first_state
from abm.engine.forecast import Forecast
from abm.engine.growth import Waters
from abm.engine.plan import Plan
from abm.engine.resampling import Quota
from abm.engine.state import EFFORT, State
from abm.engine.sweep import grow_block, sweep, thin_nursery
from abm.engine.workspace import Halted, Workspace

PROPOSALS = 500_000  # between returns to Python: a few hundredths of a second
CRAWL, MOST_STALLS = 1e-10, 70  # so many stretches in a row, each this share of the run, end it
QUIET_EVENTS = 100_000  # exact events after which it is worth asking again whether to leap


class Simulation(Workspace):
    """One realisation of a plan."""

    def __init__(self, plan: Plan, seed: int, realisation: int, threads: int = 1) -> None:
        super().__init__(first_state(plan, seed, realisation), threads)
        self.plan = plan
        self.clock = self.state.clock[0]
        self.time, self._stalls = 0.0, 0
        self._may_leap = plan.scenario.run.method == "tau-leap"
        self._quota = Quota(plan) if plan.scenario.run.agents else None
        self.forecast = Forecast(plan.fields, self.state.fields.shape[1:])
        if self._quota:
            self._quota.resample(self)
            self.state.books.ledger[:] = 0
        self.make_room()

    def advance(self, until: float) -> None:
        """Run to a time, at which the state is whole and can be read."""
        while self.time < until:
            self.proceed(until)

    def proceed(self, until: float, pause: float = math.inf) -> None:
        """Do a short stretch of the work towards `until`.

        Exact steps also stop at `pause`. Leaps do not, since that would change the run.
        """
        started, alive = self.time, self.clock["alive"]
        try:
            self._stretch(until, pause)
        finally:
            self.time = float(self.clock["time"])
        crawled = self.time - started < CRAWL * self.plan.scenario.run.duration
        steady = abs(self.clock["alive"] - alive) < alive / 100 + 100
        self._stalls = self._stalls + 1 if crawled and steady and self.time < until else 0
        if self._stalls > MOST_STALLS:
            raise Halted(
                f"at time {self.time:.6g} its events come so fast that reaching run.duration would "
                'take years. Check the rates and their exponents, or try run.method = "tau-leap".'
            )

    def _stretch(self, until: float, pause: float) -> None:
        clock = self.clock
        if self.time >= clock["step_end"]:
            self._begin_step(until)
        if self._quota:
            shoals.leap(self.plan, self._quota, self, self._waters(), clock["step_end"])
            return
        stop = min(clock["step_end"], until, math.inf if clock["leaping"] else pause)
        status = exact.run_events(self.state, stop, PROPOSALS)
        if status == exact.NEEDS_ROOM:
            self.make_room()
        if status == exact.REACHED and stop == until and clock["leaping"]:
            self._grow(until)

    def edited(self) -> None:
        """Take note that the population was changed from outside."""
        self.clock["stale"] = self.clock["unsettled"] = True
        if self.plan.fields.follow_population or self._may_leap:
            self.forecast.forget_trend()
            self.clock["step_end"] = self.time

    def _begin_step(self, until: float) -> None:
        plan, clock, now = self.plan, self.clock, self.time
        season = np.searchsorted(plan.effort_times, now, side="right")
        end = plan.effort_times[season] if season < len(plan.effort_times) else math.inf
        self.state.fields[EFFORT, :-1] = plan.efforts[season - 1, :, None]
        leaping = False
        if plan.fields.follow_population or self._may_leap:
            end, leaping = self._choose_step(end, until)
        if self._quota is None:
            if leaping and not clock["leaping"]:
                clock["grown_until"], clock["first_new_id"] = now, clock["next_id"]
            if leaping or self._growth_lags():
                self._grow((now + end) / 2 if leaping else now)
            plan.catalogue.rebound(self.state.channels.all, self.state.fields)
        clock["step_end"], clock["leaping"] = end, leaping
        clock["stale"] = clock["unsettled"] = True

    def _choose_step(self, latest: float, until: float) -> tuple[float, bool]:
        """Refresh the fields, and return the end of the next step and whether it is a leap."""
        plan, now = self.plan, self.time
        outlook = self.forecast.refresh(self, self._growth_lags())
        step = pace.step_length(plan, self.state, outlook)
        leaping = self._may_leap and (
            self._quota is not None or pace.leap_pays(plan, self.state, outlook, step)
        )
        if leaping:  # equal leaps that end just at `until`
            latest = min(latest, until)
            step = (latest - now) / np.ceil((latest - now) / step)
        elif not plan.fields.follow_population:
            events = pace.total_rate(plan, outlook, outlook.events) * step
            step *= min(max(QUIET_EVENTS / (events + 1), 1), 10)
        if now + step * (1 + 1e-9) >= latest:
            return latest, leaping
        return max(now + step, math.nextafter(now, math.inf)), leaping

    def _growth_lags(self) -> bool:
        return self.clock["leaping"] and self.clock["grown_until"] < self.time

    def _waters(self) -> Waters:
        state: State = self.state
        feasts = self.plan.fields.feasts.kernels
        return Waters(state.rules, state.biology, state.fields, self.forecast.food, feasts)

    def _grow(self, until: float) -> None:
        sweep(self, self._waters(), until, grow_block)
        self.clock["grown_until"] = until
        if self.plan.scenario.nursery:
            thin_nursery(self)
        if until > self.clock["time"]:
            self.make_room()
            self.forecast.note_sweep(self)
