"""The command `pe-spark score`."""

import logging
from functools import partial

from pe_spark._base.errors import InputError
from pe_spark._base.words import counted
from pe_spark._cli.invocation import InputSource, Invocation
from pe_spark._cli.terminal import print_table, shown, tracked
from pe_spark._jobs.engine_choice import reason_for_joins
from pe_spark._jobs.score import ScoreJob
from pe_spark._search.request import Request
from pe_spark._write.publication import Publication
from pe_spark._write.scores import stage_scores
from pe_spark._write.shrinkage import check_shrinkage

log = logging.getLogger(__name__)

_ROWS_SHOWN = 30


def score(call: Invocation, edges: str) -> None:
    """Publishes the scores at --output, or else prints the first rows or the --dry-run forecast."""
    stated = Request.of(call.values)
    call.check_linked(stated)
    call.choose_runner(
        (edges,), reason_for_joins([stated.described_index()], call.running, stated.kernel_flag)
    )
    if "max_shrink" in call.values and "output" not in call.values:
        raise InputError("--max-shrink compares with the last output, so it needs --output.")
    if call.values.get("show", 1) < 1:
        raise InputError("--show takes a whole number of 1 or more.")
    [source] = call.edges(edges)
    request = Request.of(call.resolved_values())
    if "output" not in call.values or call.values.get("dry_run"):
        _print(call, source, request)
        return
    call.publish_unless_up_to_date(
        call.scores_output(), request, partial(_write, call, source, request)
    )


def _print(call: Invocation, source: InputSource, request: Request) -> None:
    """Prints the forecast for --dry-run, and otherwise the first rows of the scores."""
    with call.graph(source) as graph:
        job = ScoreJob(graph, request, is_text=True)
        if call.values.get("dry_run"):
            for item, value in job.forecast().items():
                print(f"{item + ':':14}{shown(value)}")
            return
        scores, most = job.checked_scores(), min(call.values.get("show", _ROWS_SHOWN), 2**30)
        for _ in tracked("Scoring", [scores], job.progress):
            rows = scores.head(job.order, most + 1)
        names = rows.schema.names
        print_table(names, (row.values() for row in rows[:most].to_pylist()), names.index("score"))
        if len(rows) > most:
            log.info("These are the first %d rows. --output writes them all.", most)


def _write(
    call: Invocation, source: InputSource, request: Request, publication: Publication
) -> None:
    """Scores batch by batch, and publishes the result with its counts and timings."""
    with call.graph(source, publication.graph_folder) as graph:
        started = call.seconds
        job = ScoreJob(graph, request, is_text=publication.output.kind == "file")
        if "max_shrink" in call.values:
            check_shrinkage(
                job.graph.size, call.earlier_outputs(publication.output), call.values["max_shrink"]
            )
        job.check_limits()
        loaded = call.seconds
        staged = stage_scores(
            job,
            publication,
            escape=call.values.get("csv_escape", True),
            track=lambda batches: tracked("Scoring", batches, job.progress),
        )
        scored = call.seconds
        recall = job.measure_recall()
    nodes, links = job.graph.size
    seconds = {"start": started, "read": loaded - started, "score": scored - loaded}
    if recall:
        seconds["recall"] = call.seconds - scored
    seconds["total"] = call.seconds
    facts = {
        "runner": graph.context.runner.name,
        "engine": job.graph.engine.name,
        "counts": {
            "nodes": nodes,
            "links": links,
            "rows": staged.rows,
            "batches": job.batches,
            "resumed_batches": staged.resumed_batches,
        },
        "recall": recall and recall.fraction,
        **({"budget": recall.budget} if recall else {}),
        "timings": {name: round(value, 3) for name, value in seconds.items()},
    }
    publication.publish(staged.ready, facts)
    log.info(
        f"Wrote {counted(staged.rows, 'row')} to {publication.output} in {call.seconds:.1f} s."
    )
