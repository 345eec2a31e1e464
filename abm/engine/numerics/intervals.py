"""Finding the interval that a weight lies in, from its bits instead of its logarithm."""

from typing import NamedTuple

import numpy as np

from abm.arrays import Floats, Integers
from abm.jit import kernel

SHIFT = np.uint64(47)  # leaves the exponent and five bits, which cut each octave into 32 cells


class Intervals(NamedTuple):
    """Rising edges, and the interval in which each cell begins."""

    edges: Floats
    lookup: Integers


def intervals_of(edges: Floats) -> Intervals:
    """Prepare to look up weights in [edges[0], edges[-1])."""
    first, last = edges[[0, -1]].view(np.uint64) >> SHIFT
    starts = (np.arange(first, last + np.uint64(1), dtype=np.uint64) << SHIFT).view(np.float64)
    lookup = np.clip(np.searchsorted(edges, starts, side="right") - 1, 0, len(edges) - 2)
    return Intervals(np.append(edges[:-1], np.inf), lookup.astype(np.uint32))


@kernel
def _cell(weight: float) -> np.uint64:
    return np.float64(weight).view(np.uint64) >> SHIFT


@kernel
def interval_of(intervals: Intervals, weight: float) -> np.uint64:
    """The interval that holds `weight`, which must be within the intervals."""
    one = np.uint64(1)
    found = np.uint64(intervals.lookup[_cell(weight) - _cell(intervals.edges[0])])
    found += np.uint64(weight >= intervals.edges[found + one])  # the usual case, without a branch
    while weight >= intervals.edges[found + one]:
        found += one
    return found
