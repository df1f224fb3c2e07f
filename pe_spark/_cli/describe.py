"""pe-spark explain and pe-spark stats"""

from pe_spark._cli.invocation import Invocation
from pe_spark._cli.terminal import print_table
from pe_spark._core.options import pick
from pe_spark._core.reading.sources import network_names
from pe_spark._core.reading.wanted import Wanted
from pe_spark._explaining import explain_pair
from pe_spark._graph.loading import load_graph
from pe_spark._options import Explaining
from pe_spark._statistics import statistics


def explain(call: Invocation, edges: str, a: str, b: str) -> None:
    options = pick(Explaining, call.values)
    index = options.described_index()
    [source] = call.edges(edges)
    with call.workspace() as workspace:
        graph = load_graph(source, Wanted(call.reading), call.running, workspace)
        parts = explain_pair(graph, a, b, options, call.running.max_paths).collect()
    rows = []
    for part in parts:
        if part.kind == "path":
            label = " - ".join(map(str, part.path))
        elif part.kind == "rest":
            label = f"{part.paths:,} more path{'s' * (part.paths > 1)}"
        else:
            label = "the two ends' degrees"
        rows.append([label, part.entropy, part.weight, part.contribution])
    rows.append([f"{index.name} score", None, None, sum(part.contribution for part in parts)])
    print_table(["path", "entropy" if index.link else "value", "weight", "contribution"], rows)


def stats(call: Invocation, edges: tuple[str, ...]) -> None:
    sources, rows = call.edges(*edges), []
    for source, name in zip(sources, network_names(sources), strict=True):
        with call.workspace() as workspace:
            graph = load_graph(source, Wanted(call.reading), call.running, workspace)
            network, nodes, links, distance, is_sampled, *rest = statistics(
                graph, name, call.running.driver_links
            )
        rows.append([network, nodes, links, f"{distance:.2f}{' (sampled)' * is_sampled}", *rest])
    header = "network,nodes,links,mean distance,mean degree,heterogeneity,clustering,assortativity"
    print_table(header.split(","), rows)
