"""The sections that say who is in the water: species, the start, and the boundaries."""

from functools import cached_property
from typing import Annotated, Literal, NamedTuple, Self

from pydantic import Field, model_validator

from abm.processes.fishing import Selection
from abm.processes.kernels import Kernel
from abm.settings.curves import Curve, NumberOrCurve
from abm.settings.section import (
    Exponent,
    Flag,
    Fraction,
    Limit,
    Name,
    NonNegative,
    Number,
    Positive,
    Range,
    Section,
    Weight,
    Whole,
)


class Species(Section):
    """A species. Whatever it leaves out comes from the section of the process."""

    name: Name
    maturity_weight: Weight | None = None
    max_weight: Weight | None = None
    length_coefficient: Positive | None = None
    length_exponent: Positive | None = None
    search_rate: NonNegative | None = None
    search_exponent: Exponent | None = None
    efficiency: Fraction | None = None
    kernel: Kernel | None = None
    interaction: dict[Name, NonNegative] | None = None
    plankton_interaction: NonNegative | None = None
    max_intake: Positive | None = None
    intake_exponent: Exponent | None = None
    respiration_rate: NonNegative | None = None
    respiration_exponent: Exponent | None = None
    activity: NonNegative | None = None
    death_rate: NumberOrCurve | None = None
    asymptotic_weight: Weight | None = None
    maturation_steepness: Positive | None = None
    maturation_exponent: Annotated[Exponent, Field(ge=0)] | None = None
    allocation: Curve | None = None
    reproduction_efficiency: NonNegative | None = None
    egg_weight: Weight | None = None
    max_recruitment: Limit = None
    catchability: NonNegative | None = None
    selectivity: Selection | None = None
    biomass_observed: NonNegative | None = None
    biomass_cutoff: NonNegative | None = None
    yield_observed: NonNegative | None = None


# The setting that each of a species' keys replaces.
REPLACES = {
    "search_rate": "predation.search_rate",
    "search_exponent": "predation.search_exponent",
    "efficiency": "predation.efficiency",
    "kernel": "predation.kernel",
    "interaction": "predation.interaction",
    "max_intake": "predation.satiation.max_intake",
    "intake_exponent": "predation.satiation.exponent",
    "respiration_rate": "respiration.rate",
    "respiration_exponent": "respiration.exponent",
    "activity": "respiration.activity",
    "death_rate": "death.rate",
    "asymptotic_weight": "maturation.asymptotic_ratio",
    "maturation_steepness": "maturation.steepness",
    "maturation_exponent": "maturation.exponent",
    "allocation": "maturation.allocation",
    "reproduction_efficiency": "reproduction.efficiency",
    "egg_weight": "reproduction.egg_weight",
    "max_recruitment": "reproduction.max_recruitment",
    "catchability": "fishing.catchability",
    "selectivity": "fishing.selectivity",
}


class Traits(Section):
    """Maturity weights from a continuous power law, recorded and solved in `classes` classes."""

    maturity_weights: Range
    exponent: Exponent = 1.0
    classes: Annotated[Whole, Field(ge=1, le=200)] = 10


class Recruitment(Section):
    """Organisms arrive from outside, `rate` of them in unit volume and time."""

    rate: NonNegative
    weights: Range | None = None
    weight: Weight | None = None
    exponent: Exponent = 0.0
    species: Name | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        self.require_one("weights", "weight")
        return self


class Nursery(Section):
    """A range of weights whose count stays what it was at time 0: Datta et al., section 3.1."""

    weights: Range
    exponent: Exponent = 0.0


class Prescribed(Section):
    """A density that is given, not simulated: a power law, or any `spectrum` per unit weight."""

    weights: Range
    exponent: Exponent = 0.0
    density: NonNegative | None = None
    count: NonNegative | None = None
    coefficient: NonNegative | None = None
    spectrum: Curve | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        self.require_one("density", "count", "coefficient", "spectrum")
        if self.spectrum is not None and self.exponent:
            raise ValueError("has both spectrum and exponent: give one")
        return self


class Regrowth(Section):
    """Grazed plankton returns to its prescribed density at the rate `rate` w^`exponent`."""

    rate: NonNegative
    exponent: Exponent = 0.0


class Plankton(Prescribed):
    """Food that is in no total."""

    regrowth: Regrowth | None = None


class Reservoir(Prescribed):
    """A fixed spectrum that is eaten, eats, or sends organisms into the simulated range."""

    roles: Annotated[tuple[Literal["prey", "predator", "source"], ...], Field(min_length=1)] = (
        "prey",
        "predator",
        "source",
    )


class Extremes(NamedTuple):
    """The least and the greatest of some listed organisms."""

    rows: tuple[int, int]  # of the lightest and the heaviest
    maturity_weights: tuple[float, ...]


class Organisms(Section):
    """Organisms listed one by one, as columns of equal length."""

    weight: tuple[Weight, ...]
    species: tuple[Name, ...] | None = None
    maturity_weight: tuple[Weight, ...] | None = None
    birth_time: tuple[Annotated[Number, Field(le=0)], ...] | None = None
    multiplicity: tuple[Annotated[Whole, Field(ge=1, le=10**30)], ...] | None = None
    source: str | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        for key in ("species", "maturity_weight", "birth_time", "multiplicity"):
            column = getattr(self, key)
            if column is not None and len(column) != len(self.weight):
                raise ValueError(f"has {len(self.weight)} weights but {len(column)} of {key}")
        return self

    def extremes(self) -> dict[str | None, Extremes]:
        """By species, or under None without that column: all that a scenario needs to check."""
        return self._extremes

    @cached_property
    def _extremes(self) -> dict[str | None, Extremes]:  # once, for all the points of a sweep
        groups: dict[str | None, list[int]] = {}
        for row in range(len(self.weight)):
            groups.setdefault(self.species[row] if self.species else None, []).append(row)
        found = {}
        for name, rows in groups.items():
            ends = min(rows, key=self.weight.__getitem__), max(rows, key=self.weight.__getitem__)
            own = [self.maturity_weight[row] for row in rows] if self.maturity_weight else []
            found[name] = Extremes(ends, (min(own), max(own)) if own else ())
        return found


class Initial(Section):
    """Organisms present at time 0. With `relative`, weights are multiples of maturity weight."""

    weights: Range | None = None
    weight: Weight | None = None
    organisms: Organisms | None = None
    exponent: Exponent = 0.0
    count: Annotated[Whole, Field(ge=0, le=10**30)] | None = None
    density: NonNegative | None = None
    species: Name | None = None
    relative: Flag = False

    @model_validator(mode="after")
    def _check(self) -> Self:
        self.require_one("weights", "weight", "organisms")
        if self.organisms is None:
            self.require_one("count", "density")
        elif self.count is not None or self.density is not None or self.relative or self.exponent:
            raise ValueError(
                "lists its organisms, so takes no count, density, exponent or relative"
            )
        return self

    def size(self, volume: float) -> int:
        """How many organisms this puts in the volume."""
        if self.organisms is not None:
            return sum(self.organisms.multiplicity or [len(self.organisms.weight)])
        return self.count if self.count is not None else round((self.density or 0) * volume)
