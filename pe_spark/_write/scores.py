"""Writes a scoring job's batches, and puts them together as Parquet or CSV."""

import logging
from collections.abc import Callable, Iterable
from typing import NamedTuple, Protocol

import pyarrow as pa

from pe_spark._base.files import Location
from pe_spark._write.batches import BatchStore, new_attempt
from pe_spark._write.publication import Publication
from pe_spark._write.table import CSV_NAME, Table, part_files

log = logging.getLogger(__name__)


class BatchedJob(Protocol):
    """What `stage_scores` needs of a job whose scores are computed in batches."""

    @property
    def batches(self) -> int:
        """The number of batches."""

    @property
    def plan(self) -> object:
        """What decides which rows fall in which batch, apart from the input and the request."""

    @property
    def schema(self) -> pa.Schema:
        """The result's columns."""

    @property
    def order(self) -> list[str]:
        """The columns to sort the result by."""

    @property
    def top(self) -> int | None:
        """If set, each batch holds its `top` best rows, and the result is the best of those."""

    def batch(self, number: int) -> Table:
        """Returns the scores of one batch. Batches are numbered from 0."""

    def ranked(self, table: Table) -> Table:
        """Returns the `top` rows of a table, with their ranks."""

    def read(self, folder: Location) -> Table:
        """Returns the scores that are stored as Parquet files in `folder`."""

    def after_batch(self) -> None:
        """Frees what the batch that was just stored left behind."""


class Staged(NamedTuple):
    """A complete result in the work folder, which is yet to be published."""

    ready: Location
    """The CSV file, or the folder of Parquet files."""
    rows: int
    resumed_batches: int
    """How many batches an earlier run had already finished."""


def stage_scores(
    job: BatchedJob,
    publication: Publication,
    escape: bool,
    track: Callable[[list[int]], Iterable[int]],
) -> Staged:
    """Returns the job's result, staged in the work folder. Finished batches are reused.

    `escape` says whether to escape formulas in CSV. `track` yields the batch numbers that it is
    given, and may show progress. Raises `InputError` before any scoring if the output cannot take
    the result's columns, and `OSError` if the files do not hold as many rows as were computed.
    """
    publication.output.check_schema(job.schema)
    store = BatchStore(publication, job.plan)
    waiting = [number for number in range(job.batches) if not store.has(number)]
    resumed = job.batches - len(waiting)
    if resumed:
        log.info("Resuming: %d of %d batches are already done.", resumed, job.batches)
    for number in track(waiting):
        store.add(number, job.batch(number))
        job.after_batch()

    scores, rows, ready = job.read(store.folder), store.rows, store.folder
    _check_rows(scores.count(), rows, publication)
    ranks_across_batches = bool(job.top) and job.batches > 1
    if job.top and ranks_across_batches:
        scores, rows = job.ranked(scores), min(rows, job.top)

    attempt = new_attempt(publication)
    if publication.output.kind == "file":
        written, escaped = scores.write_csv(attempt, job.order, escape)
        _check_rows(written, rows, publication)
        if escaped:
            report_escapes(escaped)
        ready = publication.work / "ready.csv"
        (attempt / CSV_NAME).move(ready)
        return Staged(ready, rows, resumed)

    if ranks_across_batches:
        scores.write_parquet(attempt)
        ready = publication.work / "ready"
        ready.delete()
        ready.make_folder()
        for position, part in enumerate(part_files(attempt)):
            part.move(ready / f"part-{position:05d}.parquet")
        _check_rows(job.read(ready).count(), rows, publication)
    (ready / "_SUCCESS").write(b"")
    return Staged(ready, rows, resumed)


def _check_rows(found: int, computed: int, publication: Publication) -> None:
    """Clears the work folder and raises `OSError` if the two row counts differ."""
    if found != computed:
        publication.clear()
        raise OSError(
            f"{computed:,} rows were computed, but the files written hold {found:,}, so "
            f"{publication.output} is left as it was. Check that every host sees the same "
            "folder there, and that nothing else deletes from it."
        )


def report_escapes(count: int) -> None:
    """Logs that `count` values in a CSV file were escaped."""
    log.info(
        f"{count:,} values were escaped with a leading ' because a spreadsheet would take them "
        "for formulas. --no-csv-escape writes them as they are."
    )
