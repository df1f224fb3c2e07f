"""The clean graph: each link once, between numbered nodes. It is the same whoever built it."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from pe_spark._core.arrays import Array, Flags, Floats, Ints
from pe_spark._core.errors import InputError
from pe_spark._core.graph.ids import LEFT, RIGHT, Ids
from pe_spark._core.graph.kind import Kind, weight_unit
from pe_spark._core.graph.numbering import Numbering
from pe_spark._core.graph.space import Space, pieces
from pe_spark._core.limits import check_memory
from pe_spark._core.machine import memory_bytes

BYTES_PER_ROW = 40
"""What building and laying out a graph take at most, for each row read."""
BYTES_PER_NODE = 100
"""What they take for each node. Unlike the links, this cannot move to disk."""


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
        return packed(a, b) if self.kind.directed else packed(np.minimum(a, b), np.maximum(a, b))

    def only(self, kept: Flags) -> "Links":
        """Some of the links, between the same nodes."""
        times, weights = (None if x is None else x[kept] for x in (self.times, self.weights))
        return self._replace(keys=self.keys[kept], times=times, weights=weights)

    def whole_weights(self) -> tuple[Ints, float]:
        """The weights in quanta, and how many of those make 1."""
        assert self.weights is not None
        unit = weight_unit(float(self.weights.max()))
        return np.rint(self.weights * unit).astype(np.int64), unit


def packed(a: Ints, b: Ints) -> Ints:
    return a.astype(np.int64) << 32 | b


def unpacked(keys: Ints) -> tuple[Ints, Ints]:
    return keys >> 32, keys & 0xFFFFFFFF


def contains(ascending: Ints, keys: Ints) -> Flags:
    if not len(ascending):
        return np.zeros(len(keys), bool)
    return np.asarray(ascending[ascending.searchsorted(keys).clip(max=len(ascending) - 1)] == keys)


def build_links(
    batches: Iterable[pa.RecordBatch],
    count: int,
    types: tuple[pa.DataType, ...],
    kind: Kind,
    space: Space,
) -> Links:
    """From `count` rows of `src`, `dst` and perhaps `time` and `weight`, in any order."""
    space.expect(count * BYTES_PER_ROW)
    numberings = [Numbering(types[side]) for side in range(1 + kind.two_sided)]
    keys, extras, size = space.zeros(count, np.int64), {}, 0
    for batch in batches:
        if not kind.two_sided:
            is_link = pc.not_equal(batch["src"], batch["dst"])
            batch = batch if is_link.true_count == len(batch) else batch.filter(is_link)
        room = slice(size, size + len(batch))
        if room.stop > count:
            raise InputError("The input grew while it was read. Run again when it is complete.")
        ends = numberings[0].numbers_of(batch["src"]), numberings[-1].numbers_of(batch["dst"])
        keys[room], size = packed(*ends), room.stop
        for name in {"time", "weight"} & {*batch.schema.names}:
            if name not in extras:
                extras[name] = space.zeros(count, float)
            extras[name][room] = batch[name].to_numpy()

    unsorted = [numberings.pop(0).ids() for _ in range(1 + kind.two_sided)]
    orders = [_order_of(ids) for ids in unsorted]
    ids = Ids(tuple(side.take(order) for side, order in zip(unsorted, orders, strict=True)))
    check_memory(ids.nodes * BYTES_PER_NODE, memory_bytes())
    ranks = [inverse(order) for order in orders]
    links = Links(kind, ids, keys[:size], loops=count - size, space=space)
    in_column, overlap = np.zeros((2, ids.nodes), bool), kind.two_sided
    for piece in pieces(size):
        a, b = unpacked(keys[piece])
        if not overlap:
            in_column[LEFT, a] = in_column[RIGHT, b] = True
            overlap = bool((in_column[LEFT] & in_column[RIGHT]).any())
        keys[piece] = links.key_of(ranks[LEFT][a], ranks[-1][b] + ids.span(RIGHT).start)
    links = links._replace(columns_overlap=overlap)
    if not extras or not size:
        return links._replace(keys=_distinct(links.keys))
    times, weights = (extras[n][:size] if n in extras else None for n in ("time", "weight"))
    return _merged(links, times, weights)


def inverse(permutation: Ints) -> Ints:
    places = np.empty(len(permutation), np.int32)
    places[permutation] = np.arange(len(permutation), dtype=np.int32)
    return places


def powered(weights: Array, power: float) -> Floats:
    with np.errstate(all="ignore"):
        weights = weights if power == 1 else weights**power
    if not np.isfinite(weights).all():
        raise infinite_weight(power)
    return weights


def infinite_weight(power: float) -> InputError:
    return InputError(
        f"A link's summed weight is infinite at --weight-power {power:g}. "
        "Scale the weights down or, with a negative power, remove those of 0."
    )


def _order_of(ids: pa.Array) -> Ints:
    if pa.types.is_integer(ids.type):
        return np.argsort(ids.to_numpy())
    return np.asarray(pc.sort_indices(ids), np.int64)


def _distinct(keys: Ints) -> Ints:
    """Sort and drop repeats in place."""
    keys.sort()
    size, previous = 0, -1
    for piece in pieces(len(keys)):
        some = keys[piece]
        kept = some[np.diff(some, prepend=previous) != 0]
        previous, keys[size : size + len(kept)] = int(some[-1]), kept
        size += len(kept)
    return keys[:size]


def _merged(links: Links, times: Array | None, weights: Array | None) -> Links:
    """A link keeps its earliest time. Its weights are added from the smallest, as on joins."""
    order = np.argsort(links.keys) if weights is None else np.lexsort((weights, links.keys))
    keys = links.keys[order]
    is_first = np.concatenate([[True], keys[1:] != keys[:-1]])
    if times is not None:
        times = np.minimum.reduceat(times[order], np.flatnonzero(is_first))
    if weights is not None:
        summed = np.bincount(np.cumsum(is_first) - 1, weights[order])
        weights = powered(summed, links.kind.weight_power or 0)
    return links._replace(keys=keys[is_first], times=times, weights=weights)
