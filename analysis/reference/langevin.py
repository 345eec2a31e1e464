"""The Langevin equation of Datta et al., appendix A, with whole organisms in its sparse cells."""

import math
import warnings

import numpy as np

from abm.arrays import Floats, Integers, Records
from analysis.reference import records
from analysis.reference.arrivals import starting_stocks
from analysis.reference.equation import Equation, Flow
from analysis.reference.grid import share_below
from analysis.reference.hybrid import Border
from analysis.reference.kicks import QUIET, Kick
from analysis.reference.negatives import without_negatives
from analysis.reference.particles import Particles, cannibalism
from analysis.reference.stepping import ShortStepper

TURNOVER = 0.4  # the share of a full cell that may move or die in one step
FEWEST_ORGANISMS = 100  # with fewer that eat each other, the user is warned


class Langevin:
    """What the realisations of a scenario share."""

    def __init__(self, equation: Equation) -> None:
        self.equation, self.scenario = equation, equation.community.scenario
        community = equation.community
        self.stocks, self.start = starting_stocks(community, whole=True), equation.start()
        self.pairs = [community.feeding.matrix(s) for s in range(equation.count)]
        self.cannibalism = cannibalism(equation, self.pairs)
        self._warned = False

    def realisation(self, number: int, replicate: int = 0) -> "Path":
        """A realisation at its start. Each `replicate` has other births, meals and deaths."""
        key = [self.scenario.run.seed or 0, number, *[0, replicate] * bool(replicate)]
        return Path(self, np.random.default_rng(key))

    def check_numbers(self, states: Floats) -> None:
        """Warn, once, if a realisation had too few organisms for the approximation."""
        equation = self.equation
        counts = states[:, : equation.count].mean(axis=0) * self.scenario.volume
        nursed, cause = counts[:, equation.nursed], None
        eating = equation.community.biology.interaction[:-1, :-1].any() and self.scenario.predation
        if (nursed * (nursed < 2 * QUIET)).sum() > 0.05 * nursed.sum():
            cause = (
                f"the nursery's cells hold under {2 * QUIET:g} each, and get too little noise, so "
                "the variances are too small"
            )
        elif eating and counts.sum() < FEWEST_ORGANISMS:
            cause = (
                f"there are {counts.sum():.0f} on average. Each feeds on the mean of the others "
                f"and not on one of them, which needs {FEWEST_ORGANISMS} or more"
            )
        if cause and not self._warned:
            self._warned = True
            warnings.warn(
                f"There are too few organisms for the Langevin equation: {cause}. "
                "Raise the volume, or run the individuals.",
                stacklevel=2,
            )


class Path:
    """A realisation, which alternates the drift with the noise of the same interval.

    Between calls of `advance`, the stepper's state counts the particles too.
    """

    def __init__(self, langevin: Langevin, random: np.random.Generator) -> None:
        self.langevin, self.random = langevin, random
        self.equation = equation = langevin.equation
        self.particles = Particles(equation, langevin.cannibalism, random)
        self.border = Border(equation, self.particles)
        self._tell_of_particles()
        state = langevin.start.copy()
        for species, count, chances in langevin.stocks:
            state[species] += _scatter(random, count, chances) * self.particles.unit
        if not state[: equation.count, equation.nursed].sum() > 1e-9 * self.particles.unit:
            state = langevin.start.copy() if equation.nursery.any() else state
        self.stepper = stepper = ShortStepper(equation, np.maximum(state, 0), tolerance=1e-2)
        equation.fill_stores(stepper.state)
        self._recorded: list[tuple[Floats, Integers, Floats]] = []
        self._flow = equation.flow(stepper.state)
        self._exchange(self.border.redraw(stepper.state))
        stepper.ledger[:] = 0
        self._count_particles()

    def advance(self, until: float) -> None:
        """Go on to a time."""
        stepper, equation = self.stepper, self.equation
        stepper.state[: equation.count] = self._continuous
        # The stores of a season that has just closed are empty.
        self.particles.store *= equation.stores.whole[self.particles.species] > 0
        self._flow, owed = equation.flow(stepper.state), 0.0
        # Each step has half of its noise before it and half after, which is second order.
        while (remaining := until - stepper.time) > 0 or owed:
            strays = self.border.redraw(stepper.state)
            step = remaining / max(math.ceil(remaining * self._pace(self._flow)), 1)
            self._kick(owed + step / 2)
            self._exchange(strays)
            stepper.advance(until if step == remaining else stepper.time + step)
            self._flow, owed = stepper.last or self._flow, step / 2
        self._count_particles()

    def _count_particles(self) -> None:
        self._continuous = self.stepper.state[: self.equation.count].copy()
        self.stepper.state[: self.equation.count] += self.equation.whole

    def _pace(self, flow: Flow) -> float:
        """Steps in unit time, for the busiest full cell and for the particles."""
        count, duration = self.equation.count, self.langevin.scenario.run.duration
        rates = flow.losses + flow.stencil[..., 0] + flow.stencil[..., 1]
        rates = rates[:count] + flow.motion.far[:count].sum(axis=2)
        pace = max(rates[self.border.full].max(initial=0) / TURNOVER, 20 / duration)
        return min(max(pace, self.particles.pace(flow.life), 0.5 / self.stepper.step), 1e300)

    def _kick(self, interval: float) -> None:
        stepper, full = self.stepper, self.border.full
        if full.any():
            Kick(stepper, self._flow, full, self.langevin.pairs, self.random, interval).apply()
        self.particles.live(self._flow.life, interval, stepper.ledger)

    def _exchange(self, strays: Floats) -> None:
        stepper = self.stepper
        change = self.border.exchange(stepper.state, strays, self._flow, stepper.ledger)
        stepper.state = without_negatives(self.equation, stepper.state + change, stepper.ledger)
        self._tell_of_particles()

    def _tell_of_particles(self) -> None:
        self.equation.whole = self.particles.numbers()
        self.equation.stores.whole = self.particles.stored()

    def record(self) -> None:
        """Note where everyone is, for `spectra`."""
        self._recorded.append((self._continuous, self.particles.cells, self.particles.held))

    def spectra(self, realisation: int) -> Records:
        """The spectra table. Where a bin's edge cuts a cell, its members fall either way by chance.

        To divide them in fixed shares would take away up to half of that cell's variance.
        """
        community, grid = self.equation.community, self.equation.grid
        scenario, numbers = community.scenario, np.array([one[0] for one in self._recorded])
        times, edges = scenario.run.record_times(), np.log(scenario.bin_edges())
        rows = records.spectra(community, times, numbers, realisation)
        table = rows.reshape(len(times), community.count, -1)
        for s in range(community.count):
            shares = np.diff(share_below(edges, grid.lows[s, :, None], grid.highs[s, :, None]))
            cut = grid.inside[s] & (shares.max(axis=1) < 1)
            cells, bins = np.nonzero(shares * cut[:, None])
            # Dirichlet shares have the variance of a multinomial, and are never negative.
            counts, share = numbers[:, s, cells] * scenario.volume, shares[cells, bins]
            drawn = self.random.standard_gamma(np.maximum(counts - 1, 1) * share) + 1e-300
            more = counts * (drawn / (drawn @ (cells[:, None] == cells)) - share)
            into = bins[:, None] == np.arange(len(edges) - 1)
            for name, size in (("count", 1.0), ("biomass", grid.own_w[s, cells])):
                even = table[name][:, s]
                found = np.maximum(even + (more * size) @ into, 0)
                even[:] = found * (even.sum(axis=1) / (found.sum(axis=1) + 1e-300))[:, None]
        for at, (_, places, weights) in zip(table, self._recorded, strict=True):
            x = self.random.uniform(grid.lows.take(places), grid.highs.take(places))
            where = places // grid.size, np.searchsorted(edges[1:-1], x)
            np.add.at(at["count"], where, 1)
            np.add.at(at["biomass"], where, weights)
        return rows


def _scatter(random: np.random.Generator, count: float, chances: Floats) -> Floats:
    """How far `count` independent draws fall from their mean in each cell."""
    draws, cells = round(min(count, 1e15)), np.flatnonzero(chances)
    found = np.zeros(len(chances))
    if draws and cells.size:
        shares = chances[cells] / chances.sum()
        found[cells] = (random.multinomial(draws, shares) - draws * shares) * (count / draws) ** 0.5
    return found
