"""Many organisms at once, as arrays, without an agent for each."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from abm.agents.roster import Roster
from abm.arrays import Flags, Floats, Integers
from abm.errors import InputError, suggestion
from abm.scenario.traits import MATURITY
from abm.settings.section import brief

_COLUMNS = ("id", "species", "weight", "maturity_weight", "birth_time", "multiplicity")


class Selection:
    """Some organisms, oldest first. Each attribute is an array with a value for each of them.

    Each of the scenario's traits is one too. The arrays cannot be written to: assign to the
    attribute instead, as in `fish[fish.weight > 10].weight = 10`. The members stay the same while
    time passes: one that has gone is not `alive`, and its weight and traits are NaN.
    """

    _roster: Roster
    _rows: Integers
    _fixed: dict[str, Any]  # what an organism keeps after its row has gone to another

    def __init__(self, roster: Roster, rows: Integers, fixed: dict[str, Any] | None = None) -> None:
        population = roster.population
        fixed = fixed or {
            "id": population.identity[rows],
            "species": population.species[rows],
            "birth_time": population.origin["birth_time"][rows],
        }
        vars(self).update(_roster=roster, _rows=rows, _fixed=fixed)

    def __len__(self) -> int:
        return len(self._rows)

    def __repr__(self) -> str:
        return f"<Selection of {len(self):,} organisms>"

    def __iter__(self) -> Iterator[Any]:
        raise TypeError("A selection holds arrays. For one organism at a time, use model.agents.")

    def __getitem__(self, which: Any) -> "Selection":
        """Those of a mask, a slice or an array of positions."""
        if isinstance(which, str):
            raise InputError(f"Write .{which}, not [{which!r}]: brackets choose among organisms.")
        if not isinstance(which, slice):
            which = np.atleast_1d(which) if np.size(which) else np.zeros(0, int)
        fixed = {name: values[which] for name, values in self._fixed.items()}
        return Selection(self._roster, self._rows[which], fixed)

    def __getattr__(self, name: str) -> Floats:
        if name.startswith("_"):  # as a copy asks for, before it has a roster
            raise AttributeError(name)
        if name not in (traits := self._roster.trait_names):
            known = [*traits, *(one for one in dir(self) if not one.startswith("_"))]
            raise AttributeError(f"Organisms have no {name}. {suggestion(name, known)}")
        values, alive = np.full(len(self), np.nan), self.alive
        values[alive] = self._roster.trait(name, self._rows[alive])
        return _locked(values)

    def __setattr__(self, name: str, values: Any) -> None:
        if name not in (known := ["weight", MATURITY, *self._roster.trait_names]):
            raise AttributeError(f"{name} cannot be set. {suggestion(name, known)}")
        rows, values = self._living_rows(), self._one_each(name, values)
        if name == "weight":
            self._roster.reweigh_all(rows, values)
        else:
            self._roster.set_trait(name, rows, values)

    @property
    def id(self) -> Integers:
        """As in the tables."""
        return _locked(self._fixed["id"].view())

    @property
    def species(self) -> np.ndarray:
        """The names of their species."""
        return _locked(np.array(self._roster.species_names)[self._fixed["species"]])

    @property
    def alive(self) -> Flags:
        """Whether each is still in the model."""
        population = self._roster.population
        rows = self._rows.clip(max=len(population.weight) - 1)  # a copy may have fewer spare ones
        return _locked((population.identity[rows] == self.id) & (population.weight[rows] > 0))

    @property
    def weight(self) -> Floats:
        """Their weights, which can be set."""
        return self._of_the_living(self._roster.population.weight, np.nan)

    @property
    def multiplicity(self) -> Floats:
        """How many organisms each stands for: 1 unless `run.agents` is set."""
        return self._of_the_living(self._roster.population.multiplicity, 0.0)

    @property
    def maturity_weight(self) -> Floats:
        """w*, or NaN if the scenario has none. It can be set if it varies."""
        return self._of_the_living(self._roster.population.origin["maturity_weight"], np.nan)

    @property
    def is_mature(self) -> Flags:
        """Whether each weighs at least w*."""
        return _locked(self.weight >= self.maturity_weight)

    @property
    def birth_time(self) -> Floats:
        """When each entered the model."""
        return _locked(self._fixed["birth_time"].view())

    @property
    def age(self) -> Floats:
        """The time since `birth_time`."""
        return _locked(self._roster.time - self.birth_time)

    @property
    def count(self) -> float:
        """The number of organisms that they stand for."""
        return float(self.multiplicity.sum())

    @property
    def biomass(self) -> float:
        """The weight of those."""
        return float(np.nansum(self.multiplicity * self.weight))

    def remove(self) -> None:
        """Take them out of the model. The ledger books them as removed."""
        self._roster.remove_all(np.unique(self._rows[self.alive]))

    def to_frame(self) -> pd.DataFrame:
        """A copy of the arrays."""
        names = [*_COLUMNS, *self._roster.trait_names]
        return pd.DataFrame({name: getattr(self, name) for name in names})

    def _of_the_living(self, column: Floats, otherwise: float) -> Floats:
        return _locked(np.where(self.alive, column.take(self._rows, mode="clip"), otherwise))

    def _living_rows(self) -> Integers:
        if gone := int((~self.alive).sum()):
            raise InputError(
                f"{gone:,} of these organisms are gone, so nothing of theirs can be set. Leave "
                "them out, as in fish[fish.alive]."
            )
        return self._rows

    def _one_each(self, name: str, values: Any) -> Floats:
        try:
            if (array := np.asarray(values)).dtype.kind in "iuf" and array.shape in (
                (),
                (len(self),),
            ):
                return np.broadcast_to(array.astype(float), len(self))
        except ValueError:
            pass
        raise InputError(
            f"{name} must be one number, or one for each of the {len(self):,} organisms, not "
            f"{brief(values)}."
        )


def _locked(values: np.ndarray) -> Any:
    """Writing to a copy would change nothing, and say nothing."""
    values.flags.writeable = False
    return values
