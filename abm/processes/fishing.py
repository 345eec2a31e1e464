"""Fishing: effort × catchability × selectivity."""

import math
from collections.abc import Iterator, Mapping
from itertools import pairwise
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Discriminator, Field, Tag, model_validator

from abm.arrays import Floats, Real
from abm.processes.process import Effect, Process, Rate, Taxon
from abm.settings.section import Name, NonNegative, Number, Positive, Section, Weight


class Selectivity(Section):
    """The share of fish of each size that a gear retains."""

    shape: Literal["knife-edge", "sigmoid", "sigmoid-length"] = "knife-edge"
    weight: Weight | None = None
    steepness: Positive | None = None
    l25: Positive | None = None
    l50: Positive | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        needs = {"knife-edge": [], "sigmoid": ["steepness"], "sigmoid-length": ["l25", "l50"]}
        wanted = needs[self.shape]
        allowed = wanted if self.shape == "sigmoid-length" else [*wanted, "weight"]
        for key in ("weight", "steepness", "l25", "l50"):
            if getattr(self, key) is None and key in wanted:
                raise ValueError(f"of shape {self.shape} needs {key}")
            if getattr(self, key) is not None and key not in allowed:
                raise ValueError(f"of shape {self.shape} has no use for {key}")
        if self.l25 and self.l50 and self.l25 >= self.l50:
            raise ValueError("needs l25 below l50")
        return self

    def retained(self, species: Taxon, x: Floats) -> Real:
        """The share at the log weight x, or at ln(w/w*) if the gear has no size of its own."""
        if self.l25 and self.l50:
            length = (np.exp(x) / species.length_coefficient) ** (1 / species.length_exponent)
            return 1 / (1 + 3 ** ((self.l50 - length) / (self.l50 - self.l25)))
        beyond = x - math.log(self.weight or 1)
        return 1 / (1 + np.exp(-self.steepness * beyond)) if self.steepness else 1.0 * (beyond >= 0)


class EffortHistory(Section):
    """Effort by year and species. Each value holds until the next year listed."""

    years: Annotated[tuple[Number, ...], Field(min_length=1)]
    species: dict[Name, tuple[NonNegative, ...]]
    source: str | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        if any(later <= earlier for earlier, later in pairwise(self.years)):
            raise ValueError("needs its years to rise")
        for name, efforts in self.species.items():
            if len(efforts) != len(self.years):
                raise ValueError(
                    f"has {len(self.years)} years but {len(efforts)} values for {name}"
                )
        return self


def _effort_form(effort: Any) -> str:
    by_year = isinstance(effort, Mapping) and "log" not in effort
    return "<EffortHistory>" if by_year or isinstance(effort, EffortHistory) else "<number>"


class Fishing(Process):
    """Fish are caught at the rate effort × catchability × selectivity."""

    deaths = ("fished",)

    effort: Annotated[
        Annotated[NonNegative, Tag("<number>")] | Annotated[EffortHistory, Tag("<EffortHistory>")],
        Discriminator(_effort_form),
    ]
    first_year: Number | None = None
    catchability: NonNegative = 1.0
    selectivity: Selectivity = Field(default_factory=Selectivity)

    def rates(self, species: Taxon) -> Iterator[Rate]:
        gear, effort = self.selectivity, self.effort
        if isinstance(effort, EffortHistory):
            start = effort.years[0] if self.first_year is None else self.first_year
            times = [year - start for year in effort.years]
            history = times, list(effort.species.get(species.name, [0.0] * len(times)))
        else:
            history = [0.0], [effort]
        yield Rate(
            Effect.REMOVE,
            "fished",
            lambda x: self.catchability * gear.retained(species, x),
            breaks=[math.log(gear.weight or 1)],
            history=history,
            relative=not (gear.weight or gear.l50),
        )
