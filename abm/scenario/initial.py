"""The sections that say who is there at time 0."""

from functools import cached_property
from typing import Annotated, NamedTuple, Self

from pydantic import Field, model_validator

from abm.settings.curves import Curve, Table
from abm.settings.section import (
    Exponent,
    Flag,
    Name,
    NonNegative,
    Number,
    Positive,
    Range,
    Section,
    Weight,
    Whole,
)

# Checked without a call to Python for each, since there may be millions.
_Amounts = tuple[Annotated[float, Field(ge=0, allow_inf_nan=False)], ...]
_Weights = tuple[Annotated[float, Field(gt=0, allow_inf_nan=False)], ...]


def _check_lengths(section: Section, *keys: str) -> None:
    rows = len(getattr(section, "weight", ()))
    columns = {key: getattr(section, key) for key in keys} | (getattr(section, "traits", {}) or {})
    for key, column in columns.items():
        if column is not None and len(column) != rows:
            raise ValueError(f"has {rows} weights but {len(column)} of {key}")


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
    traits: dict[Name, tuple[Weight | None, ...]] | None = None
    source: str | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        _check_lengths(self, "species", "maturity_weight", "birth_time", "multiplicity")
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


class Snapshot(Section):
    """One record of one realisation: `count` organisms evenly within `spread` of each `weight`.

    `resources` has their densities, per unit weight and volume.
    """

    realisation: Whole = 0
    species: tuple[str, ...]
    weight: _Weights
    count: _Amounts
    spread: _Amounts | None = None
    maturity_weight: _Weights | None = None
    birth_time: tuple[Annotated[float, Field(le=0, allow_inf_nan=False)], ...] | None = None
    traits: dict[Name, tuple[Annotated[float, Field(gt=0)] | None, ...]] | None = None
    resources: dict[Name, Table] = Field(default_factory=dict)

    @model_validator(mode="after")
    def _check(self) -> Self:
        _check_lengths(self, "species", "count", "spread", "maturity_weight", "birth_time")
        return self


class Stored(Section):
    """What was read of a stored run, so that this one opens without it."""

    source: str
    volume: Positive
    snapshots: Annotated[tuple[Snapshot, ...], Field(min_length=1)]


class Choices(Section):
    """Which of a stored run's records to start from."""

    time: NonNegative | None = None
    realisation: Annotated[Whole, Field(ge=0)] | None = None
    point: Annotated[Whole, Field(ge=0)] | None = None


CHOICES = tuple(Choices.model_fields)


class Initial(Choices):
    """Organisms present at time 0. With `relative`, weights are multiples of maturity weight.

    With `steady` they are only the guess from which the steady state is sought.
    """

    weights: Range | None = None
    weight: Weight | None = None
    organisms: Organisms | None = None
    exponent: Exponent = 0.0
    count: Annotated[Whole, Field(ge=0, le=10**30)] | None = None
    density: NonNegative | None = None
    spectrum: Curve | None = None
    species: Name | None = None
    traits: dict[Name, Weight] | None = None
    relative: Flag = False
    steady: Flag | None = None
    results: Stored | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        given = self.given()
        if self.results:
            given += ["steady"] * bool(self.steady)
            if others := [key for key in given if key not in ("results", *CHOICES)]:
                raise ValueError(f"starts from results, so takes no {others[0]}")
            return self
        if choices := [key for key in given if key in CHOICES]:
            raise ValueError(f"has {choices[0]}, which chooses among results, but no results")
        if self.steady and self.traits:
            raise ValueError("is only a guess at the steady state, so takes no traits")
        if self.steady and not given:
            return self
        self.require_one("weights", "weight", "organisms")
        if self.organisms is None:
            self.require_one("count", "density", "spectrum")
            if self.spectrum is not None and (self.weight or self.exponent or self.relative):
                raise ValueError("has a spectrum, so needs weights, and no exponent or relative")
        elif {"count", "density", "spectrum", "exponent", "relative"} & set(given):
            raise ValueError(
                "lists its organisms, so takes no count, density, spectrum, exponent or relative"
            )
        return self

    def given(self) -> list[str]:
        """The keys that say who is there, and are not at their defaults."""
        fields = type(self).model_fields
        return [key for key, value in self if key != "steady" and value != fields[key].default]

    def size(self, volume: float) -> int:
        """How many organisms its list, its count or its density puts in the volume."""
        if self.organisms is not None:
            return sum(self.organisms.multiplicity or [len(self.organisms.weight)])
        return self.count if self.count is not None else round((self.density or 0) * volume)
