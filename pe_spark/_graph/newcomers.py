"""Adds nodes without links to a graph, so that they too can get lists."""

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


def with_nodes(links: Held[Links], others: Held[Ids]) -> Held[Links]:
    """Returns the same links, numbered over their own ids and the others. See `union_of`."""

    def with_union(held: tuple[Links, Ids]) -> tuple[Links, Ids, Ints]:
        ids = union_of(held[0].ids, held[1])
        return held[0], ids, numbers_in(ids, held[0].ids)

    def renumbered(held: tuple[Links, Ids, Ints], piece: slice) -> Block:
        own, _, numbers = held
        a, b = unpacked(own.keys[piece])
        return {"keys": own.key_of(numbers[a], numbers[b])} | own.columns(piece)

    both = links.beside(others).derive(with_union)
    size, is_same = both.ask(lambda held: (len(held[0].keys), held[1].nodes == held[0].ids.nodes))
    if is_same:
        return links
    return both.beside(sort_in_tasks(both, size, renumbered)).derive(
        lambda held: held[0][0].with_columns(held[0][1], held[1])
    )
