"""Writes R's files, after the description of the format in R's serialize.c."""

import gzip
import struct
from dataclasses import dataclass, field

import numpy as np


@dataclass
class Attributed:
    value: object
    attributes: dict = field(default_factory=dict)


@dataclass
class S4:
    kind: str
    slots: dict


@dataclass
class Verbatim:
    data: bytes


def ints(*values):
    return struct.pack(f">{len(values)}i", *values)


def named(values):
    """A named numeric vector."""
    return Attributed(np.array(list(values.values()), float), {"names": list(values)})


def labelled(array, *axes):
    return Attributed(array, {"dimnames": tuple(axes)})


def frame(columns):
    return Attributed(dict(columns), {"class": "data.frame"})


def function(call):
    """A closure whose body is nested tuples of an operator and its operands."""
    return Verbatim(ints(3 | 1 << 10, 253, 254) + _language(call))


def _language(term):
    if isinstance(term, tuple):
        return ints(6) + ints(2).join(map(_language, term)) + ints(254)
    return _symbol(term) if isinstance(term, str) else serialised(term)


def _word(text):
    latin = isinstance(text, bytes)
    data = text if latin else text.encode()
    return ints(9 | (4 if latin else 8) << 12, len(data)) + data


def _symbol(name):
    return ints(1) + _word(name)


def _pairs(values):
    pairs = (ints(2 | 1 << 10) + _symbol(key) + serialised(part) for key, part in values.items())
    return b"".join(pairs) + ints(254)


def serialised(value):
    """A list of words is a character vector, a tuple a list, and a dictionary a named list."""
    attributes = {}
    if isinstance(value, Attributed):
        value, attributes = value.value, dict(value.attributes)
    if value is None or isinstance(value, Verbatim):
        return ints(254) if value is None else value.data
    if isinstance(value, dict):
        value, attributes["names"] = tuple(value.values()), list(value)
    value = [value] if isinstance(value, str) else value
    if isinstance(value, S4):
        kind, body, attributes = 25, b"", value.slots | {"class": value.kind}
    elif isinstance(value, tuple):
        kind, body = 19, ints(len(value)) + b"".join(map(serialised, value))
    elif isinstance(value, list) and all(isinstance(word, str | bytes) for word in value):
        kind, body = 16, ints(len(value)) + b"".join(map(_word, value))
    else:
        array = np.asarray(value)
        types = {"b": (10, ">i4"), "i": (13, ">i4"), "f": (14, ">f8"), "c": (15, ">c16")}
        kind, form = types[array.dtype.kind]
        body = ints(array.size) + array.astype(form).tobytes(order="F")
        if array.ndim > 1:
            attributes["dim"] = np.array(array.shape)
    return ints(kind | bool(attributes) << 9) + body + (_pairs(attributes) if attributes else b"")


HEADER = b"X\n" + ints(3, 0x40202, 0x30500, 5) + b"UTF-8"


def save_rds(path, value, pack=gzip.compress):
    path.write_bytes(pack(HEADER + serialised(value)))
    return path


def save(path, **objects):
    path.write_bytes(gzip.compress(b"RDX3\n" + HEADER + _pairs(objects)))
    return path
