"""The kernel's graph: compressed sparse rows, with nodes placed by falling degree.

Every neighbour list is ascending, so it starts with the hubs, and the neighbours within any
range of degrees are one slice of it. It takes 8 bytes a link and 18 a node.

Only the *contenders*, which come first, can be among anyone's best targets. The others are no
targets, or are surplus *twins*: nodes with the same neighbours tie, so of each set of twins
only those of smallest id can win.
"""

from typing import NamedTuple

import numpy as np

from pe_spark._core.arrays import Array, Floats, Ints
from pe_spark._core.graph.links import inverse
from pe_spark._core.native import compiled, entry, prefetch

HUBS = 1024
_AHEAD = 32


class Arcs(NamedTuple):
    offsets: Ints
    ends: Ints
    weights: Ints
    """In quanta. Empty if the graph has none."""
    classes: Array
    """Each node's class, by its number of these arcs."""


class Csr(NamedTuple):
    out: Arcs
    into: Arcs
    """The same arrays as `out`, unless the graph is directed. Then its lists go by number."""
    hub_neighbours: Ints
    """How many of each node's arcs lead to hubs."""
    numbers: Ints
    """Each node's number in the order of ids, which is what breaks ties."""
    hubs: int
    contenders: int
    dead_ends: int
    """The nodes from here on are no contenders, and lead to hubs alone."""
    is_directed: bool
    weight_unit: float

    @property
    def nodes(self) -> int:
        return len(self.numbers)

    def places(self) -> Ints:
        """The inverse of `numbers`, with a last entry that keeps an unknown node unknown."""
        return np.append(inverse(self.numbers), np.int32(-1))

    def total_degrees(self) -> Ints:
        if self.is_directed:
            return np.diff(self.out.offsets + self.into.offsets)
        return np.diff(self.out.offsets)

    def with_fewer_hubs(self, hubs: int) -> "Csr":
        if hubs >= self.hubs:
            return self
        beside = np.bincount(self.into.ends[: self.into.offsets[hubs]], minlength=self.nodes)
        return self._replace(
            hubs=hubs, hub_neighbours=beside.astype(np.int16), dead_ends=self.nodes
        )

    def paths_from(self, length: int) -> Floats:
        degrees = np.diff(self.out.offsets).astype(float)
        # Without arrows, one of a neighbour's links leads straight back.
        two = self.neighbour_sums(degrees if self.is_directed else degrees - 1)
        if length == 2:
            return two
        walks = two + self.neighbour_sums(two)
        return walks if self.is_directed else walks - degrees * (degrees - 1)

    def neighbour_sums(self, values: Floats) -> Floats:
        sums = np.zeros(self.nodes)
        _sum_over_neighbours(self.out, values, sums)
        return sums


@compiled
def ends_of(key: int) -> tuple[np.uint32, np.uint32]:
    return np.uint32(key >> 32), np.uint32(key)


@entry
def _sum_over_neighbours(arcs: Arcs, values: Floats, sums: Floats) -> int:
    last = len(arcs.ends) - 1
    for node in range(len(sums)):
        total = 0.0
        for arc in range(arcs.offsets[node], arcs.offsets[node + 1]):
            prefetch(values, arcs.ends[min(arc + _AHEAD, last)])
            total += values[np.uint32(arcs.ends[np.uint64(arc)])]
        sums[node] = total
    return 0


@compiled
def row(arcs: Arcs, node: int) -> Ints:
    return arcs.ends[arcs.offsets[np.uint32(node)] : arcs.offsets[np.uint32(node) + np.uint32(1)]]


@compiled
def degree(arcs: Arcs, node: int) -> int:
    return int(arcs.offsets[np.uint32(node) + np.uint32(1)] - arcs.offsets[np.uint32(node)])


@compiled
def first_from(ascending: Ints, value: int) -> int:
    """The place of the first element that is not below `value`."""
    low, high = 0, len(ascending)
    while low < high:
        middle = (low + high) >> 1
        if ascending[np.uint64(middle)] < value:
            low = middle + 1
        else:
            high = middle
    return low
