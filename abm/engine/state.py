"""The arrays that make up a running realisation. They are the only copy of its state."""

from typing import NamedTuple

import numpy as np

from abm.arrays import Floats, Integers, Records
from abm.engine.ladder import Ladder
from abm.engine.random import LANES, Stream
from abm.processes.biology import Biology


def record(floats: str = "", integers: str = "", places: str = "", flags: str = "") -> np.dtype:
    """A record type. Places are unsigned, which spares the compiler a test for negative indices."""
    groups = {"f8": floats, "i8": integers, "u4": places, "?": flags}
    fields = [(name, kind) for kind, names in groups.items() for name in names.split()]
    return np.dtype(fields, align=True)


# The most rows, class slots or log entries that one event can take, with some to spare.
HEADROOM = 8

CLOCK = record(
    floats="""
        time last_proposal mean_wait total_rate slack step_end grown_until
        brood brood_weight brood_maturity
    """,
    integers="""
        rows free_rows alive next_id first_new_id logged rebuilds misses most_misses
        brood_species brood_parent brood_cause nursery_size reported_tags detailed_tags
    """,
    places="cursor columns",
    # `unsettled`: something needs attention before the next event. `stale`: the bounds on the
    # counts must be set anew. `cramped`: the classes must be laid out anew.
    flags="unsettled stale cramped leaping",
)
RULES = record(
    floats="""
        volume low nursery_low nursery_high trait_exponent field_origin field_spacing
        nodes_per_unit accuracy
    """,
    integers="most_organisms first_nursery_class salt",
    flags="continuous_traits",
)
ORIGIN = record(floats="birth_time maturity_weight log_maturity", integers="parent")


class Population(NamedTuple):
    """A row for each organism, which it keeps for life. A free row has a weight of 0."""

    weight: Floats
    species: Integers
    identity: Integers
    tags: Integers  # a bit for each cohort
    multiplicity: Floats
    origin: Records
    slot: Integers  # where the row stands in `Index.members`
    free: Integers  # a stack of the free rows below `clock.rows`


POPULATION_TYPES = ("f8", "u2", "i8", "i8", "f8", ORIGIN, "u4", "u4")

# The classes of the simulated range come first. The others are slices of reservoirs, whose members
# are drawn when needed, and whose `bound` never changes. A proposal picks one of `slots` places.
SIZE_CLASS = record(
    floats="low high bound most_dense cost",
    integers="reservoir",
    places="place start count slots capacity",
    flags="is_nursery",
)


class Index(NamedTuple):
    """The rows sorted into size classes, each contiguous in `members`."""

    ladder: Ladder
    classes: Records
    members: Integers


FORAGE, HUNT, SPAWN, RESPIRE, DIE, STARVE, FISH, LAY, RECRUIT = range(9)
# A channel is one kind of event for the actors of one class. `target` is the class of the prey
# (HUNT) or the prescribed spectrum (FORAGE). `bound` is at least the rate of any one actor, or
# pair, and `sure` is the share of it that the rate never falls below.
CHANNEL = record(floats="bound sure most_hungry", places="kind actor target menu columns")
# A dish is a narrow band of prey-to-predator weight ratios, on the menu of one FORAGE channel.
DISH = record(floats="ratio width bound sure")
# `prey` is the prey's weight over the predator's (FORAGE), or a uniform number (HUNT). `luck` is
# the uniform number that decides, and `is_sure` says that it is below the lower bound.
PROPOSAL = record(
    floats="wait luck prey", places="channel kind actor slot dish member", flags="is_sure"
)
BATCH = LANES


class Channels(NamedTuple):
    """Everything that can happen, and the alias tables that choose among it."""

    all: Records
    table: Records
    proposals: Records  # the batch, of which `clock.cursor` are used
    rates: Floats  # workspace
    stack: Integers  # workspace
    dishes: Records
    menus: Records


# What the whole community does to one organism, by [field, species, node]. The first seven multiply
# rates. The others are rates, and serve leaps.
HUNGER, CROWDING, PAID, DEFICIT, SURPLUS, EFFORT, PLANKTON = range(7)
GAIN, SPREAD, MEALS, FEASTS, LOSS, EATEN = range(7, 13)
FIELD_COUNT = 13

LOG_ENTRY = record(
    floats="time weight birth_time other_weight amount multiplicity",
    integers="tags id species event other",
)
BIRTH_TAG = record(floats="start end low high fraction", integers="species bit")
COUNT, MASS = range(2)
NURSERY, RECRUITS = range(2)


class Books(NamedTuple):
    """What has happened."""

    ledger: Floats  # [species, cause, COUNT or MASS]
    events: Floats  # [species]
    log: Records  # of tagged organisms
    birth_tags: Records  # the cohorts that are tagged at birth


class State(NamedTuple):
    """A realisation. `clock` and `rules` hold one record each."""

    clock: Records
    rules: Records
    random: Stream
    lanes: Stream  # the streams of the proposals
    population: Population
    by_size: Index
    channels: Channels
    biology: Biology
    arrivals: Floats  # [NURSERY or RECRUITS]: the `quantile_terms` of newcomers' weights
    recruit_shares: Floats  # cumulative, by species
    fields: Floats
    books: Books
