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
from abm.engine.fields import individuals, step_size
from abm.engine.fields.fields import StepEstimate
from abm.engine.fields.forecast import Forecast
from abm.engine.fields.tally import tally
from abm.engine.leaping import parents
from abm.engine.leaping.crowding import Crowding
from abm.engine.leaping.leap import leap, release_eggs
from abm.engine.leaping.resampling import resample
from abm.engine.leaping.tables import Outcome
from abm.engine.numerics.blocks import ROWS_IN_A_BLOCK
from abm.engine.population import altering, changes, checkpoint, start, tags, variation
from abm.engine.population.census import NO_CENSUSES, Censuses, census, censuses_at
from abm.engine.population.rows import trait_values
from abm.engine.population.workspace import Halted, Workspace
from abm.engine.setup import setup_for
from abm.processes.reproduction import egg_survival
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
        self._has_stores = setup.climate.has_seasons
        self._forecast = Forecast(setup.fields, levels)
        self._crowding = Crowding(setup.supply) if scenario.nursery and self._may_leap else None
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
        if self._crowding:
            arrays |= self._crowding.arrays()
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
        self._note_edit()
        return row

    def reweigh(self, rows: Integers, weights: Floats) -> None:
        """Set the weights of living organisms, which must be in range. At 0 one is removed."""
        rows, weights = np.array(rows, np.int64), np.array(weights, float)
        identities, done = self.state.population.identity[rows], 0
        while done < len(rows):
            self.make_room()
            done += changes.edit_many(self.state, rows[done:], identities[done:], weights[done:])
        self._note_edit()

    def trait(self, name: str, rows: Integers) -> Floats:
        """A named trait, or the maturity weight, of some rows. NaN for a species without it."""
        return trait_values(self.state, self.plan.genetics.names.index(name), rows)

    def set_trait(self, name: str, rows: Integers, values: Floats) -> None:
        """Set a trait of living organisms. Genetic values follow, by the heritability."""
        altering.set_trait(self, name, np.array(rows, np.int64), np.array(values, float))
        self._note_edit()

    def take_variation(self) -> Floats:
        """The sums of `abm.engine.population.variation`, with the births since the last."""
        return variation.take_variation(self)

    def describe_variation(self, times: Floats, sums: Floats) -> Records:
        """Rows of the table `traits`, from those sums at some times."""
        return variation.describe(self, times, sums)

    def _note_edit(self) -> None:
        self.status["stale_bounds"] = self.status["pending"] = True
        if self._fields.follow_population or self._may_leap:
            self._forecast.forget_trend()
            self.status["step_end"] = self.time

    def costs(self) -> tuple[float, float]:
        """The events in unit time at present, and how many of them leaping would cost."""
        scenario, factors = self.plan.scenario, self.environment.at(self.time)
        outcome = self._tabulate(self._fields.refresh(self, tally(self), factors), factors)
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
        if status["stale_factors"]:
            self._update_bounds(self.environment.at(self.time))
        # Exact steps pause for tagging. Leaps do not, since that would change the run.
        stop = min(status["step_end"], until, self._next_tagging)
        if loop.run_events(self.state, stop, PROPOSALS, censuses) == loop.NEEDS_ROOM:
            self.make_room()
        elif self._has_stores and status["time"] == status["step_end"]:
            began = self._forecast.refreshed
            release_eggs(self, self.environment.at(began), status["time"] - began)

    def _begin_step(self, until: float) -> bool:
        """Refresh the fields. Then take a whole leap and return True, or get ready for events."""
        status, fields, now = self.status, self._fields, self.time
        factors, latest = self.environment.at(now), self.environment.next_change(now)
        step, outcome = math.inf, None
        if fields.follow_population or self._may_leap:
            estimate = self._forecast.refresh(self, factors)
            if self._has_stores:
                parents.tend_stores(self.state, self.environment, now)
            if self._may_leap:
                outcome = self._tabulate(estimate, factors)
                # Where a leap would not pay, its sums also have too few terms for two moments.
                status["leaping"] = (
                    bool(self._budget) or outcome.spared * outcome.step > self._leap_cost()
                )
            leaping = outcome if status["leaping"] else None
            step = leaping.step if leaping else step_size.exact_step(self.plan, fields, estimate)
            if outcome and not leaping and not fields.follow_population:
                step *= min(max(QUIET_EVENTS / (outcome.events * step + 1), 1), 10)
            if self._has_stores:
                step = min(step, step_size.step_at(self.plan, factors.release.max()))
            if leaping or self._has_stores:  # equal steps that end just at `until`
                latest = min(latest, until)
                step = (latest - now) / np.ceil((latest - now) / step)
            if leaping and now == 0 and fields.resources.regrow:  # they may be far from balance
                estimate = self._forecast.refresh(self, factors, step)
                outcome = self._tabulate(estimate, factors)
            made = None
            if self.state.constants[0]["is_sexual"]:
                parents.gather_mates(self, made := individuals.outputs(self.state), factors)
            if not leaping and not self._has_stores:
                fields.thin_eggs(self.state, self._egg_survival(estimate, made, factors))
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
        elif self._has_stores:
            release_eggs(self, factors, status["step_end"] - now)
        return bool(status["leaping"])

    def _tabulate(self, estimate: StepEstimate, factors: Factors) -> Outcome:
        crowding = self._crowding
        longest = crowding.longest_leap(self.state, estimate, factors) if crowding else math.inf
        return self._setup.tabulator.tabulate(self.state, estimate, longest)

    def _egg_survival(
        self, estimate: StepEstimate, made: Floats | None, factors: Factors
    ) -> Floats:
        """The fields' own, unless organisms of one species and size lay at different rates."""
        limits, constants = self.plan.biology.species["max_recruitment"], self.state.constants[0]
        differ = constants["has_factors"] or (
            constants["has_traits"] and not constants["has_classes"]
        )
        if not differ or np.isinf(limits).all():
            return estimate.egg_survival
        clutches = (individuals.outputs(self.state) if made is None else made)[0]
        laid = parents.eggs_laid(self.state, clutches)
        return egg_survival(laid, limits * factors.max_recruitment)[:, None]

    def _update_bounds(self, factors: Factors) -> None:
        state, recruiting = self.state, 1.0
        if self.plan.scenario.recruitment:
            shares = np.cumsum(self.plan.shares * factors.recruitment[:-1])
            if recruiting := float(shares[-1]):
                state.recruit_shares[:] = shares / recruiting
        levels = self._fields.resources.spans(state.levels)
        has_factors = state.constants[0]["has_factors"]
        if has_factors:
            individuals.find_extremes(state)
        fields = individuals.extreme_fields(state)
        self._bounds.update(state.channels.all, fields, levels, recruiting)
        if has_factors:
            self._bounds.allow_for_traits(state)
        self.status["stale_bounds"] = self.status["pending"] = True
        self.status["stale_factors"] = False

    def _leap_cost(self) -> float:
        return LEAP_COST + ORGANISM_COST * self.status["alive"]


def initial_agents(scenario: Scenario) -> int:
    """The number of rows that the initial population takes, or a little more."""
    return start.initial_agents(setup_for(scenario).plan)


def warm_up(scenario: Scenario) -> None:
    """Compile ahead, so that workers find the code in the cache and do not each make their own."""
    fields = setup_for(scenario).fields
    traits = bool(scenario.trait_names()) or scenario.has_seasons()
    _rehearse(
        scenario.run.method, scenario.run.agents is not None, fields.follow_population, traits
    )


class _Rehearsal(Simulation):
    """Leaps if it may, though so small a sea would not gain by it."""

    def _leap_cost(self) -> float:
        return -math.inf


@cache
def _rehearse(method: str, shared: bool, fields: bool, traits: bool) -> None:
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
    if traits:
        scenario = scenario.replace(
            species={"name": "fish", "maturity_weight": 2},
            maturation={},
            reproduction={"efficiency": 1, "egg_weight": 1, "season": (0, 0.5)},
            trait={"name": "z", "sd": 0.1, "heritability": 1, "rates": {"search": 1}},
        ).replace({"initial.traits.z": 1})
    simulation = _Rehearsal(scenario, seed=0, realisation=0)
    simulation.advance(0.05)
    simulation.census()
    if traits:
        simulation.take_variation()
