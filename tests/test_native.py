"""Compiled loops: their arguments, and their object files."""

import os
import re
import subprocess
import sys
from collections import namedtuple
from typing import NamedTuple

import numpy as np
import pytest

from pe_spark._base.native import add_product, entry, inlined, objects
from pe_spark._base.native.settings import numba_settings

PROGRAM = """
import logging, sys
{prelude}
from pe_spark._base.native import compiled, entry
logging.basicConfig(level="INFO")
STEP = {step}

@compiled
def helper(x):
    return x + STEP

@entry
def outer(x):
    return helper(x)

print(outer(1), "numba" in sys.modules)
"""


class Bundle(NamedTuple):
    table: np.ndarray
    factor: float
    negate: bool


@entry
def scale_corner(bundle, extra, out):
    out[0] = bundle.table[1, 2] * bundle.factor * (-1 if bundle.negate else 1)
    if extra is None:
        return 0
    return extra


@entry
def dot(x, y, halves):
    for n in range(len(x)):
        halves[0], halves[1] = add_product(halves[0], halves[1], x[n], y[n])
    return 0


def test_arguments_arrive():
    out, table = np.zeros(1), np.arange(8, dtype=np.int16).reshape(2, 4)
    assert (scale_corner(Bundle(table, 0.5, True), -(2**62), out), out[0]) == (-(2**62), -3)
    assert (scale_corner(Bundle(table, 2.0, False), None, out), out[0]) == (0, 12)
    with pytest.raises(TypeError, match="C order"):
        scale_corner(Bundle(table.T, 1.0, False), None, out)


def test_products_add_up_past_64_bits():
    x, y = np.random.default_rng(0).integers(-(2**60), 2**60, (2, 50))
    halves = np.zeros(2, np.int64)
    dot(x, y, halves)
    expected = sum(int(a) * int(b) for a, b in zip(x, y, strict=True))
    assert (int(halves[0]) << 64) + int(halves[1]) % 2**64 == expected


Wide = namedtuple("Wide", ["size", *(f"column{n}" for n in range(40))])


@inlined
def sum_below(wide, limit):
    total = 0
    for value in wide.column0:
        if value >= limit:
            break
        total += value
    return total


@entry
def three_sums(wide, limits):
    return sum_below(wide, limits[0]) + sum_below(wide, limits[1]) * sum_below(wide, limits[2])


def test_long_types_make_no_names_that_llvm_would_cut_short():
    from pe_spark._base.native.compiler import intermediate_code

    wide, limits = Wide(9, *[np.arange(9)] * 40), np.array([3, 4, 5])
    assert three_sums(wide, limits) == 3 + 6 * 10
    array = ("int64", 1)
    signature = tuple, ((Wide, ("int64", *[array] * 40)), array)
    code = intermediate_code(three_sums.__wrapped__, signature, {sum_below: True})
    assert max(map(len, re.findall(r"%[\w.]+", code))) < 1024


SHARED_CALLEE = """
import numba
from pe_spark._base.native import compiled, entry

# Numba's own pipeline, which also compiles its built-in functions, inlines one into the other.
jit = numba.njit(_nrt=False, no_cpython_wrapper=True, no_cfunc_wrapper=True)
tripled = jit(lambda x: 3 * x)
tripled_and_one = jit(lambda x: tripled(x) + 1)

@compiled
def deep(x):
    return tripled(x)

@compiled
def shallow(x):
    return deep(x) + 2

@entry
def outer(x):
    return shallow(x) + tripled_and_one(x)

print(outer(1))
"""


def test_a_function_that_one_caller_has_inlined_is_linked_for_another(tmp_path):
    env = os.environ | {"PE_SPARK_CACHE": str(tmp_path)}
    done = subprocess.run([sys.executable, "-c", SHARED_CALLEE], env=env, capture_output=True)
    assert (done.stdout, done.stderr) == (b"9\n", b"")


def run(cache, step=1, prelude="", **variables):
    done = subprocess.run(
        [sys.executable, "-c", PROGRAM.format(step=step, prelude=prelude)],
        env=os.environ | {"PE_SPARK_CACHE": str(cache), objects.SHIPPED_VARIABLE: ""} | variables,
        capture_output=True,
        text=True,
        check=True,
    )
    return done.stdout.strip(), done.stderr


def test_code_is_compiled_once_and_again_when_it_changes_or_is_damaged(tmp_path):
    printed, log = run(tmp_path)
    assert (printed, "Compiling" in log) == ("2 True", True)
    assert run(tmp_path) == ("2 False", "")
    [file] = tmp_path.glob("*.o")
    file.write_bytes(file.read_bytes()[:-9])
    assert run(tmp_path)[0] == "2 True"
    assert run(tmp_path, step=5)[0] == "6 True"


def test_portable_code_starts_a_job_and_gives_way_in_a_long_one(tmp_path):
    shipped = tmp_path / "shipped"
    prelude = f"""
import atexit, os
from pe_spark._base.native import objects
files = (block := objects.collected()).__enter__()
name = objects._file_name("", for_this_host=False)
os.chdir({str(shipped)!r})
atexit.register(lambda: [open(n, "wb").write(c) for n, c in files.items() if name in n])"""
    shipped.mkdir()
    run(tmp_path / "build", prelude=prelude)
    installed = f"""
import os
from pe_spark._base.native import objects
objects.SHIPPED = os.path.relpath({str(shipped)!r}, os.path.dirname(objects.__file__))"""
    assert run(tmp_path / "cache", prelude=installed) == ("2 False", "")
    installed += "\nsys.modules['pe_spark._base.native.entry']._SECONDS_OF_PORTABLE_CODE = 0"
    assert run(tmp_path / "cache", prelude=installed)[0] == "2 True"
    assert run(tmp_path / "cache", prelude=installed) == ("2 False", "")


def test_a_cache_that_cannot_be_written_only_costs_time(tmp_path):
    (tmp_path / "file").touch()
    printed, log = run(tmp_path / "file/cache")
    assert (printed, "Set PE_SPARK_CACHE" in log) == ("2 True", True)


def test_code_compiled_under_numbas_settings_serves_only_those(tmp_path):
    assert run(tmp_path, NUMBA_OPT="0")[0] == "2 True"
    assert run(tmp_path, NUMBA_OPT="0") == ("2 False", "")
    assert run(tmp_path)[0] == "2 True"
    assert run(tmp_path, NUMBA_NUM_THREADS="1") == ("2 False", "")


def test_settings_come_from_variables_a_file_and_the_program(tmp_path, monkeypatch):
    import numba

    monkeypatch.chdir(tmp_path)
    assert numba_settings() == {}
    monkeypatch.setenv("NUMBA_CPU_NAME", "generic")
    monkeypatch.setenv("NUMBA_CACHE_DIR", "elsewhere")
    (tmp_path / ".numba_config.yaml").write_text("opt: 1")
    monkeypatch.setattr(numba.config, "BOUNDSCHECK", True)
    assert numba_settings() == {
        "NUMBA_CPU_NAME": "generic",
        ".numba_config.yaml": "opt: 1",
        "NUMBA_BOUNDSCHECK": "1",
    }


def test_disabling_the_jit_holds_only_for_the_callers_functions(tmp_path):
    at_exit = "import atexit, numba; atexit.register(lambda: print(numba.config.DISABLE_JIT))"
    printed, log = run(tmp_path, prelude=at_exit, NUMBA_DISABLE_JIT="1")
    assert (printed.split(), "WARNING" in log) == (["2", "True", "1"], False)
    assert run(tmp_path) == ("2 False", "")
