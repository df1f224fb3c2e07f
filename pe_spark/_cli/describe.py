"""The commands `pe-spark explain` and `pe-spark stats`."""

from types import SimpleNamespace

from pe_spark._cli.invocation import Invocation
from pe_spark._cli.terminal import print_table
from pe_spark._core.reading.sources import network_names
from pe_spark._core.request import ExplainOptions
from pe_spark._core.words import counted
from pe_spark._jobs.explain import explain_pair
from pe_spark._jobs.stats import describe_network


def explain(call: Invocation, edges: str, a: str, b: str) -> None:
    """Prints the paths behind the score of `a` and `b`, or the learned ranker's features."""
    index = ExplainOptions.of(call.values).described_index()
    call.choose_runner((edges,))
    [source] = call.edges(edges)
    options = ExplainOptions.of(call.resolved_values())
    plot = call.location("plot") if "plot" in call.values else None
    with call.context() as context:
        table = explain_pair(source, a, b, options, context, plot)
    parts = [SimpleNamespace(**row) for row in table.to_pylist()]
    if index.is_learned:
        _print_features(parts, options.top)
        return
    if not index.has_terms:
        facts = [[part.meaning, part.value, part.contribution] for part in parts]
        total = [f"{index.name} score", None, sum(part.contribution for part in parts)]
        print_table(["feature", "value", "contribution"], [*facts, total])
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
        with call.context() as context:
            network, nodes, links, distance, is_sampled, *rest = describe_network(
                source, name, context
            )
        rows.append(
            [network, nodes, links, f"{distance:.2f}{' (sampled)' if is_sampled else ''}", *rest]
        )
    header = "network,nodes,links,mean distance,mean degree,heterogeneity,clustering,assortativity"
    print_table(header.split(","), rows)
