"""One set of compiler settings for all compiled code, and a cache that notices every edit."""

import functools
import hashlib
import logging
import threading
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core import event
from numba.extending import register_jitable

F = TypeVar("F", bound=Callable[..., Any])

# Compiled code never allocates, so it can do without reference counts, which would otherwise
# cost more than an event does. It follows that kernels cannot slice or return arrays.
FLAGS: Any = {"error_model": "numpy", "_nrt": False}

# An unsigned index spares the compiler a test for counting from the end.
signed: Callable[[Any], int] = np.int64  # type: ignore[assignment]
unsigned: Callable[[Any], int] = np.uint64  # type: ignore[assignment]


def kernel(function: F) -> F:
    """A small function, inlined into compiled callers and left as plain Python for others."""
    return cast(F, register_jitable(forceinline=True, **FLAGS)(function))


def routine(function: F) -> F:
    """Like `kernel`, but compiled once and called, for code too long or too rare to inline."""
    return cast(F, register_jitable(**FLAGS)(function))


def entry(function: F, **flags: Any) -> F:
    """A compiled function that Python calls. It frees the GIL, and is cached on disk.

    Every call must pass the types of the first. They are not checked again, because checking
    takes longer than a short call does.
    """
    if numba.config.DISABLE_JIT:  # type: ignore[attr-defined]
        return function
    name = function.__qualname__
    # Numba looks for edits only in the function's own file, but names its cache by this.
    function.__qualname__ = f"{name}_{_source_digest()}"
    try:
        dispatcher = numba.njit(cache=True, nogil=True, **FLAGS, **flags)(function)
    except RuntimeError:  # nowhere to write a cache
        dispatcher = numba.njit(nogil=True, **FLAGS, **flags)(function)
    compiled: list[Callable[..., Any]] = []

    @functools.wraps(function)
    def call(*arguments: Any) -> Any:
        if not compiled:
            with event.install_listener("numba:compile", _ANNOUNCER):
                compiled.append(dispatcher.compile(tuple(map(numba.typeof, arguments))))
        return compiled[0](*arguments)

    return cast(F, call)


def vectorised_entry(function: F) -> F:
    """An `entry` whose sums may be reordered, so that they run on vector registers."""
    return entry(function, fastmath={"reassoc", "contract"})


@functools.cache
def _source_digest() -> str:
    package = Path(__file__).parent
    sources = [package / "jit.py", package / "tables.py"]
    sources += sorted([*package.glob("engine/**/*.py"), *package.glob("processes/*.py")])
    return hashlib.sha256(b"".join(path.read_bytes() for path in sources)).hexdigest()[:12]


class _Announcer(event.Listener):
    """Says once that the wait is for the compiler."""

    def __init__(self) -> None:
        self._first = threading.Lock()

    def on_start(self, event: Any) -> None:
        if self._first.acquire(blocking=False):
            logging.getLogger("jumpgrowth").warning(
                "Compiling the engine. This takes up to a minute, and only the first time."
            )

    def on_end(self, event: Any) -> None:
        pass


_ANNOUNCER = _Announcer()
