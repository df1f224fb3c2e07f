"""Translates Python functions to LLVM IR that runs without Numba.

It uses private parts of Numba, so pyproject.toml allows only the releases that are tested.
"""

from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from pe_spark._base.native.linker import IrPipeline, linked
from pe_spark._base.native.objects import SYMBOL, Signature
from pe_spark._base.native.translator import Translator, jit_enabled

# Code that allocates nothing needs no reference counts, and so nothing of Numba at run time.
_OPTIONS: dict[str, Any] = {
    "_nrt": False,
    "no_cfunc_wrapper": True,
    "no_cpython_wrapper": True,
    "pipeline_class": IrPipeline,
}
_NUMBAS_NAMES = ("numba", "NRT", "Py", "_ZN")
"""How the names begin of Numba's run time, of Python's, and of any function that Numba compiles."""
_WORD = ir.IntType(64)


@jit_enabled()
def intermediate_code(
    function: Callable[..., Any], signature: Signature, callees: Mapping[Callable[..., Any], bool]
) -> str:
    """Returns the text of an LLVM module that runs `function` on arguments of this signature.

    The module's function `SYMBOL` takes the address of the 64-bit words into which `entry.py` packs
    the arguments. `callees` holds the functions that compiled code may call, and whether each is
    inlined. Raises TypeError if the code would need Numba or Python at run time.
    """
    kind, start = _type_of(signature), _translator.jitted(function, callees)

    def unpacking(_: Any, address: Any) -> Any:
        def generate(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
            start = builder.inttoptr(arguments[0], _WORD.as_pointer())
            words = (builder.load(builder.gep(start, [_WORD(n)])) for n in range(1 << 20))
            return _value_of(kind, words, context, builder)

        return kind(address), generate

    unpack = intrinsic(unpacking)
    root = numba.njit("int64(int64)", error_model="numpy", **_OPTIONS)(
        lambda address: start(*unpack(address))
    )
    [result] = root.overloads.values()
    module = linked(result, SYMBOL)
    needed = [other.name for other in module.functions if other.is_declaration]
    if foreign := [name for name in needed if name.startswith(_NUMBAS_NAMES)]:
        raise TypeError(f"{function.__name__} would need Numba at run time, for {foreign[0]}")
    return str(module)


def _type_of(signature: Signature) -> Any:
    """Returns the Numba type that a signature describes."""
    if signature is None:
        return types.none
    if isinstance(signature, str):
        return numba.from_dtype(np.dtype(signature))
    kind, detail = signature
    if isinstance(kind, str):
        return types.Array(_type_of(kind), detail, "C")
    return types.BaseTuple.from_types([*map(_type_of, detail)], None if kind is tuple else kind)


def _value_of(kind: Any, words: Iterator[Any], context: Any, builder: Any) -> Any:
    """Returns a value of the Numba type `kind`, for which it emits code that reads `words`.

    It is the inverse of `_flatten` in `entry.py`.
    """
    if kind == types.none:
        return context.get_dummy_value()
    if isinstance(kind, types.BaseTuple):
        items = [_value_of(item, words, context, builder) for item in kind]
        return context.make_tuple(builder, kind, items)
    if not isinstance(kind, types.Array):
        cast = builder.trunc if kind == types.boolean else builder.bitcast
        return cast(next(words), context.get_value_type(kind))
    array = context.make_array(kind)(context, builder)
    data = builder.inttoptr(next(words), array.data.type)
    sizes = [next(words) for _ in range(kind.ndim)]
    strides = [_WORD(context.get_abi_sizeof(context.get_data_type(kind.dtype)))]
    for size in sizes[:0:-1]:
        strides.insert(0, builder.mul(strides[0], size))
    context.populate_array(
        array, data=data, shape=sizes, strides=strides, itemsize=strides[-1], meminfo=None
    )
    return array._getvalue()


def _prefetching(_: Any, array: Any, position: Any) -> Any:
    """Returns the Numba signature and the code generator of `primitives.prefetch`."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        start = context.make_array(signature.args[0])(context, builder, arguments[0]).data
        address = builder.bitcast(builder.gep(start, [arguments[1]]), cgutils.voidptr_t)
        kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, *[cgutils.int32_t] * 3])
        function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        for_reading, in_every_cache, as_data = map(cgutils.int32_t, (0, 3, 1))
        builder.call(function, [address, for_reading, in_every_cache, as_data])
        return context.get_dummy_value()

    return types.void(array, types.int64), generate


_translator = Translator(_OPTIONS, prefetch=intrinsic(_prefetching))
