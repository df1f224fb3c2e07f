"""pe-spark evaluate"""

import logging
from dataclasses import replace

from pe_spark._cli.flags import GROUPS
from pe_spark._cli.invocation import Invocation, Source
from pe_spark._cli.terminal import print_table, shown, tracked
from pe_spark._core.errors import InputError
from pe_spark._core.evaluation.options import Evaluating
from pe_spark._core.evaluation.results import Metric, Results
from pe_spark._core.files import Location
from pe_spark._core.options import pick
from pe_spark._core.publishing.csv_text import small_csv
from pe_spark._core.publishing.publication import Publication
from pe_spark._core.publishing.scores import report_escapes
from pe_spark._core.reading.sources import network_names
from pe_spark._jobs.evaluate import evaluate_network
from pe_spark._jobs.loading import kernel_obstacle

log = logging.getLogger(__name__)


def evaluate(call: Invocation, edges: tuple[str, ...]) -> None:
    stated = pick(Evaluating, call.values)
    call.choose_runner(edges, kernel_obstacle(stated.indices(), call.running))
    if len(edges) > 1 and (stated.test or stated.negatives):
        raise InputError("--test and --negatives belong to one graph, so give one EDGES.")
    sources = call.edges(*edges, time=stated.protocol == "temporal")
    options, output = pick(Evaluating, call.with_lists()), call.output()
    if output is None:
        _run(call, sources, options)
        return
    with call.publication(output, False, options) as publication:
        if publication.is_up_to_date():
            log.info("%s is up to date: the input and the options have not changed.", output)
            return
        publication.check_replaceable(call.values.get("overwrite", False))
        _write(call, _run(call, sources, options, publication.graph_folder), publication)


def _run(
    call: Invocation, sources: list[Source], options: Evaluating, graphs: Location | None = None
) -> list[Results]:
    networks = []
    for number, (source, name) in enumerate(zip(sources, network_names(sources), strict=True)):
        with call.setting(graphs and graphs / str(number)) as setting:
            for _ in tracked(f"Evaluating {shown(name)}", [source], None):
                results = evaluate_network(source, name, options, setting)
        networks.append(replace(results, arguments=(str(source), *_graph_flags(call))))
    for results in networks:
        print(f"\n{shown(results.network)}: {results.protocol()}\n")
        rows = (
            [results.indices[k], *(results.cell(metric, k) for metric in results.labels)]
            for k in results.ranking("auc")
        )
        print_table(["index", *results.labels.values()], rows)
        print(f"\n{results.answer()}\n\nTo score by the best recall: {shown(results.command())}")
    return networks


def _graph_flags(call: Invocation) -> list[str]:
    """Those given that say how to read the graph."""
    words = []
    for flag in GROUPS["score"]["The graph"] + GROUPS["score"]["Reading"]:
        value = call.values.get(str(flag.name))
        if value is not None and flag.is_flag:
            words += flag.opts if value else flag.secondary_opts
        elif value is not None:
            words += [flag.opts[0], str(value)]
    return words


def _write(call: Invocation, networks: list[Results], publication: Publication) -> None:
    from pe_spark._core.evaluation.report import render_report  # Matplotlib is slow to load

    publication.clear()
    ready = publication.work / "ready"
    ready.make_folder()
    rows = [row for results in networks for row in results.rows()]
    metrics, escaped = small_csv(Metric._fields, rows, call.values.get("csv_escape", True))
    if escaped:
        report_escapes(escaped)
    (ready / "metrics.csv").write(metrics)
    (ready / "report.html").write(render_report(networks).encode())
    facts = {
        "engine": ", ".join(dict.fromkeys(results.engine for results in networks)),
        "counts": {r.network: {"nodes": r.nodes, "links": r.links} for r in networks},
        "timings": {"total": call.seconds},
    }
    publication.publish(ready, facts)
    log.info("Wrote report.html and metrics.csv to %s in %.1f s.", publication.output, call.seconds)
