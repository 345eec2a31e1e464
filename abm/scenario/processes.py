"""The sections that switch on a process. docs/scenario.md explains every key."""

from collections.abc import Mapping
from itertools import pairwise
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Discriminator, Field, Tag, model_validator

from abm.errors import suggestion
from abm.scenario.base import (
    Exponent,
    Flag,
    Fraction,
    Limit,
    Name,
    NonNegative,
    Number,
    Positive,
    Section,
    Weight,
    Whole,
)
from abm.scenario.curves import Curve, Function, Rate, Table


class LognormalKernel(Section):
    """s is the normal density of ln(w/w′) about ln `ratio`: Datta et al. (29)."""

    shape: Literal["lognormal"] = "lognormal"
    ratio: Weight
    width: Annotated[Number, Field(ge=1e-3, le=100)]
    normalised: Flag = True


class BoxKernel(Section):
    """s is 1 between two predator-prey weight ratios."""

    shape: Literal["box"] = "box"
    min_ratio: Annotated[Number, Field(ge=1)] = 1.0
    max_ratio: Limit = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.max_ratio is not None and self.max_ratio <= self.min_ratio:
            raise ValueError("is an empty range: max_ratio must be above min_ratio")
        return self


_KERNELS = {"lognormal": "<LognormalKernel>", "box": "<BoxKernel>", "table": "<Table>"}


def _with_known_shape(kernel: Any) -> Any:
    if not isinstance(kernel, Mapping):
        return kernel
    shape = kernel.get("shape", "lognormal")
    if not isinstance(shape, str) or shape not in _KERNELS:
        raise ValueError(f"has the unknown shape {shape!r}. {suggestion(str(shape), _KERNELS)}")
    return {key: value for key, value in kernel.items() if (key, shape) != ("shape", "table")}


def _kernel_form(kernel: Any) -> str:
    if isinstance(kernel, Mapping):
        tabled = "at" in kernel or "values" in kernel
        return _KERNELS[kernel.get("shape", "table" if tabled else "lognormal")]
    if isinstance(kernel, BoxKernel | Table):
        return f"<{type(kernel).__name__}>"
    return "<function>" if callable(kernel) else "<LognormalKernel>"


Kernel = Annotated[
    Annotated[
        Annotated[LognormalKernel, Tag("<LognormalKernel>")]
        | Annotated[BoxKernel, Tag("<BoxKernel>")]
        | Annotated[Table, Tag("<Table>")]
        | Function,
        Discriminator(_kernel_form),
    ],
    BeforeValidator(_with_known_shape),
]


class Satiation(Section):
    """The most that an organism can eat in unit time, h w^n: Southwell (13)."""

    max_intake: Positive
    exponent: Exponent


class Predation(Section):
    """A heavier organism eats a lighter one: Datta et al. (13)."""

    search_rate: NonNegative
    search_exponent: Exponent = 0.0
    efficiency: Fraction
    efficiency_sd: NonNegative = 0.0
    kernel: Kernel
    interaction: NonNegative = 1.0
    satiation: Satiation | None = None


class Spawning(Section):
    """A parent turns part of its weight into offspring: Capitán & Delius (41)."""

    rate: NonNegative
    exponent: Exponent = 0.0
    parent_ratio: Annotated[Weight, Field(gt=1)]
    parent_width: Annotated[NonNegative, Field(le=10)] = 0.0
    offspring_ratio: Weight
    offspring_width: Annotated[NonNegative, Field(le=10)] = 0.0


class Respiration(Section):
    """Weight is lost in small steps, at the mean rate `rate` w^`exponent` + `activity` w."""

    rate: NonNegative
    exponent: Exponent = 1.0
    activity: NonNegative = 0.0
    step: Annotated[Number, Field(ge=1e-9, lt=1)] = 0.01


class Senescence(Section):
    """Death speeds up beyond `weight`: Datta et al. (28)."""

    weight: Weight
    exponent: Exponent


class Starvation(Section):
    """Death at the energy deficit over the reserve ξ w^d: Southwell (42)."""

    reserve: Positive
    exponent: Exponent = 1.0


class Death(Section):
    """Death by causes other than predators and fishing."""

    rate: Rate = 0.0
    exponent: Exponent = 0.0
    maturity_exponent: Exponent = 0.0
    senescence: Senescence | None = None
    starvation: Starvation | None = None


class Maturation(Section):
    """ψ, the share of surplus energy that goes to eggs: Southwell, section 3.7 and (92)."""

    shape: Literal["smooth", "step"] = "smooth"
    steepness: Positive = 10.0
    exponent: Annotated[Exponent, Field(ge=0)] = 1 / 3
    asymptotic_ratio: Annotated[Weight, Field(ge=1)] = 4.0
    allocation: Curve | None = None


class Reproduction(Section):
    """Eggs paid for from surplus energy: Southwell (3) and (55)."""

    efficiency: NonNegative
    egg_weight: Weight
    egg_exponent: Exponent = 0.0
    clutch_size: Annotated[Whole, Field(ge=1, le=10**9)] = 1
    max_recruitment: Limit = None


class Switching(Section):
    """Deaths are multiplied by N̂^χ, so that the locally common suffer most: Southwell (4), (5)."""

    strength: Annotated[NonNegative, Field(le=10)]
    scale: Positive = 1.0
    weight_exponent: Exponent = 0.0
    maturity_exponent: Exponent = 0.0
    window: Annotated[Number, Field(ge=0.02, le=10)] = 0.25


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


class Fishing(Section):
    """Fish are caught at the rate effort × catchability × selectivity."""

    effort: Annotated[
        Annotated[NonNegative, Tag("<number>")] | Annotated[EffortHistory, Tag("<EffortHistory>")],
        Discriminator(_effort_form),
    ]
    first_year: Number | None = None
    catchability: NonNegative = 1.0
    selectivity: Selectivity = Field(default_factory=Selectivity)
