"""Adds nodes without links to a graph, so that they too can get lists."""

from typing import NamedTuple

import pyarrow as pa

from pe_spark._base.arrays import Ints
from pe_spark._graph.ids import UNKNOWN, Ids, as_type, numbers_in
from pe_spark._graph.links import Links, unpacked
from pe_spark._tasks.blocks import Block
from pe_spark._tasks.held import Held
from pe_spark._tasks.sorting import sort_in_tasks


def union_of(graph: Ids, listed: Ids) -> Ids:
    """Returns the sorted ids of both, which have the same sides, in the graph's type.

    A side becomes text if one of its listed ids does not fit that type.
    """
    sides = []
    for side, (known, given) in enumerate(zip(graph.sides, listed.sides, strict=True)):
        if as_type(given, known.type).null_count:
            known = known.cast(pa.large_string())
        new = as_type(given, known.type).filter(graph.numbers(side, given) == UNKNOWN)
        if len(new) or known.type != graph.of(side).type:
            known = pa.concat_arrays([known, new]).sort()
        sides.append(known)
    return Ids(tuple(sides))


def on_side(graph: Ids, side: int, ids: pa.Array) -> Ids:
    """Returns ids with the graph's sides, of which this one has `ids` and any other none."""
    own = min(side, len(graph.sides) - 1)
    return Ids(tuple(ids if n == own else known[:0] for n, known in enumerate(graph.sides)))


class _Union(NamedTuple):
    links: Links
    ids: Ids
    """Those of the links, and the new ones."""
    numbers: Ints
    """By a node's number in `links`: its number among `ids`."""


def with_nodes(links: Held[Links], others: Held[Ids]) -> Held[Links]:
    """Returns the same links, numbered over their own ids and the others. See `union_of`."""

    def with_union(own: Links, new: Ids) -> _Union:
        ids = union_of(own.ids, new)
        return _Union(own, ids, numbers_in(ids, own.ids))

    def renumbered(held: _Union, piece: slice) -> Block:
        own, _, numbers = held
        a, b = unpacked(own.keys[piece])
        return {"keys": own.key_of(numbers[a], numbers[b])} | own.columns(piece)

    union = links.derive(with_union, others)
    size, is_same = union.ask(lambda it: (len(it.links.keys), it.ids.nodes == it.links.ids.nodes))
    if is_same:
        return links
    return union.derive(
        lambda it, block: it.links.with_columns(it.ids, block),
        sort_in_tasks(union, size, renumbered),
    )
