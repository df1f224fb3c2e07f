"""Building the graph: in pieces, within a budget, and from ids of any size."""

import os
import shutil
from types import SimpleNamespace

import numpy as np
import pyarrow as pa
import pytest
from building import held_links
from reference import KINDS, random_rows

from pe_spark import InputError
from pe_spark._graph import building, numbering
from pe_spark._graph.kind import PLAIN
from pe_spark._tasks import space
from pe_spark._tasks.held import InProcess, LocalRows, RowSource


@pytest.mark.parametrize("kind", KINDS.values(), ids=KINDS)
def test_tiny_pieces_on_disk_give_the_same_bits(embedded, kind, monkeypatch, tmp_path):
    rows = [
        (f"n{a}" * 9, b if "bipartite" in kind else f"n{b}" * 9, w)
        for a, b, w in random_rows(2, 90)
    ]
    jobs = {
        "score": {"largest_component": True},
        "evaluate": {"runs": 1, "index": "pe3", "split": "random"},
        "stats": {},
    }
    expected = [getattr(embedded, job)(rows, **options, **kind) for job, options in jobs.items()]
    monkeypatch.setattr(space, "PIECE", 37)
    monkeypatch.setattr(numbering, "_AT_ONCE", 5)
    small = {"memory": "1k", "scratch": str(tmp_path), **kind}
    found = [
        getattr(embedded, job)(rows[::-1], **options, **small) for job, options in jobs.items()
    ]
    assert repr(found) == repr(expected)
    assert not os.listdir(tmp_path)


@pytest.mark.parametrize("kind", ["int8", "int32", "int64"])
@pytest.mark.parametrize("overlap", [False, True])
def test_integer_ids_of_any_size_are_numbered_in_order(kind, overlap, monkeypatch):
    monkeypatch.setattr(space, "PIECE", 37)
    limits, random = np.iinfo(kind), np.random.default_rng(0)
    drawn = random.integers(limits.min, limits.max, 100, kind).tolist()
    ids = sorted({limits.min, limits.max, 0, *drawn})
    src, dst = (ids[start::2] * 5 for start in (0, 1))
    pairs = [*zip(src, dst, strict=False)]
    pairs += [(ids[1], ids[3])] if overlap else []
    ends = [pa.array(column, kind) for column in zip(*pairs, strict=True)]
    links = held_links(pa.record_batch(ends, names=["src", "dst"]), threads=2).value
    assert links.ids.of(0).to_pylist() == ids
    assert links.columns_overlap == overlap


def test_arrays_past_the_budget_are_mapped(tmp_path):
    room = space.Space(8000, str(tmp_path))
    assert room.zeros(100, np.int64).flags.owndata
    assert not room.zeros(1000, np.int64).flags.owndata


def test_too_little_disk_or_memory_is_foreseen(embedded, monkeypatch):
    monkeypatch.setattr(shutil, "disk_usage", lambda _: SimpleNamespace(free=10))
    with pytest.raises(InputError, match=r"0 MB are free\. Give `scratch` a larger disk"):
        embedded.score(random_rows(2, 90), memory="1k")
    monkeypatch.setattr(building, "memory_bytes", lambda: 100)
    with pytest.raises(InputError, match='Use a larger host, or engine="join"'):
        embedded.score(random_rows(1))


@pytest.mark.exhaustive
def test_text_ids_may_pass_2_gib():
    nodes, width = 2200, 1 << 20
    name = "{:04}".format

    def batches():
        for n in range(nodes - 1):
            ends = [[name(end).ljust(width, "x")] for end in (n, n + 1)]
            yield pa.record_batch(ends, names=["src", "dst"])

    rows = RowSource(InProcess(None), LocalRows(batches), nodes - 1, (pa.string(),) * 2)
    built = building.build_links(rows, PLAIN).value
    assert built.size == (nodes, nodes - 1)
    assert built.ids.of(0).nbytes > 2**31
    assert [id[:5] for id in built.ids.take(0, np.array([2199, 7])).to_pylist()] == [
        "2199x",
        "0007x",
    ]
