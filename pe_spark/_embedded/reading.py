"""Reads an input in this process, in bounded memory."""

import os
import weakref
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import IO, Any

import pyarrow as pa
import pyarrow.compute as pc

from pe_spark._base.errors import InputError
from pe_spark._base.files import is_remote, local_location
from pe_spark._read import reader
from pe_spark._read.checker import RowChecker
from pe_spark._read.checks.tally import RowTally
from pe_spark._read.conversion import Conversion
from pe_spark._read.dislikes import DislikeRule
from pe_spark._read.rows import Batches, Overlap, Result, Rows
from pe_spark._read.sources import TABLE_PREFIX, FileSet, find_files
from pe_spark._read.table import Scan
from pe_spark._read.wanted import ReadRequest
from pe_spark._tasks.held import regrouped
from pe_spark._tasks.space import Space

_BATCH_ROWS = 1 << 20


@dataclass(frozen=True)
class Room:
    """What reading may take of this machine."""

    space: Space = Space(1 << 30)  # noqa: RUF009
    threads: int = 1
    copies: bool = False
    """Whether rows are copied, as they must outlive any change to the table that they are from."""


class RowStore:
    """Implements `Store`. Rows stay in memory up to half of the budget, and then go to a file."""

    def __init__(self, batches: Batches, tally: RowTally, room: Room) -> None:
        self.tally, self._room, self._bytes_left = tally, room, room.space.budget // 2
        self._kept: list[pa.RecordBatch | tuple[int, int]] = []
        """Each batch itself, or its offset and size in the temporary file."""
        self._file: IO[bytes] | None = None
        for batch in batches:
            self._keep(batch)

    @classmethod
    def checking(cls, scan: Scan, room: Room, checker: RowChecker) -> "RowStore":
        """Returns a store of all the scan's rows, as the checker gives them."""
        tally, chunks = RowTally(), scan.chunks(checker.roles.positions)
        return cls(checker.check_all(chunks, tally, room.threads), tally, room)

    def checked(self) -> Iterator[pa.RecordBatch]:
        """Yields the checked rows, in the order in which they were read."""
        for kept in self._kept:
            yield self._spilled(*kept) if isinstance(kept, tuple) else kept

    def batches(self, conversion: Conversion) -> Iterator[pa.RecordBatch]:
        """Returns the final rows, in large batches that are not empty."""
        return regrouped(conversion.apply(self.checked()), _BATCH_ROWS)

    def map(self, work: Callable[[Batches], Result]) -> list[Result]:
        """Returns what `work` gives for all the rows, as one part."""
        return [work(self.checked())]

    def overlap(self, conversion: Conversion) -> Overlap:
        """Returns how far the ids of the two ends overlap."""
        starts, ends = (
            pc.unique(pa.chunked_array([b[end].unique() for b in self.batches(conversion)], kind))
            for end, kind in zip(conversion.ends, conversion.types, strict=True)
        )
        return Overlap(pc.is_in(starts, ends).true_count, min(len(starts), len(ends)))

    def settled(self, conversion: Conversion, rule: DislikeRule) -> "RowStore":
        """Returns a store of the links and the dislikes that stand."""
        disliked = self.batches(replace(conversion, takes_dislikes=True))
        dislikes = pa.Table.from_batches(disliked, conversion.schema)
        return RowStore(rule.settle(self.batches(conversion), dislikes), self.tally, self._room)

    def _keep(self, batch: pa.RecordBatch) -> None:
        """Stores a batch in memory or, once the budget is used up, at the end of the file."""
        self._bytes_left -= batch.nbytes
        if self._bytes_left >= 0:
            own = batch.copy_to(pa.default_cpu_memory_manager()) if self._room.copies else batch
            self._kept.append(own)
            return
        # Batches differ in their columns, so each is a stream of its own.
        space = self._room.space
        with space.naming_a_full_disk(batch.nbytes):
            if self._file is None:
                self._file = space.temporary_file()
                weakref.finalize(self, self._file.close)
            file = self._file
            start = file.tell()
            with pa.ipc.new_stream(file, batch.schema) as stream:
                stream.write_batch(batch)
            file.flush()
        self._kept.append((start, file.tell() - start))

    def _spilled(self, start: int, size: int) -> pa.RecordBatch:
        """Returns the batch that takes `size` bytes from offset `start` of the temporary file."""
        assert self._file
        return pa.ipc.open_stream(os.pread(self._file.fileno(), size, start)).read_next_batch()


def batches_of(rows: Rows) -> Iterator[pa.RecordBatch]:
    """Returns the final rows of an input that was read in this process."""
    assert isinstance(rows.store, RowStore)
    return rows.store.batches(rows.conversion)


def read_rows(source: Any, wanted: ReadRequest, room: Room) -> Rows:
    """Returns the good rows of a local path or a Python object.

    Raises InputError for bad input, and for one that only Spark can read: a remote path, a catalog
    table, or a Spark or GraphFrames object.
    """
    is_path = isinstance(source, str | os.PathLike)
    is_far = is_path and (str(source).startswith(TABLE_PREFIX) or is_remote(os.fspath(source)))
    if is_far or type(source).__module__.startswith(("pyspark.", "graphframes")):
        raise InputError(f"Only Spark can read {reader.name_of(source)}. Use --runner spark.")
    table = reader.parse(
        find_files(local_location(os.fspath(source))) if is_path else source, wanted
    )
    room = replace(room, copies=wanted.is_reused and not isinstance(source, FileSet | str))
    return reader.read(table, wanted, lambda checker: RowStore.checking(table.scan, room, checker))
