"""The decorators that mark functions for compiling, and the call from Python into their code."""

import ctypes
import hashlib
import struct
import threading
import time
from collections.abc import Callable
from functools import cache, wraps
from typing import Any, TypeVar, cast

import numpy as np

from pe_spark._base.native import objects

Function = TypeVar("Function", bound=Callable[..., Any])

_SECONDS_OF_PORTABLE_CODE = 10.0
"""Portable code is a third slower. A loop that has run for so long is worth compiling anew."""

_marked: dict[Callable[..., Any], bool] = {}
"""The functions that compiled code calls, and whether each is inlined."""
_loading = threading.Lock()


def compiled(function: Function) -> Function:
    """Returns the function unchanged, and marks it as one that compiled code may call."""
    _marked[function] = False
    return function


def inlined(function: Function) -> Function:
    """Returns the function unchanged, and marks it to be inlined into the code that calls it.

    It is for what hot loops call: a real call copies the descriptor of every array in every tuple
    that it takes.
    """
    _marked[function] = True
    return function


def entry(function: Function) -> Function:
    """Returns a wrapper through which Python calls the function as machine code.

    Each combination of argument types is loaded, or compiled, on first use. The wrapper takes
    positional arguments only. It raises TypeError for an array that is not in C order, and
    RuntimeError if the compiled code raises.
    """
    variants: dict[objects.Signature, _Variant] = {}

    @wraps(function)
    def call(*arguments: Any) -> int:
        words: list[int] = []
        shape = _flatten(arguments, words)
        if shape not in variants:
            with _loading:
                variants[shape] = variants.get(shape) or _Variant(function, shape)
        return variants[shape](words)

    return cast(Function, call)


class _Variant:
    """An entry's machine code for one signature, which is compiled if need be."""

    def __init__(self, function: Callable[..., Any], shape: objects.Signature) -> None:
        self._function, self._shape = function, shape
        self._code, self._is_portable = self._load(may_be_portable=True)
        self._seconds, self._replacing = 0.0, threading.Lock()

    def __call__(self, words: list[int]) -> int:
        """Returns the result for the arguments that are packed into these words."""
        is_worn = self._is_portable and self._seconds >= _SECONDS_OF_PORTABLE_CODE
        # One thread compiles, once, and the others go on with the portable code meanwhile.
        if is_worn and self._replacing.acquire(blocking=False):
            with _loading:
                self._code, self._is_portable = self._load(may_be_portable=False)
        result, failure = ctypes.c_int64(), ctypes.c_void_p()
        packed, started = (ctypes.c_int64 * len(words))(*words), time.perf_counter()
        if self._code(ctypes.byref(result), ctypes.byref(failure), packed):
            raise RuntimeError(f"{self._function.__name__} failed in compiled code")
        self._seconds += time.perf_counter() - started
        return result.value

    def _load(self, may_be_portable: bool) -> tuple[objects.Code, bool]:
        function, shape = self._function, self._shape

        def build() -> str:
            from pe_spark._base.native.compiler import intermediate_code

            return intermediate_code(function, shape, _marked)

        described = repr([_behaviour(function), _spelled(shape)]).encode()
        name = f"{function.__name__.strip('_')}-{hashlib.sha256(described).hexdigest()[:24]}"
        return objects.load(name, build, may_be_portable)


def _flatten(value: Any, words: list[int]) -> objects.Signature:
    """Appends the value to `words` as 64-bit integers, and returns the signature of its type.

    An array becomes its address and its shape, a tuple its items in order, and None nothing.
    """
    if isinstance(value, np.ndarray):
        if not value.flags.c_contiguous:
            raise TypeError("compiled code takes arrays in C order")
        words += [value.ctypes.data, *value.shape]
        return _name_of(value.dtype), value.ndim
    if isinstance(value, tuple):
        return type(value), tuple([_flatten(item, words) for item in value])
    if value is None:
        return None
    if isinstance(value, float):
        words += struct.unpack("q", struct.pack("d", value))
        return "float64"
    words.append(int(value))
    return "bool" if isinstance(value, bool | np.bool_) else "int64"


@cache
def _name_of(dtype: np.dtype[Any]) -> str:
    """Returns the name, which NumPy would work out anew for each array."""
    return dtype.name


def _spelled(shape: Any) -> Any:
    """Returns the signature with each tuple class replaced by the names of its fields."""
    if isinstance(shape, tuple) and isinstance(shape[0], type):
        return getattr(shape[0], "_fields", ()), [*map(_spelled, shape[1])]
    return shape


def _behaviour(function: Callable[..., Any]) -> str:
    """Returns a digest of the function's bytecode, its constants and all that it calls.

    It goes into the name of the object file, so that stale code is never run.
    """
    code = function.__code__
    parts: list[object] = [code.co_code, code.co_consts, code.co_names]
    for value in map(function.__globals__.get, code.co_names):
        if isinstance(value, int | float | np.generic):
            parts += [type(value).__name__, str(value)]  # `repr` differs between NumPy's versions
        elif hasattr(value, "_fields"):
            parts.append(cast(Any, value)._fields)
        elif callable(value) and value in _marked:
            parts += [_behaviour(value), _marked[value]]
    return hashlib.sha256(repr(parts).encode()).hexdigest()
