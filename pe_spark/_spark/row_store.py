"""Checks an input's rows on the executors, and keeps them there.

The JVM hands rows to Python one by one, which is the slowest step of a build. So that is done once,
and the checked Arrow batches are cached, each packed into a single row of bytes. Parquet files that
the executors' Python can open itself are read again for each pass, which is quicker still.
"""

import os
import pickle
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from pe_spark._base.errors import InputError
from pe_spark._read.checker import RowChecker
from pe_spark._read.checks.tally import RowTally
from pe_spark._read.conversion import Conversion
from pe_spark._read.dislikes import DislikeRule
from pe_spark._read.formats.columnar import ColumnarScan
from pe_spark._read.rows import Batches, Overlap, Result
from pe_spark._read.table import Chunk
from pe_spark._spark.arrow import is_connect, one_row, union
from pe_spark._spark.block_rows import binary_column
from pe_spark._spark.tasks import (
    groups_of_tasks,
    map_partitions,
    results_of_tasks,
    tasks_in,
)
from pe_spark._spark.workspace import Workspace
from pe_spark._tasks.held import regrouped

Check = Callable[[Batches, RowTally], Batches]
"""Yields the checked rows of a partition, and adds what they show to the tally."""

_PACKED = pa.schema({"batch": pa.binary(), "tally": pa.binary(), "digest": pa.int64()})
_HASH = "row_hash"
_RESULT = pa.schema({"result": pa.binary()})
_ROWS_IN_A_PACK = 1 << 16
_ROWS_IN_A_PARTITION = 1 << 22
_BYTES_IN_A_BATCH = "spark.sql.execution.arrow.maxBytesPerBatch"


@dataclass(frozen=True)
class TaskRows:
    """An input's final rows as the input of tasks. Implements `Partitions`."""

    frame: DataFrame
    rows_in: Callable[[Batches], Batches]
    """Yields the rows for a partition of `frame`."""
    cached: DataFrame | None = None

    def release(self) -> None:
        """Frees any cache. The rows can still be read, by computing them again from the input."""
        if self.cached is not None:
            self.cached.unpersist()


@dataclass(frozen=True)
class SparkStore:
    """Implements `Store` with the partitions of a DataFrame."""

    workspace: Workspace
    frame: DataFrame
    checked_in: Callable[[Batches], Batches]
    """Yields the checked rows for a partition of `frame`."""
    tally: RowTally

    @classmethod
    def of_frames(
        cls, inputs: list[DataFrame], check: Check, are_short: bool, workspace: Workspace
    ) -> "SparkStore":
        """Returns the cached rows that `check` finds in the inputs, after one pass over them.

        `are_short` says that ten thousand rows, Spark's default batch, take little memory.
        """
        packed = union(
            [
                map_partitions(
                    own.withColumn(_HASH, F.xxhash64(*own.columns)),
                    partial(_packed, check),
                    _PACKED,
                )
                for own in inputs
            ]
        )
        context = None if is_connect(workspace.spark) else workspace.spark.sparkContext
        # To keep to its limit on a batch's bytes, Spark 4 measures the batch after every row.
        if context and are_short:
            context.setLocalProperty(_BYTES_IN_A_BATCH, str(2**31 - 1))
        try:
            packed = workspace.pinned(packed)
            ends = packed.select("tally", "digest").dropna().collect()
        finally:
            if context:
                context.setLocalProperty(_BYTES_IN_A_BATCH, None)  # type: ignore[arg-type]
        checked_in = partial(_unpacked, frozenset(end.digest for end in ends))
        return cls(workspace, packed, checked_in, _total([pickle.loads(end.tally) for end in ends]))

    @classmethod
    def of_shares(
        cls, shares: list[ColumnarScan], checker: RowChecker, workspace: Workspace
    ) -> "SparkStore":
        """Returns the rows of Parquet files that each task reads its share of, after one pass."""
        # Pickled apart, so that a task unpickles only its own.
        scans, threads = [*map(pickle.dumps, shares)], workspace.task_threads

        states = [*map(_state_of, shares)]

        def checked(task: int, tally: RowTally) -> Batches:
            share = pickle.loads(scans[task])
            yield from checker.check_all(share.chunks(checker.roles.positions), tally)
            if _state_of(share) != states[task]:
                raise InputError(f"{share.parts[0].file} or a file beside it changed while read.")

        def tally_of(_: None, task: int) -> RowTally:
            tally = RowTally()
            for _rows in checked(task, tally):
                pass
            return tally

        def checked_in(groups: Batches) -> Iterator[pa.RecordBatch]:
            for own in tasks_in(groups, len(scans), threads):
                yield from (rows for task in own for rows in checked(task, RowTally()))

        tally = _total(results_of_tasks(workspace, len(scans), lambda: None, tally_of))
        return cls(workspace, groups_of_tasks(workspace, len(scans)), checked_in, tally)

    def task_rows(self, conversion: Conversion, is_reused: bool) -> TaskRows:
        """Returns the final rows for a build, which frees the cache unless it `is_reused`."""
        checked_in = self.checked_in
        cached = None if is_reused or not self.workspace.caches else self.frame
        return TaskRows(self.frame, lambda rows: conversion.apply(checked_in(rows)), cached)

    def final_frame(self, conversion: Conversion) -> DataFrame:
        """Returns the final rows as a lazy DataFrame."""
        return map_partitions(
            self.frame, self.task_rows(conversion, True).rows_in, conversion.schema
        )

    def map(self, work: Callable[[Batches], Result]) -> list[Result]:
        """Returns what `work` gives for each partition, from one Spark job."""
        checked_in = self.checked_in

        def result(rows: Batches) -> Iterator[pa.RecordBatch]:
            yield pa.record_batch([[pickle.dumps(work(checked_in(rows)))]], schema=_RESULT)

        return [
            pickle.loads(own) for (own,) in map_partitions(self.frame, result, _RESULT).collect()
        ]

    def overlap(self, conversion: Conversion) -> Overlap:
        """Returns how far the ids of the two ends overlap."""
        ids = self.final_frame(conversion).select(F.posexplode(F.array("src", "dst")))
        ends = ids.groupBy("col").agg(F.min("pos").alias("first"), F.max("pos").alias("last"))
        is_src, is_dst = F.col("first") == 0, F.col("last") == 1
        fewest = F.least(F.count_if(is_src), F.count_if(is_dst))
        return Overlap(*one_row(ends, shared=F.count_if(is_src & is_dst), fewest=fewest))

    def settled(self, conversion: Conversion, rule: DislikeRule) -> "SparkStore":
        """Returns a store of the links and the dislikes that stand, settled pair by pair."""
        links, dislikes = (
            self.final_frame(replace(conversion, takes_dislikes=own)).withColumn(
                "is_dislike", F.lit(own)
            )
            for own in (False, True)
        )
        pair = F.hash("src").bitwiseXOR(F.hash("dst"))  # The same for a pair and its reverse.
        count = max(self.workspace.cores, self.tally.rows.total() // _ROWS_IN_A_PARTITION)
        schema = conversion.schema

        def settle(batches: Batches, _: RowTally) -> Iterator[pa.RecordBatch]:
            if rows := [*batches]:
                table = pa.Table.from_batches(rows)
                kept, disliked = (
                    table.filter(where).drop_columns("is_dislike").cast(schema)
                    for where in (pc.invert(table["is_dislike"]), table["is_dislike"])
                )
                yield from rule.settle(kept.to_batches(), disliked)

        inputs = [links.union(dislikes).repartition(count, pair)]
        return replace(self.of_frames(inputs, settle, False, self.workspace), tally=self.tally)


def _state_of(share: ColumnarScan) -> list[tuple[int, int]]:
    """Returns the size of each local file, and the time of its last change."""
    found = (os.stat(part.file.location.path) for part in share.parts)
    return [(own.st_size, own.st_mtime_ns) for own in found]


def checking(checker: RowChecker, chunks: Callable[[Batches], Iterator[Chunk]]) -> Check:
    """Returns the check of the rows that `chunks` finds in a partition."""
    return lambda batches, tally: checker.check_all(chunks(batches), tally)


def _packed(check: Check, batches: Batches) -> Iterator[pa.RecordBatch]:
    """Yields a row for each checked batch, and then one with the tally or with what went wrong.

    That row also has a digest of the partition's input, in which the order of rows does not count.
    """
    sums: list[np.int64] = []

    def without_hashes() -> Iterator[pa.RecordBatch]:
        for batch in batches:
            sums.append(batch[_HASH].to_numpy().sum())
            yield batch.drop_columns(_HASH)

    options = pa.ipc.IpcWriteOptions(compression="lz4", use_threads=False)
    outcome: Any = RowTally()
    try:
        for batch in check(regrouped(without_hashes(), _ROWS_IN_A_PACK), outcome):
            content = pa.BufferOutputStream()
            with pa.ipc.new_stream(content, batch.schema, options=options) as stream:
                stream.write_batch(batch)
            yield pa.record_batch(
                [binary_column([content.getvalue()]), [None], [None]], schema=_PACKED
            )
    except InputError as error:
        outcome = error  # Raised in a task, it would be retried, and logged with a stack trace.
    yield pa.record_batch(
        [[None], [pickle.dumps(outcome)], [int(np.sum(sums, dtype=np.int64))]], schema=_PACKED
    )


def _unpacked(digests: frozenset[int], batches: Batches) -> Iterator[pa.RecordBatch]:
    """Yields the checked rows in a partition that `_packed` made.

    Raises `InputError` if Spark has computed it again, and its digest is not among the first ones.
    """
    options = pa.ipc.IpcReadOptions(use_threads=False)
    for batch in batches:
        if not digests.issuperset(batch["digest"].drop_null().to_pylist()):
            raise InputError(
                "The input changed while it was read, or gives other rows each time. Pass a "
                "stored copy of it, or give --no-cache with a --scratch folder for one."
            )
        for content in batch["batch"].drop_null():
            yield from pa.ipc.open_stream(content.as_buffer(), options=options)


def _total(outcomes: list[RowTally | InputError]) -> RowTally:
    """Returns the sum of the tasks' tallies, or raises the first of their errors."""
    total = RowTally()
    for outcome in outcomes:
        if isinstance(outcome, InputError):
            raise outcome
        total.add(outcome)
    return total
