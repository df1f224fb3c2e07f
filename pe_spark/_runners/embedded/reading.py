"""Reads a source in this process, in bounded memory."""

import os
import tempfile
from collections.abc import Iterator
from dataclasses import dataclass
from typing import IO, Any, Self

import pyarrow as pa
import pyarrow.compute as pc

from pe_spark._core.errors import InputError
from pe_spark._core.files import is_remote, local_location
from pe_spark._core.held import regrouped
from pe_spark._core.reading import reader
from pe_spark._core.reading.facts import Facts
from pe_spark._core.reading.objections import KnowsIds
from pe_spark._core.reading.plan import ReadPlan
from pe_spark._core.reading.rows.conversion import Conversion
from pe_spark._core.reading.rows.tally import RowTally
from pe_spark._core.reading.sources import TABLE_PREFIX, find_files
from pe_spark._core.reading.wanted import ReadRequest

MEMORY = 1 << 30
_BATCH_ROWS = 1 << 20


class RowStore:
    """The sifted rows of a plan. Those beyond half of the budget go to a temporary file."""

    def __init__(self, plan: ReadPlan, wanted: ReadRequest, memory: int) -> None:
        self.tally = RowTally()
        self._room = memory // 2
        self._kept: list[pa.RecordBatch | tuple[int, int]] = []
        self._file: IO[bytes] | None = None
        checker = plan.checker(wanted.ends)
        try:
            for cells in plan.scan.cells(self.tally):
                if (checked := checker.check(cells, self.tally)) is not None:
                    self._keep(checked)
        except BaseException:
            self.close()
            raise

    def converted(self, conversion: Conversion) -> Iterator[pa.RecordBatch]:
        for kept in self._kept:
            yield from conversion.apply(self._spilled(*kept) if isinstance(kept, tuple) else kept)

    def ends_overlap(self, conversion: Conversion) -> bool:
        seen: dict[str, list[pa.Array]] = {"src": [], "dst": []}
        for batch in regrouped(self.converted(conversion), _BATCH_ROWS):
            for end, parts in seen.items():
                ids = pc.unique(batch[end])
                parts.append(ids.cast(pa.large_string()) if ids.type == pa.string() else ids)
            if pc.is_in(seen["src"][-1], seen["dst"][-1]).true_count:
                return True
            for parts in seen.values():
                if sum(map(len, parts)) > 2 * len(parts[0]):
                    parts[:] = [pc.unique(pa.chunked_array(parts))]
        if not seen["src"]:
            return False
        starts, ends = (pa.concat_arrays(parts) for parts in seen.values())
        return bool(pc.is_in(starts, ends).true_count)

    def close(self) -> None:
        self._kept = []
        if self._file:
            self._file.close()

    def _keep(self, batch: pa.RecordBatch) -> None:
        self._room -= batch.nbytes
        if self._room >= 0:
            self._kept.append(batch)
            return
        # Batches differ in their columns, so each is a stream of its own.
        self._file = self._file or tempfile.TemporaryFile(prefix="pe-spark-")  # noqa: SIM115
        start = self._file.tell()
        with pa.ipc.new_stream(self._file, batch.schema) as stream:
            stream.write_batch(batch)
        self._file.flush()
        self._kept.append((start, self._file.tell() - start))

    def _spilled(self, start: int, size: int) -> pa.RecordBatch:
        assert self._file
        return pa.ipc.open_stream(os.pread(self._file.fileno(), size, start)).read_next_batch()


@dataclass(frozen=True)
class EmbeddedRows:
    """Good rows: the wanted ends in their final type, then `time` and `weight` if wanted."""

    facts: Facts
    store: RowStore
    conversion: Conversion

    @property
    def schema(self) -> pa.Schema:
        ends = [(end.name, end.type) for end in self.conversion.ends]
        return pa.schema([*ends, *((name, pa.float64()) for name in self.conversion.measures)])

    def batches(self) -> Iterator[pa.RecordBatch]:
        """None is empty. They can be asked for again until the rows are closed."""
        return regrouped(self.store.converted(self.conversion), _BATCH_ROWS)

    def close(self) -> None:
        self.store.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


def read_rows(
    source: Any, wanted: ReadRequest, knows: KnowsIds | None = None, memory: int = MEMORY
) -> EmbeddedRows:
    """`knows` says whether any of some ids is in the graph, which settles doubts about a list."""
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
        plan, lambda chosen: RowStore(chosen, wanted, memory), wanted, reader.name_of(source), knows
    )
    return EmbeddedRows(facts, store, conversion)
