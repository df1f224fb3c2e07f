"""The command `pe-spark evaluate`."""

import logging
import shlex
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

from pe_spark._base.csv_text import small_csv
from pe_spark._base.errors import InputError, without_secrets
from pe_spark._base.files import Location
from pe_spark._cli.flags import arguments_for
from pe_spark._cli.invocation import InputSource, Invocation
from pe_spark._cli.terminal import print_table, shown, tracked
from pe_spark._evaluation.choices import OF_READING, described
from pe_spark._evaluation.options import EvaluateOptions
from pe_spark._evaluation.results import Results
from pe_spark._jobs.engine_choice import reason_for_joins
from pe_spark._jobs.tuning import tune_and_evaluate
from pe_spark._read.sources import network_names
from pe_spark._write.plain import FolderOutput
from pe_spark._write.publication import Publication
from pe_spark._write.scores import report_escapes

log = logging.getLogger(__name__)

_TYPES_SHOWN = 15


def evaluate(call: Invocation, edges: tuple[str, ...]) -> None:
    """Prints the metrics of each network, and publishes the report if there is an --output."""
    stated = EvaluateOptions.of(call.values)
    call.check_linked(stated.request)
    obstacle = reason_for_joins(stated.indices(), call.running, stated.request.kernel_flag)
    call.choose_runner(edges, obstacle)
    if len(edges) > 1 and (stated.test or stated.negatives or stated.request.has_attributes):
        raise InputError(
            "--test, --negatives and --attributes belong to one graph, so give one EDGES."
        )
    sources = call.edges(*edges, time=stated.split == "temporal" or bool(stated.backtest))
    options, output = EvaluateOptions.of(call.resolved_values()), call.output()
    if output is None:
        _run(call, sources, options)
        return

    def write(publication: Publication) -> None:
        _write(call, _run(call, sources, options, publication.graph_folder), publication)

    call.publish_unless_up_to_date(FolderOutput(output), options, write)


def _run(
    call: Invocation,
    sources: list[InputSource],
    options: EvaluateOptions,
    graphs: Location | None = None,
) -> list[Results]:
    """Returns the results for each input, and prints them.

    `graphs` is a folder in which the runner may save each built graph for a rerun.
    """
    networks = []
    for number, (source, name) in enumerate(zip(sources, network_names(sources), strict=True)):
        with call.graph(source, graphs and graphs / str(number)) as graph:
            for _ in tracked(f"Evaluating {shown(name)}", [source], None):
                results = tune_and_evaluate(graph, name, options)
        networks.append(replace(results, command=_advised_command(call, source, results)))
    for results in networks:
        print(f"\n{shown(results.network)}: {results.protocol()}\n")
        if results.tried:
            rows = ([described(it.setting), it.index, f"{it.recall:.4f}"] for it in results.tried)
            print_table(["setting", "best index", "Recall of validation links"], rows)
            print(f"\n{results.choice()}\n")
        _print_metrics(results, results.list_labels, "recall")
        print(f"\n{results.answer()}\n")
        if results.rank_labels:
            _print_metrics(results, results.rank_labels, "mrr_filtered")
            header, by_type = results.type_table()
            if len(by_type) > 1:
                print()
                print_table(header, by_type[:_TYPES_SHOWN])
            if len(by_type) > _TYPES_SHOWN:
                print(f"\nThe report of --output has all {len(by_type):,} types.")
            print()
        if results.pair_labels:
            _print_metrics(results, results.pair_labels, "auc")
            print(f"\n{results.auc_answer()}\n")
        print(f"To score by the best recall: {shown(results.command)}")
    return networks


def _print_metrics(results: Results, labels: dict[str, str], ordered_by: str) -> None:
    """Prints the metrics in `labels` for each index, best first by the metric `ordered_by`."""
    rows = (
        [results.indices[k], *(results.cell(metric, k) for metric in labels)]
        for k in results.ranking(ordered_by)
    )
    print_table(["index", *labels.values()], rows)


def _advised_command(call: Invocation, source: InputSource, results: Results) -> str:
    """Returns the `score` command that gives the lists of the best index, as they were measured."""
    request = results.best_request()
    stated = call.reading.stated() | call.running.stated()
    stated |= {
        name: value
        for name, value in results.chosen.items()
        if name in OF_READING and value is not None
    }
    if results.has_joined_sides:
        stated["bipartite"] = False
    stated |= {"index": request.index} | request.stated()
    if request.model is not None:
        stated["model"] = call.location("model")
    words = arguments_for("score", stated | {"output": "scores"})
    return shlex.join(map(without_secrets, ["pe-spark", "score", str(source), *words]))


def _write(call: Invocation, networks: list[Results], publication: Publication) -> None:
    """Publishes the output folder: metrics.csv, report.html, and any periods.csv or types.csv."""
    from pe_spark._evaluation.report import render_report  # Matplotlib is slow to load

    publication.clear()
    ready = publication.work / "ready"
    ready.make_folder()
    escapes = call.values.get("csv_escape", True)
    tables: dict[str, Callable[[Results], Sequence[Any]]]
    tables = {"metrics": Results.rows, "periods": Results.period_rows, "types": Results.type_rows}
    escaped = 0
    for name, rows_of in tables.items():
        if rows := [row for results in networks for row in rows_of(results)]:
            content, also_escaped = small_csv(rows[0]._fields, rows, escapes)
            (ready / f"{name}.csv").write(content)
            escaped += also_escaped
    if escaped:
        report_escapes(escaped)
    (ready / "report.html").write(render_report(networks).encode())
    facts = {
        "engine": ", ".join(dict.fromkeys(results.engine for results in networks)),
        "counts": {r.network: {"nodes": r.nodes, "links": r.links} for r in networks},
        "timings": {"total": call.seconds},
    }
    publication.publish(ready, facts)
    log.info("Wrote report.html and its tables to %s in %.1f s.", publication.output, call.seconds)
