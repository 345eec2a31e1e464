"""Counts the organisms on the fields' grid, each shared between its two nodes."""

from typing import NamedTuple

import numpy as np

from abm.arrays import Floats, Real, Records
from abm.engine.fields.rates import appetite_of
from abm.engine.numerics import vector
from abm.engine.population.state import HUNGER, Population
from abm.engine.population.workspace import Workspace
from abm.jit import entry, kernel, signed, unsigned

_CHUNK = 256
_NUMBER, _EXPOSURE, _MEALS, _SUMS = range(4)


class Tally(NamedTuple):
    """By [species, node]. The means are of the factors that traits put on those rates."""

    number: Floats  # in unit volume
    exposure: Real  # the mean on being eaten
    search: Real  # the mean on the search rate


def tally(space: Workspace) -> Tally:
    """Of the organisms as they are."""
    sums, volume = _sums(space, np.zeros(0)), space.plan.scenario.volume
    if len(sums) == 1:
        return Tally(sums[_NUMBER] / volume, 1.0, 1.0)
    return Tally(sums[_NUMBER] / volume, *_means(sums))


def mean_appetite(space: Workspace) -> Floats:
    """By [species, node], the mean factor on meals at the present hunger."""
    return _means(_sums(space, space.state.fields[HUNGER].ravel()))[-1]


def _means(sums: Floats) -> Floats:
    number, totals = sums[_NUMBER], sums[_EXPOSURE:]
    return np.divide(totals, number, out=np.ones(totals.shape), where=number > 0)


def _sums(space: Workspace, hunger: Floats) -> Floats:
    state, spans = space.state, space.blocks.spans(space.status["rows"])
    (_, species, nodes), count = (
        state.fields.shape,
        _SUMS if state.constants[0]["has_factors"] else 1,
    )
    parts = np.zeros((len(spans), count, species * nodes))
    arguments = state.population, state.constants, hunger, nodes
    space.blocks.each(
        spans,
        lambda block, start, stop: _deposit(
            *arguments, start, stop, parts[block], np.empty(_CHUNK)
        ),
    )
    return parts.sum(axis=0).reshape(count, species, nodes)


@entry
def _deposit(
    population: Population,
    constants: Records,
    hunger: Floats,
    nodes: int,
    start: int,
    stop: int,
    sums: Floats,
    places: Floats,
) -> None:
    is_whole, factors = not constants[0]["has_budget"], population.factors
    origin, density = constants[0]["field_origin"], constants[0]["nodes_per_unit"]
    exposure, search, intake = (
        unsigned(constants[0]["exposure_column"]),
        unsigned(constants[0]["search_column"]),
        unsigned(constants[0]["intake_column"]),
    )
    for first in range(unsigned(start), unsigned(stop), unsigned(_CHUNK)):
        size = min(unsigned(stop) - first, unsigned(_CHUNK))
        for place in range(size):
            node = (vector.log(population.weight[first + place]) - origin) * density
            places[place] = population.species[first + place] * nodes + vector.within(
                node, nodes - 1.001
            )
        for place in range(size):
            row, below = first + place, signed(places[place])
            many = 1.0 if is_whole else population.multiplicity[row]
            many *= population.weight[row] > 0
            share = places[place] - below
            _share_out(sums, _NUMBER, below, share, many)
            if len(sums) > 1:
                meals: float = np.float64(factors[row, search])
                if len(hunger):
                    own = hunger[below] + share * (hunger[below + 1] - hunger[below])
                    meals = appetite_of(meals, np.float64(factors[row, intake]), own)
                else:
                    _share_out(sums, _EXPOSURE, below, share, many * factors[row, exposure])
                _share_out(sums, _MEALS, below, share, many * meals)


@kernel
def _share_out(sums: Floats, which: int, below: int, share: float, amount: float) -> None:
    sums[which, unsigned(below)] += amount - amount * share
    sums[which, unsigned(below + 1)] += amount * share
