"""Setting the traits of living organisms from outside the process."""

import math

import numpy as np

from abm.arrays import Floats, Integers
from abm.engine.population.heredity import assign
from abm.engine.population.rows import trait_values
from abm.engine.population.workspace import Workspace
from abm.errors import InputError, suggestion


def set_trait(space: Workspace, name: str, rows: Integers, values: Floats) -> None:
    """Set a trait of living organisms, or else change nothing and say why."""
    state, names = space.state, space.plan.genetics.names
    if name not in names:
        raise InputError(f"{name!r} is no trait. {suggestion(name, names)}")
    trait, species = names.index(name), state.population.species[rows]
    values, laws = np.broadcast_to(values, rows.shape), state.heredity.laws[species, trait]
    low, high = laws["low"], laws["high"]
    if trait == 0:  # under [traits], an organism stays in its class
        low, high = (
            state.biology.species[f"log_maturity_{end}"][species] for end in ("low", "high")
        )
    now = trait_values(state, trait, rows)
    is_new = (values != now) & ~(np.isnan(values) & np.isnan(now))
    with np.errstate(all="ignore"):
        logs = np.log(values)
    fits = np.isfinite(logs) & (logs >= low - 1e-12) & (logs <= high + 1e-12)
    for place in np.flatnonzero(is_new & ~(fits & (laws["is_on"] == 1)))[:1]:
        whose = space.plan.species_names[species[place]]
        if not laws["is_on"][place]:
            needs = (
                "maturity_weights, or traits.mutation"
                if trait == 0
                else f"a place in trait.{name}.species"
            )
            raise InputError(f"The {name} of {whose} cannot be set: for that it needs {needs}.")
        raise InputError(
            f"The {name} of {whose} must be a number above 0, from {math.exp(low[place]):g} to "
            f"{math.exp(high[place]):g}, not {values[place]:g}."
        )
    assign(state, trait, rows[is_new], values[is_new], np.zeros(is_new.sum()))
