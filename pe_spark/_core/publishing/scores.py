"""Writes a scoring job's batches, and puts them together as Parquet or CSV."""

import logging
from collections.abc import Callable, Iterable
from typing import NamedTuple

from pyspark.sql import functions as F

from pe_spark._core.files import Location
from pe_spark._core.publishing.batches import BatchStore, write_parts
from pe_spark._core.publishing.csv_text import csv_writer, formula_count
from pe_spark._core.publishing.manifest import is_csv
from pe_spark._core.publishing.publication import Publication
from pe_spark._runners.spark.arrow import one_row
from pe_spark._scoring import ScoreJob

log = logging.getLogger(__name__)


class Staged(NamedTuple):
    ready: Location
    rows: int
    resumed_batches: int


def stage_scores(
    job: ScoreJob,
    publication: Publication,
    escape: bool,
    track: Callable[[list[int]], Iterable[int]],
) -> Staged:
    """`track` goes through the batch numbers, and may show how far it is."""
    workspace, batches = job.graph.workspace, job.estimate.batches
    store = BatchStore(publication, job.plan)
    waiting = [number for number in range(batches) if not store.has(number)]
    if len(waiting) < batches:
        log.info("Resuming: %d of %d batches are already done.", batches - len(waiting), batches)
    for number in track(waiting):
        store.add(number, job.batch(number))
        if batches > 1:
            workspace.free_shuffles()

    scores = job.finish(workspace.spark.read.schema(job.schema).parquet(store.folder.pattern))
    if is_csv(publication.output):
        counts = one_row(scores, rows=F.count("*"), formulas=formula_count(scores))
        [part] = write_parts(publication, csv_writer(scores, job.order, escape))
        ready = publication.work / "ready.csv"
        part.move(ready)
        if escape and counts.formulas:
            report_escapes(counts.formulas)
        return Staged(ready, counts.rows, batches - len(waiting))

    ready = store.folder
    if job.ranks_across_batches:
        ready = publication.work / "ready"
        ready.delete()
        ready.make_folder()
        for place, part in enumerate(write_parts(publication, scores.write.format("parquet"))):
            part.move(ready / f"part-{place:05d}.parquet")
    rows = scores.count()
    (ready / "_SUCCESS").write(b"")
    return Staged(ready, rows, batches - len(waiting))


def report_escapes(count: int) -> None:
    log.warning(
        f"{count:,} values were escaped with a leading ' because a spreadsheet would take them "
        "for formulas. --no-csv-escape writes them as they are."
    )
