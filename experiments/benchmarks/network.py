"""Figure 2 of Datta et al. as a network of reactions between bins, for general simulators.

A fed predator is shared between the two bins around its new weight, which keeps its mean growth.
Plankton is folded into first-order rates, and whatever changes no bin is left out.
"""

import itertools
import math
from collections import Counter
from typing import NamedTuple

import numpy as np
from scipy.integrate import solve_ivp
from scipy.sparse import coo_array

from abm.arrays import Floats

VOLUME, EFFICIENCY, WIDTH = 35107.56, 0.2, 0.3


class Network(NamedTuple):
    """Bins, their counts at time 0, and rate constants by (reactants, products)."""

    weights: Floats
    start: Floats
    reactions: dict[tuple[tuple[int, ...], tuple[int, ...]], float]


def _numbers(edges: Floats) -> Floats:
    return -np.diff(np.exp(-1.3 * edges)) / 1.3


def _centres(edges: Floats) -> Floats:
    """The mean weight in each bin."""
    return -np.diff(np.exp(-0.3 * edges)) / 0.3 / _numbers(edges)


def birth_and_death(count: int, birth: float, death: float) -> Network:
    """One bin, whose members give birth and die at these rates."""
    return Network(np.ones(1), np.array([count]), {((0,), (0, 0)): birth, ((0,), ()): death})


def figure_2(spacing: float, share: float = 1.0) -> Network:
    """The network with bins of this width in log weight, in a share of the volume."""
    edges = np.linspace(2, 7.5, round(5.5 / spacing) + 1)
    weights, nursery = _centres(edges), round(0.1 / spacing)
    newborn = _numbers(edges)[:nursery] / _numbers(edges)[:nursery].sum()
    reactions: Counter[tuple[tuple[int, ...], tuple[int, ...]]] = Counter()

    def add(rate: float, before: tuple[int, ...], after: tuple[int, ...]) -> None:
        leavers = [place for place in before if place < nursery]
        vacancies = len(leavers) - sum(place < nursery for place in after)
        for born in itertools.product(range(nursery), repeat=vacancies):
            if sorted(before) != sorted(after + born):
                reactions[before, tuple(sorted(after + born))] += rate * newborn[list(born)].prod()

    def feed(predator: int, prey_weight: float, amount: float, prey: tuple[int, ...]) -> None:
        y = math.log(weights[predator] / prey_weight)
        if y <= 0 or abs(y - 1) > 4 * WIDTH:
            return
        kernel = math.exp(-0.5 * ((y - 1) / WIDTH) ** 2) / (WIDTH * math.sqrt(2 * math.pi))
        rate, grown = (
            50 * weights[predator] * kernel * amount,
            weights[predator] + EFFICIENCY * prey_weight,
        )
        below, upper = divmod(np.interp(grown, weights, np.arange(len(weights))), 1)
        add(rate * (1 - upper), (predator, *prey), (int(below),))
        if upper:
            add(rate * upper, (predator, *prey), (int(below) + 1,))

    fine = np.linspace(0, 2, 201)
    for predator, weight in enumerate(weights):
        add(0.1 * max(1, weight / math.exp(5)) ** 5, (predator,), ())
        for prey_weight, density in zip(_centres(fine), _numbers(fine), strict=True):
            feed(predator, prey_weight, density, ())
        for prey in range(predator):
            feed(predator, weights[prey], 1 / (share * VOLUME), (prey,))
    start = _numbers(edges) * (edges[1:] < 4 + spacing / 2)
    return Network(weights, 2000 * share * start / start.sum(), dict(reactions))


def mean_course(network: Network, times: Floats) -> Floats:
    """Counts by [bin, time] in the limit of a large volume."""
    size, keys = len(network.weights), list(network.reactions)
    constants = np.array(list(network.reactions.values()))
    reactants = np.array([(*before, size)[:2] for before, _ in keys])
    entries = [
        (sign, place, reaction)
        for reaction, sides in enumerate(keys)
        for sign, side in zip((-1, 1), sides, strict=True)
        for place in side
    ]
    signs, places, columns = np.array(entries).T
    changes = coo_array((signs, (places, columns)), shape=(size, len(keys))).tocsr()

    def slope(_: float, counts: Floats) -> Floats:
        return changes @ (constants * np.append(counts, 1.0)[reactants].prod(axis=1))

    return solve_ivp(slope, (0, times[-1]), network.start, "LSODA", times, rtol=1e-5, atol=1e-4).y
