"""Finds connected components and spanning forests by union-find, ignoring links' directions."""

import numpy as np

from pe_spark._base.arrays import Array, Flags, Ints
from pe_spark._base.native import compiled, entry
from pe_spark._graph.csr import ends_of
from pe_spark._graph.ids import Ids
from pe_spark._graph.links import Links, packed, unpacked
from pe_spark._tasks.space import pieces


def largest_component(links: Links) -> Links:
    """Returns the component with the most nodes, renumbered. A tie goes to the smallest number."""
    roots = np.arange(links.ids.nodes, dtype=np.int32)
    _unite(links.keys, roots, links.space.zeros(len(links.keys), bool))
    _point_at_roots(roots)
    inside = roots == np.argmax(np.bincount(roots))
    if inside.all():
        return links
    is_kept = [inside[links.keys[piece] >> 32] for piece in pieces(len(links.keys))]
    return without_lone_nodes(links.only(np.concatenate(is_kept)))


def without_lone_nodes(links: Links) -> Links:
    """Returns the same links, renumbered without the nodes that no link or table names."""
    stays = links.linked_nodes() | links.declared_nodes()
    if stays.all():
        return links
    numbers, keys = np.cumsum(stays) - 1, links.space.zeros(len(links.keys), np.int64)
    for piece in pieces(len(keys)):
        keys[piece] = packed(*(numbers[end] for end in unpacked(links.keys[piece])))
    sides = (ids.filter(stays[links.ids.span(n)]) for n, ids in enumerate(links.ids.sides))
    return links._replace(ids=Ids(tuple(sides)), keys=keys)


def in_forest(keys: Ints, priority: Array, nodes: int) -> Flags:
    """Returns whether each link is in the minimum spanning forest, by Kruskal's algorithm.

    `priority` and the result have shape (links,), in the order of `keys`. Of two links with the
    same priority, the earlier counts as lower.
    """
    order = np.argsort(priority, kind="stable")
    joins, chosen = np.empty((2, len(keys)), bool)
    _unite(keys[order], np.arange(nodes, dtype=np.int32), joins)
    chosen[order] = joins
    return chosen


@entry
def _unite(keys: Ints, parents: Ints, joins: Flags) -> int:
    """Adds the links in order to the union-find forest `parents`, of shape (nodes,), by number.

    Sets `joins`, in the order of `keys`, to whether each link joined two components. A component's
    root is its smallest node.
    """
    for link, key in enumerate(keys):
        a, b = ends_of(key)
        first, second = _root(parents, np.int32(a)), _root(parents, np.int32(b))
        joins[link], parents[max(first, second)] = first != second, min(first, second)
    return 0


@entry
def _point_at_roots(parents: Ints) -> int:
    """Sets each node's parent to its root. One pass does, as a parent has the smaller number."""
    for node in range(len(parents)):
        parents[node] = parents[parents[node]]
    return 0


@compiled
def _root(parents: Ints, node: np.int32) -> np.int32:
    """Returns the root of the node's component, and halves the path to it in `parents`."""
    while parents[node] != node:
        parents[node] = parents[parents[node]]
        node = parents[node]
    return node


def forest_of(links: Links, by_priority: Ints) -> Flags:
    """Returns whether each link is in the minimum spanning forest, in the order of `links.keys`.

    `by_priority` holds the positions of the links in `links.keys`, from the lowest priority to the
    highest.
    """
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
