"""One leap, for organisms of any multiplicity. A whole organism is the case of multiplicity 1."""

import numpy as np

from abm.arrays import Floats, Integers
from abm.biology.factors import Factors
from abm.engine.exact import loop
from abm.engine.fields.fields import Fields
from abm.engine.leaping.fates import settle
from abm.engine.leaping.lanes import NOTE, PASSAGE
from abm.engine.leaping.living import live
from abm.engine.leaping.newcomers import Newcomers
from abm.engine.leaping.parents import half_step
from abm.engine.leaping.resampling import resample
from abm.engine.leaping.tables import Outcome
from abm.engine.numerics.random import generator_from
from abm.engine.population.rows import in_nursery, remove_row
from abm.engine.population.state import State
from abm.engine.population.workspace import Workspace
from abm.jit import entry
from abm.tables import COUNT, MASS, NOBODY, Cause

DISPLACED = int(Cause.DISPLACED)


def leap(
    space: Workspace, fields: Fields, outcome: Outcome, factors: Factors, until: float
) -> None:
    """Take everybody, and those who arrive on the way, to the time `until`."""
    plan, status, tables = space.plan, space.status, outcome.tables
    if plan.constants[0]["has_sources"]:
        _from_sources(space, until)
    span, has_stores = (status["time"], until), space.state.constants[0]["has_stores"]
    duration, eggs = until - status["time"], []
    if has_stores:
        eggs.append(half_step(space.state, factors, duration / 2, span))
    notes = [latest := live(space, tables, until)]
    if has_stores:
        alive = space.scratch(PASSAGE)["until"][: status["rows"]] == np.inf
        eggs.append(half_step(space.state, factors, duration / 2, span, alive))
        latest = np.concatenate([latest, *eggs], dtype=NOTE)
    generator = generator_from(space.state.random)
    newcomers = Newcomers(space, generator, factors, duration)
    groups = [newcomers.recruits(), *newcomers.from_notes(latest, outcome.egg_growth)]
    while len(rows := np.concatenate([newcomers.admit(group) for group in groups])):
        notes.append(latest := live(space, tables, until, rows))
        if not (groups := newcomers.from_notes(latest, outcome.egg_growth)):
            break
    joined = bytearray().join(part.data for part in notes)  # numpy would copy field by field
    settle(space, fields, tables, np.frombuffer(joined, NOTE), until)
    space.state.ledger[:, Cause.MEAL, MASS] += outcome.consumed * duration
    status["time"], status["stale_index"] = until, True
    if plan.scenario.nursery:
        _thin_nursery(space, generator)
    if plan.budget:
        resample(plan.budget, space)


def release_eggs(space: Workspace, factors: Factors, duration: float) -> None:
    """Half of an exact step for the stores of eggs, at its start or at its end."""
    now, state = space.status["time"], space.state
    if len(notes := half_step(state, factors, duration / 2, (now, now))):
        generator = generator_from(state.random)
        newcomers = Newcomers(space, generator, factors, duration / 2)
        if len(newcomers.admit(newcomers.from_notes(notes, np.zeros(len(state.events)))[0])):
            space.status["stale_index"] = space.status["pending"] = True
            if space.plan.scenario.nursery:
                _thin_nursery(space, generator)


def _from_sources(space: Workspace, until: float) -> None:
    """The exact method draws the members of reservoirs that jump into the range."""
    start, space.status["stale_factors"] = space.status["time"], False
    space.make_room()
    while loop.run_events(space.state, until, 10**6) != loop.REACHED:
        space.make_room()
    space.status["time"] = start


def _thin_nursery(space: Workspace, generator: np.random.Generator) -> None:
    """Displace random members of the nursery, as many as have entered it."""
    population = space.state.population
    rows = np.flatnonzero(in_nursery(space.state.constants[0], population.weight))
    many = population.multiplicity[rows]
    gone: Integers | Floats = np.zeros(len(rows))
    if (excess := many.sum() - space.status["nursery_size"]) > 0:
        if many.sum() < 1e9:
            gone = generator.multivariate_hypergeometric(many.astype(np.int64), int(excess))
        else:
            gone = np.diff(np.round(np.cumsum(many) * (excess / many.sum())), prepend=0)
        space.reserve(0, len(rows))
    # Also with nobody to displace, so that any leap in a rehearsal compiles it.
    _displace(space.state, rows[gone > 0], gone[gone > 0].astype(float))


@entry
def _displace(state: State, rows: Integers, gone: Floats) -> None:
    population = state.population
    for place in range(len(rows)):
        row, which = rows[place], population.species[rows[place]]
        if gone[place] >= population.multiplicity[row]:
            remove_row(state, row, DISPLACED, state.status[0]["time"], NOBODY, np.nan)
        else:
            population.multiplicity[row] -= gone[place]
            state.ledger[which, DISPLACED, COUNT] -= gone[place]
            state.ledger[which, DISPLACED, MASS] -= gone[place] * population.weight[row]
