"""The scenario: everything that the engines and the solvers need to know about a run."""

import contextlib
import itertools
import math
from collections.abc import Iterator, Mapping
from typing import Annotated, Any, Literal, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import BeforeValidator, Field, model_validator

from abm.errors import InputError
from abm.scenario import consistency, functions
from abm.scenario.base import Positive, Range, Section, within
from abm.scenario.changes import changed, storable, swept
from abm.scenario.community import (
    REPLACES,
    Initial,
    Nursery,
    Plankton,
    Recruitment,
    Reservoir,
    Species,
    Traits,
)
from abm.scenario.inputs import read_inputs
from abm.scenario.overrides import changed_keys, warn_of_overrides
from abm.scenario.processes import (
    Death,
    Fishing,
    Maturation,
    Predation,
    Reproduction,
    Respiration,
    Spawning,
    Switching,
)
from abm.scenario.running import Cohort, Output, Run, Solver

ONLY_SPECIES = "consumer"


def _several(sections: Any) -> Any:
    if sections is None:
        return ()
    return (sections,) if isinstance(sections, Mapping | Section) else sections


class Scenario(Section):
    """A validated, immutable description of a run. A section left out is a process switched off.

    Sections may be given as objects or as dictionaries with the keys of the scenario file.
    """

    format: Literal[1] = 1
    description: str | None = None
    volume: Annotated[Positive, Field(ge=1e-100, le=1e100)]
    weights: Range
    predation: Predation | None = None
    spawning: Spawning | None = None
    respiration: Respiration | None = None
    death: Death | None = None
    recruitment: Recruitment | None = None
    plankton: Plankton | None = None
    nursery: Nursery | None = None
    reservoir: Annotated[tuple[Reservoir, ...], BeforeValidator(_several)] = ()
    species: Annotated[tuple[Species, ...], BeforeValidator(_several)] = ()
    traits: Traits | None = None
    maturation: Maturation | None = None
    reproduction: Reproduction | None = None
    switching: Switching | None = None
    fishing: Fishing | None = None
    initial: Annotated[tuple[Initial, ...], BeforeValidator(_several)] = ()
    cohort: Annotated[tuple[Cohort, ...], BeforeValidator(_several)] = ()
    run: Run
    output: Output = Field(default_factory=Output)
    solver: Solver = Field(default_factory=Solver)
    sweep: Annotated[
        dict[str, Annotated[tuple[Any, ...], Field(min_length=1)]], BeforeValidator(swept)
    ] = Field(default_factory=dict)

    @model_validator(mode="before")
    @classmethod
    def _read_files(cls, settings: Any) -> Any:
        return read_inputs(settings) if isinstance(settings, Mapping) else settings

    @model_validator(mode="after")
    def _resolve(self) -> Self:
        # Still under construction, so nobody has seen the sections that this replaces.
        self.__dict__.update(functions.tabulated_sections(self))
        consistency.check(self)
        return self

    def to_dict(self) -> dict[str, Any]:
        """Every setting as plain data, which `Scenario(**settings)` reads back."""
        settings = self.model_dump(mode="json", exclude_none=True, warnings=False)
        settings["sweep"] = storable(self.sweep)
        return {key: value for key, value in settings.items() if value not in ([], {})}

    def replace(self, changes: Mapping[str, Any] | None = None, /, **sections: Any) -> "Scenario":
        """A copy with other values, by dotted key: `replace({"run.seed": 7}, volume=1e4)`.

        `None` removes a setting or a section. An entry of a list goes by its name or its position,
        as in `species.Cod.death_rate` and `reservoir.0.density`, and `*` means all of them.
        A change that has no effect gets a warning.
        """
        return with_changes(self._given(), {**(changes or {}), **sections})

    def points(self) -> list[tuple[dict[str, Any], "Scenario"]]:
        """The swept values and the scenario at each point of the sweep; one point without one."""
        points = list(self._points())
        first, keys = dict(points[0][1]), []
        for key, values in self.sweep.items():
            keys += changed_keys({key: values[-1]}, first) or [key]
        warn_of_overrides(self, keys, (point for _, point in points), swept=True)
        return points

    def _points(self) -> Iterator[tuple[dict[str, Any], "Scenario"]]:
        if not self.sweep:
            yield {}, self
            return
        shared: dict[str, Any] = self._given() | {"sweep": {}}
        for values in itertools.product(*self.sweep.values()):
            point = dict(zip(self.sweep, values, strict=True))
            try:
                yield point, Scenario(**changed(shared, point, Scenario))
            except InputError as error:
                raise InputError(f"sweep: {error}") from None

    def _given(self) -> dict[str, Any]:
        """The sections as objects, so that those that stay are shared and not validated again."""
        return {key: value for key, value in self if value not in (None, ())}

    def all_species(self) -> tuple[Species, ...]:
        """The species of the tables: those listed, the classes of a trait, or just one."""
        if self.traits is None:
            return self.species or (Species(name=ONLY_SPECIES),)
        edges = np.geomspace(*self.traits.maturity_weights, self.traits.classes + 1)
        centres = np.sqrt(edges[:-1] * edges[1:]).tolist()
        digits = next(n for n in range(3, 18) if n == 17 or _distinct(centres, n))
        return tuple(Species(name=f"w*={w:.{digits}g}", maturity_weight=w) for w in centres)

    def setting(self, species: Species, key: str) -> Any:
        """A species' own value of `key`, else the scenario's, else None if the process is off."""
        own = getattr(species, key)
        return self.lookup(REPLACES[key]) if own is None else own

    def lookup(self, dotted: str) -> Any:
        """The value of a dotted key outside any list, or None if its section is absent."""
        return within(self, dotted.split("."))

    def bin_edges(self) -> NDArray[np.float64]:
        """The weights that bound the recorded bins. The last bin may be narrower than the rest."""
        low, high = self.weights
        count = max(1, math.ceil(math.log(high / low) / self.output.bin_width - 1e-9))
        return np.append(low * np.exp(self.output.bin_width * np.arange(count)), high)


def with_changes(settings: Mapping[str, Any], changes: Mapping[str, Any]) -> Scenario:
    """The scenario of `settings` after `changes`, with a warning for each that has no effect."""
    scenario = Scenario(**changed(settings, changes, Scenario))
    keys = changed_keys(changes, settings)
    if keys == ["run.seed"] and getattr(settings.get("run"), "seed", 0) is None:
        return scenario  # a run is being given the seed that it lacks, as every run is
    with contextlib.suppress(InputError):  # a bad point is reported when the sweep is run
        warn_of_overrides(scenario, keys, (point for _, point in scenario._points()))
    return scenario


def _distinct(values: list[float], digits: int) -> bool:
    return len({f"{value:.{digits}g}" for value in values}) == len(values)
