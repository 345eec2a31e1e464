"""Cohorts. A tag is a bit that no rate looks at, so tagging never changes a run."""

import math

import numpy as np

from abm.arrays import Integers
from abm.engine.population.rows import hashed_uniforms, trait_values
from abm.engine.population.workspace import Workspace
from abm.scenario.running import Cohort
from abm.tables import NOBODY, Cause


def open_cohort(space: Workspace, bit: int, events: bool) -> None:
    """Start logging for a cohort: fates always, and with `events` every meal and spawning."""
    space.status["reported_tags"] |= 1 << bit
    space.status["detailed_tags"] |= events << bit


def tag(space: Workspace, bit: int, rows: Integers) -> None:
    """Add living organisms to a cohort."""
    population = space.state.population
    rows = rows[population.tags[rows] & (1 << bit) == 0]
    population.tags[rows] |= 1 << bit
    entries = np.zeros(len(rows), space.plan.log_entry)
    entries["time"], entries["tags"], entries["event"] = (
        space.status["time"],
        1 << bit,
        Cause.TAGGED,
    )
    entries["id"], entries["species"] = population.identity[rows], population.species[rows]
    entries["weight"] = population.weight[rows]
    entries["birth_time"] = population.origin["birth_time"][rows]
    for place, name in enumerate(space.plan.genetics.names):
        entries[name] = trait_values(space.state, place, rows)
    entries["amount"] = entries["multiplicity"] = population.multiplicity[rows]
    entries["other"], entries["other_weight"] = NOBODY, np.nan
    space.log = [space.take_log(), entries]


def chosen(space: Workspace, bit: int, cohort: Cohort) -> Integers:
    """The rows of those present that a cohort asks for."""
    state = space.state
    population, (low, high) = state.population, cohort.weights or (0, math.inf)
    wanted = (population.weight > 0) & (population.weight >= low) & (population.weight < high)
    if cohort.species is not None:
        wanted &= population.species == space.plan.species_names.index(cohort.species)
    rows = np.flatnonzero(wanted)
    for name, (low, high) in (cohort.traits or {}).items():
        values = trait_values(state, space.plan.genetics.names.index(name), rows)
        rows = rows[(values >= low) & (values < high)]
    if cohort.count is None and cohort.fraction is None:
        return rows
    uniforms = np.empty(len(rows))
    hashed_uniforms(int(state.constants[0]["salt"]), bit, population.identity[rows], uniforms)
    if cohort.fraction is not None:
        return rows[uniforms < cohort.fraction]
    return np.sort(rows[np.argsort(uniforms)[: cohort.count]])


def tag_those_due(space: Workspace) -> float:
    """Tag the scenario's cohorts whose time has come, and return the time of the next."""
    status, cohorts = space.status, space.plan.scenario.cohort
    timed = sorted((c.time or 0.0, bit) for bit, c in enumerate(cohorts) if c.born is None)
    waiting = [(time, bit) for time, bit in timed if time > status["tagged_until"]]
    for time, bit in waiting:
        if time > status["time"]:
            return time
        status["tagged_until"] = time
        tag(space, bit, chosen(space, bit, cohorts[bit]))
    return math.inf
