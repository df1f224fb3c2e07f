"""Compiled loops: their arguments, and the cache of object files."""

import os
import subprocess
import sys
from typing import NamedTuple

import numpy as np
import pytest

from pe_spark._core.native import add_product, entry

PROGRAM = """
import logging, sys
from pe_spark._core.native import compiled, entry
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


def run(cache, step=1):
    done = subprocess.run(
        [sys.executable, "-c", PROGRAM.format(step=step)],
        env=os.environ | {"PE_SPARK_CACHE": str(cache)},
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


def test_a_cache_that_cannot_be_written_only_costs_time(tmp_path):
    (tmp_path / "file").touch()
    printed, log = run(tmp_path / "file/cache")
    assert (printed, "Set PE_SPARK_CACHE" in log) == ("2 True", True)
