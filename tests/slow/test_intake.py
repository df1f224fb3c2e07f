"""How much each of Spark's tasks takes in, counted from the event log."""

import json
from collections import defaultdict
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pytest
from processes import PE_SPARK, run
from pyarrow import orc

pytestmark = pytest.mark.slow

LINKS, FILES = 4_000_000, 16
BYTES_PER_ROW = 16
"""Two 64-bit ids. Most of what tasks pass on is in binary blocks, so rows are counted as bytes."""


class Task(NamedTuple):
    stage: int
    size: int
    delivers: bool
    """Whether it is the one that brought finished pieces to the host."""


def tasks_in(events):
    [log] = (file for file in events.iterdir() if not file.name.startswith("."))
    tasks, is_delivery = [], {}
    for event in map(json.loads, log.open()):
        if event["Event"] == "SparkListenerStageSubmitted":
            stage = event["Stage Info"]
            is_delivery[stage["Stage ID"]] = stage["Number of Tasks"] == 1
        elif event["Event"] == "SparkListenerTaskEnd":
            read, shuffled = (
                event["Task Metrics"][name] for name in ("Input Metrics", "Shuffle Read Metrics")
            )
            # A file's own bytes are packed, so rows that come from it count at their full size.
            size = max(read["Bytes Read"], read["Records Read"] * BYTES_PER_ROW)
            size += shuffled["Local Bytes Read"] + shuffled["Remote Bytes Read"]
            tasks.append(Task(event["Stage ID"], size, is_delivery[event["Stage ID"]]))
    return tasks


def test_no_task_takes_in_the_graph_but_to_give_it_to_its_host(tmp_path):
    edges, events, random = tmp_path / "edges", tmp_path / "events", np.random.default_rng(0)
    edges.mkdir()
    events.mkdir()
    for part in range(FILES):
        src, dst = (random.random((2, LINKS // FILES)) ** 2 * (LINKS // 5)).astype(np.int64)
        # Python would read local Parquet itself, and so hide those rows from Spark's log.
        orc.write_table(pa.table({"src": src, "dst": dst}), edges / f"{part}.orc")
    (tmp_path / "spark.toml").write_text(
        f"""[spark]
        eventLog = {{ enabled = true, dir = "{events}", compress = false, rolling.enabled = false }}
        """
    )
    command = ["score", edges, "--approximate", "--budget=100", "--top-k=1", "--master=local[8]"]
    run([*PE_SPARK, *command, "--config", tmp_path / "spark.toml", "--output", tmp_path / "out"])

    tasks, whole = tasks_in(events), LINKS * BYTES_PER_ROW
    assert 2 * whole < sum(task.size for task in tasks) <= 8 * whole
    assert max(task.size for task in tasks if not task.delivers) <= 0.4 * whole
    # The ids, the links, and the links by each of their ends come once.
    assert sum(task.size for task in tasks if task.delivers) <= 2 * whole
    by_stage = defaultdict(list)
    for task in tasks:
        by_stage[task.stage].append(task.size)
    assert sum(len(sizes) >= 8 and min(sizes) > 0 for sizes in by_stage.values()) >= 5
