"""Whole organisms, which the Langevin solver keeps wherever a cell holds too few for its noise."""

import numpy as np
from numpy.typing import NDArray

from abm.arrays import Floats, Integers, Real
from abm.tables import CAUSES, Cause
from analysis.reference.community import GROWTHS, Life
from analysis.reference.equation import EVENTS, Equation
from analysis.reference.grid import HAIR, share_out
from analysis.reference.loops import COUNT, MASS

APART = 2000.0  # in log weight: species are laid end to end, so that one search serves all
MOST_GROWTH = 0.05  # in log weight, in one step
MOST_DEATHS = 0.1  # the share of a species' particles that may die in one step


def cannibalism(equation: Equation, pairs: list[Floats]) -> Floats:
    """The weight and the squared weight of its own species that a hungry predator meets.

    They are for one prey in the whole volume, as [which, species, predator's cell, prey's cell].
    """
    grid, community = equation.grid, equation.community
    found = np.zeros((2, equation.count, grid.size, grid.size))
    for s, rates in enumerate(pairs):
        below, share = grid.bracket(grid.own_w[s])
        for power in (1, 2):
            met = rates * grid.w**power * community.biology.interaction[s, s]
            found[power - 1, s] = met[:, below] * (1 - share) + met[:, below + 1] * share
    return found / community.scenario.volume


class Particles:
    """Organisms with weights of their own, that grow and die at the rates of the cells.

    A `place` is an index into the flattened [species, cell].
    """

    def __init__(
        self, equation: Equation, cannibalism: Floats, random: np.random.Generator
    ) -> None:
        self.equation, self.random = equation, random
        self._cannibalism = cannibalism.reshape(2, -1, equation.grid.size)
        grid, rows = equation.grid, np.arange(equation.count)
        self.unit = 1 / equation.community.scenario.volume  # one organism, as a density
        self.species, self.weight = np.zeros(0, np.int64), np.zeros(0)
        self.store = np.zeros(0)  # of eggs, for a spawning season
        self._nodes = grid.own_w[:-1].ravel()
        self._x = (grid.own_x[:-1] + APART * rows[:, None]).ravel()
        self._edges = (grid.own_edges[:-1, :-1] + APART * rows[:, None]).ravel()
        self._ends = np.array([grid.bottom, grid.stop - 1]) + grid.size * rows
        self._range = np.exp(grid.own_edges[rows, [0 * rows + grid.first, grid.stop]] - HAIR)
        # Those who stop growing at max_weight itself stay there.
        stays = grid.full_grown[rows, grid.stop - 1]
        self._range[1, stays] *= 1 + 3 * HAIR
        self._heaviest = np.where(stays, self._nodes[self._ends[1]], np.inf)
        self._locate()

    def _between(self, weight: Floats) -> tuple[Floats, Integers, Floats]:
        """A weight as the nodes can hold it, the place below it, and the share above."""
        lowest, highest = self._ends[:, self.species]
        held = np.minimum(np.maximum(weight, self._nodes[lowest]), self._nodes[highest])
        below = np.searchsorted(self._x, np.log(held) + (APART * self.species + HAIR)) - 1
        low = self._nodes[below]
        share = (held - low) / (self._nodes[below + 1] - low)
        return held, below, np.where(share > 3 * HAIR, share, 0.0)

    def _locate(self) -> None:
        self.held, self.below, self.share = self._between(self.weight)

    def _cells(self, held: Floats) -> Integers:
        found = np.searchsorted(self._edges, np.log(held) + (APART * self.species + HAIR)) - 1
        return np.minimum(found, self._ends[1, self.species])

    @property
    def cells(self) -> Integers:
        """The place of the cell that each is in."""
        return self._cells(self.held)

    def numbers(self, chosen: NDArray[np.bool_] | slice = slice(None), each: Real = 1.0) -> Floats:
        """The numbers in unit volume, as [species, cell], keeping count and biomass."""
        amounts = self.unit * each
        shared = share_out(self.below[chosen], self.share[chosen], amounts, len(self._nodes))
        return shared.reshape(self.equation.count, -1)

    def stored(self) -> Floats:
        """Each species' stored eggs in unit volume."""
        return self._by_species(self.store)

    def add(self, places: Integers, stores: Floats) -> None:
        """Add one at each of these nodes."""
        self.store = np.append(self.store, stores)
        self.species = np.append(self.species, places // self.equation.grid.size)
        self.weight = np.append(self.weight, self._nodes[places])
        self.held = np.append(self.held, self._nodes[places])
        self.below = np.append(self.below, places)
        self.share = np.append(self.share, np.zeros(len(places)))

    def _keep(self, kept: NDArray[np.bool_]) -> None:
        self.species, self.weight, self.held = (
            self.species[kept],
            self.weight[kept],
            self.held[kept],
        )
        self.below, self.share, self.store = self.below[kept], self.share[kept], self.store[kept]

    def release(self, full: NDArray[np.bool_]) -> tuple[Floats, Floats]:
        """Remove those that lie between `full` nodes, and return their numbers and stores."""
        within = full.take(self.below) & (full.take(self.below + 1) | (self.share == 0))
        found = self.numbers(within), self.numbers(within, self.store[within])
        self._keep(~within)
        return found

    def _at(self, rates: Floats, below: Integers, share: Floats) -> Floats:
        """Rates [kind, species, cell] between the nodes, as [kind, particle]."""
        rates = rates.reshape(len(rates), -1)
        return rates.take(below, axis=1) * (1 - share) + rates.take(below + 1, axis=1) * share

    def pace(self, life: Life) -> float:
        """The steps in unit time for which the rates can be held."""
        if not len(self.species):
            return 0.0
        growth = np.abs(life.growth).sum(axis=0).take(self.below) / self.held
        deaths = np.bincount(self.species, life.deaths.sum(axis=0).take(self.below))
        dying = deaths / np.maximum(np.bincount(self.species), 1)
        return float(max(growth.max() / MOST_GROWTH, dying.max() / MOST_DEATHS))

    def live(self, life: Life, interval: float, ledger: Floats) -> None:
        """Let each grow and perhaps die, at the rates of its weight halfway through."""
        if not len(self.species):
            return
        drift = self._at(life.growth, self.below, self.share).sum(axis=0)
        halfway, below, share = self._between(self.weight + drift * interval / 2)
        cells = self._cells(halfway)
        deaths = life.deaths.reshape(len(life.deaths), -1).take(cells, axis=1)
        mean, variance = (self._at(one, below, share) for one in (life.growth, life.variance))
        if (storing := self.equation.factors.storing).any():
            made = self._at(life.made[None], below, share)[0]
            self.store += interval * storing[self.species] * made
        if self.equation.community.scenario.predation:
            own = self._on_itself(life, cells, below, share)
            for rate, part in zip((deaths[0], mean[0], variance[0]), own, strict=True):
                rate[:] = np.where(rate > part * (1 + 1e-9), rate - part, 0)
        deaths = deaths.cumsum(axis=0)
        lifetime = self.random.standard_exponential(len(below)) / (deaths[-1] + 1e-300)
        dead, lived = lifetime < interval, np.minimum(lifetime, interval)
        fate = Cause.EATEN + (deaths < self.random.random(len(below)) * deaths[-1]).sum(axis=0)

        # Each kind of growth comes in jumps of the one size that has its mean and its variance.
        size = np.divide(variance, mean, out=np.zeros(mean.shape), where=mean != 0)
        expected = np.divide(mean * lived, size, out=np.zeros(mean.shape), where=size != 0)
        jumps = self.random.poisson(np.minimum(expected, 1e12))
        gains = jumps * size * np.maximum(expected / 1e12, 1)
        weight = np.clip(self.weight + gains.sum(axis=0), 1e-300, self._heaviest[self.species])
        low, high = self._range[:, self.species]
        left, before = (weight < low) | (weight >= high), self.held
        self.weight = weight
        self._locate()

        after, gone = np.where(left, weight, self.held), dead | left
        gross = np.abs(gains)
        gains += (after - before - gains.sum(axis=0)) * gross / (gross.sum(axis=0) + 1e-300)
        for cause, gain in zip(GROWTHS, gains, strict=True):
            ledger[:, MASS, cause] += self._by_species(gain)
        acts = self._at(np.array([life.meals + life.breaths]), below, share)[0] * lived
        ledger[:, *EVENTS] += self._by_species(acts + jumps[2] + dead * (fate != Cause.EATEN))
        booked = (self.species * CAUSES + np.where(left, Cause.LEFT, fate))[gone]
        for kind, amount in ((COUNT, None), (MASS, after[gone])):
            lost = np.bincount(booked, amount, len(ledger) * CAUSES)
            ledger[:, kind] -= self.unit * lost.reshape(-1, CAUSES)
        self._keep(~gone)

    def _on_itself(self, life: Life, cells: Integers, below: Integers, share: Floats) -> Floats:
        """What each adds to its own death rate, growth and variance, by being in the sums.

        Nobody eats itself, and for a lone giant that would be the main cause of death.
        """
        community, size = self.equation.community, self.equation.grid.size
        crowding = np.broadcast_to(life.crowding, self.equation.whole.shape)
        counted, eats = np.array([self.below, self.below + 1]), np.array([below, below + 1])
        parts = np.array([1 - self.share, self.share])
        attacks = parts * life.searching.take(counted) * self._cannibalism[0, counted, cells % size]
        deaths = attacks.sum(axis=0) * crowding.take(cells) / self._nodes[cells]
        met = self._cannibalism[:, eats[:, None], counted % size] * (parts * crowding.take(counted))
        kept = np.array([community.gain.take(eats), community.squared_gain.take(eats)])
        kept *= life.searching.take(eats) * np.array([1 - share, share])
        return np.vstack([deaths, (kept * met.sum(axis=2)).sum(axis=1)])

    def _by_species(self, amounts: Floats) -> Floats:
        return self.unit * np.bincount(self.species, amounts, self.equation.count).astype(float)
