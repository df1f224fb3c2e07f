"""Runs an entry through Numba's public compiler, for when `compiler.py` or `objects.py` fails.

The results are the same. But every process compiles again, and the code is slower, because it
counts references to arrays and does not prefetch.
"""

import ctypes
import logging
from collections.abc import Callable, Mapping
from types import SimpleNamespace
from typing import Any

import numba
import numpy as np
from numba.extending import register_jitable

from pe_spark._base.native import primitives
from pe_spark._base.native.translator import Translator, jit_enabled

log = logging.getLogger(__name__)

_translator = Translator({"nogil": True}, prefetch=register_jitable(primitives.prefetch))
_has_warned = False


def load(
    function: Callable[..., Any],
    example: tuple[Any, ...],
    callees: Mapping[Callable[..., Any], bool],
    cause: Exception,
) -> Callable[[tuple[Any, ...]], int]:
    """Returns a function that runs `function` on a tuple of arguments of the types of `example`.

    `cause` is why the usual way failed. The first one in a process is logged as a warning.
    """
    with jit_enabled():
        jitted = _translator.jitted(function, callees)
        jitted.compile(tuple(map(numba.typeof, _normalised(example))))
    _warn_once(cause)
    return lambda arguments: int(jitted(*_normalised(arguments)))


def _normalised(value: Any) -> Any:
    """Returns the value with the types that `_flatten` in `entry.py` gives it.

    Numba would otherwise compile again for a read-only array or a narrower integer.
    """
    if isinstance(value, np.ndarray):
        writable = value.__array_interface__ | {"data": (value.ctypes.data, False)}
        return np.asarray(SimpleNamespace(__array_interface__=writable))
    if isinstance(value, tuple):
        return tuple.__new__(type(value), map(_normalised, value))
    if value is None:
        return None
    if isinstance(value, float):
        return float(value)
    if isinstance(value, bool | np.bool_):
        return bool(value)
    return ctypes.c_int64(int(value)).value


def _warn_once(cause: Exception) -> None:
    global _has_warned
    if not _has_warned:
        _has_warned = True
        first_line = str(cause).strip().partition("\n")[0]
        log.warning(
            f"Compiled code cannot be kept with Numba {numba.__version__} "
            f"({type(cause).__name__}: {first_line}), so its public compiler is used. The results "
            "are the same, but every run compiles and is slower. Install the versions of numba "
            "and llvmlite in pe-spark's constraints.txt, and unset any NUMBA_* variables."
        )
