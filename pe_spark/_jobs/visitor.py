"""The job that suggests links for a node outside the graph."""

import numbers
import unicodedata
import uuid
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any, cast

import numpy as np
import pyarrow as pa

from pe_spark._base.errors import InputError
from pe_spark._graph.kind import Kind
from pe_spark._jobs.built_graph import BuiltGraph
from pe_spark._jobs.graph import LoadedGraph
from pe_spark._jobs.kernel_engine import KernelEngine
from pe_spark._jobs.needs import Needs, needs_of
from pe_spark._kernel.indices import INDICES, LEARNED, SEQUENCE, Index, index_named
from pe_spark._kernel.path_search.terms import LONGEST_PATH
from pe_spark._read.names import WEIGHT_NAMES, plain
from pe_spark._search.query import Query
from pe_spark._search.request import Request
from pe_spark._search.visitor_list import Visit


def recommend_for(
    loaded: LoadedGraph, links: Any, excluded: Any, options: Mapping[str, Any]
) -> pa.Table:
    """Returns the list of a new node that has these `links`, without the `excluded` ids.

    `links` are ids, or a mapping from ids to weights. `options` are those of a `Request`.
    """
    if loaded.has_types(None, None):
        raise InputError("recommend_for does not work on links with types.")
    kind = loaded.built(Needs()).kind
    is_learned = "model" in options and "index" not in options
    index = index_named(LEARNED if is_learned else options.get("index") or Request.index)
    _check_index(index, kind)
    request = Request.of(options)
    if request.side == "both":
        raise InputError("A new node is on one side. Give --side left or right.")
    if index.is_learned and request.side == "right":
        raise InputError("The ranker serves new nodes on the left only. Give another --index.")
    graph = loaded.built(needs_of(index, request.model))
    if graph.engine.name != "kernel":
        raise InputError(f"recommend_for needs the kernel engine, but {graph.reason}.")
    ids = _ids(links, graph.kind.weighted)
    weights = np.ones(len(ids))
    if isinstance(links, Mapping):
        weights = _weights(links)
        if not graph.kind.weighted and (weights != 1).any():
            raise InputError("The graph has no weights. Give a list of ids, or --weight-column.")
    request = _with_model(request, graph) if index.is_learned else request
    if request.per:
        graph = loaded.with_attributes(graph, request, [request.described_index()], request.model)
    lists = graph.read_lists(request, with_dislikes=False)
    query = Query.of(request, graph.kind, lists)
    visit = Visit(ids, weights, _ids(() if excluded is None else excluded))
    return cast(KernelEngine, graph.engine).visitor_list(query, lists, visit, request.model)


def _with_model(request: Request, graph: BuiltGraph) -> Request:
    """Returns the request with a model or, if that has no trees, with its best single index."""
    from pe_spark._jobs.train import Learner  # the ranker is slow to load
    from pe_spark._ranker.model import LISTS

    if request.model is not None and request.model.view_spec(False).has_content:
        raise InputError(
            "The model needs attributes, which a visitor lacks. Give --index learned in its place, "
            "which trains one without."
        )
    model = Learner(graph, request).model([LISTS])
    request = replace(request, model=model, seed=None, next_item=None)
    if (part := model.parts[LISTS]).trees:
        return request
    _check_index(INDICES[part.best_index], graph.kind)
    return replace(request, index=part.best_index, model=None)


def _check_index(index: Index, kind: Kind) -> None:
    """Raises `InputError` if the index does not serve visitors on this kind of graph."""
    if not (index.is_learned or _serves_visitors(index, kind)):
        names = [name for name, own in INDICES.items() if _serves_visitors(own, kind)]
        raise InputError(
            f"recommend_for cannot use {index.name} on this graph. Give --index one of: "
            f"{', '.join([*names, LEARNED])}."
        )


def _serves_visitors(index: Index, kind: Kind) -> bool:
    is_by_paths = index.has_terms and index.length <= LONGEST_PATH and not index.obstacle(kind)
    return is_by_paths or index.name == SEQUENCE


def _ids(given: Any, has_weights: bool = False) -> pa.Array:
    """Returns one id or several as an array: of integers if all are, and otherwise of text."""
    if hasattr(given, "columns") or _may_map_ids_to_weights(given, has_weights):
        raise InputError(
            f"A {type(given).__name__} like this could hold its ids in several places. Pass a "
            "list of them, or a dict of their weights."
        )
    values = [given] if isinstance(given, str) or not isinstance(given, Iterable) else [*given]
    values = [value.as_py() if isinstance(value, pa.Scalar) else value for value in values]
    if all(_is_integer(value) for value in values):
        return pa.array([*map(int, values)], pa.int64())
    for value in values:
        if isinstance(value, bool) or not isinstance(value, str | numbers.Integral | uuid.UUID):
            raise InputError(f"An id is text or a whole number, and not {value!r:.60}.")
    return pa.array([unicodedata.normalize("NFC", str(value)) for value in values], pa.string())


def _may_map_ids_to_weights(given: Any, has_weights: bool) -> bool:
    """Returns whether it is a pandas Series whose index may hold the ids."""
    if not hasattr(getattr(given, "index", None), "name"):
        return False
    is_bare = has_weights and given.name is None and given.dtype.kind in "iuf"
    return bool(given.index.name or is_bare or plain(str(given.name)) in WEIGHT_NAMES)


def _is_integer(value: Any) -> bool:
    if isinstance(value, float):
        return value.is_integer() and abs(value) < 2**53
    is_whole = isinstance(value, numbers.Integral) and not isinstance(value, bool)
    return is_whole and abs(int(value)) < 2**63


def _weights(links: Mapping[Any, Any]) -> np.ndarray:
    for node, weight in links.items():
        if not (isinstance(weight, numbers.Real) and 0 <= float(weight) < np.inf):
            raise InputError(
                f"A weight is a number of 0 or more, and that of {node!r} is {weight!r}. "
                "Put what the node dislikes in --exclude."
            )
    return np.array([*links.values()], float)
