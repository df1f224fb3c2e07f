"""What an executor's host keeps of a graph, after a build that went wrong."""

import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pyarrow as pa
import pytest

from pe_spark import InputError
from pe_spark._runners.spark.host_store import Step, value_of
from pe_spark._runners.spark.on_hosts import OnHosts
from pe_spark._runners.spark.workspace import Workspace

STEPS = [
    Step("graph", lambda _, rows, __: np.concatenate([b["n"] for b in rows]), ["n"], 5000),
    Step("layout", lambda graph, *_: (graph, graph * 2)),
]

DIES_WHILE_WRITING = """
import os, signal, sys
from pe_spark._runners.spark import host_store
from test_host_store import STEPS, stream

whole = host_store.packed

def cut_short(value, bases):
    yield from list(whole(value, bases))[:-1]
    if len(bases) == int(sys.argv[1]):
        os.kill(os.getpid(), signal.SIGKILL)
    yield list(whole(value, bases))[-1]

host_store.packed = cut_short
host_store.value_of(STEPS, stream())
"""


def stream(rows=5000):
    return [pa.record_batch({"n_0": np.arange(rows), "feed": np.zeros(rows, int)})]


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.setenv("LOCAL_DIRS", str(tmp_path))
    return tmp_path / "pe-spark/graph"


@pytest.mark.parametrize("step", [0, 1])
def test_a_kill_while_a_step_is_written_leaves_nothing_that_is_trusted(step, folder):
    command = [sys.executable, "-c", DIES_WHILE_WRITING, str(step)]
    assert subprocess.run(command, cwd=Path(__file__).parent).returncode == -signal.SIGKILL
    assert (folder / f"{STEPS[step].name}.draft").stat().st_size >= 8 * 5000
    # A step that was finished is kept, and so needs no rows.
    assert value_of(STEPS, None if step else stream())[1].tolist() == [*range(0, 10_000, 2)]
    assert not [*folder.glob("*.draft")]


@pytest.mark.slow
def test_a_host_that_has_lost_the_graph_is_sent_the_rows_again(frame, spark):
    rows = frame([(n, n) for n in range(50)])
    held = OnHosts(Workspace(spark)).then(
        lambda _, batches, __: np.concatenate([batch["src"] for batch in batches]), rows, 50
    )
    assert held.ask(lambda value: int(value.sum())) == 1225
    held.release()
    assert held.derive(np.sort).map(lambda value, task: int(value[task]), 3) == [0, 1, 2]


def test_a_full_disk_and_a_changed_input_are_named_and_not_kept(folder):
    with pytest.raises(InputError, match="had 5,000 rows when it was checked, and has 4,999 now"):
        value_of(STEPS, stream(4999))
    if Path("/dev/full").exists():
        (folder / "graph.draft").symlink_to("/dev/full")
        with pytest.raises(InputError, match="An executor's disk is full"):
            value_of(STEPS, stream())
        (folder / "graph.draft").unlink()
    assert len(value_of(STEPS, stream())[0]) == 5000
