"""The cells in log weight on which every solver works."""

import math
from itertools import pairwise

import numpy as np

from abm.arrays import Floats, Integers
from abm.errors import InputError
from abm.processes import reproduction, start
from abm.processes.arrivals import PowerLaw
from abm.processes.biology import Biology
from abm.scenario import Scenario
from abm.scenario.community import Recruitment

WIDEST = 0.05  # the default spacing where nothing asks for less
USUAL_CELLS = 1800  # over all species: the default spacing widens to keep near this
MOST_PAIRS = 2e8  # of a predator's cell and a prey's cell, at 8 bytes each
GHOSTS = 3  # cells past each end, where leavers land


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
    """Cells that cover the simulated weights, the plankton and the reservoirs.

    The organisms of a cell all weigh what its node does. Cells are even between walls, and a wall
    stands wherever the density may jump. `first` is the first simulated cell, and `stop[species]`
    is one past the last.
    """

    def __init__(self, scenario: Scenario, biology: Biology, coarsening: int = 1) -> None:
        self.spacing = scenario.solver.spacing or coarsening * default_spacing(scenario, biology)
        walls = _walls(scenario, biology, self.spacing)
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
        self.widths = np.diff(self.edges)
        self.size = len(self.widths)
        self.first = self.edge_at(scenario.weights[0])
        tops = [self.edge_at(top) for top in biology.species["max_weight"][:-1]]
        self.stop = np.maximum(tops, self.first + 1)
        cells = np.arange(self.size)
        self.inside = (cells >= self.first) & (cells < self.stop[:, None])

        self.x = self.edges[:-1] + self.widths / 2
        self._meet_single_weights(scenario, biology)
        # The outermost nodes lie past any landing, so that a leaver's weight is booked in full.
        self.x[0] -= 40
        self.x[-1] += 1
        self.w = np.exp(self.x)

    def _meet_single_weights(self, scenario: Scenario, biology: Biology) -> None:
        """Move a node onto a given weight that could not be shared between two nodes."""
        given = np.log(_single_weights(scenario, biology, self.spacing))
        cells = np.searchsorted(self.edges, given + 1e-12, side="right") - 1
        if not (scenario.predation or scenario.respiration or scenario.spawning):
            self.x[cells] = given  # nobody changes weight, so even spacing is worth nothing
        self.x[self.first] = given.min(initial=self.x[self.first])
        last = self.stop.max() - 1
        self.x[last] = given.max(initial=self.x[last])

    def edge_at(self, weight: float) -> int:
        """The edge nearest to a weight."""
        return int(np.abs(self.edges - math.log(weight)).argmin())

    def bracket(self, weights: Floats) -> tuple[Integers, Floats]:
        """The node below each weight, and the share for the node above that keeps its mass."""
        below = np.clip(np.searchsorted(self.w, weights, side="right") - 1, 0, self.size - 2)
        return below, np.clip((weights - self.w[below]) / np.diff(self.w)[below], 0, 1)

    def place(self, species: int, weights: Floats, numbers: Floats) -> Floats:
        """Organisms of given weights, shared between nodes so as to keep number and mass."""
        reach = self.w[self.first], self.w[self.stop[species] - 1]
        below, share = self.bracket(np.clip(weights, *reach))
        lower = np.bincount(below, numbers * (1 - share), self.size)
        return np.add(lower, np.bincount(below + 1, numbers * share, self.size), dtype=float)

    def spread(self, species: int, law: PowerLaw, within: tuple[float, float] | None) -> Floats:
        """The share of a power law in each cell, counting only the weights `within` a range."""
        least, most = within or (0.0, math.inf)
        part = float(law.share_below(most) - law.share_below(least))
        if part <= 0:
            return np.zeros(self.size)
        law = PowerLaw(max(law.low, least), min(law.high, most), law.exponent)
        if math.log(law.high / law.low) < 0.999 * self.spacing:
            return self.place(species, np.array([_mean(law)]), np.array([part]))
        below = law.share_below(np.exp(self.edges))
        below[: self.first + 1], below[self.stop[species] :] = 0, 1
        shares = np.diff(below)
        return part * np.where(shares > 1e-9 * _neighbours(shares), shares, 0)

    def overlap(self, low: Floats | float, high: Floats | float) -> Floats:
        """The share of each cell that lies in a range of weights, or in each of several."""
        lower, upper = (
            np.clip((np.log(end)[..., None] - self.edges[:-1]) / self.widths, 0, 1).round(9)
            for end in (low, high)
        )
        return upper - lower

    def within_cells(self, count: int = 32) -> Floats:
        """Evenly spread points [point, cell], for averaging a rate that may jump."""
        return self.edges[:-1] + (np.arange(count)[:, None] + 0.5) / count * self.widths


def _neighbours(values: Floats) -> Floats:
    return np.maximum(np.roll(values, 1), np.roll(values, -1))


def _mean(law: PowerLaw) -> float:
    shares = (np.arange(64) + 0.5) / 64
    return law.low if law.low == law.high else float(law.quantile(shares).mean())


def _single_weights(scenario: Scenario, biology: Biology, spacing: float) -> Floats:
    """The weights at which organisms start or arrive with less spread than a cell has."""
    laws = [law for _, _, law in starting_laws(scenario, biology)]
    if arrivals := scenario.recruitment:
        laws.append(recruits_law(arrivals))
    found = [[_mean(law) for law in laws if math.log(law.high / law.low) < 0.999 * spacing]]
    found += [entry.weight.tolist() for entry in start.listed(scenario, biology)]
    if scenario.reproduction:
        found += [[reproduction.egg_weight(s, s["log_maturity"]) for s in biology.species[:-1]]]
    return np.concatenate(found)


def recruits_law(recruitment: Recruitment) -> PowerLaw:
    """The weights of recruits."""
    low, high = recruitment.weights or (recruitment.weight or 0.0,) * 2
    return PowerLaw(low, high, recruitment.exponent)


def starting_laws(
    scenario: Scenario, biology: Biology, whole: bool = False
) -> list[tuple[int, float, PowerLaw]]:
    """The species, the count and the weights of each stock. `whole` rounds as the engines do."""
    unrounded = [
        (int(species), counts[species], law, initial.relative)
        for initial, law, counts in start.distributions(scenario, biology)
        for species in np.flatnonzero(counts)
    ]
    stocks = start.stocks(scenario, biology) if whole else unrounded
    found = []
    for species, count, (low, high, exponent), relative in stocks:
        unit = biology.species[species]["maturity_weight"] if relative else 1.0
        found.append((species, float(count), PowerLaw(low * unit, high * unit, exponent)))
    return found


def _walls(scenario: Scenario, biology: Biology, spacing: float) -> list[float]:
    """Where cells must have an edge, then where they should if there is room."""
    needed = [*scenario.weights, *(scenario.lookup("nursery.weights") or ())]
    given = biology.prescribed
    eaters = given["low"][given["is_predator"] | given["is_source"]]
    reach = math.log(eaters.min(initial=scenario.weights[0])) - biology.species["kernel_high"].max()
    wished = [*biology.species["max_weight"], *given["high"], *given["low"]]
    wished = [max(weight, math.exp(max(reach, -400))) for weight in wished]
    if scenario.lookup("maturation.shape") == "step":
        wished += list(biology.species["maturity_weight"][:-1])
    wished += [end for cohort in scenario.cohort for end in cohort.weights or ()]
    laws = [law for _, _, law in starting_laws(scenario, biology) if law.low < law.high]
    wished += [end for law in laws for end in law[:2]]
    wished.append(scenario.bin_edges()[-2])

    walls: list[float] = []
    for weights, room in ((needed, 1e-9), (wished, spacing / 3)):
        for x in np.log(weights):
            if all(abs(x - wall) > room for wall in walls):
                walls.append(x)
    return sorted(walls)
