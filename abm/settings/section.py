"""What every section of a scenario shares: number types, and errors that name the setting."""

import math
import numbers
import typing
from collections.abc import Iterable, Iterator, Mapping
from typing import TYPE_CHECKING, Annotated, Any

import numpy as np
from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    ValidationError,
    field_validator,
)

from abm.errors import InputError, suggestion

if TYPE_CHECKING:
    from pydantic._internal._model_construction import ModelMetaclass
else:
    ModelMetaclass = type(BaseModel)


def read_number(value: Any) -> float:
    """A number, or e^x for `{ log = x }`."""
    if isinstance(value, Mapping) and set(value) == {"log"}:
        exponent = read_number(value["log"])
        return math.inf if exponent > 709 else math.exp(exponent)
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise ValueError(f"must be a number or {{ log = x }}, not {brief(value)}")
    try:
        return float(value)
    except OverflowError:
        return math.inf


def _finite(value: Any) -> float:
    number = read_number(value)
    if not math.isfinite(number):
        raise ValueError(f"must be finite, not {number}")
    return number


def _whole(value: Any) -> int:
    if isinstance(value, numbers.Integral) and not isinstance(value, bool):
        return int(value)
    number = _finite(value)
    if not number.is_integer():
        raise ValueError(f"must be a whole number, not {number}")
    return int(number)


def _limit(value: Any) -> float | None:
    return None if value is None or read_number(value) == math.inf else _finite(value)


def _pair(value: Any) -> Any:
    if not isinstance(value, list | tuple | np.ndarray) or len(value) != 2:
        raise ValueError(f"must be a pair [low, high], not {brief(value)}")
    return tuple(value)


def _rising(pair: tuple[float, float]) -> tuple[float, float]:
    if not pair[0] < pair[1]:
        raise ValueError(f"is an empty range: {pair[0]:g} is not below {pair[1]:g}")
    return pair


def _weighable(weight: float) -> float:
    if not 1e-150 <= weight <= 1e150:
        raise ValueError(f"must lie between 1e-150 and 1e150, not {weight:g}")
    return weight


def choice(value: Any) -> Any:
    """A word from a fixed list as the list spells it: `Tau_Leap` is `tau-leap`."""
    if isinstance(value, Mapping) and "shape" in value:
        return {**value, "shape": choice(value["shape"])}
    if isinstance(value, list | tuple):
        return [choice(part) for part in value]
    return "-".join(value.lower().replace("_", " ").split()) if isinstance(value, str) else value


def _named(text: str) -> str:
    if not text.strip():
        raise ValueError("must not be blank")
    return text


Number = Annotated[float, BeforeValidator(_finite)]
Positive = Annotated[Number, Field(gt=0)]
NonNegative = Annotated[Number, Field(ge=0)]
Fraction = Annotated[Number, Field(ge=0, le=1)]
Exponent = Annotated[Number, Field(ge=-100, le=100)]
Whole = Annotated[int, BeforeValidator(_whole)]
Weight = Annotated[Positive, AfterValidator(_weighable)]
Range = Annotated[tuple[Weight, Weight], BeforeValidator(_pair), AfterValidator(_rising)]
Period = Annotated[tuple[NonNegative, NonNegative], BeforeValidator(_pair), AfterValidator(_rising)]
Season = Annotated[tuple[NonNegative, NonNegative], BeforeValidator(_pair)]  # it may wrap round
Name = Annotated[str, AfterValidator(_named)]
Flag = Annotated[bool, Field(strict=True)]
# No limit is held as None rather than inf, which JSON cannot store.
Limit = Annotated[Positive | None, BeforeValidator(_limit)]


class _Explaining(ModelMetaclass):
    """Gives a section built in Python the same errors as one read from a file."""

    def __call__(cls, /, *arguments: Any, **settings: Any) -> Any:
        try:
            return super().__call__(*arguments, **settings)
        except ValidationError as error:
            raise InputError(explain(error, cls)) from None


class Section(BaseModel, metaclass=_Explaining):
    """An immutable, validated group of settings."""

    model_config = ConfigDict(frozen=True, extra="forbid", defer_build=True)

    @field_validator("method", "shape", "roles", "kernel", mode="before", check_fields=False)
    @classmethod
    def _in_any_case(cls, value: Any) -> Any:
        return choice(value)

    def require_one(self, *keys: str) -> None:
        """Insist that exactly one of `keys` is set."""
        given = [key for key in keys if getattr(self, key) is not None]
        if not given:
            raise ValueError(f"needs one of {' or '.join(keys)}")
        if len(given) > 1:
            raise ValueError(f"has both {given[0]} and {given[1]}: give one")


def explain(error: ValidationError, root: Any) -> str:
    """One line a fault, each naming its setting."""
    # A misspelt key also shows up as a missing one, and the spelling is the cause.
    faults = sorted(error.errors(), key=lambda fault: fault["type"] != "extra_forbidden")
    lines = list(dict.fromkeys(_describe(fault, root) for fault in faults))
    return "\n".join(lines[:8])


def _describe(fault: Any, root: Any) -> str:
    # Tags of unions are written <thus>, and are no part of a setting's name.
    path = [part for part in fault["loc"] if not str(part).startswith("<")]
    key, kind = ".".join(map(str, path)), fault["type"]
    if kind == "extra_forbidden":
        prefix = key.removesuffix(str(path[-1]))
        choices = keys_at(root, fault["loc"][:-1])
        if "organisms" in choices or "source" in choices:  # read before validation, so no field
            choices += ["file", *["column", "day_first"] * ("times" in choices)]
        return f"{key} is not a setting. {suggestion(str(path[-1]), choices, prefix)}"
    if kind == "missing":
        return f"{key} is missing."
    if kind == "too_short":
        return f"{key} must not be empty."
    if kind == "value_error":
        return f"{key} {fault['ctx']['error']}".strip().rstrip(".") + "." * (
            not str(fault["ctx"]["error"]).endswith("?")
        )
    wanted = fault["msg"].replace("Input should", "must")
    if kind in ("model_type", "dict_type"):
        wanted = "must be a table of settings"
    elif kind == "tuple_type":
        wanted = "must be a list"
    elif kind.startswith("union_tag"):
        wanted = "has an unknown shape"
    return f"{key} {wanted}, not {brief(fault['input'])}."


def keys_at(root: Any, location: tuple[str | int, ...]) -> list[str]:
    """The keys of the section, or the kinds of section, at a place within `root`."""
    sections = [root]
    for part in location:
        fields = [
            section.model_fields[part] for section in sections if part in section.model_fields
        ]
        if fields:
            sections = [found for field in fields for found in _sections_in(field.annotation)]
        else:
            sections = [s for s in sections if part == f"<{s.__name__}>"] or sections
    return [key for section in sections for key in section.model_fields]


def _sections_in(annotation: Any) -> Iterator[type[Section]]:
    if isinstance(annotation, type) and issubclass(annotation, Section):
        yield annotation
    for argument in typing.get_args(annotation):
        yield from _sections_in(argument)


def within(value: Any, path: Iterable[str | int]) -> Any:
    """What lies at `path` in settings, as tables or as sections, or None if nothing does."""
    for part in path:
        if isinstance(value, Mapping):
            value = value.get(part)
        else:
            value = value[part] if isinstance(part, int) else getattr(value, part, None)
    return value


def dotted(table: Mapping[str, Any], prefix: str = "") -> dict[str, Any]:
    """Undo the tables that TOML makes of dotted keys."""
    flat: dict[str, Any] = {}
    for key, value in table.items():
        inner = isinstance(value, Mapping) and value
        flat.update(dotted(value, f"{prefix}{key}.") if inner else {f"{prefix}{key}": value})
    return flat


def with_value(section: Any, path: str, value: Any) -> Any:
    """A copy of a section with another value at a dotted key, which is not validated."""
    head, _, rest = path.partition(".")
    value = with_value(getattr(section, head), rest, value) if rest else value
    return section.model_copy(update={head: value})


def brief(value: Any) -> str:
    """A value as a message shows it."""
    try:
        text = repr(value)
    except ValueError:  # Python does not write out an integer of thousands of digits
        text = "a huge number"
    return text if len(text) <= 60 else text[:57] + "..."
