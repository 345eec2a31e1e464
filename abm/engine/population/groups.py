"""Sorts species into groups whose rates are alike, each of which gets its own size classes.

The exact method bounds the rates of a class by those of its fastest species, which wastes proposals
on the slower ones. Groups affect only the speed, so rough rates will do here.
"""

import math
from functools import partial

import numpy as np

from abm.arrays import Floats, Integers
from abm.biology.parameters import Biology
from abm.biology.prescribed import density
from abm.biology.rates import rate_bounds
from abm.processes.curves import extremes
from abm.processes.kernels import preference_bounds
from abm.processes.predation import search_rate
from abm.processes.process import Field

ALIKE = 1.6  # the factor by which a species' rates may differ from those of its group's first
MOST_GROUPS, MOST_CLASSES = 12, 1500  # since each rebuilding of the bounds visits them all
_FAR = 1e3  # any greater factor counts as this


def groups_of(biology: Biology, edges: Floats) -> Integers:
    """Each species' group, for size classes with these edges in log weight.

    The species least like any group starts the next (Gonzalez 1985).
    """
    count = len(biology.species) - 1
    groups = np.zeros(count, np.int64)
    if count == 1:
        return groups
    present = edges[:-1] < np.log(biology.species["max_weight"][:-1, None])
    interaction = biology.interaction[:-1, :-1]
    thetas = np.log(np.hstack([interaction, interaction.T]) + interaction.max() / _FAR + 1e-300)
    with np.errstate(all="ignore"):
        rates = [
            np.array([of(biology, which, edges) for which in range(count)])
            for of in (_predation_rates, _other_rates)
        ]

    def distances(first: int) -> Floats:
        shared = present & present[first]
        sizes = np.maximum(shared.sum(axis=1), 1)
        wastes = [(_log_waste(part, part[first]) * shared).sum(axis=1) / sizes for part in rates]
        return np.max([*wastes, np.abs(thetas - thetas[first]).max(axis=1)], axis=0)

    nearest = distances(0)
    for group in range(1, min(MOST_GROUPS, MOST_CLASSES // len(edges))):
        if nearest.max() <= math.log(ALIKE):
            break
        new = distances(int(nearest.argmax()))
        groups[new < nearest] = group
        nearest = np.minimum(nearest, new)
    return groups


def _log_waste(rates: Floats, others: Floats) -> Floats:
    """ln of the bound that two species would share, over the rate of the slower, at each size."""
    with np.errstate(all="ignore"):
        slower = np.minimum(rates.sum(axis=-1), others.sum(axis=-1))
        waste = np.maximum(rates, others).sum(axis=-1) / slower
    return np.log(np.nan_to_num(waste, nan=1).clip(1, _FAR))


def _encounters(biology: Biology, which: int, edges: Floats, prey_edges: Floats) -> Floats:
    """The search rate times the kernel, by [size, size of prey]."""
    species, low, high = biology.species[which], edges[:-1, None], edges[1:, None]
    search = extremes(partial(search_rate, species, biology.points), low, high)[1]
    ratios = low - prey_edges[1:], high - prey_edges[:-1]
    return search * preference_bounds(species, biology.points, *ratios)[1]


def _predation_rates(biology: Biology, which: int, edges: Floats) -> Floats:
    """Meals of simulated prey, up to a factor, if each size holds the same biomass."""
    numbers = np.exp(edges[0] - edges[:-1]) * biology.interaction[which, :-1].max()
    return _encounters(biology, which, edges, edges) * numbers


def _other_rates(biology: Biology, which: int, edges: Floats) -> Floats:
    """By [size, kind of event], the rates that are known without a population."""
    species, columns = biology.species[which], [np.zeros(len(edges) - 1)]
    for rate, factors in zip(biology.rates[:, which], biology.history[..., which].T, strict=True):
        if rate["field"] not in (Field.DEFICIT, Field.SURPLUS):
            bounds = rate_bounds(rate, species, biology.points, edges[:-1], edges[1:])
            columns.append(bounds[1] * factors.max())
    for spectrum, taste in zip(biology.prescribed, biology.tastes[which], strict=True):
        if spectrum["is_prey"]:
            x, step = np.linspace(spectrum["log_low"], spectrum["log_high"], 65, retstep=True)
            numbers = density(spectrum, biology.points, x[:-1] + step / 2) * step
            columns.append(_encounters(biology, which, edges, x) * numbers * taste)
    return np.column_stack(columns)
