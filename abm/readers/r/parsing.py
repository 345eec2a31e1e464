"""Unpacks and parses a file of R's, within limits on its size."""

import bz2
import contextlib
import gzip
import io
import lzma
import re
import struct
import sys
import warnings
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from rdata.parser import DEFAULT_ALTREP_MAP, RObject, RObjectInfo, RObjectType
from rdata.parser._ascii import ParserASCII
from rdata.parser._parser import BYTECODE_SPECIAL_SET, Parser, get_altrep_name
from rdata.parser._xdr import ParserXDR

from abm.errors import InputError
from abm.readers.r.values import RValue
from abm.readers.text import read_bytes
from abm.settings.section import brief

MOST_UNPACKED_BYTES = 200_000_000
MOST_OBJECTS = 1_000_000  # each word of a vector of words is one
DEEPEST = 20_000  # calls of the parser: two for each object of a workspace

_PACKINGS: dict[bytes, Any] = {b"\x1f\x8b": gzip, b"BZh": bz2, b"\xfd7zXZ\x00": lzma}
_HEADER = re.compile(rb"(?P<workspace>RD[XA][23]\r?\n)?(?P<format>[XA])\r?\n")
_OTHER_FILES = {
    b"\x28\xb5\x2f\xfd": 'is packed with zstd. Save it again with compress = "gzip"',
    b"version https://git-lfs": "is a Git LFS pointer. Fetch the file itself with git lfs pull",
    b"<": "is a web page. Download the raw file",
}
_SAVE_ALONE = 'Save the model alone, with saveRDS(params, "model.rds").'
# The kinds of object, by their numbers in R's serialize.c, that rdata does not read.
_WEAK_REFERENCE, _RAW, _ATTRIBUTED_LIST, _ATTRIBUTED_CALL = 23, 24, 239, 240
_PACKAGE, _BASE_NAMESPACE, _UNBOUND = 248, 250, 252
_HAS_ATTRIBUTES = 1 << 9
_SEQUENCES = (b"compact_intseq", b"compact_realseq")
_BYTE_CODE = {kind.value for kind in BYTECODE_SPECIAL_SET}


class _TooLargeError(Exception):
    """The argument is the limit that was passed."""


def read_r(path: Path) -> dict[str, RValue]:
    """The objects in a file, by name. The one object of an `.rds` file has the name ""."""
    try:
        data = _unpacked(read_bytes(path))
        if not (header := _HEADER.match(data)):
            start = data[:100].lstrip()
            known = (what for mark, what in _OTHER_FILES.items() if start.startswith(mark))
            raise InputError(f"{path}: {next(known, 'is not a file from saveRDS() or save()')}.")
        parser = (_Binary if header["format"] == b"X" else _Text)(memoryview(data)[header.end() :])
        with warnings.catch_warnings(action="ignore"), _deep_recursion():
            parsed = parser.parse_all()
        top = RValue(parsed.object)
        return top.parts() if header["workspace"] else {"": top}
    except _TooLargeError as limit:
        raise InputError(f"{path}: holds over {limit}, which is the limit. {_SAVE_ALONE}") from None
    except InputError:
        raise
    except (EOFError, OSError, zlib.error, lzma.LZMAError, struct.error):
        raise InputError(f"{path}: is damaged or cut short. Copy or save it again.") from None
    except Exception as error:  # rdata has no error of its own
        problem = f"is damaged, or holds something that cannot be read ({brief(error)})"
        raise InputError(f"{path}: {problem}. {_SAVE_ALONE}") from None


def _unpacked(data: bytes) -> bytes | bytearray:
    for mark, packing in _PACKINGS.items():
        if data.startswith(mark):
            if packing is lzma:  # its first bytes say how much memory to set aside
                lzma.LZMADecompressor(memlimit=MOST_UNPACKED_BYTES).decompress(data, 1)
            unpacked = bytearray()
            with packing.open(io.BytesIO(data)) as file:
                while piece := file.read(2**20):
                    unpacked += piece
                    _check_size(len(unpacked))
            return unpacked
    return data


def _check_size(size: float) -> None:
    if size > MOST_UNPACKED_BYTES:
        raise _TooLargeError(f"{MOST_UNPACKED_BYTES // 10**6} MB when unpacked")


@contextlib.contextmanager
def _deep_recursion() -> Iterator[None]:
    before = sys.getrecursionlimit()
    sys.setrecursionlimit(max(before, DEEPEST))
    try:
        yield
    finally:
        sys.setrecursionlimit(before)


class _Workspace(Parser):
    """rdata's parser, with limits, and able to step over the functions and plots beside a model."""

    def __init__(self, data: memoryview) -> None:
        super().__init__(data, expand_altrep=True, altrep_constructor_dict=DEFAULT_ALTREP_MAP)  # type: ignore[misc, arg-type]
        self.objects, self.size = 0, float(len(data))
        self.put_back: list[int] = []

    def next_int(self) -> int:
        return super().parse_int()

    def parse_int(self) -> int:
        return self.put_back.pop() if self.put_back else self.next_int()

    def skip_bytes(self, count: int) -> None:
        self.parse_string(count)

    def parse_R_object(
        self, reference_list: Any = None, bytecode_rep_list: Any = None, info_int: int | None = None
    ) -> RObject:
        self.objects += 1
        if self.objects > MOST_OBJECTS:
            raise _TooLargeError(f"{MOST_OBJECTS:,} of R's objects")
        references = [] if reference_list is None else reference_list
        if info_int in _BYTE_CODE:
            info_int = _ATTRIBUTED_CALL if info_int == _ATTRIBUTED_LIST else info_int
            return super().parse_R_object(references, bytecode_rep_list, info_int)
        flags = self.parse_int()
        kind = flags & 0xFF
        if kind in (_RAW, _WEAK_REFERENCE):
            nothing = RObject(_info(), None, None)
            if kind == _RAW:
                self.skip_bytes(self.parse_int())
            else:
                references.append(nothing)
            if flags & _HAS_ATTRIBUTES:
                self.parse_R_object(references)
            return nothing
        alike = {
            _PACKAGE: RObjectType.NAMESPACE.value,
            _BASE_NAMESPACE: RObjectType.BASEENV.value,
            _UNBOUND: RObjectType.MISSINGARG.value,
        }
        self.put_back.append(alike.get(kind, flags))
        # Each piece of byte code numbers its repeats afresh.
        return super().parse_R_object(references)

    def _parse_bytecode(self, reference_list: Any, bytecode_rep_list: Any = None) -> Any:
        if bytecode_rep_list is None:
            self.put_back.append(repeats := self.parse_int())
            self._set_aside(8 * max(repeats, 0))
        return super()._parse_bytecode(reference_list, bytecode_rep_list)

    def _set_aside(self, size: float) -> None:
        self.size += size
        _check_size(self.size)

    def expand_altrep_to_object(self, info: RObject, state: RObject) -> tuple[RObjectInfo, Any]:
        name = get_altrep_name(info)
        if name in _SEQUENCES:  # such as 1:1e9, in a few bytes
            length, start, step = state.value.tolist()
            if not (length >= 0 and abs(step) == 1):
                raise ValueError("a sequence of no length or step")
            self._set_aside(40 * length)
            values = start + step * np.arange(int(length))
            if name == b"compact_intseq":
                return _info(RObjectType.INT), values.astype(np.int32)
            return _info(RObjectType.REAL), values
        if name in (b"wrap_list", b"deferred_string"):  # the latter are numbers used as words
            return DEFAULT_ALTREP_MAP[b"wrap_real"](state)
        return DEFAULT_ALTREP_MAP[name](state) if name in DEFAULT_ALTREP_MAP else (_info(), None)


def _info(kind: RObjectType = RObjectType.NIL) -> RObjectInfo:
    return RObjectInfo(kind, False, False, False, 0, 0)


class _Binary(_Workspace, ParserXDR):
    def next_int(self) -> int:
        return struct.unpack(">i", self.file.read(4))[0]

    def _parse_array_values(self, dtype: Any, length: int) -> Any:
        values = super()._parse_array_values(dtype, length)
        if len(values) != length:
            raise EOFError
        return values


class _Text(_Workspace, ParserASCII):
    def _parse_array_values(self, dtype: Any, length: int) -> Any:
        if length > self.size:  # each value takes a line
            raise EOFError
        return super()._parse_array_values(dtype, length)

    def skip_bytes(self, count: int) -> None:
        for _ in range(count):
            if not self.file.readline():
                raise EOFError
