"""An organism as a Mesa agent."""

import math
import numbers
from typing import Any, Protocol

import mesa
import numpy as np

from abm.agents.roster import Roster
from abm.errors import InputError
from abm.scenario.traits import MATURITY
from abm.settings.section import brief
from abm.tables import NOBODY


class _Model(Protocol):
    """What an organism needs of its `SizeSpectrumModel`."""

    roster: Roster
    cohort_names: list[str]

    @property
    def simulated_time(self) -> float: ...


class Organism(mesa.Agent):
    """A view of one row of the engine's arrays. Making one adds an organism to the model.

    `unique_id` is the `id` of the result tables. `species` may be left out if there is only one.
    Each of the scenario's traits is an attribute. It can be given here and set later, as can a
    `maturity_weight` that varies. Those that are not given are drawn as a founder's are.
    """

    model: _Model
    _trait_names: Any = ()

    def __init__(
        self,
        model: _Model,
        weight: float,
        species: str | None = None,
        maturity_weight: float | None = None,
        **traits: float,
    ) -> None:
        for name in model.roster.trait_names:
            if name in vars(self) or hasattr(type(self), name):
                raise InputError(
                    f"{type(self).__name__} has a {name} of its own, which would hide the trait. "
                    "Rename it, or set the trait after super().__init__."
                )
        self._row, self._identity = model.roster.claim(weight, species, maturity_weight, traits)
        population = model.roster.population
        birth_time, maturity, parent = population.origin[self._row].item()
        self._species = model.roster.species_names[population.species[self._row]]
        self._birth_time, self._maturity_weight, self._parent = birth_time, maturity, parent
        super().__init__(model)
        self._trait_names = model.roster.trait_names
        model.roster.admit(self, self._row, self._identity)

    def __getattr__(self, name: str) -> Any:
        if name not in self._trait_names:
            return object.__getattribute__(self, name)  # for the error that led here
        rows = np.array([self._row])
        return float(self.model.roster.trait(name, rows)[0]) if self.alive else math.nan

    def __setattr__(self, name: str, value: Any) -> None:
        if name in self._trait_names:
            self._set_trait(name, value)
        else:
            super().__setattr__(name, value)

    def __repr__(self) -> str:
        return f"{type(self).__name__}({self._identity}, {self.species}, weight={self.weight:.4g})"

    @property
    def alive(self) -> bool:
        """Whether the organism is still in the model."""
        population = self.model.roster.population
        return bool(
            population.identity[self._row] == self._identity and population.weight[self._row]
        )

    @property
    def weight(self) -> float:
        """Its weight, which can be set; NaN once it is gone."""
        return float(self.model.roster.population.weight[self._row]) if self.alive else math.nan

    @weight.setter
    def weight(self, weight: float) -> None:
        if not self.alive:
            raise InputError(f"Organism {self._identity} is gone, so it cannot be reweighed.")
        self.model.roster.reweigh(self._row, weight)

    @property
    def species(self) -> str:
        """The name of its species, or of its class of a continuous trait."""
        return self._species

    @property
    def maturity_weight(self) -> float:
        """w*, or NaN if the scenario has none. It can be set if it varies."""
        return float(self._maturity_weight)

    @maturity_weight.setter
    def maturity_weight(self, weight: float) -> None:
        self._set_trait(MATURITY, weight)

    @property
    def is_mature(self) -> bool:
        """Whether it weighs at least w*."""
        return self.weight >= self._maturity_weight

    @property
    def birth_time(self) -> float:
        """When it entered the model."""
        return float(self._birth_time)

    @property
    def age(self) -> float:
        """The time since `birth_time`."""
        return self.model.simulated_time - self.birth_time

    @property
    def parent(self) -> int | None:
        """The `unique_id` of its parent, if it has one."""
        return None if self._parent == NOBODY else int(self._parent)

    @property
    def multiplicity(self) -> float:
        """How many organisms it stands for: 1 unless `run.agents` is set, and 0 once it is gone."""
        return float(self.model.roster.population.multiplicity[self._row]) if self.alive else 0.0

    @property
    def cohorts(self) -> tuple[str, ...]:
        """The names of the cohorts that it is tagged in while it lives."""
        tags = int(self.model.roster.population.tags[self._row]) if self.alive else 0
        return tuple(name for bit, name in enumerate(self.model.cohort_names) if tags >> bit & 1)

    def remove(self) -> None:
        """Take the organism out of the model. The ledger books it as removed."""
        if self.alive:
            self.model.roster.remove(self._row)

    def _set_trait(self, name: str, value: Any) -> None:
        if not self.alive:
            raise InputError(f"Organism {self._identity} is gone, so its {name} cannot be set.")
        if not isinstance(value, numbers.Real):
            raise InputError(f"{name} must be a number, not {brief(value)}.")
        self.model.roster.set_trait(name, np.array([self._row]), np.array([value], float))
