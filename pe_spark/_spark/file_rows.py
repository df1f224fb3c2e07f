"""Has the executors' Python read Parquet files itself, where it can open them.

The JVM hands rows to Python one by one, on one thread a task, which is many times slower than
reading the files again for each pass. Python has no access to Hadoop's file systems, so this is
for files on a local or a mounted disk.
"""

import pickle
from collections.abc import Iterator
from dataclasses import dataclass

import pyarrow as pa
from pyspark.sql import DataFrame

from pe_spark._base.errors import InputError
from pe_spark._base.files import LocalLocation
from pe_spark._read.checks.checker import RowChecker
from pe_spark._read.checks.conversion import Conversion
from pe_spark._read.checks.tally import RowTally
from pe_spark._read.formats.columnar import ColumnarScan
from pe_spark._read.formats.row_groups import split_scan
from pe_spark._read.plan import Scan
from pe_spark._search.runner import Batches
from pe_spark._spark.arrow import is_connect
from pe_spark._spark.tasks import groups_of_tasks, results_of_tasks, tasks_in
from pe_spark._spark.workspace import Workspace
from pe_spark._tasks.space import Space


@dataclass(frozen=True)
class FileShares:
    """An input's row groups, divided among tasks."""

    scans: list[bytes]
    """Each task's `ColumnarScan`, pickled apart so that a task unpickles only its own."""
    checker: RowChecker

    @classmethod
    def of(cls, scan: Scan, checker: RowChecker, workspace: Workspace) -> "FileShares | None":
        """Returns the shares of the scan, or None if only Spark's own reader should read it."""
        if not isinstance(scan, ColumnarScan) or scan.format != "parquet":
            return None
        are_local = all(isinstance(part.file.location, LocalLocation) for part in scan.parts)
        if not are_local or is_connect(workspace.spark) or workspace.obstacle:
            return None
        scans = split_scan(scan, Space().piece_length(1), workspace.cores)
        return cls([*map(pickle.dumps, scans)], checker) if scans else None

    def checked(self, task: int, tally: RowTally) -> Iterator[pa.RecordBatch]:
        """Returns one task's rows as the checker gives them, and counts them in `tally`."""
        return self.checker.check_all(pickle.loads(self.scans[task]).cells(tally), tally)

    def tally(self, workspace: Workspace) -> RowTally:
        """Returns the tally of all rows, from one Spark job."""

        def count(shares: FileShares, task: int) -> RowTally:
            tally = RowTally()
            try:
                for _ in shares.checked(task, tally):
                    pass
            except InputError as error:
                if getattr(error.__cause__, "errno", None):
                    # The system failed, not the file. Spark tries such a task again.
                    raise OSError(str(error)) from error
                raise
            return tally

        total = RowTally()
        for tally in results_of_tasks(workspace, len(self.scans), lambda: self, count):
            total.add(tally)
        return total


class FileRows:
    """The files' good rows as the input of tasks. Implements `Partitions`, like `FrameRows`."""

    def __init__(self, shares: FileShares, conversion: Conversion, workspace: Workspace) -> None:
        tasks, threads = len(shares.scans), workspace.task_threads

        def rows_in(batches: Batches) -> Iterator[pa.RecordBatch]:
            for own in tasks_in(batches, tasks, threads):
                for task in own:
                    for rows in shares.checked(task, RowTally()):
                        yield from conversion.apply(rows)

        self.frame: DataFrame = groups_of_tasks(workspace, tasks)
        """A partition for each Spark task, which only says what that task is to read."""
        self.rows_in = rows_in
        """Yields the rows for a partition of `frame`."""

    def release(self) -> None:
        """Does nothing, as no row is kept."""
