"""What an executor's host receives and keeps of a graph, also after something went wrong."""

import os
import random
import signal
import subprocess
import sys
import weakref
from pathlib import Path

import numpy as np
import pytest

from pe_spark import InputError
from pe_spark._spark import block_rows, receiving
from pe_spark._spark.host_store import HostStore, Recipe

GRAPH = Recipe("graph")
LAYOUT = Recipe("layout", lambda graph: (graph["n"], graph["n"] * 2), (GRAPH,))
NUMBERS = np.arange(300_000)

DIES_WHILE_WRITING = """
import os, pathlib, signal, sys
from test_host_store import LAYOUT, HostStore, chunks, receiving

rename = pathlib.Path.replace

def dying(draft, target):
    if target.name == sys.argv[1]:
        os.kill(os.getpid(), signal.SIGKILL)
    rename(draft, target)

pathlib.Path.replace = dying
receiving.receive(HostStore("one"), "graph", chunks())
HostStore("one").value(LAYOUT)
"""


def chunks():
    """Four tasks' pieces. One is empty, and one takes several chunks."""
    pieces = np.split(NUMBERS, [10, 10, 250_000])
    blocks = {task: {"n": piece, "none": piece[:0]} for task, piece in enumerate(pieces)}
    return list(block_rows.chunks_in(block_rows.batches_of(blocks, 0, 4, 1)))


@pytest.fixture
def store(tmp_path, monkeypatch):
    monkeypatch.setenv("LOCAL_DIRS", f"{tmp_path}/b,{tmp_path}/a")
    return HostStore("one")


def array_files(folder):
    return [file for file in folder.rglob("*.*") if file.is_file()]


@pytest.mark.parametrize("seed", range(4))
def test_pieces_may_arrive_in_any_order(store, seed):
    shuffled = chunks()
    random.Random(seed).shuffle(shuffled)
    receiving.receive(store, "graph", shuffled)
    graph = HostStore("one").value(GRAPH)
    assert np.array_equal(graph["n"], NUMBERS)
    assert (len(graph["none"]), graph["none"].dtype) == (0, NUMBERS.dtype)


@pytest.mark.parametrize("fault", [lambda c: c[:5] + c[6:], lambda c: c[:-2], lambda c: c + c[:1]])
def test_a_missing_or_repeated_piece_is_refused(store, fault):
    with pytest.raises(OSError, match="pieces missing or repeated"):
        receiving.receive(store, "graph", fault(chunks()))
    assert not store.has("graph")


def test_a_host_that_has_the_graph_reads_none_of_it_again(store):
    receiving.receive(store, "graph", chunks())
    again = iter(chunks())
    receiving.receive(store, "graph", again)
    assert not receiving.claim(store, "graph")
    assert len(list(again)) == len(chunks())


def test_the_claim_of_a_dead_task_is_taken_over(store, monkeypatch):
    assert receiving.claim(store, "graph")
    polls = []

    def grow_old(_):
        polls.append(True)
        os.utime(store.folder / "graph-claim", (0, 0))

    monkeypatch.setattr(receiving.time, "sleep", grow_old)
    assert receiving.claim(store, "graph")
    assert len(polls) == 1


@pytest.mark.parametrize("step", ["graph", "layout"])
def test_a_kill_while_a_value_is_written_leaves_nothing_that_is_trusted(step, store):
    command = [sys.executable, "-c", DIES_WHILE_WRITING, step]
    assert subprocess.run(command, cwd=Path(__file__).parent).returncode == -signal.SIGKILL
    assert (store.has("graph"), store.has("layout")) == (step == "layout", False)
    receiving.receive(store, "graph", chunks())
    assert np.array_equal(store.value(LAYOUT)[1], 2 * NUMBERS)


def test_values_share_files_in_all_local_folders_and_leave_none(store, tmp_path):
    receiving.receive(store, "graph", chunks())
    store.value(LAYOUT)
    assert sum(file.stat().st_size for file in array_files(tmp_path)) == 2 * NUMBERS.nbytes
    store.value(Recipe("many", lambda: [np.full(10_000, n) for n in range(40)]))
    assert all(array_files(tmp_path / folder) for folder in "ab")
    store.forget_all()
    assert not [file for file in tmp_path.rglob("*") if file.is_file()]


@pytest.mark.skipif(not Path("/dev/full").exists(), reason="needs /dev/full")
def test_a_full_disk_is_named_and_nothing_is_kept(store, monkeypatch):
    monkeypatch.setattr(store, "new_file", lambda _: Path("/dev/full"))
    with pytest.raises(InputError, match="An executor's disk is full"):
        receiving.receive(store, "graph", chunks())
    assert receiving.claim(store, "graph")


def test_a_block_is_freed_once_it_has_been_sent():
    array = np.arange(1000)
    still_there = weakref.ref(array)
    batches = list(block_rows.batches_of({0: {"keys": array}}, 0, 1, 1))
    del array
    assert still_there() is None
    [(_, block)] = block_rows.blocks_in(batches)
    assert block["keys"].tolist() == list(range(1000))
