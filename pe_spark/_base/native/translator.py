"""Makes Numba functions of the marked Python functions, for `compiler.py`."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from types import FunctionType
from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from pe_spark._base.arrays import Array, Flags, Floats, Ints
from pe_spark._base.native import primitives

_WORD, _WIDE = ir.IntType(64), ir.IntType(128)


@contextmanager
def jit_enabled() -> Iterator[None]:
    """Suspends NUMBA_DISABLE_JIT, which is meant for the caller's own functions.

    Our loops cannot run as Python, since they rely on integers that wrap around.
    """
    disabled, numba.config.DISABLE_JIT = numba.config.DISABLE_JIT, 0
    try:
        yield
    finally:
        numba.config.DISABLE_JIT = disabled


class Translator:
    """Makes one Numba copy of each Python function, all with the same options of `numba.njit`."""

    def __init__(self, options: Mapping[str, Any], prefetch: Any) -> None:
        """`prefetch` is what compiled code calls in place of `primitives.prefetch`."""
        self._options = {"error_model": "numpy", **options}
        self._copies: dict[Callable[..., Any], Any] = {
            primitives.prefetch: prefetch,
            primitives.widened: np.int64,
            primitives.fence: intrinsic(_fencing),
            primitives.add_product: intrinsic(_adding_product),
            primitives.lowest_bit: intrinsic(_finding_lowest_bit),
        }

    def jitted(
        self, function: Callable[..., Any], callees: Mapping[Callable[..., Any], bool]
    ) -> Any:
        """Returns a Numba copy of the function, which calls the Numba copies of its callees.

        `callees` holds the functions that compiled code may call, and whether each is inlined.
        """
        if function not in self._copies:
            names = dict(function.__globals__)
            for name in function.__code__.co_names:
                if isinstance(callee := names.get(name), FunctionType) and (
                    callee in callees or callee in self._copies
                ):
                    names[name] = self.jitted(callee, callees)
            # Without reference counts, a function may return a slice only if it is inlined.
            gives_slice = function.__annotations__.get("return") in (Array, Flags, Floats, Ints)
            jit = numba.njit(
                inline="always" if gives_slice else "never",
                forceinline=callees.get(function, False),
                **self._options,
            )
            self._copies[function] = jit(FunctionType(function.__code__, names))
        return self._copies[function]


def _fencing(_: Any) -> Any:
    """Returns the Numba signature and the code generator of `primitives.fence`."""

    def generate(_: Any, builder: Any, *__: Any) -> None:
        builder.fence("acq_rel")

    return types.void(), generate


def _adding_product(_: Any, high: Any, low: Any, x: Any, y: Any) -> Any:
    """Returns the Numba signature and the code generator of `primitives.add_product`."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        high, _, x, y = (builder.sext(value, _WIDE) for value in arguments)
        total = builder.or_(builder.shl(high, _WIDE(64)), builder.zext(arguments[1], _WIDE))
        total = builder.add(total, builder.mul(x, y))
        halves = [builder.trunc(half, _WORD) for half in (builder.ashr(total, _WIDE(64)), total)]
        return context.make_tuple(builder, signature.return_type, halves)

    return types.UniTuple(types.int64, 2)(*[types.int64] * 4), generate


def _finding_lowest_bit(_: Any, word: Any) -> Any:
    """Returns the Numba signature and the code generator of `primitives.lowest_bit`."""

    def generate(_: Any, builder: Any, __: Any, arguments: Any) -> Any:
        return builder.cttz(arguments[0], ir.IntType(1)(0))

    return types.uint64(types.uint64), generate
