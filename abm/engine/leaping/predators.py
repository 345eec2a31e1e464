"""Who ate a prey that the predation field killed in a leap.

A predator is drawn in proportion to its share of that field, from those who were alive at that
moment: first a cell of a species and a node, then a member, who may be rejected.
"""

from typing import NamedTuple

from abm.arrays import Floats, Integers, Record, Records
from abm.engine.fields.rates import appetite, is_satiable
from abm.engine.numerics.random import Stream, uniform
from abm.engine.population import rows as bookkeeping
from abm.engine.population.state import HUNGER, State, record
from abm.jit import kernel, signed, unsigned
from abm.tables import NOBODY

RESERVOIR, TRIES = -2, 64
CELL = record(floats="most total")


class Predators(NamedTuple):
    """Everybody who lived in the leap, by species and by the node nearest to their mean weight."""

    passages: Records
    starts: Integers  # [species × nodes + node]: where each cell begins in `members`
    members: Integers
    strengths: Floats  # the `_strength` of each of `members`, unless all are 1
    cells: Records  # [species × nodes + node]: the `most` and the `total` of its strengths
    attacks: Floats  # [species, node]: those of one member, before the kernel
    fixed: Floats  # [node]: the members of reservoirs that are predators
    kernels: Floats
    stop: int  # no predator is at this node or beyond
    reached: Floats  # [species, nodes above the prey]: workspace for cumulative attacks


@kernel
def sort_predators(state: State, predators: Predators) -> None:
    """A counting sort. Free rows are in a cell beyond the last."""
    cells, starts, rows = state.population.slot, predators.starts, unsigned(state.status[0]["rows"])
    for row in range(rows):
        starts[cells[row]] += 1
    for cell in range(1, len(starts)):
        starts[cell] += starts[cell - 1]
    for row in range(rows):
        place = starts[cells[row]] = starts[cells[row]] - 1
        predators.members[unsigned(place)] = row
        if len(predators.strengths) and cells[row] < len(starts) - 1:
            predators.strengths[unsigned(place)] = _strength(state, signed(row), signed(cells[row]))
            cell, strength = predators.cells[cells[row]], predators.strengths[unsigned(place)]
            cell["most"], cell["total"] = max(cell["most"], strength), cell["total"] + strength


@kernel
def _strength(state: State, row: int, cell: int) -> float:
    """An agent's attacks, over those of one organism without traits in its cell."""
    many = state.population.multiplicity[row] if state.constants[0]["has_budget"] else 1.0
    if not is_satiable(state.constants[0]):
        return many * appetite(state, row, 1.0)
    which = state.population.species[row]
    return many * appetite(
        state, row, state.fields[HUNGER, which, cell - which * state.fields.shape[2]]
    )


@kernel
def weigh_cells(predators: Predators) -> None:
    """Turn one member's attacks into its whole cell's."""
    species, nodes = predators.attacks.shape
    for which in range(species):
        for node in range(nodes):
            cell = which * nodes + node
            members = float(predators.starts[cell + 1] - predators.starts[cell])
            if len(predators.strengths):
                members = predators.cells[cell]["total"]
            predators.attacks[which, node] *= (
                members if which < species - 1 else predators.fixed[node]
            )


@kernel
def sum_attacks(predators: Predators, node: int) -> None:
    """Accumulate each species' attacks on the prey at a node, from the lightest predator up."""
    attacks, kernels, reached = predators.attacks, predators.kernels, predators.reached
    for which in range(len(attacks)):
        reached[which, 0] = attacks[which, node] * kernels[which, 0]
    for above in range(unsigned(1), unsigned(predators.stop - node)):
        for which in range(unsigned(len(attacks))):  # innermost, so that the sums overlap
            more = attacks[which, unsigned(node) + above] * kernels[which, above]
            reached[which, above] = reached[which, above - unsigned(1)] + more


@kernel
def propose(state: State, predators: Predators, meal: Record, node: int, stream: Stream) -> None:
    """Choose a cell by its share of the attacks, and a place in it, or RESERVOIR or NOBODY."""
    interaction, reached = state.biology.interaction, predators.reached
    (species, nodes), kind = reached.shape, bookkeeping.species_of(state, meal["prey"])
    last, total, which = predators.stop - node - 1, 0.0, 0
    for other in range(species):
        total += interaction[other, kind] * reached[other, last]
    left = uniform(stream) * total
    while which < species - 1 and left >= interaction[which, kind] * reached[which, last]:
        left, which = left - interaction[which, kind] * reached[which, last], which + 1
    left, above, size = uniform(stream) * reached[which, last], 0, last + 1
    while size > 1:
        half = size >> 1
        above, size = (
            above + half * (reached[which, unsigned(above + half - 1)] <= left),
            size - half,
        )
    cell = meal["cell"] = which * nodes + node + above
    first, count = predators.starts[cell], predators.starts[cell + 1] - predators.starts[cell]
    meal["candidate"] = first + signed(uniform(stream) * count) if count else NOBODY
    while (
        count
        and len(predators.strengths)
        and uniform(stream) * predators.cells[cell]["most"] > predators.strengths[meal["candidate"]]
    ):
        meal["candidate"] = first + signed(uniform(stream) * count)
    if which == species - 1 and total > 0:
        meal["candidate"] = RESERVOIR


@kernel
def predator_of(state: State, predators: Predators, meal: Record, node: int, stream: Stream) -> int:
    """The candidate if it could have eaten the prey, else another. NOBODY if that is the prey."""
    population, prey, row = state.population, meal["prey"], meal["candidate"]
    elapsed, nodes = meal["time"] - state.status[0]["time"], predators.reached.shape[1]
    for _ in range(TRIES):
        if row < 0 or (row == prey and population.multiplicity[prey] == 1):
            return min(row, NOBODY)
        if (
            population.weight[row] > 0
            and predators.passages[row]["until"] > elapsed
            and population.origin[row]["birth_time"] <= meal["time"]
            and (
                population.weight[row] > population.weight[prey] or meal["cell"] % nodes > node + 1
            )
        ):
            return row
        propose(state, predators, meal, node, stream)
        row = (
            signed(predators.members[meal["candidate"]])
            if meal["candidate"] >= 0
            else meal["candidate"]
        )
    return NOBODY
