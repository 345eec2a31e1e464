"""Where on the grid organisms start, and where newcomers arrive."""

from functools import cache

import numpy as np
from scipy import sparse

from abm.arrays import Floats
from abm.biology import start
from abm.biology.power_law import PowerLaw
from analysis.reference.community import Community
from analysis.reference.thresholds import eggs_law, recruits_law, starting_laws

Within = tuple[float, float] | None


def starting_stocks(
    community: Community, within: Within = None, whole: bool = False
) -> list[tuple[int, float, Floats]]:
    """For each stock, its species, its count and the chance that a member is in each cell."""
    found = [
        (species, count, community.grid.spread(species, law, within))
        for species, count, law in starting_laws(community.opening, community.biology, whole)
    ]
    for species, numbers in enumerate(() if community.steady is None else community.steady):
        if total := float(numbers.sum()):
            chosen = community.grid.overlap(*within)[species] if within else 1.0
            found.append((species, total * community.scenario.volume, chosen * numbers / total))
    return found


def starting_numbers(community: Community, within: Within = None, whole: bool = False) -> Floats:
    """The numbers in unit volume at time 0, of those whose weights are `within` a range."""
    grid, (least, most) = community.grid, within or (0, np.inf)
    counts = np.zeros(grid.inside.shape)
    for species, count, chances in starting_stocks(community, within, whole):
        counts[species] += count * chances
    for listed in (*start.listed(community.opening, community.biology), *grid.stored):
        for species in np.unique(listed.species):
            chosen = (listed.species == species) & (listed.weight >= least) & (listed.weight < most)
            counts[species] += grid.place(
                species, listed.weight[chosen], listed.multiplicity[chosen]
            )
    return counts / community.scenario.volume


class Arrivals:
    """Newcomers as [species, cell], counting only those whose weights are `within` a range."""

    def __init__(self, community: Community, within: Within = None) -> None:
        scenario, grid, biology = community.scenario, community.grid, community.biology

        def spread(laws: list[PowerLaw]) -> Floats:
            return np.array([grid.spread(s, law, within) for s, law in enumerate(laws)])

        self.allowed = grid.inside * (grid.overlap(*within) if within else 1.0)
        self.recruits = self.egg = self.newborn = np.zeros(grid.inside.shape)
        if given := scenario.recruitment:
            law = recruits_law(given)
            shares = start.species_shares(scenario, biology, given.species)
            self.recruits = given.rate * shares[:, None] * spread([law] * community.count)
        if scenario.reproduction:
            self.egg = spread([eggs_law(species) for species in biology.species[:-1]])
        self._mutants = None
        if scenario.reproduction and community.mutation is not None:
            self._mutants = _mutant_eggs(community, within)
        if nursery := scenario.nursery:
            law = PowerLaw(*nursery.weights, nursery.exponent)
            self.newborn = spread([law] * community.count)
            if within is None:  # a nursery of one cell must still get all of its newborns
                self.newborn *= grid.overlap(*nursery.weights)
                self.newborn /= self.newborn.sum(axis=1, keepdims=True)

    def hatch(self, laid: Floats, power: int = 1) -> Floats:
        """Where each species' eggs arrive. `power` is as for `Community.inherited`."""
        if self._mutants is None:
            return laid[:, None] * self.egg
        return (self._mutants[power - 1] @ laid).reshape(self.egg.shape)


def _mutant_eggs(community: Community, within: Within) -> list[sparse.csr_array]:
    """The chance [(species, cell), parent] of an egg's place, then that of a pair of siblings.

    An egg has the weight that goes with its parent's class.
    """
    grid, weights = community.grid, [eggs_law(one).low for one in community.biology.species[:-1]]
    spread = cache(lambda s, weight: grid.spread(s, PowerLaw(weight, weight, 0.0), within))
    found = [sparse.lil_array((grid.inside.size, community.count)) for _ in range(2)]
    for parent, own, chance in community.lineages():
        shares = spread(own, weights[parent])
        for cell in np.flatnonzero(shares):
            for power, matrix in enumerate(found, 1):
                matrix[own * grid.size + cell, parent] = chance**power * shares[cell]
    return [matrix.tocsr() for matrix in found]
