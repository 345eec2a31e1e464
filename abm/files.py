"""Writing files whole or not at all. Every file that jumpgrowth writes goes through here."""

import contextlib
import errno
import os
import secrets
import shutil
import time
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, BinaryIO, TypeAlias, TypeVar

from abm.errors import InputError

T = TypeVar("T")
Content: TypeAlias = bytes | memoryview | Callable[[BinaryIO], Any]

NO_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
# Windows refuses to rename or delete a file while a virus scanner or an indexer has it open.
RETRY_SECONDS = [0.01 * 2**attempt for attempt in range(10)] if os.name == "nt" else []


def write_files(files: Mapping[Path, Content]) -> None:
    """Write each file from its bytes, or by a function that is given it open.

    All are written under other names and then renamed in order, so a full disk changes none of
    them. That is an `OSError`, and a place where no file can be written is an `InputError`.
    """
    drafts: dict[Path, Path] = {}
    try:
        for path, content in files.items():
            if path.exists() and not path.is_file():  # a pipe is written to, never replaced
                with path.open("wb") as file:
                    _put(content, file)
                continue
            if path.exists() and not os.access(path, os.W_OK):
                raise PermissionError(errno.EACCES, "it is read-only")
            if not path.parent.exists():
                path.parent.mkdir(parents=True, exist_ok=True)
            drafts[path] = _target(path).with_name(f".{secrets.token_hex(6)}.part")
            with drafts[path].open("xb") as file:
                _put(content, file)
                file.flush()
                os.fsync(file.fileno())  # some file systems admit to being full only here
            with contextlib.suppress(OSError):
                shutil.copymode(path, drafts[path])
        for path in list(drafts):
            with_retries(drafts[path].replace, _target(path))
            del drafts[path]
    except OSError as error:
        if error.errno in (*NO_ROOM, errno.EIO):
            raise OSError(error.errno, os.strerror(error.errno), str(path)) from None
        raise InputError(f"{path} cannot be written: {error.strerror or error}.") from None
    finally:
        for draft in drafts.values():
            with contextlib.suppress(OSError):
                with_retries(draft.unlink)


def check_writable(folder: Path) -> None:
    """Refuse a folder that cannot be made or written to, before the work that would fill it."""
    nearest = next(place for place in (folder, *folder.absolute().parents) if os.path.exists(place))  # noqa: PTH110
    if not nearest.is_dir():
        raise InputError(f"{folder} cannot be written: {nearest} is a file. Choose another name.")
    if not os.access(nearest, os.W_OK | os.X_OK):
        raise InputError(f"{folder} cannot be written: there is no permission to write {nearest}.")


def with_retries(action: Callable[..., T], *arguments: Any, **options: Any) -> T:
    """Rename, delete or open a file, waiting if another program holds it."""
    for seconds in RETRY_SECONDS:
        try:
            return action(*arguments, **options)
        except PermissionError:
            time.sleep(seconds)
    return action(*arguments, **options)


def _target(path: Path) -> Path:
    return path.resolve() if path.is_symlink() else path


def _put(content: Content, file: BinaryIO) -> None:
    if callable(content):
        content(file)
    else:
        file.write(content)
