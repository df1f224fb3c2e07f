"""The clean graph: each link once, between numbered nodes. It is the same whoever built it."""

from typing import NamedTuple

import numpy as np

from pe_spark._core.arrays import Array, Flags, Floats, Ints
from pe_spark._core.blocks import Block
from pe_spark._core.errors import InputError
from pe_spark._core.graph.ids import Ids
from pe_spark._core.graph.kind import Kind
from pe_spark._core.held import Held
from pe_spark._core.sorting import distinct_keys, sort_in_tasks
from pe_spark._core.space import Space, pieces


class Links(NamedTuple):
    kind: Kind
    ids: Ids
    keys: Ints
    """Ascending. A link's start is the high half: the smaller number, unless it is directed."""
    times: Floats | None = None
    """Of each link's first appearance."""
    weights: Floats | None = None
    loops: int = 0
    """How many rows were dropped as loops."""
    space: Space = Space()
    columns_overlap: bool = True
    """Whether any node stood in both columns."""

    @property
    def size(self) -> tuple[int, int]:
        return self.ids.nodes, len(self.keys)

    def key_of(self, a: Ints, b: Ints) -> Ints:
        """Returns the keys that links between these numbers would have."""
        return link_keys(self.kind, a, b)

    def only(self, kept: Flags) -> "Links":
        """Returns the flagged links, between the same nodes."""

        def chosen(values: Array) -> Array:
            found, size = self.space.zeros(int(np.count_nonzero(kept)), values.dtype), 0
            for piece in pieces(len(values)):
                some = values[piece][kept[piece]]
                found[size : size + len(some)] = some
                size += len(some)
            return found

        times, weights = (None if x is None else chosen(x) for x in (self.times, self.weights))
        return self._replace(keys=chosen(self.keys), times=times, weights=weights)


def link_keys(kind: Kind, a: Ints, b: Ints) -> Ints:
    """Returns a key for each pair of numbers. Unless it is an arc, the smaller is its start."""
    return packed(a, b) if kind.directed else packed(np.minimum(a, b), np.maximum(a, b))


def packed(a: Ints, b: Ints) -> Ints:
    return a.astype(np.int64) << 32 | b


def unpacked(keys: Ints) -> tuple[Ints, Ints]:
    return keys >> 32, keys & 0xFFFFFFFF


def contains(ascending: Ints, keys: Ints) -> Flags:
    if not len(ascending):
        return np.zeros(len(keys), bool)
    return np.asarray(ascending[ascending.searchsorted(keys).clip(max=len(ascending) - 1)] == keys)


def inverse(permutation: Ints) -> Ints:
    positions = np.empty(len(permutation), np.int32)
    positions[permutation] = np.arange(len(permutation), dtype=np.int32)
    return positions


def infinite_weight(power: float) -> InputError:
    return InputError(
        f"A link's summed weight is infinite at --weight-power {power:g}. "
        "Scale the weights down or, with a negative power, remove those of 0."
    )


def without_arrows(links: Held[Links]) -> Held[Links]:
    """Returns a directed graph's links as plain ones, without times or weights."""

    def turned(held: Links, piece: slice) -> Block:
        return {"keys": link_keys(Kind(), *unpacked(held.keys[piece]))}

    keys = sort_in_tasks(links, links.ask(lambda held: len(held.keys)), turned, distinct_keys)
    return links.beside(keys).derive(
        lambda held: Links(Kind(), held[0].ids, held[1]["keys"], space=held[0].space)
    )
