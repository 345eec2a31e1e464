"""A view of one of R's objects, which converts only what is asked of it."""

import itertools
import math
from collections.abc import Iterator
from functools import cached_property
from typing import Any

import numpy as np
from rdata.parser import CharFlags, RObject
from rdata.parser import RObjectType as Kind

from abm.arrays import Floats

_NUMERIC = (Kind.LGL, Kind.INT, Kind.REAL, Kind.CPLX)
MOST_AXES, MOST_TERMS = 32, 1000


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
        return self._attributes.get(name, RValue())

    @cached_property
    def _attributes(self) -> dict[str, "RValue"]:
        return dict(RValue(self._parsed and self._parsed.attributes)._pairs())

    def _pairs(self) -> Iterator[tuple[str, "RValue"]]:
        rest = self
        while rest._parsed and rest._kind is Kind.LIST:
            yield "".join(RValue(rest._parsed.tag)._strings()), RValue(rest._value[0])
            rest = RValue(rest._value[1])

    def parts(self) -> dict[str, "RValue"]:
        """Slots, columns or members by name. One without a name goes by its position, from 1."""
        return self._parts

    @cached_property
    def _parts(self) -> dict[str, "RValue"]:
        if self.is_s4:
            return self._attributes
        pairs = self._pairs()
        if self._kind is Kind.VEC:
            names = itertools.chain(self.attribute("names").words(), itertools.repeat(""))
            pairs = zip(names, map(RValue, self._value), strict=False)
        return {name or str(k): member for k, (name, member) in enumerate(pairs, 1)}

    def numbers(self) -> Floats:
        """A real vector or array in its shape, with NaN for NA. Anything else is empty."""
        return np.zeros(0) if self._kind is Kind.CPLX else self._array

    def complex_numbers(self) -> Floats:
        """The same, but complex numbers will do too."""
        return self._array

    @cached_property
    def _array(self) -> Floats:
        values, shape = self._flat(), self.attribute("dim")._flat().real[:MOST_AXES].tolist()
        whole = all(1 <= length <= len(values) and length.is_integer() for length in shape)
        if shape and whole and math.prod(shape) == len(values):
            return values.reshape([int(length) for length in shape], order="F")
        return values

    def _flat(self) -> Floats:
        if not self.is_numeric:
            return np.zeros(0)
        kind = complex if self._kind is Kind.CPLX else float
        with np.errstate(invalid="ignore"):  # NA is a signalling NaN
            return np.ma.filled(self._value.astype(kind), np.nan) + 0

    def words(self) -> list[str]:
        """Strings, a factor's levels, a symbol or numbers, as text. NA is empty."""
        return self._words

    @cached_property
    def _words(self) -> list[str]:
        if self._kind is Kind.INT and (levels := self.attribute("levels")._strings()):
            level = dict(enumerate(levels, 1))
            return [level.get(k, "") for k in np.ma.filled(self._value, 0).tolist()]
        return self._strings() or ["" if np.isnan(x) else f"{x:.15g}" for x in self._flat()]

    def _strings(self) -> list[str]:
        if self._kind is Kind.SYM:
            return [_text(self._value)]
        return [_text(word) for word in self._value] if self._kind is Kind.STR else []

    def labels(self, axis: int) -> list[str]:
        """The dimnames of one axis of an array."""
        axes = self.attribute("dimnames")
        named = axes._kind is Kind.VEC and axis < len(axes)
        return RValue(axes._value[axis]).words() if named else []

    def body(self) -> list[str]:
        """The first names and constants in a function's text, each operator before its operands."""
        body = RValue(self._value[1])
        # Compiled code may share its branches, so its text can be far longer than the file.
        terms, waiting = [], body._value[1][:1] if body._kind is Kind.BCODE else [self._value[1]]
        for _ in range(MOST_TERMS):
            term = RValue(waiting.pop() if waiting else None)
            if term._kind in (Kind.LANG, Kind.LIST):
                waiting += reversed(term._value)
            terms += term.words()[:MOST_TERMS]
        return terms


def _text(word: RObject) -> str:
    data = word.value if isinstance(word.value, bytes) else b""
    if not word.info.gp & CharFlags.LATIN1:
        try:
            return data.decode()
        except UnicodeDecodeError:
            pass  # in the encoding of the machine that saved it
    return data.decode("cp1252", errors="replace")
