"""Rates that users supply, as a table of points or as a Python function turned into one."""

import math
from collections.abc import Callable, Mapping
from typing import Annotated, Any, Self

import numpy as np
from pydantic import BeforeValidator, Discriminator, Tag, model_validator

from abm.scenario.base import NonNegative, Positive, Section

FIRST_SPACING = 0.01  # in log weight: a feature narrower than this can be missed
TOLERANCE = 1e-4
MOST_POINTS = 50_000


def _listed(values: Any) -> Any:
    return values.tolist() if hasattr(values, "tolist") else values


class Table(Section):
    """A curve through points: a power law between neighbours, or straight in ln `at` beside a 0.

    `source` says where the points came from: a file, or the name of a Python function.
    """

    at: Annotated[tuple[Positive, ...], BeforeValidator(_listed)]
    values: Annotated[tuple[NonNegative, ...], BeforeValidator(_listed)]
    source: str | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        if len(self.at) != len(self.values) or len(self.at) < 2:
            raise ValueError("needs as many values as points in at, and at least two")
        if np.any(np.diff(np.log(self.at)) <= 0):
            raise ValueError("needs its points in at to rise")
        return self

    def covers(self, low: float, high: float) -> bool:
        """Whether the points span [low, high], give or take rounding."""
        return self.at[0] <= low * (1 + 1e-9) and self.at[-1] >= high * (1 - 1e-9)


def _form(value: Any) -> str:
    if callable(value):
        return "<function>"
    is_table = isinstance(value, Table) or (isinstance(value, Mapping) and "log" not in value)
    return "<Table>" if is_table else "<number>"


Function = Annotated[Callable[..., Any], Tag("<function>")]
Curve = Annotated[
    Annotated[Table, Tag("<Table>")] | Function,
    Discriminator(lambda value: "<function>" if callable(value) else "<Table>"),
]
Rate = Annotated[
    Annotated[NonNegative, Tag("<number>")] | Annotated[Table, Tag("<Table>")] | Function,
    Discriminator(_form),
]


def tabulate(function: Callable[[float], Any], low: float, high: float, setting: str) -> Table:
    """Sample `function` on [low, high] until the table follows it within `TOLERANCE`."""
    name = getattr(function, "__qualname__", type(function).__qualname__)

    def value_at(x: float) -> float:
        point = math.exp(x)
        try:
            value = float(function(point))
        except Exception as error:
            raise ValueError(f"{setting}: {name}({point:g}) failed with {error!r}") from error
        if not 0 <= value < math.inf:
            raise ValueError(
                f"{setting}: {name}({point:g}) is {value:g}, but must be finite and not negative"
            )
        return value

    start, end = math.log(low), math.log(high)
    count = min(math.ceil((end - start) / FIRST_SPACING), MOST_POINTS // 4) + 1
    ahead = [(x, value_at(x)) for x in np.linspace(end, start, count).tolist()]
    floor = 1e-30 * max(value for _, value in ahead)
    points = [ahead.pop()]
    while ahead:
        (left, below), (right, above) = points[-1], ahead[-1]
        middle = (left + right) / 2
        value = value_at(middle)
        guess = math.sqrt(below) * math.sqrt(above) or (below + above) / 2
        if abs(value - guess) > TOLERANCE * value + floor and right - left > 1e-8:
            ahead.append((middle, value))
        else:
            points.append(ahead.pop())
        if len(points) > MOST_POINTS:
            raise ValueError(f"{setting}: {name} is too rough to follow with {MOST_POINTS} points")
    logs, values = zip(*points, strict=True)
    return Table(at=tuple(map(math.exp, logs)), values=values, source=f"function {name}")
