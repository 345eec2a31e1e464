"""The sections that say how to run a scenario and what to record."""

import json
import math
from collections.abc import Mapping
from typing import Annotated, Any, Literal, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import BeforeValidator, Field, model_validator

from abm.settings.section import (
    Flag,
    Name,
    NonNegative,
    Number,
    Period,
    Positive,
    Range,
    Section,
    Whole,
    brief,
)

MOST_RECORDS = 10**7


class Run(Section):
    """The method, the length and the size of an ensemble."""

    method: Literal["exact", "tau-leap"] = "exact"
    duration: Positive
    record_every: Positive | None = None
    realisations: Annotated[Whole, Field(ge=1, le=10**9)] = 1
    seed: Annotated[Whole, Field(ge=0, lt=2**63)] | None = None
    accuracy: Annotated[Number, Field(ge=1e-4, le=0.5)] = 0.05
    max_organisms: Annotated[Whole, Field(ge=1, le=10**9)] = 20_000_000
    agents: Annotated[Whole, Field(ge=1, le=10**9)] | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.record_every and self.duration / self.record_every > MOST_RECORDS:
            raise ValueError(f"asks for over {MOST_RECORDS:,} records: raise run.record_every")
        return self

    def record_times(self) -> NDArray[np.float64]:
        """Time 0, each `record_every` (by default a hundredth of the run), and `duration`."""
        every = self.record_every or self.duration / 100
        count = max(1, math.ceil(self.duration / every * (1 - 1e-12)))
        # Twelve digits, so that 3 × 0.05 is the 0.15 that a user will filter on.
        return np.array([float(f"{k * every:.12g}") for k in range(count)] + [self.duration])


class Output(Section):
    """What is recorded besides the totals."""

    bin_width: Annotated[Number, Field(ge=1e-4)] = 0.1
    individuals: Flag = False


class Units(Section):
    """What the scenario's numbers are in. They label plots and reports, and convert nothing."""

    weight: Name | None = None
    time: Name | None = None
    volume: Name | None = None


class Solver(Section):
    """The numerics of the reference solvers. The engines ignore it."""

    spacing: Annotated[Number, Field(ge=1e-4, le=1)] | None = None
    tolerance: Annotated[Number, Field(ge=1e-12, le=0.1)] | None = None


class Cohort(Section):
    """Organisms to follow: those present at `time`, or those `born` within a window."""

    name: Name
    time: NonNegative | None = None
    born: Period | None = None
    weights: Range | None = None
    species: Name | None = None
    traits: dict[Name, Range] | None = None
    fraction: Annotated[Number, Field(gt=0, le=1)] | None = None
    count: Annotated[Whole, Field(ge=1, le=10**9)] | None = None
    events: Flag = False

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.born is not None and self.time is not None:
            raise ValueError("has both time and born: give one")
        if self.count is not None and self.fraction is not None:
            raise ValueError("has both count and fraction: give one")
        if self.count is not None and self.born is not None:
            raise ValueError("cannot sample a count from births still to come: give a fraction")
        return self


def _arguments(given: Any) -> Any:
    """Plain data by name, as `run.json` gives it back."""
    if not isinstance(given, Mapping):
        raise ValueError(f"must be a table of a Mesa subclass's arguments, not {brief(given)}")
    plain = {}
    for name, value in given.items():
        if not isinstance(name, str) or not name.isidentifier():
            raise ValueError(f"has {brief(name)}, which cannot be the name of an argument")
        try:
            plain[name] = json.loads(
                json.dumps(value, allow_nan=False, default=lambda v: v.tolist())
            )
        except (AttributeError, TypeError, ValueError):
            raise ValueError(
                f"has {name} = {brief(value)}, but holds only finite numbers, text, true, "
                "false, and lists and tables of those. Make anything else an attribute of the class"
            ) from None
    return {name: value for name, value in plain.items() if value is not None}


# The keyword arguments of the subclass in `abm.run(scenario, model=MyModel)`.
Arguments = Annotated[dict[str, Any], BeforeValidator(_arguments)]
