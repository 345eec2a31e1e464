"""Proposes events at rates that are known to be too high.

The rates come from bounds on the count of each size class and on the rate of each channel. While
the bounds hold, proposals are independent of the population and of each other. So they are drawn in
batches, in loops without branches, and the rows that they will need are fetched from memory early.
"""

from abm.arrays import Record
from abm.engine.numerics import alias
from abm.engine.numerics.intrinsics import prefetch, scaled
from abm.engine.numerics.random import bits, exponential_of, fraction_of, step_lanes
from abm.engine.population.state import (
    BATCH,
    PREDATION,
    State,
)
from abm.jit import kernel, signed, unsigned

_FOR_CLASS, _FOR_PREY, _FOR_ACTOR, _FOR_WAIT = map(unsigned, range(4 * BATCH, 8 * BATCH, BATCH))
CACHED_ROWS = 10_000  # a smaller population stays in the processor's caches by itself


@kernel
def propose(state: State) -> None:
    """Draw the next batch. Each loop waits on one table only, so that its passes overlap."""
    status, channels, classes = state.status[0], state.channels, state.by_size.classes
    words, batch = state.lanes, channels.proposals
    columns, mean_wait = status["columns"], status["mean_wait"]
    # New bounds void what is left of a batch, so batches start small and double.
    first = unsigned(BATCH - status["batch"])
    status["cursor"], status["batch"] = first, min(2 * status["batch"], BATCH)
    step_lanes(words)
    for place in range(first, unsigned(BATCH)):
        word = words[_FOR_CLASS + place]
        batch[place]["actor"] = alias.choose(channels.class_table, unsigned(0), columns, word)
    for place in range(first, unsigned(BATCH)):
        proposal = batch[place]
        if proposal["actor"] == len(classes):
            proposal["channel"] = len(channels.all) - 1
        else:
            own = classes[proposal["actor"]]
            proposal["channel"] = alias.choose(
                channels.table, own["first_channel"], own["columns"], bits(state.random)
            )
    for place in range(first, unsigned(BATCH)):
        proposal, word = batch[place], words[_FOR_PREY + place]
        channel = channels.all[proposal["channel"]]
        proposal["kind"], proposal["actor"] = channel["kind"], channel["actor"]
        proposal["band"] = alias.choose(
            channels.band_table, channel["first_band"], channel["columns"], word
        )
    for place in range(first, unsigned(BATCH)):
        proposal = batch[place]
        slot, rest = scaled(words[_FOR_ACTOR + place], classes[proposal["actor"]]["slots"])
        proposal["slot"], proposal["chance"] = slot, fraction_of(rest)
        proposal["wait"] = exponential_of(words[_FOR_WAIT + place], state.random) * mean_wait
    for place in range(first, unsigned(BATCH)):
        proposal, word = batch[place], words[_FOR_PREY + place]
        band, squeeze = (
            channels.bands[proposal["band"]],
            channels.all[proposal["channel"]]["squeeze"],
        )
        # The word's high half chose the band, so its low half leads here.
        share = fraction_of((word << unsigned(32)) | (word >> unsigned(32)))
        proposal["prey"] = band["ratio"] + share * band["width"]
        proposal["squeeze"] = squeeze * band["squeeze"]
    if status["rows"] > CACHED_ROWS:
        _fetch_rows(state, first)


@kernel
def prey_slot(state: State, proposal: Record) -> tuple[int, int, float]:
    """The class and the slot of the prey in a proposal of PREDATION, and that class's appeal."""
    channels, classes = state.channels, state.by_size.classes
    size, groups = unsigned(channels.all[proposal["channel"]]["target"]), channels.appeal.shape[1]
    if groups == 1:
        return size, unsigned(signed(proposal["prey"] * classes[size]["prey_slots"])), 1.0
    eaters = classes[proposal["actor"]]["group"]
    left = proposal["prey"] * channels.pools[eaters, size]["bound"]
    for group in range(groups):
        place = unsigned(group * channels.pools.shape[1]) + size
        appeal = channels.appeal[eaters, unsigned(group)]
        if left < appeal * classes[place]["prey_slots"]:
            return place, unsigned(signed(left / appeal)), appeal
        left -= appeal * classes[place]["prey_slots"]
    return size, unsigned(classes[size]["count"]), 1.0  # only by rounding: an empty slot


@kernel
def _fetch_rows(state: State, first: int) -> None:
    """Start loading what the batch will read, first the members of classes and then their rows."""
    channels, index, population = state.channels, state.by_size, state.population
    for place in range(first, unsigned(BATCH)):
        proposal = channels.proposals[place]
        proposal["member"] = index.classes[proposal["actor"]]["start"] + proposal["slot"]
        prefetch(index.members, proposal["member"])
        if proposal["kind"] == PREDATION:
            prey, slot, _ = prey_slot(state, proposal)
            proposal["band"] = index.classes[prey]["start"] + slot
            prefetch(index.members, proposal["band"])
    for place in range(first, unsigned(BATCH)):
        proposal = channels.proposals[place]
        row = index.members[proposal["member"]]
        prefetch(population.weight, row)
        prefetch(population.slot, row)
        if state.constants[0]["has_factors"]:
            prefetch(population.factors, signed(row) * population.factors.shape[1])
        if len(state.events) > 1:
            prefetch(population.species, row)
        if proposal["kind"] == PREDATION:
            row = index.members[proposal["band"]]
            prefetch(population.weight, row)
            prefetch(population.slot, row)
            prefetch(population.species, row)
            prefetch(population.identity, row)
            prefetch(population.tags, row)
            prefetch(population.multiplicity, row)
            prefetch(population.origin, row)
