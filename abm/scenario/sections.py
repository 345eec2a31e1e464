"""The sections of a scenario, and what can be looked up in them."""

import itertools
import math
from collections.abc import Mapping, Sequence
from typing import Annotated, Any, Literal, get_args

import numpy as np
from numpy.typing import NDArray
from pydantic import BeforeValidator, Field

from abm.processes.death import Death
from abm.processes.fishing import Fishing, Gear
from abm.processes.maturation import Maturation
from abm.processes.predation import Predation
from abm.processes.process import Process
from abm.processes.reproduction import Reproduction
from abm.processes.respiration import Respiration
from abm.processes.spawning import Spawning
from abm.processes.switching import Switching
from abm.scenario.changes import swept
from abm.scenario.community import (
    REPLACES,
    Nursery,
    Plankton,
    Prescribed,
    Recruitment,
    Reservoir,
    Resource,
    Species,
)
from abm.scenario.forcing import Forcing, Series, Temperature
from abm.scenario.initial import Initial
from abm.scenario.running import Arguments, Cohort, Output, Run, Solver, Units
from abm.scenario.traits import MATURITY, Trait, Traits
from abm.settings.section import Positive, Range, Section, brief, choice

ONLY_SPECIES = "consumer"
PLANKTON = "plankton"  # its name among the resources
TEMPERATURE = "temperature"  # its name among the forcings


def _several(sections: Any) -> Any:
    if sections is None:
        return ()
    return (sections,) if isinstance(sections, Mapping | Section) else sections


def _starts(entries: Any) -> Any:
    if not isinstance(entries, str):
        return _several(entries)
    if choice(entries) != "steady":
        raise ValueError(
            f'must be a table of settings or "steady", not {brief(entries)}. '
            "A stored run goes in initial.results, and a list of organisms in initial.file"
        )
    return ({"steady": True},)


class Sections(Section):
    """Sections that are each valid. A `Scenario` also holds them against each other."""

    format: Literal[1] = 1
    description: str | None = None
    units: Units = Field(default_factory=Units)
    volume: Annotated[Positive, Field(ge=1e-100, le=1e100)]
    weights: Range
    predation: Predation | None = None
    spawning: Spawning | None = None
    respiration: Respiration | None = None
    death: Death | None = None
    recruitment: Recruitment | None = None
    plankton: Plankton | None = None
    resource: Annotated[tuple[Resource, ...], BeforeValidator(_several)] = ()
    nursery: Nursery | None = None
    reservoir: Annotated[tuple[Reservoir, ...], BeforeValidator(_several)] = ()
    species: Annotated[tuple[Species, ...], BeforeValidator(_several)] = ()
    traits: Traits | None = None
    trait: Annotated[tuple[Trait, ...], BeforeValidator(_several)] = ()
    inheritance: Annotated[Literal["clonal", "sexual"], BeforeValidator(choice)] = "clonal"
    maturation: Maturation | None = None
    reproduction: Reproduction | None = None
    switching: Switching | None = None
    fishing: Fishing | None = None
    gear: Annotated[tuple[Gear, ...], BeforeValidator(_several)] = ()
    forcing: Annotated[tuple[Forcing, ...], BeforeValidator(_several)] = ()
    temperature: Temperature | None = None
    initial: Annotated[tuple[Initial, ...], BeforeValidator(_starts)] = ()
    cohort: Annotated[tuple[Cohort, ...], BeforeValidator(_several)] = ()
    run: Run
    output: Output = Field(default_factory=Output)
    solver: Solver = Field(default_factory=Solver)
    model: Arguments = Field(default_factory=dict)
    sweep: Annotated[
        dict[str, Annotated[tuple[Any, ...], Field(min_length=1)]], BeforeValidator(swept)
    ] = Field(default_factory=dict)

    def all_species(self) -> tuple[Species, ...]:
        """The species of the tables: those listed, the classes of a trait, or just one."""
        if self.traits is None:
            return self.species or (Species(name=ONLY_SPECIES),)
        edges = np.geomspace(*self.traits.maturity_weights, self.traits.classes + 1)
        centres = np.sqrt(edges[:-1] * edges[1:]).tolist()
        digits = next(n for n in range(3, 18) if n == 17 or _distinct(centres, n))
        return tuple(Species(name=f"w*={w:.{digits}g}", maturity_weight=w) for w in centres)

    def species_names(self) -> list[str]:
        """The names of `all_species`."""
        return [one.name for one in self.all_species()]

    def all_resources(self) -> dict[str, Resource]:
        """The plankton, if any, and then the other resources, by the key of each's settings."""
        found = {f"resource.{one.name}": one for one in self.resource}
        if self.plankton is None:
            return found
        thetas = {one.name: one.plankton_interaction for one in self.species}
        own = {name: theta for name, theta in thetas.items() if theta is not None}
        plankton = Resource.model_construct(**dict(self.plankton), name=PLANKTON, interaction=own)
        return {PLANKTON: plankton} | found

    def all_series(self) -> dict[str, Series]:
        """Each forcing and then the temperature, by its name in the table `forcing`."""
        found: dict[str, Series] = {}
        for one in self.forcing:
            name = first = one.name or one.setting + (f" ({one.species})" if one.species else "")
            for number in itertools.count(2):
                if name not in found:
                    break
                name = f"{first} {number}"
            found[name] = one
        return found | ({TEMPERATURE: self.temperature} if self.temperature else {})

    def has_seasons(self) -> bool:
        """Whether any species stores its eggs for a season."""
        return any(self.setting(one, "season") for one in self.all_species())

    def trait_names(self) -> list[str]:
        """What is recorded in the table `traits`: w* if it can evolve, then each named trait."""
        varies = any(one.maturity_weights for one in self.species)
        varies |= self.traits is not None and (self.traits.mutation is not None or bool(self.trait))
        return [MATURITY] * varies + [trait.name for trait in self.trait]

    def spectra_given(self) -> dict[str, Prescribed]:
        """The resources and then the reservoirs, by the key of each's settings."""
        reservoirs = {f"reservoir.{k}": part for k, part in enumerate(self.reservoir)}
        return {**self.all_resources(), **reservoirs}

    def setting(self, species: Species, key: str) -> Any:
        """A species' own value of `key`, else the scenario's, else None if the process is off."""
        own = getattr(species, key)
        return self.lookup(REPLACES[key]) if own is None else own

    def fishing_of(self, species: Species, gears: Sequence[Gear] = ()) -> list[Fishing]:
        """How a species is fished by each gear that catches it, or by `[fishing]` without gears."""
        if self.fishing is None:
            return []
        own = {key: self.setting(species, key) for key in ("catchability", "selectivity")}
        fishing, name = self.fishing.model_copy(update=own), species.name
        if not self.gear:
            return [fishing]
        return [fishing.by(gear, name) for gear in gears or self.gear if name in gear.species]

    def lookup(self, dotted: str) -> Any:
        """The value of a dotted key outside any list, or None if its section is absent."""
        found: Any = self
        for part in dotted.split("."):
            found = None if found is None else getattr(found, part)
        return found

    def bin_edges(self, weights: tuple[float, float] | None = None) -> NDArray[np.float64]:
        """The weights that bound the recorded bins. The last bin may be narrower than the rest."""
        low, high = weights or self.weights
        count = max(1, math.ceil(math.log(high / low) / self.output.bin_width - 1e-9))
        return np.append(low * np.exp(self.output.bin_width * np.arange(count)), high)


# The kind of each section that is a process, by its key.
PROCESSES: dict[str, type[Process]] = {
    key: kind
    for key, field in Sections.model_fields.items()
    for kind in get_args(field.annotation)
    if isinstance(kind, type) and issubclass(kind, Process)
}


def _distinct(values: list[float], digits: int) -> bool:
    return len({f"{value:.{digits}g}" for value in values}) == len(values)
