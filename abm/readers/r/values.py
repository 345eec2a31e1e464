"""A view of one of R's objects, which converts only what is asked of it."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from rdata.parser import CharFlags, RObject
from rdata.parser import RObjectType as Kind

from abm.arrays import Floats

_NUMERIC = (Kind.LGL, Kind.INT, Kind.REAL, Kind.CPLX)


class RValue:
    """A vector, an array, a list, a data frame, an S4 object or a function. NULL by default."""

    def __init__(self, parsed: RObject | None = None) -> None:
        if parsed is not None and parsed.info.type is Kind.REF:
            parsed = parsed.referenced_object
        self._parsed = parsed
        self._kind = parsed.info.type if parsed else Kind.NILVALUE
        self._value: Any = parsed.value if parsed else None

    def __len__(self) -> int:
        return len(self._value) if self._kind in (*_NUMERIC, Kind.STR, Kind.VEC) else 0

    def __getitem__(self, name: str) -> "RValue":
        """A slot, a column or a member of a list. As in R, it is NULL if there is none."""
        return self.parts().get(name, RValue())

    @property
    def is_s4(self) -> bool:
        return self._kind is Kind.S4

    @property
    def is_function(self) -> bool:
        return self._kind is Kind.CLO

    @property
    def is_numeric(self) -> bool:
        return self._kind in _NUMERIC and not self.attribute("levels")

    def attribute(self, name: str) -> "RValue":
        """Such as "class", "names" or "dimnames"."""
        return RValue(self._parsed and self._parsed.attributes)[name]

    def parts(self) -> dict[str, "RValue"]:
        """Slots, columns or members by name. One without a name goes by its position, from 1."""
        if self._parsed and self.is_s4:
            return RValue(self._parsed.attributes).parts()
        names, members = [], []
        if self._kind is Kind.VEC:
            names, members = self.attribute("names").words(), [RValue(v) for v in self._value]
        rest = self
        while rest._parsed and rest._kind is Kind.LIST:
            names += RValue(rest._parsed.tag).words() or [""]
            members.append(RValue(rest._value[0]))
            rest = RValue(rest._value[1])
        names += [""] * (len(members) - len(names))
        return {names[k] or str(k + 1): member for k, member in enumerate(members)}

    def numbers(self) -> Floats:
        """A vector or an array in its shape, with NaN for NA. Anything else is empty."""
        if not self.is_numeric:
            return np.zeros(0)
        kind = complex if self._kind is Kind.CPLX else float
        with np.errstate(invalid="ignore"):  # NA is a signalling NaN
            values = np.ma.filled(self._value.astype(kind), np.nan) + 0
        shape = self.attribute("dim")
        return values.reshape(shape.numbers().astype(int), order="F") if shape else values

    def words(self) -> list[str]:
        """Strings, a factor's levels, a symbol or numbers, as text. NA is empty."""
        if self._kind is Kind.SYM:
            return [_text(self._value)]
        if self._kind is Kind.STR:
            return [_text(word) for word in self._value]
        if self._kind is Kind.INT and (levels := self.attribute("levels").words()):
            return [levels[k - 1] if k else "" for k in np.ma.filled(self._value, 0)]
        return ["" if np.isnan(x) else f"{x:.15g}" for x in self.numbers().ravel(order="F")]

    def labels(self, axis: int) -> list[str]:
        """The dimnames of one axis of an array."""
        axes = self.attribute("dimnames")
        return RValue(axes._value[axis]).words() if axis < len(axes) else []

    def body(self) -> list[str]:
        """The names and constants in a function's text, with each operator before its operands."""
        body = RValue(self._value[1])
        return list((RValue(body._value[1][0]) if body._kind is Kind.BCODE else body)._terms())

    def _terms(self) -> Iterator[str]:
        if self._kind in (Kind.LANG, Kind.LIST):
            for part in self._value:
                yield from RValue(part)._terms()
        else:
            yield from self.words()


def _text(word: RObject) -> str:
    data = word.value or b""
    if not word.info.gp & CharFlags.LATIN1:
        try:
            return data.decode()
        except UnicodeDecodeError:
            pass  # in the encoding of the machine that saved it
    return data.decode("cp1252", errors="replace")
