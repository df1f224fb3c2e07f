"""Makes each task wait until its host has the graph, and sends the graph only to hosts without it.

Before a task reads its own input, it asks its host whether anything is missing. Only then does
Spark open the graph's pieces. So an executor that joins late, or replaces a lost one, catches up
by itself, and every other task reads nothing but its own input.

This rests on how Spark computes the Cartesian product of two RDDs: it computes the second anew
for each row of the first, in the same task, and so not at all if the first is empty.
"""

from collections.abc import Callable, Iterator, Mapping
from typing import Any

import pyarrow as pa
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from pe_spark._search.runner import Batches
from pe_spark._spark.arrow import is_connect, union
from pe_spark._spark.block_rows import chunks_in
from pe_spark._spark.host_store import HostStore
from pe_spark._spark.receiving import claim, receive
from pe_spark._spark.tasks import map_partitions, numbered
from pe_spark._spark.workspace import Workspace

_SIGNAL = pa.schema({"signal": pa.int32()})
_DRAINED_BYTES = 1 << 24


class Deliveries:
    """The assembled values of one run, and the frames that bring each of them to a host.

    `run` is the run's name, by which tasks find its `HostStore`.
    """

    def __init__(self, workspace: Workspace, run: str) -> None:
        self._workspace, self._run = workspace, run
        self._fetches: dict[str, DataFrame] = {}
        self._barriers: dict[frozenset[str], DataFrame] = {}

    def add(self, name: str, pieces: DataFrame) -> None:
        """Registers a value, so that hosts can fetch it. Nothing is sent yet.

        `pieces` has rows of `block_rows.SCHEMA`, and Spark must be able to read it more than once.
        """
        run = self._run

        def take_in(batches: Batches) -> Iterator[pa.RecordBatch]:
            receive(HostStore(run), name, chunks_in(batches))
            _drain(batches)
            yield from ()

        fetch = map_partitions(pieces.coalesce(1), take_in, _SIGNAL)
        self._fetches[name] = self._only_if(
            lambda: claim(HostStore(run), name), self._workspace.in_small_batches(fetch)
        )

    def remove(self, name: str) -> None:
        """Drops the references to a value's pieces, so that Spark can delete them."""
        self._fetches.pop(name, None)
        self._barriers = {names: b for names, b in self._barriers.items() if name not in names}

    def after_arrival(self, names: set[str], inputs: DataFrame) -> DataFrame:
        """Returns `inputs`, each of whose partitions starts once its host has the named values.

        Names that are not registered, such as those of values that hosts compute, are ignored.
        """
        wanted = frozenset(names & self._fetches.keys())
        if not wanted:
            return inputs
        if wanted not in self._barriers:
            self._barriers[wanted] = self._barrier({n: self._fetches[n] for n in sorted(wanted)})
        barrier = self._barriers[wanted]
        if is_connect(self._workspace.spark):
            # This kind of join computes its right side in each task, before it streams its left.
            return inputs.crossJoin(barrier.hint("shuffle_replicate_nl")).select(*inputs.columns)
        return _for_each_row(barrier, inputs)

    def _barrier(self, fetches: Mapping[str, DataFrame]) -> DataFrame:
        """Returns a frame of one row. Computing it runs the fetches that the task's host needs."""
        run, names = self._run, [*fetches]
        needed = union([*fetches.values()]).coalesce(1)
        if len(fetches) > 1:
            needed = self._only_if(lambda: not all(map(HostStore(run).has, names)), needed)
        counted = needed.coalesce(1).agg(F.count("signal").alias("signals"))
        # Fetches yield no rows, so this always holds. It makes the row depend on their count.
        return counted.where(F.col("signals") == 0)

    def _only_if(self, is_wanted: Callable[[], bool], frame: DataFrame) -> DataFrame:
        """Returns the frame, which is empty and not computed where `is_wanted` returns False.

        `is_wanted` is called in each task, on its host. Connect has no RDDs, so there the frame is
        always started, and left unread if it is not needed.
        """
        if is_connect(self._workspace.spark):
            return frame

        def ask_host(batches: Batches) -> Iterator[pa.RecordBatch]:
            _drain(batches)
            if is_wanted():
                yield pa.record_batch([[1]], schema=_SIGNAL)

        answer = map_partitions(numbered(self._workspace.spark, 1), ask_host, _SIGNAL)
        return _for_each_row(answer, frame)


def _for_each_row(first: DataFrame, second: DataFrame) -> DataFrame:
    """Returns `second` once for each row of `first`, which has a single partition."""
    frames: list[Any] = [first._jdf, second._jdf]
    outer, inner = (frame.queryExecution().toRdd().toJavaRDD() for frame in frames)
    rows = outer.cartesian(inner).values().rdd()
    product = frames[1].sparkSession().internalCreateDataFrame(rows, frames[1].schema(), False)
    return DataFrame(product, second.sparkSession)


def _drain(batches: Batches) -> None:
    """Reads and discards the rest of a task's input, but gives up after `_DRAINED_BYTES`.

    Spark reuses a Python process only if it read its input to the end. For a large input, starting
    a new process is cheaper.
    """
    size = 0
    for batch in batches:
        size += batch.nbytes
        if size > _DRAINED_BYTES:
            return
