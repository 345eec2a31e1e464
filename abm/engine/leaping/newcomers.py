"""Those who arrive during a leap: recruits, eggs, offspring and the nursery's replacements."""

import math

import numpy as np

from abm.arrays import Floats, Integers, Record, Records
from abm.biology.factors import Factors
from abm.biology.power_law import power_law_quantile
from abm.engine.numerics.random import Stream, exponential, uniform
from abm.engine.population.heredity import remember_mother
from abm.engine.population.rows import (
    add_row,
    fetch_row,
    log_growth,
    log_maturity_of,
    species_of,
    tags_of,
    within_range,
)
from abm.engine.population.start import draw_maturities
from abm.engine.population.state import NURSERY, State, record
from abm.engine.population.workspace import Workspace
from abm.jit import entry, kernel
from abm.processes.reproduction import egg_survival, egg_weight
from abm.tables import CAUSES, NOBODY, Cause

REPLACED = int(Cause.REPLACED)
BORN, RECRUITED, SPAWNING = int(Cause.BORN), int(Cause.RECRUITED), int(Cause.SPAWNING)
# `count` agents alike, each of `multiplicity` organisms. `parent` is a row: that of the
# organism that they replace, if that is their cause.
NEWCOMER = record(
    floats="birth_time weight maturity_weight multiplicity parent_weight",
    integers="cause species parent count",
)
_NONE = np.zeros(0, NEWCOMER)
# For one species: the sum of its notes, the organisms and the agents to make, and how far that is.
_TALLY = record(floats="sum total size reached made share phase")


class Newcomers:
    """Draws and admits the newcomers of one leap."""

    def __init__(
        self, space: Workspace, generator: np.random.Generator, factors: Factors, duration: float
    ) -> None:
        self._space, self._generator, self._plan = space, generator, space.plan
        self._start, self._duration = space.status["time"], duration
        self._factors = factors
        self._survival: Floats | None = None

    def recruits(self) -> Records:
        """Those who come from outside."""
        plan, generator = self._plan, self._generator
        if not (recruitment := plan.scenario.recruitment):
            return _NONE
        shares = plan.shares * self._factors.recruitment[:-1]
        totals = self._poisson(recruitment.rate * plan.scenario.volume * self._duration * shares)
        quota = np.inf
        if budget := plan.budget:
            cells = budget.most_for(plan.recruit_weights) / budget.each
            quota = min(cells * self._space.status["cell_capacity"], budget.agents)
        sizes = self._sizes(totals, quota)
        group = np.zeros(sizes.sum(), NEWCOMER)
        group["cause"], group["parent"], group["count"] = RECRUITED, NOBODY, 1
        group["weight"] = plan.recruit_weights.quantile(generator.random(len(group)))
        for which, own in enumerate(np.split(group, np.cumsum(sizes)[:-1])):
            ranks, shares = np.arange(size := len(own)), generator.random(size)
            each, extra = divmod(totals[which], max(size, 1))
            own["species"], own["multiplicity"] = which, each + (ranks < extra)
            shares = (ranks + shares) / size if totals[which] > size else shares
            own["birth_time"] = self._start + self._duration * shares
            own["maturity_weight"] = draw_maturities(plan, which, size, generator)
        return group

    def from_notes(self, notes: Records, growth: Floats) -> list[Records]:
        """The eggs, offspring and replacements. `growth` is that of each species' eggs."""
        counts, found = np.bincount(notes["kind"] + 1, minlength=CAUSES + 1)[1:], []
        if counts[SPAWNING]:
            found.append(self._eggs(notes, growth))
        if counts[BORN]:
            found.append(self._broods(notes, BORN, counts[BORN]))
        if counts[REPLACED] and self._space.status["nursery_size"]:
            found.append(self._broods(notes, REPLACED, counts[REPLACED]))
        return found

    def admit(self, newcomers: Records) -> Integers:
        """Give them rows, and return those."""
        if not len(newcomers):
            return np.zeros(0, np.int64)
        space, count = self._space, int(newcomers["count"].sum())
        space.reserve(count, (count + len(newcomers)) * (space.status["reported_tags"] != 0))
        rows = np.empty(count, np.int64)
        return rows[: _admit(space.state, newcomers, rows)]

    def _eggs(self, notes: Records, growth: Floats) -> Records:
        """A Poisson number for each species, thinned by density dependence before it is drawn."""
        plan, state, species = self._plan, self._space.state, self._plan.biology.species[:-1]
        _sum_amounts(state, notes, SPAWNING, laid := np.zeros(len(species)))
        if self._survival is None:  # any later notes are of a few who were born in this leap
            rate = laid * species["clutch_size"] / (self._duration * plan.scenario.volume)
            self._survival = egg_survival(
                rate, species["max_recruitment"] * self._factors.max_recruitment[:-1]
            )
        clutches, quota = self._poisson(laid * self._survival), np.full(len(species), np.inf)
        state.events[:] += clutches
        if plan.budget:  # enough agents to fill the cells that the eggs grow through
            cells = np.minimum(0.25 + growth * self._duration / plan.budget.width, 8)
            capacity = self._space.status["cell_capacity"] * plan.budget.egg_shares
            quota = np.minimum(capacity * cells, plan.budget.agents)
            quota = np.where(clutches > quota, quota / 2, quota)
        return self._sampled(notes, SPAWNING, laid, clutches, quota)

    def _broods(self, notes: Records, kind: int, count: int) -> Records:
        """Newcomers whose numbers are known. Under a budget, too many agents are sampled."""
        budget, state = self._plan.budget, self._space.state
        quota = budget and (budget.agents / 4 if kind == BORN else 4 * budget.each + 16)
        if quota and count > quota:
            _sum_amounts(state, notes, kind, totals := np.zeros(len(state.events)))
            return self._sampled(notes, kind, totals, totals, quota / np.count_nonzero(totals))
        _copy(state, notes, kind, group := np.empty(count, NEWCOMER))
        return group

    def _sampled(
        self, notes: Records, kind: int, sums: Floats, totals: Floats, quota: Floats | float
    ) -> Records:
        """Each species' total as agents, whose parents are drawn by the amounts in the notes."""
        tallies = np.zeros(len(totals), _TALLY)
        tallies["sum"], tallies["total"], tallies["size"] = sums, totals, self._sizes(totals, quota)
        group = np.empty(int(tallies["size"].sum()), NEWCOMER)
        return group[: _draw(self._space.state, notes, kind, tallies, group)]

    def _poisson(self, means: Floats) -> Floats:
        draw = self._generator.poisson  # one by one, which for so few is the quicker
        counts = [draw(mean) if mean < 1e15 else np.round(mean) for mean in means.tolist()]
        return np.array(counts, float)

    def _sizes(self, totals: Floats, quota: Floats | float) -> Integers:
        sizes = np.minimum(totals, np.ceil(quota))
        self._space.check_limit(sizes.sum())
        return sizes.astype(np.int64)


@entry
def _sum_amounts(state: State, notes: Records, kind: int, sums: Floats) -> None:
    for place in range(len(notes)):
        if notes[place]["kind"] == kind:
            sums[species_of(state, notes[place]["row"])] += notes[place]["amount"]


@kernel
def _aim(tally: Record, stream: Stream) -> None:
    """The share of the amounts at which the next agent's parent lies.

    Whole organisms are independent, so theirs are order statistics. Others are stratified.
    """
    if tally["total"] > tally["size"]:
        tally["share"] = (tally["made"] + uniform(stream)) / tally["size"]
    elif tally["made"] < tally["size"]:
        tally["share"] -= (1 - tally["share"]) * math.expm1(
            -exponential(stream) / (tally["size"] - tally["made"])
        )


@kernel
def _describe(state: State, new: Record, line: Record, phase: float) -> None:
    """Fill in a newcomer, which has its number in `multiplicity`, from the note that made it."""
    row, which = line["row"], species_of(state, line["row"])
    new["cause"], new["species"], new["parent"], new["count"] = line["kind"], which, row, 1
    new["weight"], new["parent_weight"] = line["weight"], line["parent_weight"]
    has_traits = state.constants[0]["continuous_traits"]
    new["maturity_weight"] = (
        state.population.origin[row]["maturity_weight"] if has_traits else np.nan
    )
    new["birth_time"] = line["start"] + phase * (line["time"] - line["start"])
    if line["kind"] == SPAWNING:
        species = state.biology.species[which]
        new["cause"], new["weight"] = BORN, egg_weight(species, log_maturity_of(state, row, which))
        new["multiplicity"] *= species["clutch_size"]
    elif line["kind"] == REPLACED:
        new["weight"] = power_law_quantile(state.arrivals[NURSERY], uniform(state.random))
    if not state.constants[0]["has_budget"]:
        new["count"], new["multiplicity"] = min(new["multiplicity"], 2.0**40), 1


@entry
def _copy(state: State, notes: Records, kind: int, group: Records) -> None:
    made = 0
    for place in range(len(notes)):
        if notes[place]["kind"] == kind:
            group[made]["multiplicity"] = notes[place]["amount"]
            _describe(state, group[made], notes[place], uniform(state.random))
            made += 1


@entry
def _draw(state: State, notes: Records, kind: int, tallies: Records, group: Records) -> int:
    made = 0
    for which in range(len(tallies)):
        tallies[which]["phase"] = uniform(state.random)
        _aim(tallies[which], state.random)
    for place in range(len(notes)):
        line = notes[place]
        if line["kind"] != kind:
            continue
        tally = tallies[species_of(state, line["row"])]
        tally["reached"] += line["amount"]
        while tally["made"] < tally["size"] and tally["share"] * tally["sum"] <= tally["reached"]:
            new, each = group[made], tally["total"] // tally["size"]
            new["multiplicity"] = each + (tally["made"] < tally["total"] - each * tally["size"])
            # The golden ratio spreads the births of super-individuals evenly over the leap.
            is_whole = tally["total"] == tally["size"]
            tally["phase"] = uniform(state.random) if is_whole else (tally["phase"] + 0.618034) % 1
            _describe(state, new, line, tally["phase"])
            tally["made"], made = tally["made"] + 1, made + 1
            _aim(tally, state.random)
    return made


@entry
def _admit(state: State, newcomers: Records, rows: Integers) -> int:
    population, admitted = state.population, 0
    for place in range(len(newcomers)):
        fetch_row(state, population.free[max(state.status[0]["free_rows"] - 8, 0)])
        new, identity = newcomers[place], NOBODY
        time, parent, many = new["birth_time"], new["parent"], new["multiplicity"]
        if new["cause"] == REPLACED:
            state.status[0]["predecessor"] = parent
        elif parent != NOBODY:
            remember_mother(state, parent)
            identity = population.identity[parent]
            if tags_of(state, parent):
                each, weight = (
                    new["count"] * many / population.multiplicity[parent],
                    new["parent_weight"],
                )
                log_growth(
                    state, parent, SPAWNING, time, weight, weight, NOBODY, new["weight"], each
                )
        if many and within_range(state, new["species"], new["weight"]):
            for _ in range(new["count"]):
                traits = new["species"], new["weight"], new["maturity_weight"]
                rows[admitted] = add_row(state, new["cause"], time, *traits, identity, many)
                admitted += 1
    return admitted
