"""Matches users' lists of nodes and of pairs to a graph's ids.

A list is built as a graph is, in tasks, and numbers its own ids. So only its distinct ids have to
be looked up in the graph.
"""

import hashlib
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from pe_spark._base.arrays import Ints
from pe_spark._base.errors import InputError
from pe_spark._base.wording import logger
from pe_spark._base.words import counted
from pe_spark._graph.building import Cleaning, build_ids, build_links
from pe_spark._graph.ids import LEFT, RIGHT, UNKNOWN, Ids, as_type
from pe_spark._graph.kind import Kind
from pe_spark._graph.links import unpacked
from pe_spark._tasks.held import Held, RowSource

log = logger(__name__)


class NoKnownNodesError(InputError):
    """A list that needs a node of the graph has none."""


class Matches(NamedTuple):
    """How many distinct ids a list has, and how many of those the graph lacks."""

    total: int
    unknown: int
    example: Any
    """The smallest unknown id of the first side that has one, or None."""
    unpadded: tuple[str, str] | None = None
    """What `lost_zeros` found."""
    digest: bytes = b""
    """It is equal for two lists only if they hold the same nodes or pairs of the graph."""

    def report(self, name: str, kind: Kind, needs_any: bool = False) -> None:
        """Logs a warning if the list called `name` has unknown ids.

        With `needs_any`, raises `InputError` if none of its ids is in the graph.
        """
        refuse_lost_zeros(name, self.unpadded)
        hint = ""
        if kind.two_sided:
            hint = " The graph is two-sided, so each id is sought on its own side only: see --side."
        if needs_any and self.unknown == self.total:
            if not self.total:
                raise NoKnownNodesError(f"{name} lists 0 nodes.")
            raise NoKnownNodesError(
                f"{name} lists {counted(self.total, 'node')}, such as {self.example!r}, and "
                f"none of them is in the graph.{hint}"
            )
        if self.unknown:
            log.warning(
                f"{name}: {self.unknown:,} of {self.total:,} nodes are not in the graph, "
                f"such as {self.example!r}.{hint}"
            )


class Listed(NamedTuple):
    """A list of nodes or of pairs, matched to a graph. It has its own numbers for its ids."""

    ids: Ids
    """By the list's own numbers. A side has the graph's type if all its ids convert to that."""
    numbers: Ints
    """Shape (distinct ids,), by the list's own numbers. The graph's number, or `UNKNOWN`."""
    keys: Ints
    """Shape (pairs,), ascending, packed from the list's own numbers. Empty for a list of nodes."""
    matches: Matches

    def ends(self, rows: slice | Ints) -> tuple[Ints, Ints]:
        """Returns the graph's numbers for the starts and for the ends of `keys[rows]`."""
        starts, ends = unpacked(self.keys[rows])
        return self.numbers[starts], self.numbers[ends]

    def given(self, rows: slice | Ints) -> tuple[pa.Array, pa.Array]:
        """Returns the ids of the starts and of the ends of `keys[rows]`."""
        starts, ends = unpacked(self.keys[rows])
        return self.ids.take(LEFT, starts), self.ids.take(RIGHT, ends)


def list_nodes(rows: RowSource, graph_ids: Held[Ids], side: int) -> Held[Listed]:
    """Returns the distinct nodes in the column `id`, matched to this side of the graph."""
    no_pairs = np.zeros(0, np.int64)
    return graph_ids.derive(lambda ids, own: matched(ids, own, [side], no_pairs), build_ids(rows))


def list_pairs(
    rows: RowSource,
    graph_ids: Held[Ids],
    kind: Kind,
    distinct: bool,
    sides: Sequence[int] = (LEFT, RIGHT),
) -> Held[Listed]:
    """Returns the pairs in the columns `src` and `dst`, matched to a graph of this kind.

    With `distinct`, repeats are dropped, and a pair's reverse counts as a repeat if the graph's
    pairs are unordered. A node may be paired with itself. `sides` are those of the two columns.
    """
    is_ordered = not (distinct and kind.has_unordered_pairs)
    own_kind = Kind(kind.two_sided, directed=is_ordered)
    pairs = build_links(rows, own_kind, Cleaning(keeps_loops=True, keeps_repeats=not distinct))
    sides = sides if kind.two_sided else [LEFT]
    return graph_ids.derive(lambda ids, own: matched(ids, own.ids, sides, own.keys), pairs)


def lost_zeros(graph: Ids, side: int, ids: pa.Array) -> tuple[str, str] | None:
    """Returns an unknown id and a node that `ids` lack, which differ only by leading zeros."""
    if all(pa.types.is_integer(own.type) for own in (ids, graph.of(side))):
        return None
    unknown = ids.filter(graph.numbers(side, ids) == UNKNOWN).cast(pa.string())
    unknown = unknown.filter(pc.ascii_is_decimal(unknown))
    if not len(unknown):
        return None
    nodes = graph.of(side).cast(pa.large_string())
    bare, bare_nodes = pc.ascii_ltrim(unknown, "0"), pc.ascii_ltrim(nodes, "0")
    is_twin = pc.and_not(pc.is_in(bare_nodes, bare), pc.is_in(nodes, ids.cast(pa.large_string())))
    for node in nodes.filter(is_twin)[:1].to_pylist():
        return pc.min(unknown.filter(pc.equal(bare, node.lstrip("0")))).as_py(), node
    return None


def refuse_lost_zeros(name: str, found: tuple[str, str] | None) -> None:
    """Raises `InputError` if `lost_zeros` found a pair in the list or table of this name."""
    if found:
        raise InputError(
            f"{name} has the id {found[0]} where the graph has {found[1]}, so one of them has lost "
            "its leading zeros. Export the ids as text."
        )


def rematched(listed: Listed, graph: Ids, sides: Sequence[int]) -> Listed:
    """Returns the same list, matched to these sides of another graph."""
    return matched(graph, listed.ids, sides, listed.keys)


def matched(graph: Ids, own: Ids, sides: Sequence[int], keys: Ints) -> Listed:
    """Returns the list of the ids `own` and the pairs `keys`, matched to the graph.

    `sides` says, for each side of `own`, which side of the graph to look it up in.
    """
    numbers, typed, example, unpadded = [], [], None, None
    for side, ids in zip(sides, own.sides, strict=True):
        numbers.append(graph.numbers(side, ids))
        if example is None:
            example = pc.min(ids.filter(numbers[-1] == UNKNOWN)).as_py()
        unpadded = unpadded or lost_zeros(graph, side, ids)
        converted = as_type(ids, graph.of(side).type)
        typed.append(ids if converted.null_count else converted)
    found = np.concatenate(numbers).astype(np.int32)
    digest = hashlib.sha256(found.data).digest() + hashlib.sha256(keys.data).digest()
    unknown = int(np.count_nonzero(found == UNKNOWN))
    matches = Matches(len(found), unknown, example, unpadded, digest)
    return Listed(Ids(tuple(typed)), found, keys, matches)
