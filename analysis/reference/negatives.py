"""Mending the slightly negative numbers that a step can leave."""

from itertools import pairwise

import numpy as np
from scipy.optimize import isotonic_regression

from abm.arrays import Floats
from abm.tables import Cause
from analysis.reference.equation import Equation


def level_ripples(equation: Equation, state: Floats) -> None:
    """Let its neighbours pay for each negative cell, keeping count and biomass.

    A step leaves ripples behind a narrow peak. If their troughs were filled from afar, their crests
    would live on as stragglers and swell the variance. What is owed at the ends is left negative.
    """
    for row in np.flatnonzero(state.min(axis=1) < 0):
        (first, stop), w = equation.rows[row, 1:3], equation.w[row]
        walls = np.clip([first, *equation.nursery, stop], first, stop)
        for low, high in pairwise(walls):
            if high - low > 2 and state[row, low:high].min() < 0:
                # Numbers are not negative just if their sum from the top never rises with weight.
                above = np.cumsum(state[row, high - 1 : low : -1])[::-1]
                level = isotonic_regression(above, weights=np.diff(w[low:high]), increasing=False).x
                state[row, low : high - 1] -= level - above
                state[row, low + 1 : high] += level - above


def without_negatives(equation: Equation, state: Floats, ledger: Floats) -> Floats:
    """Fill the negative numbers of a step from the rest of the row, keeping count and biomass."""
    if state.min() >= 0:
        return state
    w, count = equation.w[: equation.count], equation.count
    kept = np.maximum(state, 0)
    lack, givers = (kept - state)[:count], kept[:count].copy()
    givers[:, equation.nursed] = 0
    with np.errstate(all="ignore"):
        number = givers.sum(axis=1, keepdims=True)
        apart = w - np.vecdot(givers, w)[:, None] / number
        tilt = (lack * apart).sum(axis=1, keepdims=True) / (givers * apart**2).sum(axis=1)[:, None]
        share = np.where(givers > 0, lack.sum(axis=1, keepdims=True) / number + tilt * apart, 0)
    taken = givers * np.nan_to_num(share).clip(-0.5, 0.5)
    # If the row has too little to give, the ledger owns up to what was made.
    unpaid = ~(np.abs(share) <= 0.5).all(axis=1, keepdims=True) | (number == 0)
    equation.book(Cause.ADDED, (lack - taken) * unpaid, np.zeros(state.shape), ledger)
    kept[:count] -= taken
    return kept
