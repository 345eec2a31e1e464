"""The columns of the result tables, which the engines and the solvers both fill.

Rows travel as numpy records, with species, cohorts and events as positions in a list of names.
`to_arrow` gives them the form in which they are stored.
"""

from collections.abc import Sequence
from enum import IntEnum
from typing import TYPE_CHECKING

import numpy as np

from abm.arrays import Records

if TYPE_CHECKING:
    import pyarrow as pa


class Cause(IntEnum):
    """Why numbers or mass changed, or what befell a tagged organism."""

    # Organisms arrive.
    BORN = 0  # by spawning, or from an egg
    RECRUITED = 1
    REPLACED = 2  # a newborn that refills the nursery
    ENTERED = 3  # from a reservoir
    ADDED = 4  # through Mesa
    # Organisms go. Each is also a tagged organism's fate.
    EATEN = 5
    DIED = 6
    STARVED = 7
    FISHED = 8
    LEFT = 9  # the simulated range of weights
    DISPLACED = 10  # from the nursery
    REMOVED = 11  # through Mesa
    # Only mass changes.
    GROWN = 12
    RESPIRED = 13
    SPAWNED = 14
    REWEIGHED = 15  # through Mesa
    RESAMPLED = 16  # agents that stand for many were merged
    # Only in the events table.
    TAGGED = 17
    MATURED = 18
    MEAL = 19
    MEALS = 20  # the sum over a leap
    SPAWNING = 21
    MERGED = 22  # into another agent: the organisms live on, but the tag is lost
    SPLIT = 23  # off another agent, whose tags it carries
    RESCALED = 24  # the agent took in another, or gave up a part


COUNTED, BOOKED = int(Cause.GROWN), int(Cause.TAGGED)  # the causes with each kind of ledger column
EVENT_NAMES = [cause.name.lower() for cause in Cause]
# Cumulative and signed: the count at any time is the count at time 0 plus all of COUNT_LEDGER.
COUNT_LEDGER = [f"count_{name}" for name in EVENT_NAMES[:COUNTED]]
BIOMASS_LEDGER = [f"biomass_{name}" for name in EVENT_NAMES[:BOOKED]]
NOBODY = -1  # in a column of identities or cohorts; stored as null


def _table(columns: str, *more: str) -> np.dtype:
    whole = {"realisation", "species", "cohort", "event", "id", "parent", "other"}
    names = ["realisation", "time", *columns.split(), *more]
    return np.dtype([(name, "i8" if name in whole else "f8") for name in names])


# Counts are floats, since solvers give fractions and an agent may stand for 10^15 organisms.
TABLES = {
    "totals": _table("species count biomass agents events yield", *COUNT_LEDGER, *BIOMASS_LEDGER),
    # Every bin of every species has a row at every time, so that a plain mean is right.
    "spectra": _table("species maturity_weight weight_low weight_high count biomass"),
    "individuals": _table(
        "id species weight maturity_weight birth_time parent cohort multiplicity"
    ),
    # A row for each cohort of each living tagged organism, at each record time.
    "cohorts": _table("cohort id species weight maturity_weight birth_time multiplicity"),
    # `weight` is the organism's before the event. `other` is its predator, its prey or the agent
    # that it merged with or split from, and `other_weight` is theirs or one offspring's.
    # `amount` is the weight gained from meals, the number of offspring (each member's, if the
    # agent stands for many), the number of organisms that met a fate or were tagged, or the change
    # of multiplicity. `multiplicity` is the agent's after the event, so 0 at its end.
    "events": _table(
        "cohort id species event weight birth_time other other_weight amount multiplicity"
    ),
}


def to_arrow(rows: Records, species: Sequence[str], cohorts: Sequence[str]) -> "pa.Table":
    """Rows as they are stored: names in place of positions, and null for NaN and for nobody."""
    import pyarrow as pa

    labels = {"species": species, "cohort": cohorts, "event": EVENT_NAMES}
    columns = {}
    for name in rows.dtype.names or ():
        values = np.ascontiguousarray(rows[name])
        missing = np.isnan(values) if values.dtype.kind == "f" else values == NOBODY
        column = pa.array(values, mask=missing if missing.any() else None)
        columns[name] = (
            pa.array(labels[name], pa.string()).take(column) if name in labels else column
        )
    return pa.table(columns)
