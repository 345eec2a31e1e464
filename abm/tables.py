"""The columns of the result tables, which the engines and the solvers both fill.

Rows travel as numpy records, with species, cohorts and events as positions in a list of names.
`to_arrow` gives them the form in which they are stored.
"""

from collections.abc import Mapping, Sequence
from enum import IntEnum
from typing import TYPE_CHECKING, Any, cast

import numpy as np

from abm.arrays import Floats, Records
from abm.scenario.sections import PROCESSES, Sections

if TYPE_CHECKING:
    import pyarrow as pa

# Why numbers or mass changed, or what befell a tagged organism.
_ARRIVALS = [
    "born",  # by spawning, or from an egg
    "recruited",
    "replaced",  # a newborn that refills the nursery
    "entered",  # from a reservoir
    "added",  # through Mesa
]
DEATHS = ["eaten", *(cause for process in PROCESSES.values() for cause in process.deaths)]
LOSSES = [  # the organism goes, but did not die
    "left",  # the simulated range of weights
    "displaced",  # from the nursery
    "removed",  # through Mesa
]
_CHANGES = [  # of mass only
    "grown",
    "respired",
    "spawned",
    "reweighed",  # through Mesa
    "resampled",  # super-individuals were merged
]
_LOGGED = [  # only in the events table
    "tagged",
    "matured",
    "meal",
    "meals",  # the sum over a leap
    "spawning",
    "merged",  # into another agent: the organisms live on, but the tag is lost
    "split",  # off another agent, whose tags it carries
    "rescaled",  # the agent took in another, or gave up a part
]
# Deaths come last, so that a new one leaves the numbers in compiled code as they are.
EVENT_NAMES = [*_ARRIVALS, *LOSSES, *_CHANGES, *_LOGGED, *DEATHS]
Cause = cast(Any, IntEnum)("Cause", [name.upper() for name in EVENT_NAMES], start=0)
CAUSES = len(EVENT_NAMES)

# The causes with each kind of ledger column. The columns are cumulative and signed: the count at
# any time is the count at time 0 plus all of COUNT_LEDGER.
COUNTED = [EVENT_NAMES.index(name) for name in (*_ARRIVALS, *DEATHS, *LOSSES)]
WEIGHED = [*COUNTED, *map(EVENT_NAMES.index, _CHANGES)]
COUNT_LEDGER = [f"count_{EVENT_NAMES[cause]}" for cause in COUNTED]
BIOMASS_LEDGER = [f"biomass_{EVENT_NAMES[cause]}" for cause in WEIGHED]
COUNT, MASS = range(2)
NOBODY = -1  # in a column of identities or cohorts; stored as null
EDGE = 0.05  # of the range between a trait's bounds: so near one, an organism is `at_bounds`
LABELLED = ("species", "resource", "cohort", "event", "forcing", "trait")  # stored as names


def _table(columns: str, *more: str) -> np.dtype:
    whole = {"realisation", "id", "parent", "other", *LABELLED}
    names = ["realisation", "time", *columns.split(), *more]
    return np.dtype([(name, "i8" if name in whole else "f8") for name in names])


# Counts are floats, since solvers give fractions and an agent may stand for 10^15 organisms.
TABLES = {
    "totals": _table(
        "species count biomass ssb agents events yield consumed excess_variance",
        *COUNT_LEDGER,
        *BIOMASS_LEDGER,
    ),
    # Every bin of every species has a row at every time, so that a plain mean is right.
    "spectra": _table("species maturity_weight weight_low weight_high count biomass"),
    # The same for each resource that regrows, in bins over its own range.
    "resources": _table("resource weight_low weight_high count biomass"),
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
        """cohort id species event weight maturity_weight birth_time other other_weight amount
        multiplicity"""
    ),
    # A row whenever a factor or the temperature changes. Each holds until the next of its name.
    "forcing": _table("forcing factor temperature"),
    # Means and variances over the living, and over the births since the last record.
    "traits": _table(
        """species trait count mean variance log_mean log_variance genetic_mean genetic_variance
        adults adult_log_mean at_bounds births newborn_log_mean parent_log_mean parent_age
        effective_count effective_agents"""
    ),
}


def recorded(scenario: Sections) -> dict[str, np.dtype]:
    """The tables that the engines fill for a scenario. Organisms have a column for each trait."""
    wanted = {
        "resources": any(one.regrowth for one in scenario.all_resources().values()),
        "individuals": scenario.output.individuals,
        "cohorts": scenario.cohort,
        "events": scenario.cohort,
        "forcing": scenario.all_series(),
        "traits": scenario.trait_names(),
    }
    return {name: row_type(name, scenario) for name in TABLES if wanted.get(name, True)}


def row_type(name: str, scenario: Sections) -> np.dtype:
    """That of one table in a scenario, whether or not it is recorded."""
    if name not in ("individuals", "cohorts", "events") or not scenario.trait:
        return TABLES[name]
    return np.dtype([*TABLES[name].descr, *((trait.name, "f8") for trait in scenario.trait)])


def labels_of(scenario: Sections) -> dict[str, Sequence[str]]:
    """The names that positions stand for, by column."""
    return {
        "species": [one.name for one in scenario.all_species()],
        "resource": [one.name for one in scenario.all_resources().values()],
        "cohort": [one.name for one in scenario.cohort],
        "forcing": list(scenario.all_series()),
        "trait": scenario.trait_names(),
    }


def fill_ledger(totals: Records, ledgers: Floats) -> None:
    """Write ledgers [..., cause, COUNT or MASS] into rows of `totals` of the same shape."""
    # The ledger's columns are adjacent floats, and filling them at once is much the quicker.
    first = list(TABLES["totals"].names or ()).index(COUNT_LEDGER[0])
    columns = totals.view(np.float64).reshape(*totals.shape, -1)[..., first:]
    columns[..., : len(COUNTED)] = ledgers[..., COUNTED, COUNT]
    columns[..., len(COUNTED) :] = ledgers[..., WEIGHED, MASS]
    totals["yield"] = np.abs(ledgers[..., Cause.FISHED, MASS])
    totals["consumed"] = ledgers[..., Cause.MEAL, MASS]


def to_arrow(rows: Records, labels: Mapping[str, Sequence[str]]) -> "pa.Table":
    """Rows as they are stored: names in place of positions, and null for NaN and for nobody."""
    import pyarrow as pa

    labels = {**dict.fromkeys(LABELLED, ()), **labels, "event": EVENT_NAMES}
    columns = {}
    for name in rows.dtype.names or ():
        values = np.ascontiguousarray(rows[name])
        missing = np.isnan(values) if values.dtype.kind == "f" else values == NOBODY
        valid = pa.py_buffer(np.packbits(~missing, bitorder="little")) if missing.any() else None
        # From buffers, because `pa.array` imports pandas, which takes longer than a brief run.
        column = pa.Array.from_buffers(
            pa.from_numpy_dtype(values.dtype), len(values), [valid, pa.py_buffer(values)]
        )
        columns[name] = _strings(labels[name]).take(column) if name in labels else column
    return pa.table(columns)


def _strings(names: Sequence[str]) -> "pa.Array":
    import pyarrow as pa

    encoded = [name.encode() for name in names]
    offsets = np.cumsum([0, *map(len, encoded)], dtype=np.int32)
    return pa.StringArray.from_buffers(len(names), *map(pa.py_buffer, (offsets, b"".join(encoded))))
