"""The border between cells whose numbers are continuous and those that hold whole organisms."""

import numpy as np
from numpy.typing import NDArray

from abm.arrays import Floats, Integers
from abm.tables import Cause
from analysis.reference.community import GROWTHS
from analysis.reference.equation import EVENTS, OFFSPRING, Equation, Flow
from analysis.reference.loops import COUNT, MASS
from analysis.reference.particles import Particles

FEWEST = 6.0  # a cell that falls below this many organisms holds them whole
ENOUGH = 12.0  # until it has this many. The gap keeps it from changing at every step
_ARRIVALS = Cause.BORN, Cause.RECRUITED, Cause.ENTERED


class Border:
    """Which cells are `full`, as [species, cell], and the organisms that cross over.

    A nursery's cells are always full, since the equation keeps their count.
    """

    def __init__(self, equation: Equation, particles: Particles) -> None:
        self.equation, self.particles, self.random = equation, particles, particles.random
        self.full = equation.grid.inside.copy()

    def redraw(self, state: Floats) -> Floats:
        """Move the border, and return the numbers that the drift has carried beyond it."""
        numbers, was = state[: self.equation.count], self.full
        counts = (numbers + self.equation.whole) / self.particles.unit
        self.full = counts >= np.where(was, FEWEST, ENOUGH)
        self.full[:, self.equation.nursed] = True
        return numbers * ~(self.full | was)

    def exchange(self, state: Floats, strays: Floats, flow: Flow, ledger: Floats) -> Floats:
        """Return the change that leaves no numbers beyond the border, and no particles within."""
        equation, particles = self.equation, self.particles
        change, count = np.zeros(state.shape), equation.count
        stores, per_head = equation.stores, equation.stores.per_head(state)
        change[:count], stored = released = particles.release(self.full)
        entrants = change[:count, equation.nursed].sum(axis=1)
        beyond = state[:count] * ~self.full
        if beyond.any():
            strays = self._arrive(state, strays, flow, change, ledger) + beyond - strays
            self._round(strays, per_head, ledger)
            change[:count] *= self.full
            change[:count] -= beyond
        if equation.nursery.any():
            equation.keep_nursery(state, entrants, change, ledger)
        change[stores.rows] = (stored + per_head * (change[:count] - released[0]))[stores.species]
        return change

    def _arrive(
        self, state: Floats, strays: Floats, flow: Flow, change: Floats, ledger: Floats
    ) -> Floats:
        """Draw a Poisson number for each mean number of strays, and return any that are not whole.

        The difference is the noise of whatever brought them: an arrival, or a move from the
        nearest full cell.
        """
        equation, unit = self.equation, self.particles.unit
        drawn, places = strays.copy(), np.flatnonzero(strays > 0)
        if not places.size:
            return drawn
        (species, cells), mean = np.divmod(places, equation.grid.size), strays.take(places)
        rates, squares = self._arrivals(state, flow)
        rates, w = rates.reshape(3, -1)[:, places], equation.w.take(places)
        # The rest of what a cell gains comes by growth.
        arrivals = rates.sum(axis=0) + 1e-300
        arriving = mean * (arrivals / np.maximum(flow.change.take(places), arrivals))
        arriving *= rates.any(axis=0)
        if arriving.any():
            clutch = unit * np.maximum(squares.take(places) / arrivals, 1)
            more = self.random.poisson(arriving / clutch) * clutch - arriving
            drawn.flat[places] += more
            for cause, share in zip(_ARRIVALS, rates / arrivals, strict=True):
                for kind, amount in ((COUNT, more * share), (MASS, more * share * w)):
                    ledger[:, kind, cause] += np.bincount(species, amount, equation.count)

        source, growing = self._nearest_full(species, cells), np.maximum(mean - arriving, 0)
        moved = (self.random.poisson(growing / unit) * unit - growing) * (source >= 0)
        drawn.flat[places] += moved
        np.add.at(change, (species, source), -moved)
        gain = w - equation.w[species, source]
        growth = (flow.life.growth[:, species, source] * np.sign(gain)).argmax(axis=0)
        np.add.at(ledger[:, MASS], (species, np.take(GROWTHS, growth)), moved * gain)
        return drawn

    def _arrivals(self, state: Floats, flow: Flow) -> tuple[Floats, Floats]:
        """The rates of birth, recruitment and entry in each cell, and the variance of their sum."""
        equation, arrivals = self.equation, self.equation.arrivals
        parents = np.maximum(state[: equation.count], 0) + equation.whole  # noise may overdraw
        rates = np.zeros((3, *parents.shape))
        rates[0] = arrivals.hatch(laid := flow.life.laid(parents))
        rates[1], rates[2] = equation.recruits, equation.entering(flow.motion, flow.stencil)
        squares = rates.sum(axis=0) + (equation.clutch - 1) * arrivals.hatch(laid, 2)
        if offspring := equation.community.offspring:
            parents, sources = equation.parents(parents), equation.community.sources
            sources = sources * equation.fertility[-1]
            born = equation.community.inherited(parents @ offspring.number)
            pairs = (parents + sources) @ (offspring.square - offspring.number)
            rates[0] += born
            squares += born + equation.community.inherited(pairs, 2)
        return rates, squares

    def _nearest_full(self, species: Integers, cells: Integers) -> NDArray[np.intp]:
        """The nearest full cell of the same species, or −1."""
        size = self.equation.grid.size
        rows, columns = np.nonzero(self.full)
        full, wanted = np.r_[-size, 3 * size * rows + columns, 2**60], 3 * size * species + cells
        above = np.searchsorted(full, wanted)
        nearest = full[above - (wanted - full[above - 1] <= full[above] - wanted)]
        return np.where(np.abs(nearest - wanted) < size, nearest - 3 * size * species, -1)

    def _round(self, numbers: Floats, stores: Floats, ledger: Floats) -> None:
        """Make particles by systematic sampling: within one of each count, and right on average."""
        equation, unit = self.equation, self.particles.unit
        below = np.cumsum(np.maximum(numbers, 0) / unit, axis=1).round(7)
        whole = np.floor(below + self.random.random((equation.count, 1)))
        whole[:, 1:] -= whole[:, :-1].copy()
        places = np.repeat(np.arange(whole.size), whole.ravel().astype(np.int64))
        self.particles.add(places, stores.take(places))
        # A fraction of an organism is the work of the continuous noise, so it is booked under
        # whichever cause has done the most.
        made, rows = whole * unit - numbers, np.arange(equation.count)
        booked = np.abs(ledger)
        booked[:, *EVENTS] = booked[:, *OFFSPRING] = 0
        for kind, amount in ((COUNT, made), (MASS, made * equation.w[: equation.count])):
            ledger[rows, kind, booked[:, kind].argmax(axis=1)] += amount.sum(axis=1)
