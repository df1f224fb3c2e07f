"""The decorators that mark functions for compiling, and the call from Python into their code."""

import ctypes
import hashlib
import struct
import threading
from collections.abc import Callable
from functools import wraps
from typing import Any, TypeVar, cast

import numpy as np

from pe_spark._base.native import objects

Function = TypeVar("Function", bound=Callable[..., Any])
_Variant = Callable[[tuple[Any, ...], list[int]], int]
"""An entry for one signature. It takes the arguments, and the words that they are packed into."""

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
                variants[shape] = variants.get(shape) or _variant(function, shape, arguments)
        return variants[shape](arguments, words)

    return cast(Function, call)


def _variant(
    function: Callable[..., Any], shape: objects.Signature, example: tuple[Any, ...]
) -> _Variant:
    """Returns the function for the signature `shape`, which the arguments in `example` have."""
    try:
        code = _load(function, shape)
    except Exception as error:  # a change within Numba or llvmlite can raise anything
        from pe_spark._base.native import fallback

        jitted = fallback.load(function, example, _marked, error)
        return lambda arguments, _: jitted(arguments)

    def run(_: tuple[Any, ...], words: list[int]) -> int:
        result, failure = ctypes.c_int64(), ctypes.c_void_p()
        packed = (ctypes.c_int64 * len(words))(*words)
        if code(ctypes.byref(result), ctypes.byref(failure), packed):
            raise RuntimeError(f"{function.__name__} failed in compiled code")
        return result.value

    return run


def _load(function: Callable[..., Any], shape: objects.Signature) -> Callable[..., int]:
    """Returns the machine code of the function for the signature `shape`, compiled if need be."""

    def build() -> str:
        from pe_spark._base.native.compiler import intermediate_code

        return intermediate_code(function, shape, _marked)

    described = repr([_behaviour(function), _spelled(shape)]).encode()
    name = f"{function.__name__.strip('_')}-{hashlib.sha256(described).hexdigest()[:24]}"
    return objects.load(name, build)


def _flatten(value: Any, words: list[int]) -> objects.Signature:
    """Appends the value to `words` as 64-bit integers, and returns the signature of its type.

    An array becomes its address and its shape, a tuple its items in order, and None nothing.
    """
    if isinstance(value, np.ndarray):
        if not value.flags.c_contiguous:
            raise TypeError("compiled code takes arrays in C order")
        words += [value.ctypes.data, *value.shape]
        return value.dtype.name, value.ndim
    if isinstance(value, tuple):
        return type(value), tuple(_flatten(item, words) for item in value)
    if value is None:
        return None
    if isinstance(value, float):
        words += struct.unpack("q", struct.pack("d", value))
        return "float64"
    words.append(int(value))
    return "bool" if isinstance(value, bool | np.bool_) else "int64"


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
            parts.append(value)
        elif hasattr(value, "_fields"):
            parts.append(cast(Any, value)._fields)
        elif callable(value) and value in _marked:
            parts += [_behaviour(value), _marked[value]]
    return hashlib.sha256(repr(parts).encode()).hexdigest()
