"""A realisation as named arrays, from which it goes on bit for bit."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from abm.engine.population.state import State, blank_population
from abm.errors import InputError

ENGINE = 9  # raise it whenever the state, or what the engine does with it, changes
Arrays = dict[str, np.ndarray]


def _in_place(state: State) -> Arrays:
    """The arrays that change, but never in size."""
    arrays = {
        name: getattr(state, name)
        for name in (
            "status",
            "random",
            "lanes",
            "fields",
            "levels",
            "ledger",
            "events",
            "recruit_shares",
        )
    }
    arrays |= {
        name: getattr(state.channels, name)
        for name in ("all", "table", "class_table", "slacks", "proposals", "pools")
    }
    arrays |= {name: getattr(state.heredity, name) for name in ("work", "births", "budgets")}
    return arrays | {"classes": state.by_size.classes}


def saved(state: State, more: Arrays) -> Arrays:
    """Views of everything that has changed since time 0, bar the log, which must be taken."""
    rows = state.status[0]["rows"]
    columns = {name: column[:rows] for name, column in state.population._asdict().items()}
    return (
        _in_place(state)
        | more
        | columns
        | {
            "members": state.by_size.members,
            "mates": state.heredity.mates,
            "engine": np.array(ENGINE),
        }
    )


def restored(state: State, more: Arrays, arrays: Mapping[str, Any]) -> State:
    """A new state of the same plan and realisation, and `more`, put where a saved one was."""
    if arrays.get("engine") != ENGINE:
        raise InputError("The checkpoint was written by another version's engine.")
    for name, array in (_in_place(state) | more).items():
        stored = arrays.get(name)
        if stored is None or (stored.shape, stored.dtype.names) != (array.shape, array.dtype.names):
            raise InputError("The checkpoint is of another scenario.")
        array[...] = stored
    rows = state.status[0]["rows"]
    population = blank_population(
        rows, state.population.traits.shape[1], state.population.factors.shape[1]
    )
    for name, column in population._asdict().items():
        column[:rows] = arrays[name]
    index = state.by_size._replace(members=np.array(arrays["members"], np.uint32))
    heredity = state.heredity._replace(mates=np.array(arrays["mates"], float, order="C"))
    return state._replace(population=population, by_size=index, heredity=heredity)
