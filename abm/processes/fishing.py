"""Fishing: effort × catchability × selectivity, for each gear."""

import math
from collections.abc import Iterator, Mapping
from itertools import pairwise
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import BeforeValidator, Discriminator, Field, Tag, model_validator

from abm.arrays import Floats, Real
from abm.processes.process import Effect, Process, Rate, Taxon
from abm.settings.curves import Function, Table
from abm.settings.section import Name, NonNegative, Number, Positive, Section, Weight

_NEEDS = {
    "knife-edge": (),
    "sigmoid": ("steepness",),
    "sigmoid-length": ("l25", "l50"),
    "double-sigmoid-length": ("l25", "l50", "l50_right", "l25_right"),
}


class Selectivity(Section):
    """The share of fish of each size that a gear retains."""

    shape: Literal["knife-edge", "sigmoid", "sigmoid-length", "double-sigmoid-length"] = (
        "knife-edge"
    )
    weight: Weight | None = None
    steepness: Positive | None = None
    l25: Positive | None = None
    l50: Positive | None = None
    l50_right: Positive | None = None
    l25_right: Positive | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        wanted = _NEEDS[self.shape]
        allowed = {"shape", *wanted} if "l50" in wanted else {"shape", "weight", *wanted}
        for key, value in self:
            if value is None and key in wanted:
                raise ValueError(f"of shape {self.shape} needs {key}")
            if value is not None and key not in allowed:
                raise ValueError(f"of shape {self.shape} has no use for {key}")
        for low, high in (("l25", "l50"), ("l50_right", "l25_right")):
            if low in wanted and getattr(self, low) >= getattr(self, high):
                raise ValueError(f"needs {low} below {high}")
        return self

    def retained(self, species: Taxon, x: Floats) -> Real:
        """The share at the log weight x, or at ln(w/w*) if the gear has no size of its own."""
        if self.l25 and self.l50:
            length = (np.exp(x) / species.length_coefficient) ** (1 / species.length_exponent)
            share = _sigmoid(length, self.l25, self.l50)
            if self.l25_right and self.l50_right:
                return share * _sigmoid(length, self.l25_right, self.l50_right)
            return share
        beyond = x - math.log(self.weight or 1)
        return 1 / (1 + np.exp(-self.steepness * beyond)) if self.steepness else 1.0 * (beyond >= 0)


def _sigmoid(length: Floats, quarter: float, half: float) -> Real:
    return 1 / (1 + 3 ** ((half - length) / (half - quarter)))


def _selection_form(value: Any) -> str:
    if callable(value):
        return "<function>"
    points = isinstance(value, Mapping) and {"at", "values"} & set(value)
    return "<Table>" if points or isinstance(value, Table) else "<Selectivity>"


Selection = Annotated[
    Annotated[Selectivity, Tag("<Selectivity>")] | Annotated[Table, Tag("<Table>")] | Function,
    Discriminator(_selection_form),
]


def follows_maturity(selectivity: Any) -> bool:
    """Whether it has no size of its own, and so sets in at each fish's maturity weight."""
    return isinstance(selectivity, Selectivity) and not (selectivity.weight or selectivity.l50)


class EffortHistory(Section):
    """Effort by year: for all, by species or by gear. Each holds until the next year listed."""

    years: Annotated[tuple[Number, ...], Field(min_length=1)]
    species: dict[Name, tuple[NonNegative, ...]] | None = None
    gears: dict[Name, tuple[NonNegative, ...]] | None = None
    values: tuple[NonNegative, ...] | None = None
    source: str | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        self.require_one("species", "gears", "values")
        if any(later <= earlier for earlier, later in pairwise(self.years)):
            raise ValueError("needs its years to rise")
        columns = {
            f" for {name}": each for name, each in (self.species or self.gears or {}).items()
        }
        for whose, efforts in (columns if self.values is None else {"": self.values}).items():
            if len(efforts) != len(self.years):
                raise ValueError(f"has {len(self.years)} years but {len(efforts)} values{whose}")
        return self

    def of(self, species: str, gear: str | None = None) -> tuple[float, ...]:
        """The efforts that a species meets from a gear."""
        own = (self.species or {}).get(species) or (self.gears or {}).get(gear or "")
        return self.values or own or (0.0,) * len(self.years)


def _effort_form(effort: Any) -> str:
    by_year = isinstance(effort, Mapping) and "log" not in effort
    return "<EffortHistory>" if by_year or isinstance(effort, EffortHistory) else "<number>"


Effort = Annotated[
    Annotated[NonNegative, Tag("<number>")] | Annotated[EffortHistory, Tag("<EffortHistory>")],
    Discriminator(_effort_form),
]


class Catch(Section):
    """How one gear catches one species. The species or `[fishing]` gives what it leaves out."""

    catchability: NonNegative | None = None
    selectivity: Selection | None = None


def by_name(species: Any) -> Any:
    """A gear's species as a table, which a list of their names may stand for."""
    listed = isinstance(species, list | tuple) and all(isinstance(name, str) for name in species)
    return {name: {} for name in species} if listed else species


class Gear(Section):
    """A gear, with the species that it catches."""

    name: Name
    effort: Effort | None = None
    species: Annotated[dict[Name, Catch], BeforeValidator(by_name)]


class Fishing(Process):
    """Fish are caught at the rate effort × catchability × selectivity."""

    deaths = ("fished",)

    effort: Effort | None = None
    first_year: Number | None = None
    catchability: NonNegative = 1.0
    selectivity: Selection = Field(default_factory=Selectivity)

    def by(self, gear: Gear, species: str) -> "Fishing":
        """The fishing of a species by one gear that catches it."""
        effort = self.effort if gear.effort is None else gear.effort
        if isinstance(effort, EffortHistory):
            effort = EffortHistory(years=effort.years, values=effort.of(species, gear.name))
        own = {key: value for key, value in gear.species[species] if value is not None}
        return self.model_copy(update=own | {"effort": effort})

    def rates(self, species: Taxon) -> Iterator[Rate]:
        gear, effort = self.selectivity, self.effort
        if isinstance(effort, EffortHistory):
            start = effort.years[0] if self.first_year is None else self.first_year
            history = [year - start for year in effort.years], list(effort.of(species.name))
        else:
            history = [0.0], [effort or 0.0]

        def curve(x: Floats) -> Real:
            if isinstance(gear, Table):
                return self.catchability * gear.at_log(x)
            assert isinstance(gear, Selectivity)
            return self.catchability * gear.retained(species, x)

        corners = gear.at if isinstance(gear, Table) else [getattr(gear, "weight", None) or 1]
        yield Rate(
            Effect.REMOVE,
            "fished",
            curve,
            breaks=[*np.log(corners)],
            history=history,
            relative=follows_maturity(gear),
        )
