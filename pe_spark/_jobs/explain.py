"""The job that lists the paths or the features behind one score, and draws the paths."""

from functools import partial
from typing import Any

import pyarrow as pa

from pe_spark._base.errors import InputError
from pe_spark._base.files import Location
from pe_spark._base.words import counted
from pe_spark._graph.kind import Kind
from pe_spark._jobs.built_graph import JobContext, LoadedGraph
from pe_spark._jobs.needs import needs_of, reason_for_joins
from pe_spark._kernel.explaining import FEATURE_SCHEMA, Paths, explanation, numbers_of
from pe_spark._kernel.indices import INDICES
from pe_spark._kernel.scorers.partners import partner_explanation
from pe_spark._search.request import ExplainOptions

_DRAWN_FOR_THE_RANKER = INDICES["srw"]
"""Orders the paths in the ranker's plot, since the ranker itself gives a path no value.

This index values a path by the chance that a random walk takes it.
"""


def explain_pair(
    edges: Any,
    a: Any,
    b: Any,
    options: ExplainOptions,
    context: JobContext,
    plot: Location | None = None,
) -> pa.Table:
    """Returns the contributions to the score of the nodes with ids `a` and `b`.

    The rows are paths, or features for an index without terms. If `plot` is given, the largest
    paths are also drawn to that SVG file.
    """
    if plot is not None and not plot.name.lower().endswith(".svg"):
        raise InputError(f"--plot writes SVG, so give a name that ends in .svg, not {plot}.")
    index, paths = options.described_index(), None
    if not index.has_terms:
        explained = _by_features if index.is_learned else _by_own_rule
        graph, table = explained(edges, a, b, options, context)
        if plot is not None:
            paths = graph.engine.paths(a, b, _DRAWN_FOR_THE_RANKER.on(graph.kind), options.top)
    else:
        # No index rules out the kernel here: it can list one pair's paths of any length.
        graph = LoadedGraph(edges, context, needs_of(index, reason_for_joins([], context.running)))
        graph.add_attributes(options, [index], None)
        index = index.on(graph.kind)
        paths = graph.engine.paths(a, b, index, options.top)
        table = explanation(paths, index, graph.engine.id_types)
    if plot is not None and paths is not None:
        score = sum(table["contribution"].to_pylist())
        _draw(paths, graph.kind, f"{index.name} score {score:.4f}", plot)
    return table


def _by_features(
    edges: Any, a: Any, b: Any, options: ExplainOptions, context: JobContext
) -> tuple[LoadedGraph, pa.Table]:
    """Returns the graph and the ranker's contributions. Trains a model if none was given."""
    from pe_spark._jobs.train import Learner
    from pe_spark._ranker.explaining import feature_contributions
    from pe_spark._ranker.model import LISTS, PAIRS

    learner = Learner(edges, options, context)
    # Raises for an unknown id before any time is spent on training.
    learner.links.ask(lambda links: numbers_of(links.ids, a, b))
    model = learner.model((LISTS, PAIRS))
    repeats, length_shown = options.described_index().predicts_repeats, learner.graph.length_shown()
    explained = partial(feature_contributions, model, repeats, length_shown, a, b)
    shared = _shared_attributes(learner.graph, a, b, contributes=False)
    return learner.graph, pa.concat_tables([shared, learner.links.ask(explained)])


def _by_own_rule(
    edges: Any, a: Any, b: Any, options: ExplainOptions, context: JobContext
) -> tuple[LoadedGraph, pa.Table]:
    """Returns the graph, and what gives the score under `recent`, `frequent` or `content`."""
    index = options.described_index()
    graph = LoadedGraph(edges, context, needs_of(index, reason_for_joins([index], context.running)))
    graph.check_engine([index])
    graph.add_attributes(options, [index], None)
    if index.ranks_partners:
        return graph, graph.links.ask(
            partial(partner_explanation, index, graph.length_shown(), a, b)
        )
    return graph, _shared_attributes(graph, a, b, contributes=True)


def _shared_attributes(graph: LoadedGraph, a: Any, b: Any, contributes: bool) -> pa.Table:
    """Returns a row for each attribute that the two nodes share, with its part of their cosine.

    That is its `value` and, if it `contributes`, also its contribution. Otherwise that is 0.
    """
    shared = graph.attributes.shared_by(graph.links, a, b) if graph.attributes else []
    rows = [
        {"kind": "attribute", "feature": name}
        | dict.fromkeys(("value", "pair_value"), part)
        | dict.fromkeys(("contribution", "pair_contribution"), part if contributes else 0.0)
        for name, part in shared
    ]
    return pa.Table.from_pylist(rows, FEATURE_SCHEMA)


def _draw(paths: Paths, kind: Kind, title: str, file: Location) -> None:
    """Writes the largest paths to `file` as SVG, with their count added to the title."""
    from pe_spark._kernel.drawing import draw_paths  # Matplotlib is slow to load

    shown = [(path.ids, path.value * path.weight) for path in paths.largest]
    part = f"the largest {len(shown):,} of " if len(shown) < paths.number else ""
    title += f", {part}{counted(paths.number, 'path')}"
    try:
        file.parent.make_folder()
        file.put(draw_paths(paths.ends, shown, kind, title), file.parent)
    except OSError as error:
        raise InputError(f"--plot {file} cannot be written: {error.strerror or error}.") from None
