"""Writes compiled code to object files in a cache, and loads it from there or the package."""

import ctypes
import fcntl
import hashlib
import os
import pkgutil
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import Any

from pe_spark._base.native.settings import numba_settings
from pe_spark._base.wording import logger

log = logger(__name__)

Signature = Any
"""The types of a call's arguments, as nested tuples.

None stands for itself, a dtype's name for a scalar, (dtype's name, dimensions) for an array, and
(class, the items' signatures) for a tuple.
"""

Code = Callable[..., int]
"""A function of the type `_CALL`."""

SYMBOL = "pe_spark_entry"
"""The name of the function that every object file exports."""
SHIPPED = "shipped"
"""The subfolder of this package that holds the object files that its build compiled."""
CACHE_VARIABLE = "PE_SPARK_CACHE"
"""The environment variable that names the cache folder."""
SHIPPED_VARIABLE = "PE_SPARK_SHIPPED"
"""If this variable is "no", shipped code is not used, so that tests can compile all of it."""

_FORMAT = b"pe-spark object 1\n"
_CALL = ctypes.CFUNCTYPE(ctypes.c_int32, *[ctypes.c_void_p] * 3)
"""An entry takes the addresses of its result, of an error and of its arguments' words.

It returns 0 on success.
"""

_collections: list[dict[str, bytes]] = []
"""What `collected` is filling."""


def load(name: str, build: Callable[[], str], may_be_portable: bool) -> tuple[Code, bool]:
    """Returns the machine code that is stored under `name`, and whether it is portable.

    It prefers code for this processor, shipped or cached, to the shipped portable code. If there is
    none, it compiles the LLVM IR that `build` returns, and caches the result.
    """
    own, portable = (_file_name(name, for_this_host) for for_this_host in (True, False))
    files = [own, portable] if _collections else [own]
    codes = [_shipped(file) or _cached(file) for file in files]
    is_portable = False
    if may_be_portable and codes == [None]:
        codes = [_shipped(portable)]
        is_portable = all(codes)
    if not all(codes):
        with _compiling_alone(own):
            codes = [*map(_cached, files)]
            codes = codes if all(codes) else [*_compiled(build, files)]
    for collection in _collections:
        collection |= {
            it: _header(code) + code for it, code in zip(files, codes, strict=True) if code
        }
    engine = _llvm().create_mcjit_compiler(_llvm().parse_assembly(""), _machine(True))
    engine.add_object_file(_llvm().ObjectFileRef.from_data(codes[0]))
    engine.finalize_object()
    function: Any = _CALL(engine.get_function_address(SYMBOL))
    function.engine = engine.detach()  # never freed: a thread may run it while Python exits
    return function, is_portable


@contextmanager
def collected() -> Iterator[dict[str, bytes]]:
    """Yields a dictionary that gets both files of each loop that is loaded within the block."""
    _collections.append({})
    try:
        yield _collections[-1]
    finally:
        _collections.pop()


def _compiled(build: Callable[[], str], files: list[str]) -> Iterator[bytes]:
    """Yields and caches the code for this processor and then, for a second file, portable code."""
    _announce()
    source = build()
    for file, for_this_host in zip(files, (True, False), strict=False):
        module = _llvm().parse_assembly(source)  # emitting changes a module, so each has its own
        module.verify()  # LLVM would abort the process, or emit wrong code
        code = _machine(for_this_host).emit_object(module)
        _store(file, code)
        yield code


@cache
def _announce() -> None:
    """Logs, once for each process, that code is being compiled."""
    log.info("Compiling the loops that this request needs. Later runs find them compiled.")


@cache
def _llvm() -> Any:
    """Returns llvmlite's bindings, which are imported and initialised on first use."""
    from llvmlite import binding

    binding.initialize_native_target()
    binding.initialize_native_asmprinter()
    return binding


@cache
def _processor(for_this_host: bool) -> tuple[str, str]:
    """Returns the name and features of this processor, or empty strings for portable code."""
    if not for_this_host:
        return "", ""
    return _llvm().get_host_cpu_name(), _llvm().get_host_cpu_features().flatten()


def _machine(for_this_host: bool) -> Any:
    """Returns an LLVM target machine for this processor, or for any of its architecture."""
    name, features = _processor(for_this_host)
    target = _llvm().Target.from_triple(_llvm().get_process_triple())
    return target.create_target_machine(name, features, opt=3, jit=True)


@cache
def _compiler_source() -> bytes:
    files = ("compiler.py", "linker.py", "translator.py")
    return b"".join(pkgutil.get_data(__package__, file) or b"" for file in files)


def _file_name(name: str, for_this_host: bool) -> str:
    """Returns the object file's name, with a digest of the processor, compiler and settings."""
    settings = sorted(numba_settings().items())
    target = repr([_llvm().get_process_triple(), _processor(for_this_host), settings]).encode()
    return f"{name}-{hashlib.sha256(target + _compiler_source()).hexdigest()[:12]}.o"


def _folder() -> Path:
    """Returns the cache folder, which may not exist yet."""
    usual = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    return Path(os.environ.get(CACHE_VARIABLE) or os.path.join(usual, "pe-spark"))


def has_writable_cache() -> bool:
    """Returns whether the cache folder can be written to or, if it is missing, can be made."""
    nearest = next(folder for folder in (_folder(), *_folder().parents) if os.path.exists(folder))
    return nearest.is_dir() and os.access(nearest, os.W_OK)


def _shipped(file: str) -> bytes | None:
    """Returns the code in the shipped file of this name, or None if it is missing or damaged."""
    if os.environ.get(SHIPPED_VARIABLE) == "no":
        return None
    with suppress(OSError):
        return _verified(pkgutil.get_data(__package__, f"{SHIPPED}/{file}") or b"")
    return None


def _cached(file: str) -> bytes | None:
    """Returns the code in the cache's file of this name, or None if it is missing or damaged."""
    with suppress(OSError):
        return _verified((_folder() / file).read_bytes())
    return None


def _header(code: bytes) -> bytes:
    return _FORMAT + hashlib.sha256(code).digest()


def _verified(stored: bytes) -> bytes | None:
    """Returns the code after a file's header, or None if it does not match the header's checksum.

    Damaged code would crash the process, so it counts as missing.
    """
    code = stored[len(_header(b"")) :]
    return code if stored.startswith(_header(code)) else None


def _store(file: str, code: bytes) -> None:
    """Writes the code to the cache with its header, or warns if it cannot."""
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
def _compiling_alone(file: str) -> Iterator[None]:
    """Holds a lock for one object file, so that a host's processes compile it only once.

    If the lock cannot be taken, it goes on without it.
    """
    with ExitStack() as stack:
        with suppress(OSError):
            _folder().mkdir(parents=True, exist_ok=True)
            lock = stack.enter_context(open(_folder() / f"{file}.lock", "w"))
            fcntl.flock(lock, fcntl.LOCK_EX)
        yield
