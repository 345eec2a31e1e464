"""A simulation as named arrays, from which it goes on bit for bit."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from abm.engine.simulation import Simulation
from abm.engine.state import POPULATION_TYPES, Population
from abm.errors import InputError

ENGINE = 1  # raise it whenever the state, or what the engine does with it, changes


def _in_place(simulation: Simulation) -> Iterator[tuple[str, np.ndarray]]:
    """The arrays that change, but never in size."""
    state = simulation.state
    yield from {
        "clock": state.clock,
        "random": state.random,
        "lanes": state.lanes,
        "classes": state.by_size.classes,
        "channels": state.channels.all,
        "table": state.channels.table,
        "proposals": state.channels.proposals,
        "fields": state.fields,
        "ledger": state.books.ledger,
        "events": state.books.events,
        **simulation.forecast.arrays(),
    }.items()


def saved(simulation: Simulation) -> dict[str, np.ndarray]:
    """Views of everything that has changed since time 0, bar the log, which must be taken."""
    rows = simulation.clock["rows"]
    arrays = dict(_in_place(simulation), members=simulation.state.by_size.members)
    arrays["engine"] = np.array(ENGINE)
    arrays |= {
        name: column[:rows] for name, column in simulation.state.population._asdict().items()
    }
    return arrays


def restore(simulation: Simulation, arrays: Mapping[str, Any]) -> None:
    """Put a new simulation of the same plan and realisation where a saved one was."""
    if arrays.get("engine") != ENGINE:
        raise InputError("The checkpoint was written by another version's engine.")
    for name, array in _in_place(simulation):
        stored = arrays.get(name)
        if stored is None or (stored.shape, stored.dtype.names) != (array.shape, array.dtype.names):
            raise InputError("The checkpoint is of another scenario.")
        array[...] = stored
    rows = simulation.clock["rows"]
    population = Population(*(np.zeros(rows + rows // 8 + 256, kind) for kind in POPULATION_TYPES))
    for name, column in population._asdict().items():
        column[:rows] = arrays[name]
    index = simulation.state.by_size._replace(members=np.array(arrays["members"], np.uint32))
    simulation.state = simulation.state._replace(population=population, by_size=index)
    simulation.time = float(simulation.clock["time"])
