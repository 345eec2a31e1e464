"""One set of compiler settings for all compiled code, and a cache that notices every edit."""

import contextlib
import functools
import hashlib
import logging
import sys
import threading
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numpy as np

F = TypeVar("F", bound=Callable[..., Any])

# Compiled code never allocates, so it can do without reference counts, which would otherwise
# cost more than an event does. It follows that kernels cannot slice or return arrays.
FLAGS: Any = {"error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}

# An unsigned index spares the compiler a test for counting from the end.
signed: Callable[[Any], int] = np.int64  # type: ignore[assignment]
unsigned: Callable[[Any], int] = np.uint64  # type: ignore[assignment]

_waiting: list[tuple[Callable[..., Any], dict[str, Any]]] = []
_first_compilation = threading.Lock()


def kernel(function: F) -> F:
    """A small function, inlined into compiled callers and left as plain Python for others."""
    return _offered(function, forceinline=True)


def routine(function: F) -> F:
    """Like `kernel`, but compiled once and called, for code too long or too rare to inline."""
    return _offered(function)


def _offered(function: F, **flags: Any) -> F:
    """Tell numba of a function once somebody has imported it: loading a scenario should not."""
    _waiting.append((function, flags))
    while _waiting and "numba" in sys.modules:
        from numba.extending import register_jitable

        waiting, options = _waiting.pop()
        register_jitable(**FLAGS, **options)(waiting)
    return function


def entry(function: F, **flags: Any) -> F:
    """A compiled function that Python calls. It frees the GIL, and is cached on disk.

    Every call must pass the types of the first. They are not checked again, because checking
    takes longer than a short call does.
    """
    import numba
    from numba.core.event import install_listener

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
            types = tuple(map(numba.typeof, arguments))
            with install_listener("numba:compile", _announcer()):
                compiled.append(_cached(dispatcher, types) or dispatcher.compile(types))
        return compiled[0](*arguments)

    return cast(F, call)


def _cached(dispatcher: Any, types: tuple[Any, ...]) -> Callable[..., Any] | None:
    """Machine code from the disk, if it is there.

    Numba's own way to it first imports the whole compiler, and scipy's BLAS, which takes longer
    than a brief run. Code that never allocates needs none of that. Should numba's private names
    change, or the file be damaged, its own way is still open.
    """
    from numba.core.compiler_lock import global_compiler_lock

    with global_compiler_lock, contextlib.suppress(Exception):
        if found := dispatcher._cache._load_overload(types, dispatcher.targetctx):
            dispatcher.add_overload(found)
            return found.entry_point
    return None


def fused_entry(function: F) -> F:
    """An `entry` that may multiply and add in one instruction."""
    return entry(function, fastmath={"contract"})


def vectorised_entry(function: F) -> F:
    """An `entry` whose sums may be reordered, so that they run on vector registers."""
    return entry(function, fastmath={"reassoc", "contract"})


@functools.cache
def _source_digest() -> str:
    """Of every file that compiled code comes from. A process that only declares rates has none."""
    package = Path(__file__).parent
    always = [package / name for name in ("jit.py", "tables.py", "processes/process.py")]
    always += [package / "processes/curves.py", *package.glob("engine/**/*.py")]
    sources = [path.read_bytes() for path in sorted(always)]
    others = sorted([*package.glob("processes/*.py"), *package.glob("biology/*.py")])
    sources += [text for path in others if b"@kernel" in (text := path.read_bytes())]
    return hashlib.sha256(b"".join(sources)).hexdigest()[:12]


def _announcer() -> Any:
    """Says once that the wait is for the compiler."""
    from numba.core.event import Listener

    class Announcer(Listener):
        def on_start(self, event: Any) -> None:
            if _first_compilation.acquire(blocking=False):
                logging.getLogger("jumpgrowth").warning(
                    "Compiling the engine. This takes about a minute, and only the first time."
                )

        def on_end(self, event: Any) -> None:
            pass

    return Announcer()
