"""Pairs Mesa agents with the engine's rows, and passes their edits on to it."""

import math
import numbers
import warnings
from collections.abc import Callable, Mapping
from typing import Any

import mesa
import numpy as np

from abm.arrays import Floats, Integers
from abm.biology.start import trait_class
from abm.engine.simulation import Simulation
from abm.errors import InputError, suggestion
from abm.realisation import Realisation
from abm.scenario.traits import MATURITY
from abm.settings.section import brief
from abm.tables import NOBODY, Cause


class Roster:
    """The agents that somebody has asked for. The other organisms are only rows."""

    def __init__(self, realisation: Realisation) -> None:
        self._realisation = realisation
        self.species_names = realisation.simulation.plan.species_names
        self.trait_names = realisation.simulation.plan.genetics.names[1:]  # without w*
        self._agents: dict[int, Any] = {}
        self._identities = np.zeros(0, np.int64)  # by row: whom its agent stands for
        self._adopting: int | None = None
        self._complete_at = -1  # the next identity when everybody last had an agent

    @property
    def _simulation(self) -> Simulation:
        return self._realisation.simulation

    @property
    def population(self) -> Any:
        """The engine's arrays as they are now."""
        return self._simulation.state.population

    @property
    def time(self) -> float:
        """The time that the organisms have reached."""
        return self._simulation.time

    def living(self, species: str | None) -> Integers:
        """The rows of all the organisms, or of a species', in order of identity."""
        population = self.population
        wanted = population.weight > 0
        if species is not None:
            wanted &= population.species == self._place_of(species)
        rows = np.flatnonzero(wanted)
        return rows[np.argsort(population.identity[rows])]

    def complete(self, make: Callable[[float], Any]) -> None:
        """Give an agent to every organism that has none, oldest first."""
        population, next_id = self.population, self._simulation.status["next_id"]
        if self._complete_at == next_id or self._adopting is not None:
            return
        self._complete_at = next_id
        rows = np.flatnonzero((population.weight > 0) & (population.identity != self._known()))
        for row in rows[np.argsort(population.identity[rows])].tolist():
            self._adopting = row
            try:
                make(float(population.weight[row]))
            finally:
                self._adopting = None

    def prune(self) -> None:
        """Deregister the agents whose organisms are gone."""
        if self._agents:
            population, known = self.population, self._known()
            gone = (known != NOBODY) & ((population.identity != known) | (population.weight == 0))
            for row in np.flatnonzero(gone).tolist():
                self._dismiss(row)

    def claim(
        self, weight: float, species: str | None, maturity: float | None, traits: Mapping[str, Any]
    ) -> tuple[int, int]:
        """The row and the identity for a new agent: those being adopted, or a new organism's."""
        row, self._adopting = self._adopting, None
        if row is None:
            which, maturity = self._kind(species, maturity)
            given = {name: self._allowed(name, value, which) for name, value in traits.items()}
            row = self._edit(Cause.ADDED, NOBODY, which, self._checked(weight, which), maturity)
            for name, value in given.items() if self.population.weight[row] else ():
                self._simulation.set_trait(name, np.array([row]), np.array([value]))
        return row, int(self.population.identity[row])

    def admit(self, agent: mesa.Agent, row: int, identity: int) -> None:
        """Note a registered agent."""
        agent.unique_id = identity
        self._agents[row], self._known()[row] = agent, identity
        if not self.population.weight[row]:  # a nursery that began empty has turned it away
            self._dismiss(row)

    def reweigh(self, row: int, weight: float) -> None:
        """Set an organism's weight."""
        species = int(self.population.species[row])
        self._edit(Cause.REWEIGHED, row, species, self._checked(weight, species), math.nan)

    def reweigh_all(self, rows: Integers, weights: Floats) -> None:
        """Set the weights of many, or of none if one is out of range."""
        plan, species = self._simulation.plan, self.population.species[rows]
        low, high = plan.scenario.weights[0], plan.biology.species["max_weight"][species]
        for place in np.flatnonzero(~((low <= weights) & (weights < high)))[:1]:
            self._checked(float(weights[place]), int(species[place]))
        differs = weights != self.population.weight[rows]
        self._simulation.reweigh(rows[differs], weights[differs])
        self.prune()

    def trait(self, name: str, rows: Integers) -> Floats:
        """A named trait of some rows. NaN for a species without it."""
        return self._simulation.trait(name, rows)

    def set_trait(self, name: str, rows: Integers, values: Floats) -> None:
        """Set a named trait, or w*, of many, or of none if one cannot have its value."""
        self._simulation.set_trait(name, rows, values)
        if name == MATURITY and self._agents:  # which an agent remembers once its row is gone
            for row, value in zip(rows.tolist(), values.tolist(), strict=True):
                if agent := self._agents.get(row):
                    agent._maturity_weight = value

    def remove(self, row: int) -> None:
        """Remove an organism and its agent."""
        self._dismiss(row)
        self._edit(Cause.REMOVED, row, 0, math.nan, math.nan)

    def remove_all(self, rows: Integers) -> None:
        """Remove many organisms, and those of their agents that have been made."""
        self._simulation.reweigh(rows, np.zeros(len(rows)))
        self.prune()

    def _known(self) -> np.ndarray:
        rows = len(self.population.weight)  # a copy of a model may have fewer spare ones
        if (missing := rows - len(self._identities)) > 0:
            self._identities = np.append(self._identities, np.full(missing, NOBODY))
        return self._identities[:rows]

    def _dismiss(self, row: int) -> None:
        self._identities[row] = NOBODY
        mesa.Agent.remove(self._agents.pop(row))

    def _edit(self, cause: int, row: int, species: int, weight: float, maturity: float) -> int:
        simulation = self._simulation
        status, ledger = simulation.status, simulation.state.ledger
        displaced, was_complete = (
            ledger[:, Cause.DISPLACED].sum(),
            self._complete_at == status["next_id"],
        )
        next_id = status["next_id"]
        row = simulation.edit(cause, row, species, weight, maturity)
        if was_complete and status["next_id"] == next_id + (cause == Cause.ADDED):
            self._complete_at = status["next_id"]
        if ledger[:, Cause.DISPLACED].sum() != displaced:
            self.prune()
        return row

    def _checked(self, weight: float, species: int) -> float:
        plan = self._simulation.plan
        low, high = plan.scenario.weights[0], plan.biology.species["max_weight"][species]
        if not isinstance(weight, numbers.Real) or not low <= weight < high:
            raise InputError(
                f"A weight of {weight!r} is outside the simulated weights [{low:g}, {high:g}). "
                "To take an organism out, call its remove()."
            )
        return float(weight)

    def _place_of(self, species: str) -> int:
        if species not in (names := self.species_names):
            raise InputError(f"{species!r} is no species. {suggestion(str(species), names)}")
        return names.index(species)

    def _kind(self, species: str | None, maturity: float | None) -> tuple[int, float]:
        """A new organism's species and w*. NaN has the engine draw a w* that varies."""
        plan, names = self._simulation.plan, self.species_names
        if maturity is not None and plan.scenario.traits:
            maturity = _within(MATURITY, maturity, *plan.scenario.traits.maturity_weights)
            which = int(trait_class(plan.biology, np.array(maturity)))
            if species not in (None, names[which]):
                warnings.warn(
                    f"species={species!r} has no effect: a maturity_weight of {maturity:g} is of "
                    f"the class {names[which]}.",
                    stacklevel=4,
                )
            return which, maturity
        if species is None and len(names) > 1:
            raise InputError(f"Say which species the organism is: one of {', '.join(names)}.")
        which = 0 if species is None else self._place_of(species)
        own = plan.scenario.all_species()[which]
        if own.maturity_weights:
            given = maturity is not None
            return which, _within(MATURITY, maturity, *own.maturity_weights) if given else math.nan
        if maturity is not None:
            raise InputError(
                "maturity_weight is set by the species, unless that has maturity_weights or there "
                "are [traits]."
            )
        return which, float(plan.biology.species["maturity_weight"][which])

    def _allowed(self, name: str, value: Any, species: int) -> float:
        """A new organism's trait, checked before anything is added."""
        if name not in self.trait_names:
            raise InputError(f"{name!r} is no [[trait]]. {suggestion(name, self.trait_names)}")
        trait = self._simulation.plan.scenario.trait[self.trait_names.index(name)]
        if trait.species and (whose := self.species_names[species]) not in trait.species:
            raise InputError(f"{whose} has no {name}: it is not in trait.{name}.species.")
        return _within(name, value, *(trait.bounds or (0, math.inf)))


def _within(name: str, value: Any, low: float, high: float) -> float:
    if not (isinstance(value, numbers.Real) and 0 < float(value) < math.inf):
        raise InputError(f"{name} must be a number above 0, not {brief(value)}.")
    if not low <= float(value) <= high:
        raise InputError(f"{name} must lie in [{low:g}, {high:g}], not {value}.")
    return float(value)
