"""Walker's alias method: a draw from any number of weighted choices in constant time."""

import numpy as np

from abm.arrays import Floats, Integers, Records
from abm.engine.numerics.intrinsics import scaled
from abm.engine.numerics.random import fraction_of
from abm.jit import entry, kernel, routine

# A column of the table yields `own` below its threshold and `other` above it.
COLUMN = np.dtype([("threshold", "f8"), ("own", "u4"), ("other", "u4")])


@routine
def fill(table: Records, weights: Floats, first: int, size: int, stack: Integers) -> int:
    """Lay out the choices [first, first + size) from `table[first]` on; count the columns."""
    total, used = 0.0, 0
    for choice in range(first, first + size):
        if weights[choice] > 0:
            table[first + used]["own"] = table[first + used]["other"] = choice
            total += weights[choice]
            used += 1
    # Short columns stack up from the bottom, and tall ones down from the top.
    short, tall = 0, used
    for place in range(first, first + used):
        table[place]["threshold"] = weights[table[place]["own"]] / total * used
        if table[place]["threshold"] < 1:
            stack[short] = place
            short += 1
        else:
            tall -= 1
            stack[tall] = place
    while short > 0 and tall < used:
        taker, giver = table[stack[short - 1]], table[stack[tall]]
        taker["other"] = giver["own"]
        giver["threshold"] -= 1 - taker["threshold"]
        if giver["threshold"] < 1:
            stack[short - 1] = stack[tall]
            tall += 1
        else:
            short -= 1
    return used


@entry
def fill_many(table: Records, weights: Floats, sizes: Integers, stack: Integers) -> None:
    """Lay out consecutive groups of choices, and replace each size by the columns used."""
    first = 0
    for group in range(len(sizes)):
        size = sizes[group]
        sizes[group] = fill(table, weights, first, size, stack)
        first += size


@kernel
def choose(table: Records, first: int, columns: int, word: np.uint64) -> int:
    """A choice made by a random word, with a chance in proportion to its weight."""
    place, rest = scaled(word, columns)
    column = table[first + place]
    own, other = column["own"], column["other"]
    return own if fraction_of(rest) < column["threshold"] else other
