"""The job that suggests links for a node outside the graph."""

import numbers
import unicodedata
import uuid
from collections.abc import Iterable, Mapping
from typing import Any, cast

import numpy as np
import pyarrow as pa

from pe_spark._base.errors import InputError
from pe_spark._graph.kind import Kind
from pe_spark._jobs.graph import LoadedGraph
from pe_spark._jobs.kernel_engine import KernelEngine
from pe_spark._jobs.needs import Needs, needs_of
from pe_spark._kernel.indices import INDICES, SEQUENCE, Index, index_named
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
    index = index_named(options.get("index") or Request.index)
    if not _serves_visitors(index, kind):
        names = ", ".join(name for name, own in INDICES.items() if _serves_visitors(own, kind))
        raise InputError(
            f"recommend_for cannot use {index.name} on this graph. Give --index one of: {names}."
        )
    request = Request.of(options)
    if request.side == "both":
        raise InputError("A new node is on one side. Give --side left or right.")
    graph = loaded.built(needs_of(index))
    if graph.engine.name != "kernel":
        raise InputError(f"recommend_for needs the kernel engine, but {graph.reason}.")
    ids = _ids(links)
    weights = np.ones(len(ids))
    if isinstance(links, Mapping):
        weights = _weights(links)
        if not graph.kind.weighted and (weights != 1).any():
            raise InputError("The graph has no weights. Give a list of ids, or --weight-column.")
    graph = loaded.with_attributes(graph, request, [index]) if request.per else graph
    lists = graph.read_lists(request, with_dislikes=False)
    query = Query.of(request, graph.kind, lists)
    visit = Visit(ids, weights, _ids(() if excluded is None else excluded))
    return cast(KernelEngine, graph.engine).visitor_list(query, lists, visit)


def _serves_visitors(index: Index, kind: Kind) -> bool:
    is_by_paths = index.has_terms and index.length <= LONGEST_PATH and not index.obstacle(kind)
    return is_by_paths or index.name == SEQUENCE


def _ids(given: Any) -> pa.Array:
    """Returns one id or several as an array: of integers if all are, and otherwise of text."""
    if hasattr(given, "columns") or _may_map_ids_to_weights(given):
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


def _may_map_ids_to_weights(given: Any) -> bool:
    """Returns whether it is a pandas Series whose index may hold the ids."""
    if not hasattr(getattr(given, "index", None), "name"):
        return False
    has_own_index = [*given.index] != [*range(len(given))]
    is_mapping = has_own_index and given.name is None and given.dtype.kind in "iuf"
    return bool(given.index.name or is_mapping or plain(str(given.name)) in WEIGHT_NAMES)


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
