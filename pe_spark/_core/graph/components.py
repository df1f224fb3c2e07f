"""Connected components and spanning forests, whichever way links point."""

import numpy as np

from pe_spark._core.arrays import Array, Flags, Ints
from pe_spark._core.graph.csr import ends_of
from pe_spark._core.graph.ids import Ids
from pe_spark._core.graph.links import Links, packed, unpacked
from pe_spark._core.native import compiled, entry
from pe_spark._core.space import pieces


def largest_component(links: Links) -> Links:
    """The one with the most nodes; of two alike, the one with the smallest id."""
    roots = np.arange(links.ids.nodes, dtype=np.int32)
    _unite(links.keys, roots, links.space.zeros(len(links.keys), bool))
    _point_at_roots(roots)
    inside = roots == np.argmax(np.bincount(roots))
    if inside.all():
        return links
    kept = links.only(
        np.concatenate([inside[links.keys[p] >> 32] for p in pieces(len(links.keys))])
    )
    numbers = np.cumsum(inside) - 1
    for piece in pieces(len(kept.keys)):
        kept.keys[piece] = packed(*(numbers[end] for end in unpacked(kept.keys[piece])))
    sides = (ids.filter(inside[links.ids.span(n)]) for n, ids in enumerate(links.ids.sides))
    return kept._replace(ids=Ids(tuple(sides)))


def in_forest(keys: Ints, priority: Array, nodes: int) -> Flags:
    """The minimum spanning forest. Of two links with one priority, the earlier counts as lower."""
    order = np.argsort(priority, kind="stable")
    joins, chosen = np.empty((2, len(keys)), bool)
    _unite(keys[order], np.arange(nodes, dtype=np.int32), joins)
    chosen[order] = joins
    return chosen


@entry
def _unite(keys: Ints, parents: Ints, joins: Flags) -> int:
    """Flags the links that join two components. A component's root is its least node."""
    for link, key in enumerate(keys):
        a, b = ends_of(key)
        first, second = _root(parents, np.int32(a)), _root(parents, np.int32(b))
        joins[link], parents[max(first, second)] = first != second, min(first, second)
    return 0


@entry
def _point_at_roots(parents: Ints) -> int:
    for node in range(len(parents)):
        parents[node] = parents[parents[node]]
    return 0


@compiled
def _root(parents: Ints, node: np.int32) -> np.int32:
    while parents[node] != node:
        parents[node] = parents[parents[node]]
        node = parents[node]
    return node


def forest_of(links: Links, by_priority: Ints) -> Flags:
    """Returns which links are in the minimum spanning forest, given them from lowest to highest."""
    parents, chosen = (
        np.arange(links.ids.nodes, dtype=np.int32),
        links.space.zeros(len(links.keys), bool),
    )
    for piece in pieces(len(by_priority)):
        some = by_priority[piece]
        joins = np.empty(len(some), bool)
        _unite(links.keys[some], parents, joins)
        chosen[some[joins]] = True
    return chosen
