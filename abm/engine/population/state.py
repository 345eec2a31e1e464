"""The arrays that make up a running realisation. They are the only copy of its state."""

from typing import NamedTuple

import numpy as np

from abm.arrays import Floats, Integers, Records
from abm.biology.parameters import Biology
from abm.engine.numerics.intervals import Intervals
from abm.engine.numerics.random import LANES, Stream
from abm.processes.process import Effect, Field


def record(floats: str = "", integers: str = "", places: str = "", flags: str = "") -> np.dtype:
    """A record type. Places are unsigned, which spares the compiler a test for negative indices."""
    groups = {"f8": floats, "i8": integers, "u4": places, "?": flags}
    fields = [(name, kind) for kind, names in groups.items() for name in names.split()]
    return np.dtype(fields, align=True)


# The most rows, class slots or log entries that one event can take, with some to spare.
HEADROOM = 8

STATUS = record(
    floats="""
        time last_proposal mean_wait total_rate step_end tagged_until reported_until
        nursery_size cell_capacity
        brood brood_weight brood_maturity mother_born
    """,
    integers="""
        rows free_rows alive next_id logged rebuilds
        brood_species brood_parent brood_cause predecessor reported_tags detailed_tags
    """,
    places="cursor batch columns",
    # `pending`: something needs attention before the next event. `stale_actors`: the bounds on the
    # counts of actors must be set anew. `stale_bounds`: so must all others. `stale_index`: the
    # classes must be laid out anew. `stale_factors`: the LEAST and the MOST must be found anew.
    flags="pending stale_actors stale_bounds stale_index stale_factors leaping has_stored",
)
CONSTANTS = record(
    floats="""
        volume low nursery_low nursery_high trait_exponent field_origin field_spacing
        nodes_per_unit accuracy lone_step
    """,
    integers="""
        most_organisms simulated_classes first_nursery_class salt laying
        first_value search_column intake_column upkeep_column exposure_column
    """,
    # `continuous_traits`: w* varies within a species, or with `has_classes` within a class of
    # [traits]. `has_factors`: traits multiply rates, and with `own_budgets` they change a surplus.
    # `sums_respiration`: its steps are small enough for a leap to sum them. Those that it does not
    # sum are of the size `lone_step`.
    flags="""
        continuous_traits has_classes has_budget has_sources
        has_traits has_factors own_budgets is_sexual has_stores sums_respiration matures
    """,
)
ORIGIN = record(floats="birth_time maturity_weight", integers="parent")


class Population(NamedTuple):
    """A row for each organism, which it keeps for life. A free row has a weight of 0."""

    weight: Floats
    species: Integers
    identity: Integers
    tags: Integers  # a bit for each cohort
    multiplicity: Floats
    origin: Records
    slot: Integers  # where the row stands in `Index.members`
    free: Integers  # a stack of the free rows below `status.rows`
    traits: Floats  # [row, column], with only as many columns as the scenario needs
    factors: Floats  # likewise. Every step reads them, so they are apart and in single precision


def blank_population(rows: int, traits: int, factors: int) -> Population:
    """With room for so many rows, and some more."""
    size, kinds = rows + rows // 8 + 256, ("f8", "u2", "i8", "i8", "f8", ORIGIN, "u4", "u4")
    wide = np.zeros((size, traits)), np.zeros((size, factors), np.float32)
    return Population._make([*(np.zeros(size, kind) for kind in kinds), *wide])


# The columns of `Population.traits`: the clutches that it has stored; the identity of the newcomer
# whose traits it has; each genetic value; and from `first_value` each trait.
STORE, LINEAGE, FIRST_GENE = range(3)
# Those of `Population.factors`: a factor of 1; the greatest of its factors on deaths, and on
# spawning and respiration; and then one for each thing that a trait multiplies.
ONE, DEATH_FACTOR, JUMP_FACTOR, FIRST_FACTOR = range(4)
MOTHER, LEAST, MOST = range(3)
BIRTHS, NEWBORN_SUM, PARENT_SUM, PARENT_AGE = range(4)
MATE_KEY, MATE_IDENTITY, MATE_GENES = range(3)


class Heredity(NamedTuple):
    """What traits need besides their columns. The first three are those of `Genetics`."""

    laws: Records
    atoms: Floats
    exponents: Floats
    work: Floats  # the traits of the MOTHER of newcomers, and the LEAST and MOST factors
    births: Floats  # [species, trait, BIRTHS or a sum over them], since the last record
    # A row for each father. Its key is its species plus the share of the output up to it.
    mates: Floats
    budgets: Floats  # [row, species, node]: see `abm.engine.fields.rates`
    logged: Floats  # [entry of `State.log`, named trait]


# The classes of the simulated range come first, with the same sizes for each group of species in
# turn. The others are slices of reservoirs, which count as one more group: their members are drawn
# when needed, and their `bound` never changes. A proposal picks its actor from `slots` places,
# and its prey from `prey_slots`. `rate` is that of the proposals for each unit of `bound`, and
# `prey_cost` the rate that one more slot of prey would add.
SIZE_CLASS = record(
    floats="low high bound most_dense rate prey_cost",
    integers="reservoir",
    places="place group start count slots prey_slots capacity first_channel channels columns",
    flags="is_nursery",
)


class Index(NamedTuple):
    """The rows sorted into size classes, each contiguous in `members`."""

    intervals: Intervals
    first_class: Integers  # of each species' group
    classes: Records
    members: Integers


# A channel is one kind of event for the actors of one class. `target` is the prescribed spectrum
# that they eat from (RESOURCE), the size of their prey (PREDATION), or a row of `Biology.rates`
# (ALONE). `bound` is at least the rate of any one actor, or pair, and `squeeze` is the share of it
# that the rate never falls below (Marsaglia 1977). `column` is that of the actor's factor on it.
RESOURCE, PREDATION, ALONE, RECRUITMENT = range(4)
CHANNEL = record(
    floats="bound squeeze field_bound", places="kind actor target first_band columns column"
)
# A RESOURCE channel is divided into narrow bands of the ratio of prey to predator.
BAND = record(floats="ratio width bound squeeze")
# `prey` is the prey's weight over the predator's (RESOURCE), or a uniform number (PREDATION).
# `chance` is the uniform number that decides. Below the `squeeze` it is sure to accept.
PROPOSAL = record(floats="wait chance squeeze prey", places="channel kind actor slot band member")
BATCH = LANES
POOL = record(floats="bound cost")
# How loose the bounds on the counts are, AS_ACTORS and AS_PREY, and the empty slots drawn since.
SLACK = record(floats="slack", integers="misses most_misses")
AS_ACTORS, AS_PREY = range(2)


class Channels(NamedTuple):
    """Everything that can happen, and the alias tables that choose among it."""

    all: Records  # by class of actor, and last recruitment
    table: Records  # chooses among the channels of each class
    class_table: Records  # chooses a class, or after them recruitment
    slacks: Records
    proposals: Records  # the batch, of which `status.cursor` are used
    rates: Floats  # workspace
    stack: Integers  # workspace
    pools: Records  # [predators' group, size]: the slots of all groups, each times its `appeal`
    appeal: Floats  # [predators' group, prey's group]: the bound on θ, as a share of its greatest
    bands: Records
    band_table: Records


# The rows of `State.fields`, which is [row, species, node]. Each `Field` comes first, and EATEN is
# the death rate by predation. From MULTIPLIERS on there is a row for each of `Biology.rates`: its
# field, times its present factor.
HUNGER, SWITCHING, SEARCH = int(Field.HUNGER), int(Field.SWITCHING), int(Field.SEARCH)
EATEN, MULTIPLIERS = len(Field), len(Field) + 1
OF_BUDGET = UPKEEP_PAID, DEFICIT, SURPLUS = tuple(
    map(int, (Field.UPKEEP_PAID, Field.DEFICIT, Field.SURPLUS))
)
SPAWN, SHRINK, REMOVE, LAY, FEED = map(int, Effect)

LOG_ENTRY = record(
    floats="time weight maturity_weight birth_time other_weight amount multiplicity",
    integers="tags id species event other",
)
# One with a `trait` only keeps out of its cohort those whose trait is not from `low` to `high`.
BIRTH_TAG = record(floats="start end low high fraction", integers="species bit trait")
NURSERY, RECRUITS = range(2)


class State(NamedTuple):
    """A realisation. `status` and `constants` hold one record each."""

    status: Records
    constants: Records
    random: Stream
    lanes: Stream  # the streams of the proposals
    population: Population
    by_size: Index
    channels: Channels
    biology: Biology
    arrivals: Floats  # [NURSERY or RECRUITS]: the `quantile_terms` of newcomers' weights
    recruit_shares: Floats  # cumulative, by species
    fields: Floats
    levels: Floats  # [resource, node]: its density over its ceiling
    ledger: Floats  # [species, cause, COUNT or MASS]
    events: Floats  # [species]
    log: Records  # of tagged organisms
    birth_tags: Records  # the cohorts that are tagged at birth
    heredity: Heredity
