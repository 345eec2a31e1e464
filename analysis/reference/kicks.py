"""Gaussian noise on the jumps of the cells that hold many organisms."""

import numpy as np
from numpy.typing import NDArray

from abm.arrays import Floats
from abm.tables import CAUSES, Cause
from analysis.reference import loops
from analysis.reference.community import GROWTHS
from analysis.reference.equation import Flow
from analysis.reference.loops import MASS
from analysis.reference.stepping import Stepper

QUIET = (
    3.0  # noise would drive fewer organisms than this below 0. Only a nursery's cells are so thin
)


class Kick:
    """The departure of every kind of event from its mean number, over one interval."""

    def __init__(
        self,
        stepper: Stepper,
        flow: Flow,
        full: NDArray[np.bool_],
        pairs: list[Floats],
        random: np.random.Generator,
        interval: float,
    ) -> None:
        self.equation = equation = stepper.equation
        self.community, self.pairs = equation.community, pairs
        self.stepper, self.flow, self.random = stepper, flow, random
        volume, count = self.community.scenario.volume, equation.count
        self.scale = interval / volume
        # Cells outside the range take any noise, since nothing there can go negative.
        full = full | ~equation.grid.inside
        self.numbers = equation.with_sources(stepper.state)[:count] * full
        self.noisy = full & ((self.numbers * volume >= QUIET) | ~equation.grid.inside)
        self.change, self.ledger = np.zeros(stepper.state.shape), np.zeros((count, 2, CAUSES))
        self.entrants = np.zeros(count)

    def draw(self, rates: Floats) -> Floats:
        """The noise of Poisson events with these rates in unit volume."""
        noise, happens = np.zeros(rates.shape), rates > 0
        spread = np.sqrt(rates[happens] * self.scale)
        noise[happens] = spread * self.random.standard_normal(len(spread))
        return noise

    def apply(self) -> None:
        """Add the noise to the stepper's state and ledger."""
        equation, stepper, life = self.equation, self.stepper, self.flow.life
        # By each of GROWTHS: the noise in weight that other cells feel too, and its variance.
        shared = np.zeros((2, len(GROWTHS), *self.numbers.shape))
        deaths = life.deaths * self.numbers * self.noisy
        if self.community.scenario.predation:
            deaths[0] -= self._meals(shared[:, 0]) * self.numbers * self.noisy
        for cause, dying in enumerate(self.draw(deaths), Cause.EATEN):
            equation.book(cause, -dying, self.change, self.ledger)
        self._arrivals(shared[:, 2])
        unshared = life.variance[:, : equation.count] * self.numbers - shared[1]
        self._moves(shared[0] + self.draw(unshared))
        if self.community.scenario.nursery:
            equation.keep_nursery(stepper.state, self.entrants, self.change, self.ledger)
            self._nursery()
        stores, more = equation.stores, self.change[: equation.count]
        self.change[stores.rows] = (stores.per_head(stepper.state) * more)[stores.species]
        stepper.ledger += self.ledger
        stepper.state = stepper.state + self.change

    def _meals(self, shared: Floats) -> Floats:
        """Meals of simulated prey, which join two cells. Returns the death rate that they cover."""
        community, life, grid = self.community, self.flow.life, self.equation.grid
        held = np.flatnonzero((self.numbers * grid.inside).any(axis=0))
        cells = slice(held[0], held[-1] + 1) if held.size else slice(0)
        edible = (self.numbers * self.noisy * life.crowding * grid.inside)[:, cells]
        eaten, covered = np.zeros((2, *self.numbers.shape))
        for s, pairs in enumerate(self.pairs):
            taste = community.biology.interaction[s, :-1, None]
            hunters = (self.numbers[s] * life.searching[s] * grid.inside[s])[cells]
            attacks = hunters[:, None] * pairs[cells, cells]
            menu = taste * edible
            meals = attacks * menu.sum(axis=0)
            noise, risk = self.draw(meals), attacks.sum(axis=0)
            gain = (community.growing[s] * community.biology.species["efficiency"][s])[cells]
            shared[0, s, cells] = gain * (noise @ grid.w[cells])
            shared[1, s, cells] = gain**2 * (meals @ grid.w[cells] ** 2)
            eaten[:, cells] += self._divide(noise.sum(axis=0), menu * risk)
            covered[:, cells] += taste * risk
        self.equation.book(Cause.EATEN, -eaten, self.change, self.ledger)
        return covered * life.crowding * grid.inside

    def _divide(self, total: Floats, rates: Floats) -> Floats:
        """The noise of each row of events, given that of their sum."""
        free = self.draw(rates) if len(rates) > 1 else np.zeros(rates.shape)
        return free + rates / (rates.sum(axis=0) + 1e-300) * (total - free.sum(axis=0))

    def _arrivals(self, shared: Floats) -> None:
        equation, community, arrivals = self.equation, self.community, self.equation.arrivals
        laid = self.flow.life.laid(self.numbers + equation.whole)
        eggs = arrivals.hatch(laid) * self.noisy
        if community.mutation is None:
            # An egg that is shared between two nodes goes to one or the other, with all its clutch.
            born = self.draw(eggs * equation.clutch)
        else:  # a clutch is laid together, but each egg mutates alone
            together = arrivals.hatch(self.draw(laid * (equation.clutch - 1)))
            born = self.draw(eggs) + together * self.noisy
        if offspring := community.offspring:
            unlinked = (
                equation.parents(equation.whole) @ offspring.square * self.noisy * arrivals.allowed
            )
            spawned = self.draw(unlinked)
            for s, parents in enumerate(equation.parents(self.numbers)):
                rates = parents[:, None] * offspring.square * (self.noisy * arrivals.allowed)[s]
                noise = self.draw(rates)
                spawned[s] += noise.sum(axis=0)
                shared[0, s] = -np.vecdot(noise, offspring.cost)
                shared[1, s] = np.vecdot(rates, offspring.cost**2)
            born += self._mutants(spawned, offspring.number)
        recruits = self.draw(equation.recruits * self.noisy)
        equation.book(Cause.BORN, born, self.change, self.ledger)
        equation.book(Cause.RECRUITED, recruits, self.change, self.ledger)
        self.entrants += (born + recruits)[:, equation.nursed].sum(axis=1)

    def _mutants(self, spawned: Floats, number: Floats) -> Floats:
        """The noise in offspring by their own class, given it by their parent's."""
        equation, chances = self.equation, self.community.mutation
        if chances is None:
            return spawned
        rates = equation.parents(self.numbers + equation.whole) @ number
        free = self.draw(chances[..., None] * rates[:, None])  # [parent, offspring, cell]
        # Where `spawned` has the noise of a parent's offspring, it takes the place of their sum's.
        known = spawned - free.sum(axis=1) * self.noisy
        return (free.sum(axis=0) + chances.T @ known) * self.noisy * equation.arrivals.allowed

    def _moves(self, grown: Floats) -> None:
        """Move organisms between cells, so that each cell's members gain the weight `grown`."""
        equation, grid, motion = self.equation, self.equation.grid, self.flow.motion
        count, back, gains = equation.count, equation.back, equation.gains[:-1]
        if not motion.spread.any() and not motion.far.any():
            return
        rates = motion.far[:count].copy()
        inner = slice(1, -1)
        # The variance of the small jumps goes the way that they do, as far as the drift allows.
        drift, spread = motion.near.sum(axis=0)[:count, inner], motion.spread[:count, inner]
        above, below = gains[:, inner, back + 1], -gains[:, inner, back - 1]
        step = np.where(drift > 0, above, below)
        onward = np.minimum(spread, np.abs(drift) * step)
        either = (spread - onward) / (above + below)
        rates[:, inner, back + 1] = either / above + (drift > 0) * onward / above**2
        rates[:, inner, back - 1] = either / below + (drift < 0) * onward / below**2
        rates *= (self.numbers * self.noisy)[..., None] * self.noisy[:, equation.landing]
        moves = self.draw(rates)

        # A cell that has lost some of its moves to quiet neighbours gains less noise in weight.
        variance = np.vecdot(rates, gains**2)
        wanted = self.flow.life.variance[:, :count].sum(axis=0) * self.numbers
        grown = grown * np.sqrt(np.minimum(variance / (wanted + 1e-300), 1))
        lacking = (grown.sum(axis=0) - np.vecdot(moves, gains)) / (variance + 1e-300)
        moves += rates * gains * (lacking * grid.inside)[..., None]  # a source has no `grown`
        self._evening(moves, onward, drift, step)

        self.ledger[:, MASS, GROWTHS] += np.vecdot(grown, grid.inside.astype(float)).T
        crossed, everyone = np.zeros((count, 2, 3)), np.ones(self.numbers.shape)
        where = moves, back, equation.rows[:count], equation.w, everyone, equation.nursery
        loops.far_moves(*where, self.change, crossed, self.entrants)
        equation.book_crossings(crossed, self.ledger)

    def _evening(self, moves: Floats, onward: Floats, drift: Floats, step: Floats) -> None:
        """Put back the scatter between neighbours that the third-order scheme smooths away."""
        back, gains, inner = self.equation.back, self.equation.gains[:-1], slice(1, -1)
        full = self.noisy & self.equation.grid.inside
        excess = (np.abs(drift) * step - onward) / step**2 * self.numbers[:, inner]
        noise = self.draw(excess / 6 * (full[:, :-2] & full[:, inner] & full[:, 2:]))
        above, below = gains[:, inner, back + 1], -gains[:, inner, back - 1]
        moves[:, inner, back + 1] += noise * 2 * below / (above + below)
        moves[:, inner, back - 1] += noise * 2 * above / (above + below)
        if self.equation.sourced.size:  # a source's members enter one by one, however small a meal
            entering = self.draw(excess * ~self.equation.grid.inside[:, inner])
            moves[:, inner, back + 1] += entering * (drift > 0) * full[:, 2:]
            moves[:, inner, back - 1] += entering * (drift < 0) * full[:, :-2]

    def _nursery(self) -> None:
        """The chance in a newborn's weight, and in who is displaced."""
        equation, nursed = self.equation, self.equation.nursed
        newborn = self.flow.replaced[:, None] * equation.arrivals.newborn * self.noisy
        born = np.array([self._divide(np.zeros(1), row[:, None])[:, 0] for row in newborn])
        equation.book(Cause.REPLACED, born, self.change, self.ledger)
        members = np.zeros(self.numbers.shape)
        members[:, nursed] = self.numbers[:, nursed]
        rates = members * self.noisy * self.flow.entrants.sum() / members.sum()
        displaced = self._divide(np.zeros(1), rates.reshape(-1, 1)).reshape(rates.shape)
        equation.book(Cause.DISPLACED, -displaced, self.change, self.ledger)
