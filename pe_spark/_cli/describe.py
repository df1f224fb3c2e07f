"""The commands `pe-spark explain` and `pe-spark stats`."""

from types import SimpleNamespace

from pe_spark._base.errors import InputError
from pe_spark._base.words import counted
from pe_spark._cli.invocation import Invocation
from pe_spark._cli.terminal import print_table, shown
from pe_spark._jobs.explain import explain_pair
from pe_spark._jobs.stats import describe_network
from pe_spark._kernel.indices import CONTENT
from pe_spark._read.sources import network_names
from pe_spark._search.request import ExplainOptions


def explain(call: Invocation, edges: str, a: str, b: str) -> None:
    """Prints the paths behind the score of `a` and `b`, or the learned ranker's features."""
    index = ExplainOptions.of(call.values).described_index()
    call.choose_runner((edges,))
    [source] = call.edges(edges)
    options = ExplainOptions.of(call.resolved_values())
    plot = call.location("plot") if "plot" in call.values else None
    for name in {"config", "model"} & call.values.keys():
        if plot and plot.contains(call.location(name)):
            raise InputError(f"--plot {plot} is also the --{name}. Write elsewhere.")
    with call.graph(source) as graph:
        table, _ = explain_pair(graph, a, b, options, plot, call.values.get("overwrite", False))
    if "rule" in table.column_names:
        print_table(table.column_names, (row.values() for row in table.to_pylist()), left=5)
        return
    parts = [SimpleNamespace(**row) for row in table.to_pylist()]
    if index.is_learned:
        _print_features([part for part in parts if part.kind != "attribute"], options.top)
        if shared := [shown(part.feature) for part in parts if part.kind == "attribute"]:
            more = f", and {len(shared) - options.top:,} more" if len(shared) > options.top else ""
            print(f"\nThey share: {'; '.join(shared[: options.top])}{more}.")
        return
    if not index.has_terms:
        _print_facts(parts, index.name, options.top)
        return
    rows = []
    for part in parts:
        if part.kind == "path":
            label = (" > " if call.reading.directed else " - ").join(map(str, part.path))
        elif part.kind == "rest":
            label = counted(part.paths, "more path")
        else:
            label = "the two ends' degrees"
        rows.append([label, part.entropy, part.weight, part.contribution])
    rows.append([f"{index.name} score", None, None, sum(part.contribution for part in parts)])
    print_table(["path", "entropy" if index.link else "value", "weight", "contribution"], rows)


def _print_facts(parts: list[SimpleNamespace], index: str, top: int) -> None:
    """Prints the `top` facts behind a score by `recent`, `frequent` or `content`, and the total."""
    rows = [[part.meaning or part.feature, part.contribution] for part in parts[:top]]
    if rest := parts[top:]:
        rows.append([counted(len(rest), "more attribute"), sum(p.contribution for p in rest)])
    rows.append([f"{index} score", sum((part.contribution for part in parts), 0.0)])
    print_table(["shared attribute" if index == CONTENT else "fact", "contribution"], rows)


def _print_features(parts: list[SimpleNamespace], top: int) -> None:
    """Prints the `top` features, the sum of the others, the baseline and the total.

    `parts` has the features, largest first, and then the baseline.
    """

    def summed(label: str, some: list[SimpleNamespace]) -> list[object]:
        listed, given = sum(p.contribution for p in some), sum(p.pair_contribution for p in some)
        return [label, None, listed, None, given]

    *features, baseline = parts
    rows = [
        [
            part.meaning or part.feature,
            part.value,
            part.contribution,
            part.pair_value,
            part.pair_contribution,
        ]
        for part in features[:top]
    ]
    if rest := features[top:]:
        rows.append(summed(counted(len(rest), "more feature"), rest))
    rows += [summed("baseline", [baseline]), summed("learned score", parts)]
    print_table(["feature", "value", "as a suggestion", "value", "as a given pair"], rows)


def stats(call: Invocation, edges: tuple[str, ...]) -> None:
    """Prints a table with a row of statistics for each input."""
    call.choose_runner(edges)
    sources, rows = call.edges(*edges), []
    for source, name in zip(sources, network_names(sources), strict=True):
        with call.graph(source) as graph:
            network, nodes, links, distance, is_sampled, *rest = describe_network(graph, name)
        rows.append(
            [network, nodes, links, f"{distance:.2f}{' (sampled)' if is_sampled else ''}", *rest]
        )
    header = "network,nodes,links,mean distance,mean degree,heterogeneity,clustering,assortativity"
    print_table(header.split(","), rows)
