"""Two processor instructions that numba has no name for."""

from collections.abc import Callable
from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba.core import cgutils
from numba.extending import intrinsic, overload

from abm.jit import FLAGS, unsigned

_INLINED = FLAGS | {"forceinline": True}


def prefetch(array: Any, place: int) -> None:
    """Ask the processor to start loading `array[place]`. It has no other effect."""


@overload(prefetch, jit_options=_INLINED, strict=False)
def _compiled_prefetch(*_: Any) -> Callable[..., None]:
    return lambda array, place: _llvm_prefetch(array, unsigned(place))  # type: ignore[call-arg]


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


def scaled(word: Any, size: int) -> tuple[Any, Any]:
    """The two halves of a 128-bit product.

    Of a random word they make a whole number below `size`, and another random word.
    """
    whole, rest = divmod(int(word) * int(size), 2**64)
    return np.uint64(whole), np.uint64(rest)


@overload(scaled, jit_options=_INLINED, strict=False)
def _compiled_scaled(*_: Any) -> Callable[..., Any]:
    def halves(word: Any, size: int) -> tuple[Any, Any]:
        return _high_half(word, unsigned(size)), word * unsigned(size)  # type: ignore[call-arg]

    return halves


@intrinsic
def _high_half(_: Any, word: Any, size: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        wide = ir.IntType(128)
        product = builder.mul(*(builder.zext(argument, wide) for argument in arguments))
        return builder.trunc(builder.lshr(product, wide(64)), ir.IntType(64))

    return numba.uint64(numba.uint64, numba.uint64), generate
