"""Compiles the loops that a bundle ships, by running the common requests on a tiny graph."""

import os
import subprocess
import sys
import tempfile
from dataclasses import replace
from pathlib import Path
from typing import Any

from pe_spark._base.native import objects

_NODES = 90
_KINDS: list[dict[str, Any]] = [{}, {"weight_column": "weight"}]


def compiled_objects(folder: Path) -> list[Path]:
    """Returns the object files to ship, after compiling into `folder` those that it lacks.

    Each loop is compiled both for this processor and for any other of its family. Other files in
    the folder, such as those of an earlier release, are left out.
    """
    variables = {objects.CACHE_VARIABLE: str(folder), objects.PORTABLE_VARIABLE: "1"}
    # A process of its own, since this one may have loaded loops from the usual cache.
    command = [sys.executable, "-m", __name__]
    done = subprocess.run(command, env=os.environ | variables, capture_output=True, check=False)
    if done.returncode:
        raise RuntimeError(f"The kernel did not compile. {done.stderr.decode(errors='replace')}")
    requested = done.stdout.decode(errors="replace").split()
    return sorted(file for file in folder.glob("*.o") if file.name in requested)


def _rehearse(folder: Path) -> None:
    """Writes a tiny graph to `folder`, and runs on it each request whose loops are to ship."""
    import numpy as np

    from pe_spark import local
    from pe_spark._tasks.radix_sort import radix_sorted

    radix_sorted(np.arange(2))  # an executor's processor may need it, even if this one does not
    links = [(a, (a + step) % _NODES) for a in range(_NODES) for step in (1, 2, 5, 11)]
    # A hub with many leaves needs a loop that the ring of links above would not compile.
    links += [(0, _NODES + leaf) for leaf in range(_NODES)]
    numbered, named = folder / "numbered.csv", folder / "named.csv"
    for file, prefix in ((numbered, ""), (named, "node ")):
        lines = (f"{prefix}{a},{prefix}{b},{1 + a % 3}\n" for a, b in links)
        file.write_text("src,dst,weight\n" + "".join(lines))
    for kind in _KINDS:
        for index in ("pe3", "aa"):
            local.score(numbered, index=index, **kind)
        local.score(numbered, pairs=numbered, **kind)
    local.evaluate(named, runs=1, largest_component=True)
    model = local.train(numbered)
    local.score(numbered, model=model)
    local.score(numbered, model=replace(model, proposes_by_walks=True))  # as on a large graph
    local.score(numbered, model=model, pairs=numbered)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        _rehearse(Path(scratch))
    print(*objects.requested)
