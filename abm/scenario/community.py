"""The sections that say who is in the water: species, resources and the boundaries."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from abm.processes.fishing import Selection
from abm.processes.kernels import Kernel
from abm.scenario.forcing import Celsius
from abm.scenario.traits import Spread
from abm.settings.curves import Curve, NumberOrCurve, PositiveOrCurve
from abm.settings.section import (
    Exponent,
    Fraction,
    Limit,
    Name,
    NonNegative,
    Positive,
    Range,
    Season,
    Section,
    Weight,
)


class Species(Section):
    """A species. Whatever it leaves out comes from the section of the process."""

    name: Name
    maturity_weight: Weight | None = None
    maturity_weights: Range | None = None
    maturity_sd: Spread | None = None
    heritability: Fraction | None = None
    mutation: Spread | None = None
    max_weight: Weight | None = None
    temp_min: Celsius | None = None
    temp_max: Celsius | None = None
    length_coefficient: Positive | None = None
    length_exponent: Positive | None = None
    search_rate: NumberOrCurve | None = None
    search_exponent: Exponent | None = None
    efficiency: Fraction | None = None
    kernel: Kernel | None = None
    interaction: dict[Name, NonNegative] | None = None
    plankton_interaction: NonNegative | None = None
    external_encounter: NumberOrCurve | None = None
    max_intake: PositiveOrCurve | None = None
    intake_exponent: Exponent | None = None
    respiration_rate: NumberOrCurve | None = None
    respiration_exponent: Exponent | None = None
    activity: NonNegative | None = None
    death_rate: NumberOrCurve | None = None
    asymptotic_weight: Weight | None = None
    maturation_steepness: Positive | None = None
    maturation_exponent: Annotated[Exponent, Field(ge=0)] | None = None
    allocation: Curve | None = None
    mature: Curve | None = None
    reproduction_efficiency: NonNegative | None = None
    egg_weight: Weight | None = None
    max_recruitment: Limit = None
    season: Season | None = None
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
    "external_encounter": "predation.external_encounter",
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
    "mature": "maturation.mature",
    "season": "reproduction.season",
    "reproduction_efficiency": "reproduction.efficiency",
    "egg_weight": "reproduction.egg_weight",
    "max_recruitment": "reproduction.max_recruitment",
    "catchability": "fishing.catchability",
    "selectivity": "fishing.selectivity",
}
# A species' keys that may be curves over its weight.
RATE_CURVES = ("search_rate", "external_encounter", "max_intake", "respiration_rate", "death_rate")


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
    """A grazed resource returns to its prescribed density at the rate `rate` w^`exponent`."""

    rate: NumberOrCurve
    exponent: Exponent = 0.0


class Plankton(Prescribed):
    """Food that is in no total. With `regrowth`, the prescribed density is its capacity."""

    regrowth: Regrowth | None = None
    initial: Curve | None = None

    @model_validator(mode="after")
    def _check_start(self) -> Self:
        if self.initial is not None and self.regrowth is None:
            raise ValueError(
                "has initial but no regrowth, so its density never changes. Give that density as "
                "spectrum, or add regrowth"
            )
        return self


class Resource(Plankton):
    """One of several kinds of food. `interaction` is θ by species, and 1 for those left out."""

    name: Name
    interaction: dict[Name, NonNegative] | None = None


class Reservoir(Prescribed):
    """A fixed spectrum that is eaten, eats, or sends organisms into the simulated range."""

    roles: Annotated[tuple[Literal["prey", "predator", "source"], ...], Field(min_length=1)] = (
        "prey",
        "predator",
        "source",
    )
