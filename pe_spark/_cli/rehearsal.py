"""Compiles the loops that the package ships, by running the common requests on a tiny graph.

`python -m pe_spark._cli.rehearsal FOLDER` writes their object files. It needs no Java or OpenMP.
"""

import logging
import os
import sys
import tempfile
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from multiprocessing import get_context
from pathlib import Path

import numpy as np
import pyarrow as pa

from pe_spark import local
from pe_spark._base import machine
from pe_spark._base.native import objects
from pe_spark._ranker.forest import Branch
from pe_spark._tasks.radix_sort import radix_sorted

_NODES = 40
"""So few that the ranker fits no trees, for which it would need LightGBM."""


def write_objects(folder: Path) -> None:
    """Writes each common loop's code to the folder, for this processor and for any of its family.

    Only what is neither shipped nor in the cache is compiled.
    """
    folder.mkdir(parents=True, exist_ok=True)
    # New processes, since this one may have loaded loops already.
    with ProcessPoolExecutor(min(machine.cores(), len(_SCENES)), get_context("spawn")) as pool:
        for files in pool.map(_rehearsed, _SCENES):
            for name, content in files.items():
                (folder / name).write_bytes(content)


def _rehearsed(scene: Callable[[Path, Path], None]) -> dict[str, bytes]:
    """Returns the object files that a scene needs, by name. It gets two files of links."""
    for name in [name for name in os.environ if name.startswith("NUMBA_")]:
        del os.environ[name]  # shipped code is for Numba's default settings
    logging.disable(logging.WARNING)
    links = [(a, (a + step) % _NODES) for a in range(_NODES) for step in (1, 2, 5)]
    # A hub with many leaves needs a loop that the ring of links above would not compile.
    links += [(0, _NODES + leaf) for leaf in range(_NODES)]
    with tempfile.TemporaryDirectory() as scratch, objects.collected() as files:
        numbered, named = Path(scratch, "numbered.csv"), Path(scratch, "named.csv")
        numbered.write_text("src,dst,weight\n" + "".join(f"{a},{b},{a % 3}\n" for a, b in links))
        lines = (f"node {a},node {b},{(7 * a + b) % 50}\n" for a, b in links)
        named.write_text("src,dst,time\n" + "".join(lines))
        scene(numbered, named)
    return files


def _paths(numbered: Path, named: Path) -> None:
    for edges in (numbered, named):
        local.score(edges)
        local.score(edges, pairs=edges)
        local.evaluate(edges, runs=1, largest_component=True)
    local.score(numbered, index="aa", nodes=[0], exclude=[(1, 9)], fill=True)
    local.evaluate(numbered, runs=1, split="connected")
    local.evaluate(named, split="last")
    local.stats(numbered)


def _weights(numbered: Path, named: Path) -> None:
    local.score(numbered, weight_column="weight")
    local.score(numbered, weight_column="weight", pairs=numbered)
    local.score(named, half_life=5)
    local.score(named, half_life=5, include_linked=True)
    local.score(named, index="recent")
    radix_sorted(np.arange(2))  # another processor may need it, even if this one does not


def _ranker(numbered: Path, named: Path) -> None:
    model = local.train(numbered)
    tree = Branch(0, 0.5, 0.0, 0.0, 1.0)
    parts = {name: replace(it, features=("cn",), trees=(tree,)) for name, it in model.parts.items()}
    for by_walks in (False, True):
        local.score(numbered, model=replace(model, parts=parts, proposes_by_walks=by_walks))
    local.score(numbered, model=replace(model, parts=parts), pairs=numbered)
    local.score(named, index="learned")


def _order(numbered: Path, named: Path) -> None:
    local.score(named, index="sequence", reasons=1)
    local.score(named, index="sequence", pairs=named)
    local.score(numbered, reasons=1, at_most=1, per="half", attributes=_halves())


def _types(numbered: Path, named: Path) -> None:
    local.score(numbered, type_column="weight", reasons=1)
    local.evaluate(numbered, type_column="weight")


def _halves() -> pa.Table:
    return pa.table({"id": range(_NODES), "half": ["even", "odd"] * (_NODES // 2)})


_SCENES = (_paths, _weights, _ranker, _types, _order)

if __name__ == "__main__":
    write_objects(Path(sys.argv[1]))
