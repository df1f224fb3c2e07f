"""pe-spark score"""

import logging

from pyspark.sql.pandas.types import to_arrow_schema

from pe_spark._cli.invocation import Invocation, Source
from pe_spark._cli.terminal import print_table, shown, tracked
from pe_spark._core.errors import InputError
from pe_spark._core.files import Location
from pe_spark._core.options import pick
from pe_spark._core.publishing.manifest import is_csv
from pe_spark._core.publishing.publication import Publication
from pe_spark._core.publishing.scores import stage_scores
from pe_spark._core.publishing.shrinkage import check_shrinkage
from pe_spark._engine.choice import check_engine
from pe_spark._options import Scoring
from pe_spark._runners.spark.table import SparkTable, read_table
from pe_spark._scoring import ScoreJob

log = logging.getLogger(__name__)

_ROWS_SHOWN = 30


class _Batches:
    """A scoring job as publishing sees it."""

    def __init__(self, job: ScoreJob, scoring: Scoring) -> None:
        self._job, self._workspace = job, job.graph.workspace
        self.batches, self.plan, self.order = job.estimate.batches, job.plan, job.order
        self.schema, self.top = to_arrow_schema(job.schema), scoring.top

    def batch(self, number: int) -> SparkTable:
        return SparkTable(self._job.batch(number))

    def read(self, folder: Location) -> SparkTable:
        return read_table(self._workspace.spark, folder, self.schema)

    def after_batch(self) -> None:
        if self.batches > 1:
            self._workspace.free_shuffles()


def score(call: Invocation, edges: str) -> None:
    stated = pick(Scoring, call.values)
    check_engine([stated.described_index()], call.running, stated.approximate)
    if "max_shrink" in call.values and "output" not in call.values:
        raise InputError("--max-shrink compares with the last output, so it needs --output.")
    if call.values.get("show", 1) < 1:
        raise InputError("--show takes a whole number of 1 or more.")
    [source] = call.edges(edges)
    scoring, output = pick(Scoring, call.with_lists()), call.output()
    if output is None or call.values.get("dry_run"):
        _print(call, source, scoring)
        return
    with call.publication(output, is_csv(output), scoring) as publication:
        if publication.is_up_to_date():
            log.info("%s is up to date: the input and the options have not changed.", output)
            return
        publication.check_replaceable(call.values.get("overwrite", False))
        _write(call, source, scoring, publication)


def _print(call: Invocation, source: Source, scoring: Scoring) -> None:
    with call.workspace() as workspace:
        job = ScoreJob(source, scoring, call.reading, call.running, workspace)
        if call.values.get("dry_run"):
            for item, value in job.forecast().items():
                print(f"{item + ':':14}{shown(value)}")
            return
        job.check_limits()
        job.measure_recall()
        most = min(call.values.get("show", _ROWS_SHOWN), 2**30)
        for scores in tracked("Scoring", [job.scores()], workspace.spark):
            rows = scores.orderBy(*job.order).take(most + 1)
        print_table(job.schema.names, rows[:most], left=2)
        if len(rows) > most:
            log.info("These are the first %d rows. --output writes them all.", most)


def _write(call: Invocation, source: Source, scoring: Scoring, publication: Publication) -> None:
    with call.workspace() as workspace:
        started = call.seconds
        job = ScoreJob(source, scoring, call.reading, call.running, workspace)
        if "max_shrink" in call.values:
            check_shrinkage(job.graph.size, call.earlier_outputs(), call.values["max_shrink"])
        job.check_limits()
        loaded = call.seconds
        staged = stage_scores(
            _Batches(job, scoring),
            publication,
            escape=call.values.get("csv_escape", True),
            track=lambda batches: tracked("Scoring", batches, workspace.spark),
        )
        recall = job.measure_recall()
    nodes, links = job.graph.size
    seconds = {
        "start": started,
        "read": loaded - started,
        "score": call.seconds - loaded,
        "total": call.seconds,
    }
    facts = {
        "engine": job.engine.name,
        "counts": {
            "nodes": nodes,
            "links": links,
            "rows": staged.rows,
            "batches": job.estimate.batches,
            "resumed_batches": staged.resumed_batches,
        },
        "recall": recall,
        "timings": {name: round(value, 3) for name, value in seconds.items()},
    }
    publication.publish(staged.ready, facts)
    log.info(f"Wrote {staged.rows:,} rows to {publication.output} in {call.seconds:.1f} s.")
