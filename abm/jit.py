"""One set of compiler settings for all compiled code, and a cache that notices every edit."""

import functools
import hashlib
import logging
import threading
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from llvmlite import ir
from numba.core import cgutils, event
from numba.extending import intrinsic, overload, register_jitable

F = TypeVar("F", bound=Callable[..., Any])

# Compiled code never allocates, so it can do without reference counts, which would otherwise
# cost more than an event does. It follows that kernels cannot slice or return arrays.
FLAGS: dict[str, Any] = {"error_model": "numpy", "_nrt": False}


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
    if numba.config.DISABLE_JIT:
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


def prefetch(array: Any, place: int) -> None:
    """Ask the processor to start loading `array[place]`. It has no other effect."""


@overload(prefetch, jit_options={"forceinline": True, **FLAGS}, strict=False)
def _compiled_prefetch(*_: Any) -> Callable[..., None]:
    return lambda array, place: _llvm_prefetch(array, numba.uint64(place))


@intrinsic
def _llvm_prefetch(_: Any, array: Any, place: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        data = context.make_array(array)(context, builder, arguments[0]).data
        address = builder.bitcast(builder.gep(data, [arguments[1]]), cgutils.voidptr_t)
        kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, *[cgutils.int32_t] * 3])
        function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        for_writing, keep_near, is_data = map(cgutils.int32_t, (1, 3, 1))
        builder.call(function, [address, for_writing, keep_near, is_data])
        return context.get_dummy_value()

    return numba.void(array, place), generate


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
