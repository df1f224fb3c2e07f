"""Adds a *visitor*, a node outside the graph, to the ranker's views, so that it can be a source.

It takes the last entry of the arrays by node, which is otherwise an unknown node's. No list of the
graph leads to it. Its neighbours' degrees count its links, but what is derived from those degrees
for other nodes does not, so its features are near those of a rebuilt graph and not equal to them.
"""

import numpy as np

from pe_spark._base.arrays import Array, Floats, Ints
from pe_spark._graph.csr import Arcs
from pe_spark._graph.kind import Kind
from pe_spark._ranker.history import for_visitor
from pe_spark._ranker.views import PLAIN, WEIGHTS, View, Views

_MOST_QUANTA = 2.0**62


def with_visitor(views: Views, kind: Kind, near: Ints, weights: Floats, events: Ints) -> Views:
    """Returns the views with a source whose number is that of the graph's nodes.

    `near` has the ascending numbers of its neighbours, with the `weights` of those links. `events`
    has the neighbour in each of its events, earliest first, which all count as the latest.
    """
    by_name = {}
    for name, view in views.by_name.items():
        own = weights if name == WEIGHTS else np.ones(len(near))
        by_name[name] = _with_links(view, near, own, kind.directed and name != PLAIN)
    plain = by_name[PLAIN]
    places = plain.places[near]
    degrees = plain.leaving[places]
    by_name[PLAIN] = plain._replace(
        clustering=_with_last(plain.clustering, _clustering(plain.out, places))
    )
    counts = np.bincount(near.searchsorted(events))
    return views._replace(
        by_name=by_name,
        neighbour_degree=_with_last(views.neighbour_degree, degrees.mean()),
        pull=_with_last(views.pull, (1 / degrees).sum()),
        history=views.history and for_visitor(views.history, counts, weights),
        factors=views.factors and views.factors.for_visitor(near, degrees),
        order=views.order and views.order.for_visitor(events),
    )


def _with_links(view: View, near: Ints, weights: Floats, is_directed: bool) -> View:
    """Returns one view with the visitor's links."""
    visitor, order = len(view.places) - 1, np.argsort(view.places[near])
    places, quanta, strengths = view.places[near][order], view.out.weights, weights[order]
    if len(quanta):
        quanta = np.rint(strengths * view.weight_unit).clip(max=_MOST_QUANTA).astype(quanta.dtype)
        strengths = quanta * view.scale
    offsets = np.zeros(visitor + 2, view.out.offsets.dtype)
    offsets[-1] = len(places)
    leaving = _with_last(view.leaving, strengths.sum())
    arriving = view.arriving.copy() if is_directed else leaving
    arriving[places] += strengths
    return view._replace(
        firsts=view.out._replace(
            offsets=offsets, ends=places.astype(view.out.ends.dtype), weights=quanta
        ),
        places=_with_last(view.places, visitor),
        leaving=leaving,
        arriving=arriving,
    )


def _clustering(arcs: Arcs, places: Ints) -> float:
    """Returns the fraction of the pairs of these nodes that are linked."""
    is_near = np.zeros(len(arcs.offsets), bool)
    is_near[places] = True
    pairs = max(len(places) * (len(places) - 1), 1)
    return np.count_nonzero(is_near[arcs.of_nodes(places)[1]]) / pairs


def _with_last(values: Array, last: float) -> Array:
    copy = values.copy()
    copy[-1] = last
    return copy
