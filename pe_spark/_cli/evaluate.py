"""The command `pe-spark evaluate`."""

import logging
import shlex
from dataclasses import replace

from pe_spark._base.csv_text import small_csv
from pe_spark._base.errors import InputError
from pe_spark._base.files import Location
from pe_spark._cli.flags import arguments_for
from pe_spark._cli.invocation import InputSource, Invocation
from pe_spark._cli.terminal import print_table, shown, tracked
from pe_spark._evaluation.options import EvaluateOptions
from pe_spark._evaluation.results import Metric, PeriodMetric, Results
from pe_spark._jobs.evaluate import evaluate_network
from pe_spark._jobs.needs import reason_for_joins
from pe_spark._kernel.indices import LEARNED, RECENT
from pe_spark._read.sources import network_names
from pe_spark._write.plain import FolderOutput
from pe_spark._write.publication import Publication
from pe_spark._write.scores import report_escapes

log = logging.getLogger(__name__)


def evaluate(call: Invocation, edges: tuple[str, ...]) -> None:
    """Prints the metrics of each network, and publishes the report if there is an --output."""
    stated = EvaluateOptions.of(call.values)
    call.check_linked(stated.request)
    obstacle = reason_for_joins(stated.indices(), call.running, stated.request.approximate)
    call.choose_runner(edges, obstacle)
    if len(edges) > 1 and (stated.test or stated.negatives or stated.request.has_attributes):
        raise InputError(
            "--test, --negatives and --attributes belong to one graph, so give one EDGES."
        )
    sources = call.edges(*edges, time=stated.protocol in ("temporal", "backtest"))
    options, output = EvaluateOptions.of(call.resolved_values()), call.output()
    if output is None:
        _run(call, sources, options)
        return

    def write(publication: Publication) -> None:
        # A backtest builds many graphs, and a rerun must not take one of them for another.
        graphs = None if options.backtest else publication.graph_folder
        _write(call, _run(call, sources, options, graphs), publication)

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
        with call.context(graphs and graphs / str(number)) as context:
            for _ in tracked(f"Evaluating {shown(name)}", [source], None):
                results = evaluate_network(source, name, options, context)
        networks.append(replace(results, command=_advised_command(call, source, results)))
    for results in networks:
        print(f"\n{shown(results.network)}: {results.protocol()}\n")
        _print_metrics(results, results.list_labels, "recall")
        print(f"\n{results.answer()}\n")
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
    # The ranker must use times exactly if it did here.
    uses_times = request.index in (LEARNED, RECENT)
    if request.model is not None:
        uses_times = request.model.uses_times
    time_column = results.time_column if uses_times else None
    if call.reading.half_life or call.reading.until:
        time_column = time_column or call.reading.time_column
    stated = replace(call.reading, time_column=time_column).stated() | call.running.stated()
    stated |= {"index": request.index} | request.stated()
    if request.model is not None:
        stated["model"] = call.location("model")
    words = arguments_for("score", stated | {"output": "scores"})
    return shlex.join(["pe-spark", "score", str(source), *words])


def _write(call: Invocation, networks: list[Results], publication: Publication) -> None:
    """Publishes the output folder: metrics.csv, report.html and, for a backtest, periods.csv."""
    from pe_spark._evaluation.report import render_report  # Matplotlib is slow to load

    publication.clear()
    ready = publication.work / "ready"
    ready.make_folder()
    escapes = call.values.get("csv_escape", True)
    rows = [row for results in networks for row in results.rows()]
    metrics, escaped = small_csv(Metric._fields, rows, escapes)
    (ready / "metrics.csv").write(metrics)
    if by_period := [row for results in networks for row in results.period_rows()]:
        periods, also_escaped = small_csv(PeriodMetric._fields, by_period, escapes)
        (ready / "periods.csv").write(periods)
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
