"""Feeding kernels: a predator's preference at y = ln(its weight / its prey's weight)."""

import math
from collections.abc import Mapping
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import BeforeValidator, Discriminator, Field, Tag, model_validator

from abm.arrays import Floats, Real, Record
from abm.errors import suggestion
from abm.jit import kernel
from abm.processes.curves import extremes, interpolate, knots
from abm.settings.curves import Function, Table
from abm.settings.section import Flag, Limit, Number, Section, Weight

LOGNORMAL, BOX, TABLE = range(3)


class LognormalKernel(Section):
    """s is the normal density of ln(w/w′) about ln `ratio`: Datta et al. (29)."""

    shape: Literal["lognormal"] = "lognormal"
    ratio: Weight
    width: Annotated[Number, Field(ge=1e-3, le=100)]
    normalised: Flag = True

    def outline(self) -> tuple[float, float, float, float]:
        """Where in y the kernel is cut, then its centre and its width.

        Prey with a density e^(−ρx) move the mode of the meals by ρσ², and that of the mass eaten by
        (ρ − 1)σ². For −1 ≤ ρ ≤ 3 both then lie 6σ or more from a cut, which leaves out 1e-9.
        """
        centre, width = math.log(self.ratio), self.width
        low, high = centre - 2 * width**2 - 6 * width, centre + 3 * width**2 + 6 * width
        return max(0.0, low), max(0.0, high), centre, width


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

    def outline(self) -> tuple[float, float, float, float]:
        """Its ends in y, then its mean and its standard deviation."""
        low, high = math.log(self.min_ratio), math.log(self.max_ratio or 1e300)
        return low, high, (low + high) / 2, (high - low) / math.sqrt(12)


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


def kernel_parameters(given: Any) -> dict[str, Any]:
    """For every shape, the centre and the width say how fine a grid must be to see the kernel."""
    names = ("kernel_low", "kernel_high", "kernel_centre", "kernel_width")
    if isinstance(given, Table):
        own = {"kernel_shape": TABLE, "kernel_table": given}
        return own | dict(zip(names, _outline(given), strict=True))
    own = {"kernel_shape": BOX}
    if isinstance(given, LognormalKernel):
        peak = 1 / (given.width * math.sqrt(2 * math.pi)) if given.normalised else 1
        own = {"kernel_shape": LOGNORMAL, "kernel_peak": peak}
    return own | dict(zip(names, given.outline(), strict=True))


def _outline(kernel: Table) -> tuple[float, float, float, float]:
    """The support of a tabulated kernel, and its mean and standard deviation in y."""
    y, values = np.log(kernel.at), np.array(kernel.values)
    present = np.flatnonzero(values > 1e-40 * values.max())
    if not present.size:
        return 0.0, 0.0, 0.0, 1.0
    low, high = y[max(present[0] - 1, 0)], y[min(present[-1] + 1, len(y) - 1)]
    fine = np.union1d(y, np.linspace(low, high, 1000))
    mass = np.interp(fine, y, values / values.max()) * np.gradient(fine)
    centre = np.average(fine, weights=mass)
    width = math.sqrt(np.average((fine - centre) ** 2, weights=mass))
    return max(low, 0.0), max(high, 0.0), centre, max(width, 1e-3)


@kernel
def preference(species: Record, points: Floats, y: Real) -> Real:
    """The feeding kernel s at y = ln(predator's weight / prey's weight). It is 0 for y ≤ 0."""
    inside = (y > species["kernel_low"]) & (y <= species["kernel_high"])
    if species["kernel_shape"] == LOGNORMAL:
        z = (y - species["kernel_centre"]) / species["kernel_width"]
        return inside * species["kernel_peak"] * np.exp(-0.5 * z * z)
    if species["kernel_shape"] == TABLE:
        return inside * interpolate(species["kernel_table"], points, y)
    return inside * 1.0


def preference_turns(species: Record, points: Floats) -> Floats:
    """The values of y between which the kernel is monotonic, its jumps among them."""
    ends = [np.nextafter(species["kernel_low"], np.inf), species["kernel_high"]]
    return np.array([*ends, species["kernel_centre"], *knots(species["kernel_table"], points)])


def preference_bounds(species: Record, points: Floats, low: Real, high: Real) -> Floats:
    """The least and the greatest of the kernel on each interval of y."""
    turns = preference_turns(species, points)
    return extremes(lambda y: preference(species, points, y), low, high, turns)
