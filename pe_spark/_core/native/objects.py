"""Object files: where they are kept, and how they are loaded."""

import ctypes
import fcntl
import hashlib
import logging
import os
import pkgutil
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import Any

log = logging.getLogger(__name__)

Signature = Any
"""The types of a call's arguments, as nested tuples."""

SYMBOL = "pe_spark_entry"
SHIPPED = "shipped"
"""The folder of this package in which a bundle brings object files."""
CACHE_VARIABLE = "PE_SPARK_CACHE"
PORTABLE_VARIABLE = "PE_SPARK_COMPILE_PORTABLE"
"""If set, compiling also writes code for any processor of this family, for a bundle."""

_FORMAT = b"pe-spark object 1\n"
_CALL = ctypes.CFUNCTYPE(ctypes.c_int32, *[ctypes.c_void_p] * 3)


def load(name: str, build: Callable[[], str]) -> Callable[..., int]:
    """The function of this name, compiled from the LLVM code that `build` gives if need be."""
    own, portable = (_file_name(name, for_this_host) for for_this_host in (True, False))
    code = _shipped(own) or _cached(own) or _shipped(portable)
    if code is None:
        with _compiling_alone():
            code = _cached(own) or _compile(build, own, portable)
    engine = _llvm().create_mcjit_compiler(_llvm().parse_assembly(""), _machine(True))
    engine.add_object_file(_llvm().ObjectFileRef.from_data(code))
    engine.finalize_object()
    function: Any = _CALL(engine.get_function_address(SYMBOL))
    function.engine = engine.detach()  # never freed: a thread may run it while Python exits
    return function  # type: ignore[no-any-return]


def _compile(build: Callable[[], str], own: str, portable: str) -> bytes:
    _announce()
    source = build()
    if os.environ.get(PORTABLE_VARIABLE):
        _store(portable, _machine(False).emit_object(_llvm().parse_assembly(source)))
    code: bytes = _machine(True).emit_object(_llvm().parse_assembly(source))
    _store(own, code)
    return code


@cache
def _announce() -> None:
    log.info("Compiling the loops that this request needs. Later runs find them compiled.")


@cache
def _llvm() -> Any:
    from llvmlite import binding

    binding.initialize_native_target()
    binding.initialize_native_asmprinter()
    return binding


@cache
def _processor(for_this_host: bool) -> tuple[str, str]:
    if not for_this_host:
        return "", ""
    return _llvm().get_host_cpu_name(), _llvm().get_host_cpu_features().flatten()


def _machine(for_this_host: bool) -> Any:
    name, features = _processor(for_this_host)
    target = _llvm().Target.from_triple(_llvm().get_process_triple())
    return target.create_target_machine(name, features, opt=3, jit=True)


@cache
def _compiler_source() -> bytes:
    return pkgutil.get_data(__package__, "compiler.py") or b""


def _file_name(name: str, for_this_host: bool) -> str:
    target = repr([_llvm().get_process_triple(), _processor(for_this_host)]).encode()
    return f"{name}-{hashlib.sha256(target + _compiler_source()).hexdigest()[:12]}.o"


def _folder() -> Path:
    usual = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    return Path(os.environ.get(CACHE_VARIABLE) or os.path.join(usual, "pe-spark"))


def has_writable_cache() -> bool:
    """Returns whether compiled code can be kept in the cache's folder, or that can be made."""
    nearest = next(folder for folder in (_folder(), *_folder().parents) if os.path.exists(folder))
    return nearest.is_dir() and os.access(nearest, os.W_OK)


def _shipped(file: str) -> bytes | None:
    with suppress(OSError):
        return _verified(pkgutil.get_data(__package__, f"{SHIPPED}/{file}") or b"")
    return None


def _cached(file: str) -> bytes | None:
    with suppress(OSError):
        return _verified((_folder() / file).read_bytes())
    return None


def _header(code: bytes) -> bytes:
    return _FORMAT + hashlib.sha256(code).digest()


def _verified(stored: bytes) -> bytes | None:
    """A damaged file would crash the process, so it counts as missing."""
    code = stored[len(_header(b"")) :]
    return code if stored.startswith(_header(code)) else None


def _store(file: str, code: bytes) -> None:
    try:
        (_folder() / file).write_bytes(_header(code) + code)
    except OSError as error:
        _warn_of_no_cache(error.strerror)


@cache
def _warn_of_no_cache(reason: str) -> None:
    log.warning(
        f"{_folder()} cannot keep compiled code ({reason}), so every run compiles. "
        f"Set {CACHE_VARIABLE} to a folder of your own."
    )


@contextmanager
def _compiling_alone() -> Iterator[None]:
    """The Python workers of one host wait for each other, and so compile each loop once."""
    with ExitStack() as stack:
        with suppress(OSError):
            _folder().mkdir(parents=True, exist_ok=True)
            fcntl.flock(stack.enter_context(open(_folder() / "lock", "w")), fcntl.LOCK_EX)
        yield
