"""Opening a user's file, and decoding it however it was saved."""

import codecs
import re
import stat
import warnings
from pathlib import Path

from abm.errors import InputError

MOST_BYTES = 50_000_000

# UTF-32 comes first, since its mark starts with that of UTF-16.
_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
]
# What another alphabet's code page, or UTF-8 with a stray byte, looks like in Windows-1252.
_GARBLED = re.compile(r"[^\x00-\x7f]{3,20}|[ÂÃ][^\x00-\x7f]")


def read_bytes(path: Path) -> bytes:
    """The contents of an ordinary file of at most `MOST_BYTES`."""
    try:
        status = path.stat()
        ordinary = stat.S_ISREG(status.st_mode)  # a pipe or a device might never end
        if ordinary and status.st_size <= MOST_BYTES:
            return path.read_bytes()
    except FileNotFoundError:
        raise InputError(f"{path}: there is no such file.") from None
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", None) or error
        raise InputError(f"{path}: cannot be read: {reason}.") from None
    if not ordinary:
        kind = "a folder" if stat.S_ISDIR(status.st_mode) else "a device or a pipe"
        raise InputError(f"{path}: is {kind}, not a file.")
    raise InputError(
        f"{path}: has {status.st_size:,} bytes, and the limit is {MOST_BYTES // 10**6} MB."
    )


def decode(data: bytes, name: str) -> str:
    """The text in `data`, with no byte-order mark and with each line ended by a newline."""
    for encoding in _encodings(data):
        try:
            text = data.decode(encoding)
        except UnicodeDecodeError:
            continue
        text = text.removesuffix("\x1a")  # the end-of-file mark of old Windows programs
        text = text.lstrip("\ufeff").replace("\r\n", "\n").replace("\r", "\n")
        if control := re.search(r"[\x00-\x08\x0e-\x1f]", text):
            raise InputError(
                f"{name}: is not text: line {_line(control)} has the control code {control[0]!r}."
            )
        if encoding == "cp1252" and (garbled := _GARBLED.search(text)):
            warnings.warn(
                f"{name}: is not UTF-8, and read as Windows-1252 its line {_line(garbled)} has "
                f"{garbled[0]!r}. If that is wrong, save it as UTF-8.",
                stacklevel=2,
            )
        return text
    raise InputError(f"{name}: is not text in UTF-8, UTF-16 or Windows-1252. Save it as UTF-8.")


def _line(match: re.Match[str]) -> int:
    return match.string.count("\n", 0, match.start()) + 1


def _encodings(data: bytes) -> list[str]:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return [encoding]
    # In UTF-16, one of the two bytes of every digit, separator and Latin letter is zero.
    even, odd = data[:4096:2].count(0), data[1:4096:2].count(0)
    if 4 * max(even, odd) > len(data[:4096:2]):
        return ["utf-16-le" if odd > even else "utf-16-be"]
    return ["utf-8", "cp1252"]


def read_text(path: Path) -> str:
    """The file's text."""
    return decode(read_bytes(path), str(path))
