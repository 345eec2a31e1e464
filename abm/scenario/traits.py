"""The sections that say how organisms differ, and what their offspring inherit."""

from collections.abc import Mapping
from typing import Annotated, Any, Self

from pydantic import BeforeValidator, Field, model_validator

from abm.settings.section import (
    Exponent,
    Fraction,
    Name,
    NonNegative,
    Number,
    Range,
    Section,
    Weight,
    Whole,
    dotted,
)

MATURITY = "maturity_weight"  # its name among the traits
Spread = Annotated[NonNegative, Field(le=5)]  # a standard deviation of a logarithm


class Traits(Section):
    """Maturity weights from a continuous power law, recorded and solved in `classes` classes."""

    maturity_weights: Range
    exponent: Exponent = 1.0
    classes: Annotated[Whole, Field(ge=1, le=200)] = 10
    mutation: Spread | None = None


def _names(names: Any) -> Any:
    return (names,) if isinstance(names, str) else names


def _flat(rates: Any) -> Any:
    return dotted(rates) if isinstance(rates, Mapping) else rates


class Trait(Section):
    """A positive number z that each organism has. It multiplies some `rates` by a power of z."""

    name: Name
    species: Annotated[tuple[Name, ...], BeforeValidator(_names), Field(min_length=1)] | None = None
    median: Weight | None = None
    sd: Spread | None = None
    values: Annotated[tuple[Weight, ...], Field(min_length=1, max_length=1000)] | None = None
    shares: tuple[NonNegative, ...] | None = None
    bounds: Range | None = None
    heritability: Fraction
    mutation: Spread = 0.0
    rates: Annotated[dict[str, Annotated[Number, Field(ge=-10, le=10)]], BeforeValidator(_flat)] = (
        Field(default_factory=dict)
    )

    @model_validator(mode="after")
    def _check(self) -> Self:
        self.require_one("sd", "values")
        if self.values is None and self.shares is not None:
            raise ValueError("has shares, but no values")
        if self.values is not None:
            if self.median is not None:
                raise ValueError("has both values and median: give one")
            if self.shares is not None and len(self.shares) != len(self.values):
                raise ValueError(f"has {len(self.values)} values but {len(self.shares)} shares")
            if self.shares is not None and not any(self.shares):
                raise ValueError("needs a share above 0")
            if 0 < self.heritability < 1:
                raise ValueError("has values, so needs a heritability of 0 or 1. Else give sd")
        if self.mutation and not self.heritability:
            raise ValueError("has a mutation, but a heritability of 0: nothing is inherited")
        low, high = self.bounds or (0, float("inf"))
        for value in self.values or [self.median or 1.0]:
            if not low <= value <= high:
                raise ValueError(f"has the value {value:g}, outside its bounds")
        return self
