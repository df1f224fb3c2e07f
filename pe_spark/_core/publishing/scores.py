"""Writes a scoring job's batches, and puts them together as Parquet or CSV."""

import logging
from collections.abc import Callable, Iterable
from typing import NamedTuple, Protocol

import pyarrow as pa

from pe_spark._core.files import Location
from pe_spark._core.publishing.batches import BatchStore, new_attempt
from pe_spark._core.publishing.publication import Publication
from pe_spark._core.publishing.table import CSV_NAME, Table, part_files

log = logging.getLogger(__name__)


class BatchedJob(Protocol):
    @property
    def batches(self) -> int: ...

    @property
    def plan(self) -> object:
        """What decides which rows fall in which batch, beside the input and the options."""

    @property
    def schema(self) -> pa.Schema: ...

    @property
    def order(self) -> list[str]:
        """The columns that put the answer in the order to read it in."""

    @property
    def top(self) -> int | None:
        """If set, each batch is its own `best(top)`, and the answer is the best of those."""

    def batch(self, number: int) -> Table: ...

    def read(self, folder: Location) -> Table: ...

    def after_batch(self) -> None: ...


class Staged(NamedTuple):
    ready: Location
    rows: int
    resumed_batches: int


def stage_scores(
    job: BatchedJob,
    publication: Publication,
    escape: bool,
    track: Callable[[list[int]], Iterable[int]],
) -> Staged:
    """`track` goes through the batch numbers, and may show how far it is."""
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
        scores, rows = scores.best(job.top), min(rows, job.top)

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
    if found != computed:
        publication.clear()
        raise OSError(
            f"{computed:,} rows were computed, but the files written hold {found:,}, so "
            f"{publication.output} is left as it was. Check that every host sees the same "
            "folder there, and that nothing else deletes from it."
        )


def report_escapes(count: int) -> None:
    log.warning(
        f"{count:,} values were escaped with a leading ' because a spreadsheet would take them "
        "for formulas. --no-csv-escape writes them as they are."
    )
