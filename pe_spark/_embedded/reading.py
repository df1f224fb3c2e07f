"""Reads an input in this process, in bounded memory."""

import os
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import IO, Any, Self

import numpy as np
import pyarrow as pa

from pe_spark._base.arrays import Floats, Ints
from pe_spark._base.errors import InputError
from pe_spark._base.files import is_remote, local_location
from pe_spark._read import reader
from pe_spark._read.checks.conversion import Conversion, Period
from pe_spark._read.checks.tally import RowTally
from pe_spark._read.facts import Facts
from pe_spark._read.objections import KnowsIds
from pe_spark._read.plan import ReadPlan
from pe_spark._read.sources import TABLE_PREFIX, find_files
from pe_spark._read.wanted import ReadRequest
from pe_spark._tasks.held import regrouped
from pe_spark._tasks.space import Space

DEFAULT_SPACE = Space(1 << 30)
"""The room that rows get unless the caller gives another."""
_BATCH_ROWS = 1 << 20


class RowStore:
    """Implements `CheckedRows`: reads and checks all rows of a plan, and keeps them.

    They stay in memory up to half of the space's budget. The rest go to a file in its folder.
    """

    def __init__(self, plan: ReadPlan, wanted: ReadRequest, space: Space) -> None:
        self.tally = RowTally()
        self._space, self._bytes_left = space, space.budget // 2
        self._kept: list[pa.RecordBatch | tuple[int, int]] = []
        """Each batch itself, or its offset and size in the temporary file."""
        self._file: IO[bytes] | None = None
        checker = plan.checker(wanted.ends)
        try:
            for checked in checker.check_all(plan.scan.cells(self.tally), self.tally):
                self._keep(checked)
        except BaseException:
            self.close()
            raise

    def converted(self, conversion: Conversion) -> Iterator[pa.RecordBatch]:
        """Yields the rows in their final form, in the order in which they were read."""
        for kept in self._kept:
            yield from conversion.apply(self._spilled(*kept) if isinstance(kept, tuple) else kept)

    def close(self) -> None:
        """Frees the rows, and deletes the temporary file."""
        self._kept = []
        if self._file:
            self._file.close()

    def _keep(self, batch: pa.RecordBatch) -> None:
        """Stores a batch in memory or, once the budget is used up, at the end of the file."""
        self._bytes_left -= batch.nbytes
        if self._bytes_left >= 0:
            self._kept.append(batch)
            return
        # Batches differ in their columns, so each is a stream of its own.
        with self._space.naming_a_full_disk(batch.nbytes):
            self._file = self._file or self._space.temporary_file()
            start = self._file.tell()
            with pa.ipc.new_stream(self._file, batch.schema) as stream:
                stream.write_batch(batch)
            self._file.flush()
        self._kept.append((start, self._file.tell() - start))

    def _spilled(self, start: int, size: int) -> pa.RecordBatch:
        """Returns the batch that takes `size` bytes from offset `start` of the temporary file."""
        assert self._file
        return pa.ipc.open_stream(os.pread(self._file.fileno(), size, start)).read_next_batch()


@dataclass(frozen=True)
class EmbeddedRows:
    """Implements `Rows`. As a context manager, it frees the rows on exit."""

    facts: Facts
    store: RowStore
    conversion: Conversion

    @property
    def schema(self) -> pa.Schema:
        """The wanted ends in their final types, then any `time` and `weight`, or attributes."""
        ends = [(end.name, end.type) for end in self.conversion.ends]
        others = self.conversion.measures
        types = self.facts.attributes.types or [pa.float64()] * len(others)
        return pa.schema([*ends, *zip(others, types, strict=True)])

    def batches(self) -> Iterator[pa.RecordBatch]:
        """Returns the rows in non-empty batches. It may be called again until `close`."""
        return regrouped(self.store.converted(self.conversion), _BATCH_ROWS)

    def during(self, period: Period, keeps_times: bool = True) -> "EmbeddedRows":
        """Returns the rows of the period. They use the same store, and so need no closing."""
        conversion = self.conversion.during(period, keeps_times)
        count = sum(map(len, self.store.converted(conversion)))
        return EmbeddedRows(replace(self.facts, count=count), self.store, conversion)

    def _times(self) -> Iterator[Floats]:
        batches = self.store.converted(self.conversion)
        return (batch["time"].to_numpy() for batch in batches if len(batch))

    def time_span(self) -> tuple[float, float]:
        """Returns the earliest time and the latest."""
        spans = np.array([(times.min(), times.max()) for times in self._times()])
        return float(spans.min()), float(spans.max())

    def latest_times(self, most: int) -> tuple[Floats, Ints]:
        """Returns the `most` latest distinct times, ascending, and the number of rows at each."""
        latest, counts = np.zeros(0), np.zeros(0, np.int64)
        for times in self._times():
            if len(latest) == most:
                times = times[times >= latest[0]]
            latest, positions = np.unique(np.append(latest, times), return_inverse=True)
            counts = np.bincount(positions, np.append(counts, np.ones(len(times)))).astype(np.int64)
            latest, counts = latest[-most:], counts[-most:]
        return latest, counts

    def close(self) -> None:
        """Frees the rows, in memory and on disk."""
        self.store.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


def read_rows(
    source: Any, wanted: ReadRequest, knows: KnowsIds | None = None, space: Space = DEFAULT_SPACE
) -> EmbeddedRows:
    """Returns the checked rows of a local path or a Python object. The caller must close them.

    `knows` says whether any of some ids is in the graph, which helps to tell a list's header from
    its rows. `space` gives the room for them. Raises InputError for bad input, and for one that
    only Spark can read: a remote path, a catalog table, or a Spark or GraphFrames object.
    """
    is_path = isinstance(source, str | os.PathLike)
    is_far = is_path and (str(source).startswith(TABLE_PREFIX) or is_remote(os.fspath(source)))
    if is_far or type(source).__module__.startswith(("pyspark.", "graphframes")):
        raise InputError(
            f"Only Spark can read {reader.name_of(source)}. Use --runner spark, or the functions "
            "of pe_spark in place of those of pe_spark.local."
        )
    if is_path:
        source = find_files(local_location(os.fspath(source)))
    plan = reader.plan_for(source, wanted)
    store, conversion, facts = reader.read(
        plan, lambda chosen: RowStore(chosen, wanted, space), wanted, reader.name_of(source), knows
    )
    return EmbeddedRows(facts, store, conversion)
