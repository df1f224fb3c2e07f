"""A graph as a sorted list of distinct links between numbered nodes, the same on every runner."""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pyarrow as pa

from pe_spark._base.arrays import Array, Flags, Floats, Ints
from pe_spark._base.errors import InputError
from pe_spark._graph.events import Events
from pe_spark._graph.ids import UNKNOWN, Ids
from pe_spark._graph.kind import Kind
from pe_spark._tasks.blocks import Block
from pe_spark._tasks.held import Held
from pe_spark._tasks.sorting import distinct_keys, sort_in_tasks
from pe_spark._tasks.space import Space, pieces

if TYPE_CHECKING:
    from pe_spark._graph.attributes import AttributeTable


class Links(NamedTuple):
    """A graph's nodes and links. Each link is a *key*, which packs two numbers into 64 bits."""

    kind: Kind
    ids: Ids
    keys: Ints
    """Shape (links,), ascending. A key's high half is the link's start, and its low half the end.

    Unless the graph is directed, the start is the smaller number.
    """
    times: Floats | None = None
    """Shape (links,), in the order of `keys`. The earliest time among each link's rows."""
    weights: Floats | None = None
    """Shape (links,), in the order of `keys`. See `link_weights`."""
    loops: int = 0
    """How many rows were dropped as loops."""
    space: Space = Space()
    """Allocates the large arrays that are made from these links."""
    columns_overlap: bool = True
    """Whether any node occurs in both columns. Always true for a two-sided graph."""
    events: Events | None = None
    """The rows behind each link. They are kept only for the jobs that need them."""
    attributes: "tuple[AttributeTable | None, ...]" = ()
    """Any table of attributes of each set of nodes. A table has its own ids, and may lack nodes."""
    declared: tuple[tuple[int, pa.Array], ...] = ()
    """The side and the ids of each table that has nothing but ids."""
    groups: "tuple[int, AttributeTable] | None" = None
    """For --per: a side, and a table in which each of its nodes has one category or none."""

    @property
    def size(self) -> tuple[int, int]:
        """The number of nodes and the number of links."""
        return self.ids.nodes, len(self.keys)

    def key_of(self, a: Ints, b: Ints) -> Ints:
        """Returns the keys that links between these numbers would have."""
        return link_keys(self.kind, a, b)

    def positions_of(self, a: Ints, b: Ints) -> Ints:
        """Returns the position in `keys` of the link between each pair of numbers, or `UNKNOWN`."""
        keys = self.key_of(a, b)
        positions = self.keys.searchsorted(keys).clip(max=len(self.keys) - 1)
        return np.where(self.keys[positions] == keys, positions, UNKNOWN)

    def linked_nodes(self, kept: Flags | None = None) -> Flags:
        """Returns by number whether each node has a link, or one of those that `kept` flags."""
        has_link = np.zeros(self.ids.nodes, bool)
        for piece in pieces(len(self.keys)):
            for end in unpacked(
                self.keys[piece] if kept is None else self.keys[piece][kept[piece]]
            ):
                has_link[end] = True
        return has_link

    def attributed_nodes(self) -> Flags:
        """Returns by number whether each node has attributes."""
        has_any = np.zeros(self.ids.nodes + 1, bool)
        for side, table in enumerate(self.attributes):
            if table is not None:
                has_any[self.ids.numbers(side, table.ids)[table.vectors.is_present()]] = True
        return has_any[:-1]  # the last entry took the rows of unknown nodes

    def declared_nodes(self) -> Flags:
        """Returns by number whether each node has attributes, or is in a table of ids alone."""
        is_declared = np.append(self.attributed_nodes(), False)
        for side, ids in self.declared:
            is_declared[self.ids.numbers(side, ids)] = True
        return is_declared[:-1]

    def group_numbers(self) -> Ints:
        """Returns by number the group of each node, counting from 0, or -1 if it has none."""
        assert self.groups is not None
        (side, table), found = self.groups, np.full(self.ids.nodes + 1, -1)
        found[self.ids.numbers(side, table.ids)[table.vectors.is_present()]] = (
            table.vectors.features
        )
        return found[:-1]  # the last entry took the rows of unknown nodes

    def columns(self, chosen: slice | Ints) -> Block:
        """Returns by name, for the chosen links, every array by link but `keys`."""
        arrays: dict[str, Array | None] = {"times": self.times, "weights": self.weights}
        if self.events is not None:
            arrays |= {"counts": self.events.counts, "starts": self.events.starts}
        return {name: values[chosen] for name, values in arrays.items() if values is not None}

    def with_columns(self, ids: Ids, block: Block) -> "Links":
        """Returns links like these over other ids, from a block of `keys` and of `columns`."""
        events = self.events and self.events._replace(
            counts=block["counts"], starts=block["starts"]
        )
        times, weights = block.get("times"), block.get("weights")
        return self._replace(
            ids=ids, keys=block["keys"], times=times, weights=weights, events=events
        )

    def only(self, kept: Flags) -> "Links":
        """Returns the links that `kept` flags, in the order of `keys`. All nodes remain."""

        def chosen(values: Array) -> Array:
            found, size = self.space.zeros(int(np.count_nonzero(kept)), values.dtype), 0
            for piece in pieces(len(values)):
                some = values[piece][kept[piece]]
                found[size : size + len(some)] = some
                size += len(some)
            return found

        columns = {"keys": self.keys} | self.columns(slice(None))
        return self.with_columns(self.ids, {name: chosen(own) for name, own in columns.items()})


def link_keys(kind: Kind, a: Ints, b: Ints) -> Ints:
    """Returns the key of each pair of numbers. Unless directed, the smaller is the start."""
    return packed(a, b) if kind.directed else packed(np.minimum(a, b), np.maximum(a, b))


def packed(a: Ints, b: Ints) -> Ints:
    """Returns 64-bit keys with `a` in the high half and `b` in the low half."""
    return a.astype(np.int64) << 32 | b


def unpacked(keys: Ints) -> tuple[Ints, Ints]:
    """Returns the high halves and the low halves of the keys."""
    return keys >> 32, keys & 0xFFFFFFFF


def contains(ascending: Ints, keys: Ints) -> Flags:
    """Returns for each of `keys` whether it occurs in `ascending`."""
    if not len(ascending):
        return np.zeros(len(keys), bool)
    return np.asarray(ascending[ascending.searchsorted(keys).clip(max=len(ascending) - 1)] == keys)


def inverse(permutation: Ints) -> Ints:
    """Returns the inverse permutation: for each value, its position in `permutation`."""
    positions = np.empty(len(permutation), np.int32)
    positions[permutation] = np.arange(len(permutation), dtype=np.int32)
    return positions


def infinite_weight(power: float) -> InputError:
    """Returns the error for a link whose summed weight is infinite when raised to this power."""
    return InputError(
        f"A link's summed weight is infinite at --weight-power {power:g}. "
        "Scale the weights down or, with a negative power, remove those of 0."
    )


def undirected(links: Held[Links]) -> Held[Links]:
    """Returns a directed graph's links as distinct undirected ones, without times or weights."""

    def turned(held: Links, piece: slice) -> Block:
        return {"keys": link_keys(Kind(), *unpacked(held.keys[piece]))}

    keys = sort_in_tasks(links, links.ask(lambda held: len(held.keys)), turned, distinct_keys)
    return links.derive(
        lambda held, block: Links(Kind(), held.ids, block["keys"], space=held.space), keys
    )
