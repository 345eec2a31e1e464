"""The rate of change of the numbers in every cell, and its ledger. Every solver is this equation.

The state has a row for each species, then for each resource, store of eggs and tracer.
"""

from typing import NamedTuple

import numpy as np

from abm.arrays import Floats
from abm.biology.factors import Factors
from abm.errors import InputError
from abm.processes.process import Effect
from abm.tables import CAUSES, Cause
from analysis.reference import loops
from analysis.reference.arrivals import Arrivals, starting_numbers
from analysis.reference.community import GROWTHS, Community, Life
from analysis.reference.conditions import steady_factors
from analysis.reference.loops import COUNT, MASS
from analysis.reference.shrinking import Jumps
from analysis.reference.stores import Stores

# Two places in the ledger [species, COUNT or MASS, cause] are spare.
EVENTS = (COUNT, int(Cause.GROWN))
OFFSPRING = (COUNT, int(Cause.SPAWNED))  # by the parent's species, which a mutant's is not
SCARCE = 1e-3  # of an even share of both the count and the biomass: such a cell hardly matters
_DEATHS = slice(int(Cause.EATEN), CAUSES)
_GROWTHS = slice(int(GROWTHS[0]), GROWTHS[-1] + 1)
_CROSSINGS = np.array([Cause.ENTERED, Cause.LEFT, Cause.GROWN])  # a reflection adds only mass


class Tracer(NamedTuple):
    """The members of one cohort that are of one species."""

    cohort: int
    species: int
    births: Arrivals | None  # for a cohort that is tagged at birth


class Motion(NamedTuple):
    """How organisms change weight, as [species, cell]."""

    far: Floats  # the rates of jumps by two cells or more
    near: Floats  # the mean growth that they leave over, by each of GROWTHS
    spread: Floats  # the variance that they leave over, negative if sharing added too much


class Flow(NamedTuple):
    """The equation at one state."""

    change: Floats
    ledger: Floats
    life: Life
    motion: Motion
    stencil: Floats
    losses: Floats  # the rate at which each row's numbers are lost without moving
    replaced: Floats  # by species
    entrants: Floats  # to the nursery, by species

    @property
    def local_rates(self) -> tuple[Floats, Floats, Floats, Floats]:
        """What `Equation.local` needs to apply these rates to other numbers."""
        return self.life.deaths, self.losses, self.motion.near, self.stencil


class Equation:
    """The jump-growth equation, or its expansion to first or second order in the size of a jump.

    Unless it is `traced`, it has no cohorts and no stores of eggs, so is for a steady world.
    """

    def __init__(self, community: Community, solver: str, traced: bool = True) -> None:
        self.community, self.solver = community, solver
        self.grid = grid = community.grid
        scenario, count = community.scenario, community.count
        self.count = count
        self.arrivals = Arrivals(community)
        self.tracers = _tracers(community) if traced else []
        self.tagging = np.zeros(len(self.tracers))  # the share of its births that each now tags
        # The Langevin solver's particles, which eat, are eaten and breed beside the state.
        self.whole = np.zeros(grid.inside.shape)

        foods = len(community.resources.ceiling)
        self.stores = Stores(scenario, count + foods, traced)
        self.food, self.tagged = slice(count, count + foods), slice(self.stores.rows.stop, None)
        self.carried = slice(count + foods, None)  # the rows that go where organisms take them
        carriers = [*self.stores.species, *(one.species for one in self.tracers)]
        self.kinds = np.array([*range(count), *[0] * foods, *carriers])
        self.w = grid.own_w[self.kinds]  # the weight at each row's nodes
        self.w[self.food] = grid.w
        first, stop = grid.bottom[self.kinds], grid.stop[self.kinds]
        if solver == "diffusion":  # a wall below a stock that only grows away would bias its mean
            arrivals = self.arrivals.egg + self.arrivals.recruits + self.arrivals.newborn
            first = np.where(arrivals[self.kinds].any(axis=1), first, grid.first)
        # Nobody spreads out of these rows' [lower, upper] end against the drift.
        self._closed = np.full((len(first), 2), solver == "diffusion")
        self._closed[first > grid.first, 0] = True
        self.rows = np.column_stack([self.kinds, first, stop, first, stop])
        self.rows[self.food, 1:] = 1  # a resource never changes weight
        self.sourced = np.flatnonzero(community.sources)
        if self.sourced.size:
            self.rows[0, 3:] = min(self.sourced[0], first[0]), max(self.sourced[-1] + 1, stop[0])
        self.free = grid.inside[self.kinds] & (np.arange(grid.size) >= first[:, None])
        self.free[self.food] = community.resources.free

        nursery = scenario.lookup("nursery.weights")
        self.nursery = np.array([grid.edge_at(end) for end in nursery] if nursery else [0, 0])
        self.nursed = slice(*self.nursery)
        self._walled = np.zeros(grid.size)
        for wall in self.nursery:
            self._walled[max(wall - 1, 0) : wall + 1] = 1
        self._floor = SCARCE * self.free
        self.clutch = scenario.lookup("reproduction.clutch_size") or 1
        self._prepare_far()
        self.force(steady_factors(community.climate, 0.0))

    def force(self, factors: Factors) -> None:
        """Let these factors hold from now on."""
        community, rates = self.community, self.community.rates
        self.factors = factors
        self._regrowth, self._supply = community.resources.renewal(factors)
        self.recruits = self.arrivals.recruits * factors.recruitment[:-1, None]
        self._spawnings = rates.total(rates.curves * factors.rates[..., None], Effect.SPAWN)
        # What a parent in each [species, cell] makes, as a multiple of `Community.offspring`.
        self.fertility = self._spawnings / (rates.total(rates.curves, Effect.SPAWN) + 1e-300)
        self._sourced_offspring = np.zeros(self.recruits.shape)
        self._spawned = np.zeros((2, 1, self.grid.size))
        if community.offspring:
            chances, moments = self._parents
            self._far[:, :, : self.back - 1] = self._spawnings[:, :, None] * chances
            self._spawned = self._spawnings * moments
            spawned = (community.sources * self.fertility[-1]) @ community.offspring.number
            self._sourced_offspring = spawned * self.arrivals.allowed

    def parents(self, numbers: Floats) -> Floats:
        """Numbers [species, cell], with any sources among them, weighted by their `fertility`."""
        found = numbers[: self.count] * self.fertility[:-1]
        found[0, self.sourced] = numbers[0, self.sourced] * self.fertility[-1, self.sourced]
        return found

    def _prepare_far(self) -> None:
        community, grid, scenario = self.community, self.grid, self.community.scenario
        self.jumping = self.solver not in ("von-foerster", "diffusion")
        breathes = self.jumping and scenario.respiration
        kept = [community.breath] * bool(breathes) + [community.parent] * bool(scenario.spawning)
        self.back = max([1, *(jumps.reach(grid) for jumps in kept)])
        most = community.feeding.efficiencies.max() if self.jumping else 0.0
        reached = [grid.bracket(w * (1 + most), s)[0] for s, w in enumerate(grid.own_w)]
        ahead = (reached - np.arange(grid.size)).max() + 2
        self._far = np.zeros((self.count + 1, grid.size, self.back + ahead + 1))
        landing = np.arange(grid.size)[:, None] + np.arange(self._far.shape[2]) - self.back
        self.landing = landing.clip(0, grid.size - 1)
        self.gains = grid.own_w[:, self.landing] - grid.own_w[..., None]

        def far(jumps: Jumps) -> tuple[Floats, Floats]:
            chances, gains = jumps.far(grid, self.back), self.gains[..., : self.back - 1]
            return chances, np.array([(chances * gains**k).sum(axis=2) for k in (1, 2)])

        self._breaths = far(community.breath) if breathes and self.back > 1 else None
        if scenario.spawning:
            self._parents = far(community.parent)

    def start(self) -> Floats:
        """The state at time 0, before any tagging."""
        state = np.zeros(self.free.shape)
        state[: self.count] = starting_numbers(self.community, whole=self.solver == "langevin")
        state[self.food] = self.community.resources.start
        if self.community.scenario.nursery and not state[: self.count, self.nursed].any():
            raise InputError(
                "nursery.weights holds nobody at time 0, and the solvers cannot keep a nursery "
                "empty. Let [initial] reach into it, or remove [nursery]."
            )
        self.fill_stores(state)
        return state

    def fill_stores(self, state: Floats) -> None:
        """Give the stores of time 0 what the present rates would have, since the last season."""
        if len(species := self.stores.species):
            made = self.community.life(state[: self.count], state[self.food], self.factors).made
            durations = self.community.climate.stored_at_first()[species, None]
            state[self.stores.rows] = durations * made[species] * state[species]

    def scarcity(self, state: Floats, totals: Floats | None = None) -> Floats:
        """The numbers below which a cell matters to neither its row's count nor its biomass."""
        count, biomass = (self.totals(state) if totals is None else totals).T[..., None]
        return np.minimum(count, biomass / self.w) * (SCARCE / self.grid.size) + 1e-200

    def totals(self, state: Floats) -> Floats:
        """The count and the biomass of each row, as [row, COUNT or MASS]."""
        return np.array([state.sum(axis=1), np.vecdot(state, self.w)]).T

    def motion(self, life: Life) -> Motion:
        """Split every change of weight into far jumps, and a mean and a variance of the rest."""
        community, far, near = self.community, self._far, life.growth.copy()
        orders = life.variance[2:] if self.solver == "von-foerster" else life.variance
        spread = orders.sum(axis=0) - self._spawned[1]
        near[2] -= self._spawned[0]
        if self.jumping:
            far = far.copy()
            meals = community.feeding.large_meals(
                life.prey, life.searching, community.growing, far, self.back
            )
            near[0] -= meals[0]
            spread -= meals[1]
        if self._breaths:
            chances, moments = self._breaths
            far[:, :, : self.back - 1] += life.breaths[:, :, None] * chances
            near[1] -= life.breaths * moments[0]
            spread -= life.breaths * moments[1]
        if self.solver == "langevin":  # no noise has a negative variance
            spread = np.maximum(spread, 0)
        if self.sourced.size:  # a source's members travel in the row of the only species
            far[0, self.sourced] = far[-1, self.sourced]
            near[:, 0, self.sourced] = near[:, -1, self.sourced]
            spread[0, self.sourced] = spread[-1, self.sourced]
        return Motion(far, near, spread)

    def with_sources(self, state: Floats) -> Floats:
        """The state, with the members of source reservoirs beside the only species."""
        if not self.sourced.size:
            return state
        state = state.copy()
        state[0] += self.community.sources
        return state

    def stencil(self, motion: Motion, guide: Floats) -> Floats:
        """The rates of moves by one cell, limited so as not to empty a cell of `guide`."""
        # The floor keeps round-off in empty cells from flipping the limiter to and fro.
        limits = self.with_sources(guide + self.scarcity(guide) * self._floor)
        stencil = np.zeros((*guide.shape, 9))
        moments = motion.near.sum(axis=0), motion.spread
        loops.near_rates(*moments, self.rows, self.w, limits, self._walled, self._closed, stencil)
        return stencil

    def flow(self, state: Floats, guide: Floats | None = None) -> Flow:
        """The rate of change. A `guide` fixes the limiter's choices, for differentiating."""
        community, count = self.community, self.count
        present, everyone = np.maximum(state, 0), self.with_sources(state)
        living = present[:count] + self.whole
        life = community.life(living, present[self.food], self.factors, self.stores.total(present))
        motion = self.motion(life)
        stencil = self.stencil(motion, present if guide is None else guide)
        losses = life.deaths.sum(axis=0)[self.kinds]
        losses[self.food] = (self._regrowth + life.grazing) * self.free[self.food]

        change, ledger = self.local(life.deaths, losses, life.growth, stencil, everyone)
        entrants = self.distant(motion.far, everyone, change, ledger)
        laid = ledger[:, *OFFSPRING] = life.laid(living)
        births, spawned = self.arrivals.hatch(laid), np.zeros(1)
        if len(storers := self.stores.species):
            storing = self.factors.storing[storers, None]
            change[self.stores.rows] += storing * life.made[storers] * state[storers]
        if community.offspring:
            spawned = self.parents(state[:count] + self.whole) @ community.offspring.number
            ledger[:, *OFFSPRING] += np.vecdot(spawned, self.arrivals.allowed)
            spawned = community.inherited(spawned)
            births += spawned * self.arrivals.allowed
        if community.scenario.reproduction or community.offspring:
            self.book(Cause.BORN, births, change, ledger)
        if self.sourced.size:
            self.book(Cause.ENTERED, self._sourced_offspring, change, ledger)
        if community.scenario.recruitment:
            self.book(Cause.RECRUITED, self.recruits, change, ledger)
        change[self.food] += self._supply
        acts = (life.meals + life.breaths + self._spawnings)[:count]
        ledger[:, *EVENTS] = (
            np.vecdot(state[:count], acts + losses[:count] - life.deaths[0])
            + ledger[:, COUNT, Cause.RECRUITED]
            + laid / self.clutch
        )

        replaced = entrants = entrants[:count]
        if community.scenario.nursery:
            arriving = births + self.recruits + self._sourced_offspring
            entrants += arriving[:, self.nursed].sum(axis=1)
            entrants += self._near_entrants(motion, everyone)
            entrants = np.maximum(entrants, change[:count, self.nursed].sum(axis=1))
            replaced = self.keep_nursery(state, entrants, change, ledger)
        for row in np.flatnonzero(self.tagging):
            _, s, tagged = self.tracers[row]
            assert tagged is not None
            others = (spawned + self.entering(motion, stencil)) * tagged.allowed
            recruits = tagged.recruits * self.factors.recruitment[:-1, None]
            newcomers = tagged.hatch(laid) + recruits + replaced[:, None] * tagged.newborn
            change[self.tagged][row] += self.tagging[row] * (newcomers + others)[s]
        return Flow(change, ledger, life, motion, stencil, losses, replaced, entrants)

    def local(
        self, deaths: Floats, losses: Floats, growth: Floats, stencil: Floats, numbers: Floats
    ) -> tuple[Floats, Floats]:
        """The change by deaths and by moves of one cell, which is linear, and its ledger."""
        count, w = self.count, self.w
        change, crossed = -losses * numbers, np.zeros((len(numbers), 2, 3))
        loops.near_moves(stencil, self.rows, w, numbers, change, crossed)
        simulated = numbers[:count] * self.grid.inside if self.sourced.size else numbers[:count]
        ledger = np.zeros((count, 2, CAUSES))
        ledger[:, COUNT, _DEATHS] = -np.vecdot(deaths, simulated).T
        ledger[:, MASS, _DEATHS] = -np.vecdot(deaths, simulated * w[:count]).T
        ledger[:, MASS, _GROWTHS] = np.vecdot(growth[:, :count], simulated).T
        self.book_crossings(crossed, ledger)
        return change, ledger

    def distant(self, far: Floats, numbers: Floats, change: Floats, ledger: Floats) -> Floats:
        """Add the far jumps to `change` and `ledger`, and return those into the nursery."""
        crossed, entrants = np.zeros((len(numbers), 2, 3)), np.zeros(len(numbers))
        if self.jumping or self.community.offspring:
            where = far, self.back, self.rows, self.w
            loops.far_moves(*where, numbers, self.nursery, change, crossed, entrants)
            self.book_crossings(crossed, ledger)
        return entrants

    def book_crossings(self, crossed: Floats, ledger: Floats) -> None:
        """Add what the compiled loops found to cross the ends of the range to `ledger`."""
        loops.book_crossings(crossed, _CROSSINGS, ledger)

    def book(self, cause: int, numbers: Floats, change: Floats, ledger: Floats) -> None:
        """Add arrivals, or departures if negative, to `change` and `ledger`."""
        change[: self.count] += numbers
        ledger[:, COUNT, cause] += numbers.sum(axis=1)
        ledger[:, MASS, cause] += np.vecdot(numbers, self.w[: self.count])

    def keep_nursery(
        self, state: Floats, entrants: Floats, change: Floats, ledger: Floats
    ) -> Floats:
        """Replace those who leave and displace for those who enter; return the former."""
        count, cells = self.count, self.nursed
        replaced = entrants - change[:count, cells].sum(axis=1)
        self.book(Cause.REPLACED, replaced[:, None] * self.arrivals.newborn, change, ledger)
        displaced = np.zeros(state.shape)
        displaced[:, cells] = -state[:, cells] * entrants.sum() / state[:count, cells].sum()
        self.book(Cause.DISPLACED, displaced[:count], change, ledger)
        change[self.carried] += displaced[self.carried]
        return replaced

    def _near_entrants(self, motion: Motion, numbers: Floats) -> Floats:
        """Those who cross into the nursery by a jump of less than two cells."""
        (low, high), w, near = self.nursery, self.w[: self.count].T, motion.near[:, : self.count]
        rising, falling = near[0], -near[1:].sum(axis=0)
        if self.solver == "von-foerster":
            rising, falling = np.maximum(rising - falling, 0), np.maximum(falling - rising, 0)
        from_below = rising[:, low - 1] * numbers[: self.count, low - 1] / (w[low] - w[low - 1])
        return from_below + falling[:, high] * numbers[: self.count, high] / (w[high] - w[high - 1])

    def entering(self, motion: Motion, stencil: Floats) -> Floats | float:
        """The arrivals from source reservoirs in each cell."""
        if not self.sourced.size:
            return 0.0
        sources = self.with_sources(np.zeros(self.free.shape))
        change, ledger = np.zeros(sources.shape), np.zeros((self.count, 2, CAUSES))
        self.distant(motion.far, sources, change, ledger)
        first, stop = self.grid.first, self.grid.stop[0]
        change[0, first] += stencil[0, first - 1, 0] * sources[0, first - 1]
        change[0, stop - 1] += stencil[0, stop, 1] * sources[0, stop]
        return change[:1] + self._sourced_offspring


def _tracers(community: Community) -> list[Tracer]:
    names = [species.name for species in community.scenario.all_species()]
    found = []
    for position, cohort in enumerate(community.scenario.cohort):
        births = Arrivals(community, cohort.weights) if cohort.born else None
        chosen = [s for s, name in enumerate(names) if cohort.species in (None, name)]
        found += [Tracer(position, species, births) for species in chosen]
    return found
