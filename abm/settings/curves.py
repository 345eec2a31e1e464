"""Rates that users supply, as a table of points or as a Python function turned into one."""

import math
from collections.abc import Callable, Mapping
from typing import Annotated, Any, Self

import numpy as np
from pydantic import BeforeValidator, Discriminator, Tag, model_validator

from abm.arrays import Floats, Real
from abm.settings.section import NonNegative, Positive, Section

FIRST_SPACING = 0.01  # in log weight: a feature narrower than this can be missed
TOLERANCE = 1e-4
MOST_POINTS = 50_000


def _listed(values: Any) -> Any:
    return values.tolist() if hasattr(values, "tolist") else values


def between_points(at: Floats, values: Floats, x: Real) -> Real:
    """A `Table` at e^x, given the logarithms of its points. It is level beyond its ends."""
    left = np.clip(np.searchsorted(at, x, side="right") - 1, 0, len(at) - 2)
    share = np.clip((x - at[left]) / (at[left + 1] - at[left]), 0, 1)
    below, above = values[left], values[left + 1]
    straight = below + share * (above - below)
    return np.where((below > 0) & (above > 0), below ** (1 - share) * above**share, straight)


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

    def at_log(self, x: Real) -> Real:
        """The curve at e^x."""
        return between_points(np.log(self.at), np.array(self.values), x)

    def levelled(self) -> tuple[float, "Table"]:
        """Its overall exponent, and the nearly level rest, which has tight bounds.

        The two multiply as (w / at[0])^exponent × rest.
        """
        x, values = np.log(self.at), np.array(self.values)
        if not values.all():
            return 0.0, self
        logs = np.log(values)
        exponent = float((logs[-1] - logs[0]) / (x[-1] - x[0]))
        rest = np.exp(logs - exponent * (x - x[0]))
        return exponent, self.model_copy(update={"values": tuple(rest.tolist())})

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
NumberOrCurve = Annotated[
    Annotated[NonNegative, Tag("<number>")] | Annotated[Table, Tag("<Table>")] | Function,
    Discriminator(_form),
]
PositiveOrCurve = Annotated[
    Annotated[Positive, Tag("<number>")] | Annotated[Table, Tag("<Table>")] | Function,
    Discriminator(_form),
]


def power_law(level: Any, exponent: float, x: Real) -> Real:
    """A number or a curve at the log weight x, times w^`exponent`."""
    return np.exp(exponent * x) * (level.at_log(x) if isinstance(level, Table) else level)


def corners(level: Any) -> Floats:
    """The log weights of a curve's points. A number has none."""
    return np.log(getattr(level, "at", ()))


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
    x, values = refined(np.vectorize(value_at), np.linspace(start, end, count), TOLERANCE, 1e-30)
    if len(x) > MOST_POINTS:
        raise ValueError(f"{setting}: {name} is too rough to follow with {MOST_POINTS} points")
    return Table(at=np.exp(x), values=values, source=f"function {name}")


def refined(
    function: Callable[[Floats], Floats], x: Floats, tolerance: float, negligible: float
) -> tuple[Floats, Floats]:
    """The points `x` and their values, with midpoints added until a table follows `function`.

    An error below the share `negligible` of the greatest value is let pass.
    """
    values = function(x)
    floor, left = negligible * values.max() + 1e-290, np.arange(len(x) - 1)
    while len(left) and len(x) <= MOST_POINTS:
        middle = (x[left] + x[left + 1]) / 2
        found = function(middle)
        missed = np.abs(found - between_points(x, values, middle)) > tolerance * found + floor
        missed &= x[left + 1] - x[left] > 1e-8
        after = left[missed] + 1
        x, values = np.insert(x, after, middle[missed]), np.insert(values, after, found[missed])
        left = ((after + np.arange(len(after)))[:, None] + [-1, 0]).ravel()
    return x, values
