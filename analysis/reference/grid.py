"""The cells in log weight on which every solver works."""

import math
from collections.abc import Callable
from functools import cached_property
from itertools import pairwise

import numpy as np

from abm.arrays import Floats, Integers, Real
from abm.biology.parameters import Biology
from abm.biology.quadrature import Quadrature
from abm.biology.snapshots import mean_of
from abm.biology.start import Law
from abm.errors import InputError
from abm.scenario import Scenario
from abm.scenario.targets import Target, target_of
from analysis.reference.thresholds import Thresholds, as_one_weight, changes_weight, thresholds_of

WIDEST = 0.05  # the default spacing where nothing asks for less
USUAL_CELLS = 1800  # over all species: the default spacing widens to keep near this
MOST_PAIRS = 2e8  # of a predator's cell and a prey's cell, at 8 bytes each
GHOSTS = 3  # cells past each end, where leavers land
ROOM = 1 / 3  # the narrowest cell that is made for a jump, as a share of the spacing
GRADING = 0.25  # the log of the ratio of neighbouring widths, where cells are drawn together
HAIR = 1e-9  # log weights closer than this are the same


def default_spacing(scenario: Scenario, biology: Biology) -> float:
    """A spacing that resolves the scenario's narrowest feature and fits the recorded bins."""
    species = biology.species[:-1]
    wanted = [WIDEST, scenario.output.bin_width / 2]
    if scenario.predation:
        wanted.append(species["kernel_width"].min() / 8)
    if scenario.switching:
        wanted.append(scenario.switching.window / 3)
    ranges = [scenario.weights, scenario.lookup("nursery.weights")]
    ranges += [part.weights for part in scenario.reservoir if "source" in part.roles]
    wanted += [math.log(pair[1] / pair[0]) / 5 for pair in ranges if pair]
    wanted += [math.log(c.weights[1] / c.weights[0]) / 8 for c in scenario.cohort if c.weights]
    span = math.log(scenario.weights[1] / scenario.weights[0])
    affordable = min(span * max(len(species), 2) / USUAL_CELLS, 2.5 * WIDEST)
    spacing, width = max(min(wanted), affordable), scenario.output.bin_width
    return width / max(round(width / spacing), 1) if width > spacing / 1.5 else spacing


class Grid:
    """Cells that cover the simulated weights, the resources and the reservoirs.

    The organisms of a cell all weigh what its node does. Cells are even between walls, and a wall
    stands wherever the density of every species may jump. Each species then has the same cells
    slid by up to half a cell onto thresholds of its own, so more species need no more cells.

    `edges`, `x` and `w` are the common cells, in which prey are met. `own_edges`, `own_x` and
    `own_w` have a row for each species and a last, the common one, for the reservoirs. `first` is
    the first simulated cell, `bottom[species]` the first that can be reached, and `stop[species]`
    is one past the last.
    """

    def __init__(self, scenario: Scenario, biology: Biology, coarsening: int = 1) -> None:
        self.spacing = scenario.solver.spacing or coarsening * default_spacing(scenario, biology)
        self._species = biology.species
        self.stored = mean_of(scenario, biology, self.spacing)  # of a run that this starts from
        self.thresholds = thresholds_of(scenario, biology, self.spacing, self.stored)
        walls = _walls(scenario, biology, self.thresholds, self.spacing)
        simulated = math.log(scenario.weights[1] / scenario.weights[0])
        pairs = len(biology.species) * simulated * (walls[-1] - walls[0]) / self.spacing**2 / 2
        if pairs > MOST_PAIRS:
            raise InputError(
                f"solver.spacing: cells of {self.spacing:g} in log weight make {pairs:.1g} pairs "
                f"of predator and prey, and the most is {MOST_PAIRS:.0g}. "
                f"Set it to {1.1 * self.spacing * math.sqrt(pairs / MOST_PAIRS):.2g} or more."
            )
        beyond = self.spacing * np.arange(GHOSTS + 1)
        pieces = [
            np.linspace(a, b, max(math.ceil((b - a) / self.spacing - 1e-3), 1), endpoint=False)
            for a, b in pairwise(walls)
        ]
        self.edges = np.concatenate([walls[0] - beyond[:0:-1], *pieces, walls[-1] + beyond])
        self.size = len(self.edges) - 1
        self.first = self.edge_at(scenario.weights[0])

        count = len(self.thresholds)
        self.own_edges = np.tile(self.edges, (count + 1, 1))
        self.own_x = (self.own_edges[:, :-1] + self.own_edges[:, 1:]) / 2
        self.bottom, self.stop = np.zeros((2, count), np.int64)
        self.full_grown = np.zeros((count + 1, self.size), bool)  # the cell where growth stops
        fixed = [self.first, *map(self.edge_at, scenario.lookup("nursery.weights") or ())]
        for s in range(count):
            self._fit(s, fixed, changes_weight(scenario))
        self._alike = bool((self.own_x[:-1] == self.own_x[0]).all())
        if self._alike:
            self.own_edges[-1], self.own_x[-1] = self.own_edges[0], self.own_x[0]
        cells = np.arange(self.size)
        self.inside = (cells >= self.first) & (cells < self.stop[:, None])

        # Where in each cell its organisms lie: all over it, unless they have stopped growing.
        self.lows = np.where(self.full_grown, self.own_x - 1e-7, -np.inf)
        self.highs = np.where(self.full_grown, self.own_x + 1e-7, np.inf)
        self.lows = np.maximum(self.lows, self.own_edges[:, :-1])[:-1]
        self.highs = np.minimum(self.highs, self.own_edges[:, 1:])[:-1]
        # The outermost nodes lie past any landing, so that a leaver's weight is booked in full.
        self.own_x[:, 0] -= 40
        self.own_x[:, -1] += 1
        self.own_w = np.exp(self.own_x)
        self.edges, self.x, self.w = self.own_edges[-1], self.own_x[-1], self.own_w[-1]
        self.widths = np.diff(self.edges)
        self._below, self._share = self.bracket(self.own_w[:-1])
        self._below += self.size * np.arange(count)[:, None]

    def _fit(self, s: int, fixed: list[int], moving: bool) -> None:
        """Slide a species' cells onto its thresholds, and move nodes to its single weights."""
        own = self.thresholds[s]
        common = self.own_edges[s] = self._graded(own, max(fixed))
        held = {edge: common[edge] for edge in fixed}

        def hold(x: float, room: float) -> int | None:
            near = int(np.searchsorted(common, x))
            edges = sorted({near - 1, near} - held.keys(), key=lambda edge: abs(common[edge] - x))
            if not edges or any(
                abs(x - at) <= room or (edge < edges[0]) != (at < x) for edge, at in held.items()
            ):
                return None
            held[edges[0]] = x
            return edges[0]

        stop = self.stop[s] = hold(own.top, HAIR) or max(max(fixed), self.first + 1)
        held.setdefault(stop, own.top)
        for x in (*(x for x, _ in own.pins), *own.jumps):
            hold(x, ROOM * self.spacing - HAIR)
        order = sorted(held)
        shifts = np.array([held[edge] - common[edge] for edge in order])
        edges, nodes = self.own_edges[s], self.own_x[s]
        edges += np.interp(common, common[order], shifts * (np.abs(shifts) > HAIR))
        nodes[:] = (edges[:-1] + edges[1:]) / 2

        def cell_of(x: Real) -> Integers:
            return np.asarray(np.clip(np.searchsorted(edges, x) - 1, self.first, stop - 1))

        bottom = self.bottom[s] = cell_of(own.floor + HAIR)
        if not moving:  # even spacing is then worth nothing
            nodes[cell_of(own.singles + HAIR)] = own.singles
        nodes[bottom] = own.singles.min(initial=nodes[bottom])
        nodes[stop - 1] = own.singles.max(initial=nodes[stop - 1])
        for x, side in reversed(own.pins):
            cell = cell_of(x + side * HAIR)
            nodes[cell], self.full_grown[s, cell] = x, x == own.full_size
            # The full-grown are drawn from the next cell as if the edge were halfway.
            if x == own.full_size and (edge := int(cell) + (side > 0)) not in held:
                edges[edge] = (nodes[edge - 1] + nodes[edge]) / 2

    def _graded(self, own: Thresholds, lowest: int) -> Floats:
        """The common edges, drawn together where growth all but stops before organisms leave."""
        edges, top = self.edges.copy(), int(np.abs(self.edges - own.top).argmin())
        slow = self.spacing / GRADING  # within this of the end, a cell takes too long to cross
        if own.lingering >= slow:
            return edges
        count = min(math.ceil(math.log(slow / own.lingering) / GRADING), (top - lowest) // 3)
        if count < 3:
            return edges
        # With too few cells to spare, they narrow faster, and so begin later.
        slow = min(slow, self.spacing * count / math.log(slow / own.lingering))
        graded = own.top + own.lingering - np.geomspace(slow, own.lingering, count + 1)
        edges[lowest : top - count] = np.linspace(
            edges[lowest], graded[0], top - count - lowest + 1
        )[:-1]
        edges[top - count : top + 2] = *graded, 2 * own.top - graded[-2]
        return edges

    def edge_at(self, weight: float) -> int:
        """The edge nearest to a weight."""
        return int(np.abs(self.edges - math.log(weight)).argmin())

    def bracket(self, weights: Floats, species: int = -1) -> tuple[Integers, Floats]:
        """The node below each weight, and the share for the node above that keeps its mass."""
        nodes = self.own_w[species]
        below = np.clip(np.searchsorted(nodes, weights, side="right") - 1, 0, self.size - 2)
        return below, np.clip((weights - nodes[below]) / np.diff(nodes)[below], 0, 1)

    def to_common(self, numbers: Floats) -> Floats:
        """Numbers [species, cell] moved to the common nodes, keeping count and biomass."""
        if self._alike:
            return numbers
        return share_out(self._below, self._share, numbers, numbers.size).reshape(numbers.shape)

    def from_common(self, rates: Floats) -> Floats:
        """Death rates [species, common cell] at the own nodes, keeping the biomass that dies."""
        if self._alike:
            return rates
        losses, below = rates * self.w, self._below
        lost = (1 - self._share) * losses.take(below) + self._share * losses.take(below + 1)
        return lost / self.own_w[:-1]

    def place(self, species: int, weights: Floats, numbers: Floats) -> Floats:
        """Organisms of given weights, shared between nodes so as to keep number and mass."""
        reach = self.own_w[species, [self.bottom[species], self.stop[species] - 1]]
        below, share = self.bracket(np.clip(weights, *reach), species)
        return share_out(below, share.round(12), numbers, self.size)

    def spread(self, species: int, law: Law, within: tuple[float, float] | None) -> Floats:
        """The share of a distribution in each cell, counting only the weights `within` a range."""
        least, most = within or (0.0, math.inf)
        part = float(law.shares(np.array([least, most]))[0])
        if part <= 0:
            return np.zeros(self.size)
        law = law.between(least, most)
        if weight := as_one_weight(law, self.spacing):
            return self.place(species, np.array([weight]), np.array([part]))
        edges = np.exp(self.own_edges[species])
        edges[: self.bottom[species] + 1], edges[self.stop[species] :] = 0, np.inf
        shares = law.shares(edges)
        return part * np.where(shares > 1e-9 * _neighbours(shares), shares, 0)

    def overlap(self, low: Real, high: Real, species: int | slice = slice(None)) -> Floats:
        """The share of each cell in a range of weights; or for one species, in each of several."""
        cells = self.lows[species], self.highs[species]
        lower, upper = (share_below(np.log(end)[..., None], *cells) for end in (low, high))
        return upper - lower

    def mean(self, species: int, rate: Callable[[Floats], Real]) -> Floats:
        """The mean of `rate(x)` over each of a species' cells. It may jump at the `knots`."""
        cells = self._quadratures[species]
        return cells.mean(rate(cells.x))

    @cached_property
    def _quadratures(self) -> list[Quadrature]:
        # A mean is taken evenly about the node, which is not always in the middle of its cell.
        lows, highs = self.own_edges[:, :-1], self.own_edges[:, 1:]
        x = self.own_x.clip(lows, highs)
        half = np.minimum(x - lows, highs - x).clip(min=HAIR)
        knots = [*(own.knots for own in self.thresholds), np.zeros(0)]
        return list(map(Quadrature, (x - half).clip(min=lows), (x + half).clip(max=highs), knots))


def share_below(x: Floats, lows: Floats, highs: Floats) -> Floats:
    """The share of each interval that is below x, without the slivers that round-off leaves."""
    return np.where(
        x > highs - HAIR, 1.0, np.where(x < lows + HAIR, 0, (x - lows) / (highs - lows))
    )


def share_out(below: Integers, share: Floats, numbers: Real, size: int) -> Floats:
    """Sum numbers into `size` nodes: a `share` of each above the node `below`, the rest on it."""
    lower = np.bincount(below.ravel(), (numbers * (1 - share)).ravel(), size)
    upper = np.bincount(below.ravel() + 1, (numbers * share).ravel(), size)
    return np.add(lower, upper, dtype=float)


def _neighbours(values: Floats) -> Floats:
    return np.maximum(np.roll(values, 1), np.roll(values, -1))


def _walls(
    scenario: Scenario, biology: Biology, thresholds: list[Thresholds], spacing: float
) -> list[float]:
    """Where cells must have an edge, then where they should if there is room."""
    needed = np.log([*scenario.weights, *(scenario.lookup("nursery.weights") or ())]).tolist()
    each = [[own.top, *(x for x, _ in own.pins), *own.jumps] for own in thresholds]
    shared = set.intersection(*map(set, each))
    wished = [x for x in each[0] if x in shared]
    if scenario.spawning:  # offspring are spread over the common cells, so none should slide
        wished += [x for own in each for x in own]
    given = biology.prescribed
    eaters = given["low"][given["is_predator"] | given["is_source"]]
    reach = math.log(eaters.min(initial=scenario.weights[0])) - biology.species["kernel_high"].max()
    wished += [max(x, reach, -400) for x in (*given["log_high"], *given["log_low"])]
    # A resource that is away from its capacity changes even where nobody reaches it.
    moved = {target_of(scenario, one.setting, one.species) for one in scenario.forcing}
    for one in scenario.all_resources().values():
        forced = moved & {Target("capacity"), Target("capacity", entry=one.name)}
        if one.initial or (one.regrowth and (forced or scenario.lookup("temperature.capacity"))):
            wished.append(math.log(one.weights[0]))

    walls: list[float] = []
    for places, room in ((needed, HAIR), (wished, ROOM * spacing)):
        for x in places:
            if all(abs(x - wall) > room for wall in walls):
                walls.append(x)
    return sorted(walls)
