"""The sections that make the world change with time: forcing and temperature."""

from itertools import pairwise
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from abm.settings.section import Name, NonNegative, Number, Positive, Section, choice

STEPS_IN_A_CORRELATION_TIME = 10
Celsius = Annotated[Number, Field(gt=-100, lt=100)]


def _listed(values: Any) -> Any:
    """A lone number stands for a list of one, and an array for a list."""
    values = values.tolist() if hasattr(values, "tolist") else values
    return (values,) if isinstance(values, int | float) else values


_Series = BeforeValidator(_listed)


class Noise(Section):
    """An Ornstein-Uhlenbeck process, held for a `step` at a time."""

    sd: NonNegative
    correlation_time: NonNegative
    step: Positive | None = None
    path: Name | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        if not (self.correlation_time or self.step):
            raise ValueError(
                "has a correlation_time of 0, so needs a step: 1 gives independent years"
            )
        return self

    def interval(self) -> float:
        """The time for which each value holds."""
        return self.step or self.correlation_time / STEPS_IN_A_CORRELATION_TIME


class Series(Section):
    """Something that changes with time."""

    times: Annotated[tuple[Number, ...], Field(min_length=1), _Series] | None = None
    interpolation: Annotated[Literal["step", "linear"], BeforeValidator(choice)] = "step"
    period: Positive | None = None
    noise: Noise | None = None
    first_year: Number | None = None
    source: str | None = None

    def _check_series(self, key: str) -> None:
        values, times = getattr(self, key), self.times
        if values is None:
            given = {
                "times": times,
                "period": self.period,
                "interpolation": self.interpolation != "step",
            }
            for other in (name for name, value in given.items() if value):
                raise ValueError(f"has {other}, but no {key}")
        elif times is None:
            if len(values) > 1 and not self.period:
                raise ValueError(f"needs times for its {key}, or a period to spread them over")
        elif len(times) != len(values):
            raise ValueError(f"has {len(times)} times but {len(values)} {key}")
        elif any(later <= earlier for earlier, later in pairwise(times)):
            raise ValueError("needs its times to rise")
        elif self.period:
            span, is_closed = times[-1] - times[0], values[-1] == values[0]
            if span > self.period * (1 + 1e-12 if is_closed else 1 - 1e-12):
                raise ValueError(
                    f"has times that span {span:g}, which do not fit in its period of "
                    f"{self.period:g}. The first comes round again by itself"
                )
        if self.first_year is not None and self.source is None:
            raise ValueError(
                "has first_year, which places a file's years, but no file. "
                "Count its times from the start of the run"
            )


class Forcing(Series):
    """Multiplies a setting by a factor that changes with time."""

    setting: Name
    name: Name | None = None
    species: Name | None = None
    factors: Annotated[tuple[NonNegative, ...], Field(min_length=1), _Series] | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.factors is None and self.noise is None:
            raise ValueError("needs factors, a file of them, or noise")
        self._check_series("factors")
        return self


class Response(Section):
    """How a rate rises with temperature: by a Q10, or after Arrhenius with an energy in eV."""

    q10: Annotated[Number, Field(ge=0.01, le=100)] | None = None
    activation_energy: Annotated[Number, Field(ge=-5, le=5)] | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        self.require_one("q10", "activation_energy")
        return self


class Temperature(Series):
    """The temperature in °C, and how each process responds to it."""

    values: Annotated[tuple[Celsius, ...], Field(min_length=1), _Series] | None = None
    reference: Celsius | None = None
    warming: Annotated[Number, Field(gt=-100, lt=100)] = 0.0
    ranges: Annotated[Literal["relative", "thermizer"], BeforeValidator(choice)] = "relative"
    search: Response | None = None
    intake: Response | None = None
    respiration: Response | None = None
    death: Response | None = None
    spawning: Response | None = None
    reproduction: Response | None = None
    recruitment: Response | None = None
    capacity: Response | None = None
    regrowth: Response | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        self._check_series("values")
        if self.reference is None and (self.responses() or self.ranges == "relative"):
            raise ValueError(
                "needs a reference: the temperature at which the scenario's rates hold as written"
            )
        if self.reference is None and self.values is None:
            raise ValueError("needs values, or a file of them")
        return self

    def responses(self) -> dict[str, Response]:
        """By the name of what responds."""
        return {key: value for key, value in self if isinstance(value, Response)}
