"""The job that lists the paths or the features behind one score, and draws the paths."""

import os
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import pyarrow as pa

from pe_spark._base.errors import InputError
from pe_spark._base.files import Location, local_location
from pe_spark._base.words import counted
from pe_spark._graph.kind import Kind
from pe_spark._jobs.built_graph import BuiltGraph
from pe_spark._jobs.graph import LoadedGraph
from pe_spark._jobs.needs import needs_of
from pe_spark._kernel.explaining import FEATURE_SCHEMA, Paths, explanation, numbers_of
from pe_spark._kernel.indices import INDICES, SEQUENCE
from pe_spark._kernel.scorers.partners import partner_explanation
from pe_spark._kernel.sequence.explaining import sequence_explanation
from pe_spark._kernel.sequence.table import build_sequences, source_ends
from pe_spark._read.sources import FileSet
from pe_spark._search.request import ExplainOptions

_DRAWN_FOR_THE_RANKER = INDICES["srw"]
"""Orders the paths in the ranker's plot, since the ranker itself gives a path no value.

This index values a path by the chance that a random walk takes it.
"""


class Explained(NamedTuple):
    """The contributions to one score."""

    table: pa.Table
    """A row for each path, or for each feature if the index has no terms."""
    svg: Callable[[], bytes] | None
    """Draws the largest paths. None for an index without terms, unless it was to be plotted."""


def explain_pair(
    loaded: LoadedGraph,
    a: Any,
    b: Any,
    options: ExplainOptions,
    plot: Location | None = None,
    overwrite: bool = False,
) -> Explained:
    """Returns the contributions to the score of the nodes with ids `a` and `b`.

    If `plot` is given, the largest paths are also drawn to that SVG file. Only with `overwrite` may
    that be an existing one.
    """
    if plot is not None and not plot.name.lower().endswith(".svg"):
        raise InputError(f"--plot writes SVG, so give a name that ends in .svg, not {plot}.")
    if plot is not None and plot.exists():
        inputs = [loaded.source, options.attributes, options.target_attributes]
        _check_replaceable(plot, overwrite, inputs)
    index, paths = options.described_index(), None
    is_by_paths = index.has_terms and index.needs_path
    if loaded.has_types(options.model, options.predict) and not is_by_paths:
        from pe_spark._jobs.typed import explain_typed  # the ranker is slow to load

        if plot is not None:
            raise InputError("With types, --plot draws the paths of an --index such as srw.")
        return Explained(explain_typed(loaded, a, b, options), None)
    needs = needs_of(index, options.model)
    # The kernel can list one pair's paths of any length.
    graph = loaded.built(needs._replace(indices=()) if index.has_terms else needs)
    graph = loaded.with_attributes(graph, options, [index], options.model)
    if index.has_terms:
        paths = graph.engine.paths(a, b, index.on(graph.kind), options.top)
        table = explanation(paths, index, graph.engine.id_types)
    else:
        table = _features(graph, a, b, options)
        if plot is not None:
            paths = graph.engine.paths(a, b, _DRAWN_FOR_THE_RANKER.on(graph.kind), options.top)
    if paths is None:
        return Explained(table, None)
    title = f"{index.name} score {sum(table['contribution'].to_pylist()):.4f}"
    svg = partial(_drawn, paths, graph.kind, title)
    if plot is not None:
        _write(plot, svg())
    return Explained(table, svg)


def _check_replaceable(plot: Location, overwrite: bool, inputs: list[Any]) -> None:
    """Raises `InputError` without `overwrite`, or if the existing file is one of the `inputs`."""
    for source in inputs:
        is_path = isinstance(source, str | os.PathLike | FileSet)
        if is_path and local_location(str(source)).contains(plot):
            raise InputError(f"--plot {plot} is also the input {source}. Write elsewhere.")
    if not overwrite:
        raise InputError(f"{plot} exists. Add --overwrite to replace it.")


def _features(graph: BuiltGraph, a: Any, b: Any, options: ExplainOptions) -> pa.Table:
    """Returns what gives the score under an index without terms. The ranker may be trained."""
    index, length_shown = options.described_index(), graph.length_shown()
    if index.ranks_partners:
        return graph.links.ask(partial(partner_explanation, index, length_shown, a, b))
    if index.name == SEQUENCE:
        order = build_sequences(graph.links, source_ends(graph.kind))
        return graph.links.derive(partial(sequence_explanation, a, b), order).ask(lambda rows: rows)
    if not index.is_learned:
        return _shared_attributes(graph, a, b, contributes=True)
    from pe_spark._jobs.train import Learner
    from pe_spark._ranker.explaining import feature_contributions
    from pe_spark._ranker.model import LISTS, PAIRS

    # Raises for an unknown id before any time is spent on training.
    graph.links.ask(lambda links: numbers_of(links.ids, a, b))
    model = Learner(graph, options).model((LISTS, PAIRS))
    explained = partial(feature_contributions, model, index.predicts_repeats, length_shown, a, b)
    shared = _shared_attributes(graph, a, b, contributes=False)
    return pa.concat_tables([shared, graph.links.ask(explained)])


def _shared_attributes(graph: BuiltGraph, a: Any, b: Any, contributes: bool) -> pa.Table:
    """Returns a row for each attribute that the two nodes share, with its part of their cosine.

    That is its `value` and, if it `contributes`, also its contribution. Otherwise that is 0.
    """
    tables = graph.attributes
    shared = tables.shared_by(graph.links, a, b) if tables and tables.has_values else []
    rows = [
        {"kind": "attribute", "feature": name}
        | dict.fromkeys(("value", "pair_value"), part)
        | dict.fromkeys(("contribution", "pair_contribution"), part if contributes else 0.0)
        for name, part in shared
    ]
    return pa.Table.from_pylist(rows, FEATURE_SCHEMA)


def _drawn(paths: Paths, kind: Kind, title: str) -> bytes:
    """Returns the largest paths as SVG, with their count added to the title."""
    from pe_spark._kernel.drawing import draw_paths  # Matplotlib is slow to load

    shown = [(path.ids, path.value * path.weight) for path in paths.largest]
    part = f"the largest {len(shown):,} of " if len(shown) < paths.number else ""
    title += f", {part}{counted(paths.number, 'path')}"
    return draw_paths(paths.ends, shown, kind, title)


def _write(file: Location, svg: bytes) -> None:
    try:
        file.parent.make_folder()
        file.put(svg, file.parent)
    except OSError as error:
        raise InputError(f"--plot {file} cannot be written: {error.strerror or error}.") from None
