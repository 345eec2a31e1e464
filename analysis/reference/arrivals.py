"""Where on the grid organisms start, and where newcomers arrive."""

import numpy as np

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
        if nursery := scenario.nursery:
            law = PowerLaw(*nursery.weights, nursery.exponent)
            self.newborn = spread([law] * community.count)
            if within is None:  # a nursery of one cell must still get all of its newborns
                self.newborn *= grid.overlap(*nursery.weights)
                self.newborn /= self.newborn.sum(axis=1, keepdims=True)
