"""Has Numba stop at LLVM IR for each function, and then links and optimises the whole program once.

Left alone, Numba optimises each function together with all that it calls, and makes machine code
of it, at every level of the call graph. We would run none of that code, and it is a third of the
time that compiling takes. Like `compiler.py`, this uses private parts of Numba.
"""

from graphlib import TopologicalSorter
from types import SimpleNamespace
from typing import Any

from llvmlite import binding
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler

_LONGEST_NAME = 100
"""Numba's names spell out every argument's type, and LLVM names the blocks of an inlined function
after it. When it reads a module's text, it confuses blocks that share their first 1,024 letters."""


class _IrLibrary(JITCodeLibrary):  # type: ignore[misc]
    """Holds one function's IR as Numba emits it, and the libraries of the functions it calls."""

    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout

    def finalize(self) -> None:
        self._finalized = True

    def get_pointer_to_function(self, name: str) -> int:
        return 0

    @property
    def codegen(self) -> Any:
        # Numba would write the address of the function's globals into its machine code.
        return SimpleNamespace(set_env=lambda *_: None)


class IrPipeline(Compiler):  # type: ignore[misc]
    """A `pipeline_class` for `numba.njit`. Python cannot call the functions that it compiles."""

    def compile_extra(self, function: Any) -> Any:
        self.state.library = _IrLibrary(self.state.targetctx.codegen(), function.__qualname__)
        return super().compile_extra(function)


def linked(result: Any, symbol: str) -> Any:
    """Returns an optimised LLVM module of a compiled function and of all that it calls.

    `result` is one of a Numba function's `overloads`. The module exports it alone, as `symbol`.
    """
    module = result.library._final_module.clone()
    # LLVM takes from a library only the functions that are already called, so callers come first.
    for library in _callers_first(result.library)[1:]:
        module.link_in(library._get_module_for_linking(), preserve=True)
    module.get_function(result.fndesc.mangled_name).name = symbol
    # LLVM may then drop the many arguments that a function never reads.
    for function in module.functions:
        if function.name != symbol and not function.is_declaration:
            function.linkage = binding.Linkage.internal
            function.name = function.name[:_LONGEST_NAME]  # LLVM keeps it distinct
    passes = result.library._codegen._pass_builder()
    passes.getModulePassManager().run(module, passes)
    return module


def _callers_first(root: Any) -> list[Any]:
    """Returns the library and all that it needs, each before the libraries that it calls."""
    callees, waiting = {}, [root]
    while waiting:
        if (library := waiting.pop()) not in callees:
            callees[library] = library._linking_libraries
            waiting += callees[library]
    return [*TopologicalSorter(callees).static_order()][::-1]
