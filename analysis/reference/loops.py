"""The compiled inner loops. Each is self-contained, so that numba's cache sees every edit.

Arrays are indexed [row, cell], and `far` as [species, cell, back + cells moved].
"""

from collections.abc import Callable
from typing import Any

import numba
import numpy as np
from numpy.typing import NDArray

from abm.arrays import Floats, Integers

GATHERING = 4.0  # how many times its usual rate a cell may be drawn on by a fuller neighbour
ENTERED, LEFT, REFLECTED = range(3)  # the kinds of crossing at the ends of the range
COUNT, MASS = range(2)
_ONE = np.uint64(1)  # an unsigned index is spared the check for counting from the end


def _compiled(function: Callable[..., Any]) -> Callable[..., Any]:
    flags: dict[str, Any] = {"error_model": "numpy", "fastmath": {"reassoc", "contract"}}
    try:
        return numba.njit(cache=True, **flags)(function)
    except RuntimeError:  # nowhere to write a cache
        return numba.njit(**flags)(function)


@_compiled
def encounters(rates: Floats, runs: Integers, prey: Floats, w: Floats, sums: Floats) -> None:
    """The number, the weight and the squared weight of the prey that each predator meets."""
    for s in range(runs.shape[0]):
        for i in range(runs.shape[1]):
            at, low, high = runs[s, i, 0], runs[s, i, 1], runs[s, i, 2]
            row, food, size = rates[at : at + high - low], prey[s, low:high], w[low:high]
            number = weight = square = 0.0
            for k in range(len(row)):
                met = row[k] * food[k]
                number += met
                weight += met * size[k]
                square += met * size[k] * size[k]
            sums[0, s, i], sums[1, s, i], sums[2, s, i] = number, weight, square


@_compiled
def attacks(rates: Floats, runs: Integers, predators: Floats, risk: Floats) -> None:
    """Add the rate at which each species attacks one prey of each weight."""
    for s in range(runs.shape[0]):
        for i in range(runs.shape[1]):
            at, low, high = runs[s, i, 0], runs[s, i, 1], runs[s, i, 2]
            row, felt, hunters = rates[at : at + high - low], risk[s, low:high], predators[s, i]
            for k in range(len(row)):
                felt[k] += row[k] * hunters


@_compiled
def large_meals(
    rates: Floats,
    runs: Integers,
    prey: Floats,
    prey_w: Floats,
    nodes: Floats,
    searching: Floats,
    growing: Floats,
    efficiencies: Floats,
    far: Floats,
    back: int,
    moments: Floats,
) -> None:
    """Add the meals that reach past the next node to `far`, and their two moments to `moments`."""
    for s in range(runs.shape[0]):
        w = nodes[s]
        for i in range(runs.shape[1]):
            at, low, high = runs[s, i, 0], runs[s, i, 1], runs[s, i, 2]
            if high == low:
                continue
            row, food, size = rates[at : at + high - low], prey[s, low:high], prey_w[low:high]
            chance = searching[s, i] / efficiencies.shape[1]
            top = min(i + far.shape[2] - back, len(w)) - 1
            for q in range(efficiencies.shape[1]):
                kept, left = growing[s, i] * efficiencies[s, q], np.uint64(len(row))
                for j in range(top - 1, i, -1):  # the meals that land between nodes j and j + 1
                    least, number, weight = (w[j] - w[i]) / kept, 0.0, 0.0
                    while left > 0 and size[left - _ONE] > least:
                        left -= _ONE
                        number += row[left] * food[left]
                        weight += row[left] * food[left] * size[left]
                    if number:
                        upper = kept * (weight - number * least) / (w[j + 1] - w[j])
                        far[s, i, back + j - i] += chance * (number - upper)
                        far[s, i, back + j - i + 1] += chance * upper
            far[s, i, back + 1] = 0.0
            for j in range(i + 2, top + 1):
                gain = far[s, i, back + j - i] * (w[j] - w[i])
                moments[0, s, i] += gain
                moments[1, s, i] += gain * (w[j] - w[i])


@_compiled
def far_moves(
    far: Floats,
    back: int,
    rows: Integers,
    nodes: Floats,
    numbers: Floats,
    nursery: Integers,
    change: Floats,
    crossed: Floats,
    entrants: Floats,
) -> None:
    """Add the jumps of two cells or more. A row is (species, first, stop, low, high)."""
    for r in range(len(rows)):
        s, first, stop, w = rows[r, 0], rows[r, 1], rows[r, 2], nodes[r]
        for i in range(rows[r, 3], rows[r, 4]):
            inside, nursed = first <= i < stop, nursery[0] <= i < nursery[1]
            for j in range(max(i - back, 0), min(i - back + far.shape[2], len(w))):
                moved = far[s, i, back + j - i] * numbers[r, i]
                if moved == 0:
                    continue
                lands = first <= j < stop
                if inside:
                    change[r, i] -= moved
                if lands:
                    change[r, j] += moved
                    if not nursed and nursery[0] <= j < nursery[1]:
                        entrants[r] += moved
                if lands != inside:
                    way, signed = (ENTERED, moved) if lands else (LEFT, -moved)
                    crossed[r, COUNT, way] += signed
                    crossed[r, MASS, way] += signed * w[j]


@_compiled
def near_rates(
    drift: Floats,
    spread: Floats,
    rows: Integers,
    nodes: Floats,
    guide: Floats,
    walled: Floats,
    closed: NDArray[np.bool_],
    stencil: Floats,
) -> None:
    """Turn a mean and a variance of growth into moves between neighbouring nodes.

    Moving upwind keeps number and mass but spreads too much, so each node gathers the excess back
    from both neighbours, which also keeps both. `stencil[row, cell]` gets the rates up and down,
    then what is gathered for each organism in the cell below, this cell and the cell above.
    Gathering is cut where it would empty a neighbour in `guide`.
    """
    for r in range(len(rows)):
        s, first, stop, low, high = rows[r, 0], rows[r, 1], rows[r, 2], rows[r, 3], rows[r, 4]
        here, full, w = stencil[r], guide[r], nodes[r]
        for i in range(low, high):
            above, below, g = w[i + 1] - w[i], w[i] - w[i - 1], drift[s, i]
            step, downstream = (above, 1) if g > 0 else (below, -1)
            here[i, 0 if g > 0 else 1] = abs(g) / step
            excess = abs(g) * step - spread[s, i]
            if excess < 0:
                here[i, 0] -= excess / (above * (above + below))
                here[i, 1] -= excess / (below * (above + below))
                continue
            # A third of the drift's excess is gathered one node on, which gives third order.
            of_drift = min(excess, abs(g) * step)
            at_end = i == stop - 1 or i == stop or first - 1 <= i <= first or walled[i] > 0
            here[i, 3] += (of_drift if at_end else excess) - of_drift / 3
            here[i + downstream, 3 - downstream] += of_drift / 3
        for i in range(low - 1, high + 1):
            feeds = (i == first - 1 and drift[s, i] > 0) or (i == stop and drift[s, i] < 0)
            resting = drift[s, i] == 0 and spread[s, i] == 0  # as where growth has stopped
            if resting or not (first <= i < stop or (feeds and low <= i < high)):
                here[i, 2] = here[i, 3] = here[i, 4] = 0.0
                continue
            above, below = w[i + 1] - w[i], w[i] - w[i - 1]
            usual = GATHERING * (here[i, 2] + here[i, 3] + here[i, 4])
            wanted = here[i, 2] * full[i - 1] + here[i, 3] * full[i] + here[i, 4] * full[i + 1]
            for side in (-1, 1):
                if not first <= i + side < stop and drift[s, i] * side > 0:
                    continue  # nothing is gathered back across an end by which organisms leave
                sent = (here[i, 0] * above if side > 0 else here[i, 1] * below) * (above + below)
                most = sent * full[i] + usual * full[i + side]
                if most < wanted or (most == wanted == 0 and sent == 0):
                    wanted = most
                    here[i, 3 - side], here[i, 3], here[i, 3 + side] = 0.0, sent, usual
        # What crosses each end is settled here, in the two spare places of the stencil.
        for i, side in ((first, -1), (stop - 1, 1)):
            outward, supplied = drift[s, i] * side > 0, low <= i + side < high
            way = 0 if side > 0 else 1
            if outward:
                here[i, 5 + way] = 1.0
                here[i + side, 2] = here[i + side, 3] = here[i + side, 4] = 0.0
            if closed[r, 1 - way] and not supplied:
                here[i, 7 + way] = 1.0 if outward else -1.0


@_compiled
def near_moves(
    stencil: Floats, rows: Integers, nodes: Floats, numbers: Floats, change: Floats, crossed: Floats
) -> None:
    """Add the moves of `near_rates`, which are linear in `numbers`."""
    for r in range(len(rows)):
        first, stop, u, here, w = rows[r, 1], rows[r, 2], numbers[r], stencil[r], nodes[r]
        for i in range(max(rows[r, 3], first - 1), min(rows[r, 4], stop + 1)):
            above, below = w[i + 1] - w[i], w[i] - w[i - 1]
            gathered = here[i, 2] * u[i - 1] + here[i, 3] * u[i] + here[i, 4] * u[i + 1]
            gathered /= above + below
            up, down = here[i, 0] * u[i] - gathered / above, here[i, 1] * u[i] - gathered / below
            if first < i < stop - 1:
                change[r, i - 1] += down
                change[r, i] -= up + down
                change[r, i + 1] += up
                continue
            for way in range(2):
                j, moved = (i + 1, up) if way == 0 else (i - 1, down)
                inside, lands = first <= i < stop, first <= j < stop
                if inside and not lands:
                    leaving = here[i, 5 + way] > 0
                    booked = LEFT if leaving or not rows[r, 3] <= j < rows[r, 4] else ENTERED
                    if leaving:  # at the edge, half a cell short of the next node
                        crossed[r, MASS, LEFT] += (here[i, way] * u[i] - moved) * (w[j] - w[i])
                        moved = here[i, way] * u[i]
                    if here[i, 7 + way] < 0:
                        crossed[r, MASS, REFLECTED] -= moved * (w[j] - w[i])
                        moved = 0.0
                    elif here[i, 7 + way] > 0:  # absorbed at the edge, so twice as fast
                        more = here[i, 1 - way] * u[i] * (below / above) ** (1 - 2 * way)
                        change[r, i] -= more
                        crossed[r, COUNT, LEFT] -= more
                        crossed[r, MASS, LEFT] -= more * w[i]
                    crossed[r, COUNT, booked] -= moved
                    crossed[r, MASS, booked] -= moved * w[j]
                elif lands and not inside:
                    crossed[r, COUNT, ENTERED] += moved
                    crossed[r, MASS, ENTERED] += moved * w[j]
                if inside:
                    change[r, i] -= moved
                if lands:
                    change[r, j] += moved


@_compiled
def book_crossings(crossed: Floats, causes: Integers, ledger: Floats) -> None:
    """Add each kind of crossing to its cause in the ledger, which has the first rows only."""
    for s in range(len(ledger)):
        for way in range(len(causes)):
            ledger[s, COUNT, causes[way]] += crossed[s, COUNT, way]
            ledger[s, MASS, causes[way]] += crossed[s, MASS, way]
