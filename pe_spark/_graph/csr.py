"""The kernel's graph: compressed sparse rows, with nodes placed by falling degree.

Only the *contenders* can be among anyone's best targets. The other nodes cannot be targets at all,
or are surplus *twins*: nodes with the same neighbours tie, so of each set of twins only those of
smallest id can win.

Places go to three groups in turn: the contenders, the other nodes that have an arc to a node that
is not a hub, and the *dead ends*, which have none. Each group is ordered by falling degree, or
in-degree if the graph is directed. The hubs are the first contenders.

Every list of outgoing arcs is ascending, so it starts with the hubs, and a group's nodes within any
range of degrees are one slice of it. Without weights or directions, the graph takes 8 bytes a link
and 18 a node.
"""

from typing import NamedTuple

import numpy as np

from pe_spark._base.arrays import Array, Floats, Ints
from pe_spark._base.native import WORDS_PER_LINE, compiled, entry, inlined, prefetch, widened
from pe_spark._graph.links import inverse
from pe_spark._graph.weighing import sums_of_runs
from pe_spark._tasks.sorting import ranges_of

HUBS = 1024
"""The most hubs that a graph has by default."""
ARCS_AHEAD = 32
"""How many arcs ahead a loop prefetches what it needs of an arc's end."""
PREFETCHED_ARCS = 128
"""How many arcs ahead a loop prefetches the list itself."""
_ARCS_PER_LINE = 2 * WORDS_PER_LINE  # an end takes half a word
_OUTGROWN_FROM_NODES = 1 << 18
"""From this many nodes, loops prefetch, and a budget buys fewer arcs. So changing it changes
approximate lists."""


class Arcs(NamedTuple):
    """Every node's neighbour list, in one direction."""

    offsets: Ints
    """Shape (nodes + 1,), by place. A node's arcs run from its offset to the next node's."""
    ends: Ints
    """Shape (arcs,). The place of each arc's other end."""
    weights: Ints
    """Shape (arcs,), in quanta, in the order of `ends`. Empty if the graph has no weights."""
    exact_weights: Floats
    """The same before rounding. Empty unless the graph has a light weight: see `LIGHT_QUANTA`."""
    classes: Array
    """Shape (nodes,), by place. The degree class (see `Degrees`) of the length of a node's list."""

    def summed_weights(self) -> Ints:
        """Returns the summed weight of each node's list, in quanta. Shape (nodes,), by place."""
        # The running sum may overflow, but its difference over one node's arcs is still exact.
        return np.diff(np.concatenate([[0], np.cumsum(self.weights)])[self.offsets])

    def of_nodes(self, places: Ints) -> tuple[Ints, Ints]:
        """Returns the two ends of each entry in these nodes' lists, as places, list by list."""
        sizes = self.offsets[places + 1] - self.offsets[places]
        return np.repeat(places, sizes), self.ends[ranges_of(self.offsets[places], sizes)]


class Csr(NamedTuple):
    """A graph as neighbour lists, in which a node is known by its place."""

    out: Arcs
    """The arcs that leave each node. An undirected link is an arc from each of its ends."""
    into: Arcs
    """The arcs that arrive at each node: the same arrays as `out`, unless the graph is directed.

    If it is, each of these lists is ordered by its neighbours' numbers, not by their places.
    """
    hub_neighbours: Ints
    """Shape (nodes,), by place. How many of a node's outgoing arcs lead to hubs."""
    numbers: Ints
    """Shape (nodes,), by place. Each node's number, which is what breaks ties."""
    hubs: int
    """The places below this are hubs."""
    contenders: int
    """The places below this are contenders."""
    dead_ends: int
    """The nodes from this place on are not contenders, and their arcs lead only to hubs."""
    is_directed: bool
    weight_unit: float
    """How many quanta make a weight of 1, or 0 if the graph has no weights."""

    @property
    def nodes(self) -> int:
        """The number of nodes."""
        return len(self.numbers)

    def places(self) -> Ints:
        """Returns each node's place. Shape (nodes + 1,), by number.

        The extra last entry is -1, so that looking up `UNKNOWN` gives `UNKNOWN`.
        """
        return np.append(inverse(self.numbers), np.int32(-1))

    def numbers_at(self, places: Ints) -> Ints:
        """Returns the numbers of the nodes at these places, with `UNKNOWN` left as it is."""
        return np.where(places < 0, places, self.numbers[places])

    def strengths(self) -> Floats:
        """Returns the summed weight of the arcs into each node. Shape (nodes,), by place."""
        if len(self.into.exact_weights):
            return sums_of_runs(self.into.exact_weights.copy(), np.diff(self.into.offsets))
        return self.into.summed_weights() / self.weight_unit

    def total_degrees(self) -> Ints:
        """Returns each node's number of links, in either direction. Shape (nodes,), by place."""
        if self.is_directed:
            return np.diff(self.out.offsets + self.into.offsets)
        return np.diff(self.out.offsets)

    def with_fewer_hubs(self, hubs: int) -> "Csr":
        """Returns the graph with at most this many hubs. If that is fewer, it has no dead ends."""
        if hubs >= self.hubs:
            return self
        hub_neighbours = np.bincount(
            self.into.ends[: self.into.offsets[hubs]], minlength=self.nodes
        )
        return self._replace(
            hubs=hubs, hub_neighbours=hub_neighbours.astype(np.int16), dead_ends=self.nodes
        )

    def paths_from(self, length: int) -> Floats:
        """Returns an upper bound on the paths from each node. Shape (nodes,), by place.

        It counts walks of 2 links and, if `length` is above 2, those of 3. In an undirected graph
        it leaves out walks that go straight back along a link.
        """
        degrees = np.diff(self.out.offsets).astype(float)
        # In an undirected graph, one of a neighbour's links leads straight back.
        two = self.neighbour_sums(degrees if self.is_directed else degrees - 1)
        if length == 2:
            return two
        walks = two + self.neighbour_sums(two)
        return walks if self.is_directed else walks - degrees * (degrees - 1)

    def neighbour_sums(self, values: Floats) -> Floats:
        """Returns for each node the sum of `values` over the nodes that its arcs lead to.

        Both arrays have shape (nodes,), by place.
        """
        sums = np.zeros(self.nodes)
        _sum_over_neighbours(self.out, values, sums)
        return sums


@compiled
def ends_of(key: int) -> tuple[np.uint32, np.uint32]:
    """Returns the high and the low 32 bits of a key: a link's start and its end."""
    return np.uint32(key >> 32), np.uint32(key)


@entry
def _sum_over_neighbours(arcs: Arcs, values: Floats, sums: Floats) -> int:
    """Fills `sums` with the sum of `values` over each node's list. Both are by place."""
    last = len(arcs.ends) - 1
    for node in range(len(sums)):
        total = 0.0
        for arc in range(arcs.offsets[node], arcs.offsets[node + 1]):
            prefetch(values, arcs.ends[min(arc + ARCS_AHEAD, last)])
            total += values[np.uint32(arcs.ends[np.uint64(arc)])]
        sums[node] = total
    return 0


@compiled
def row(arcs: Arcs, node: int) -> Ints:
    """Returns the places of the neighbours of the node at this place, as a view of `arcs.ends`."""
    return arcs.ends[arcs.offsets[np.uint32(node)] : arcs.offsets[np.uint32(node) + np.uint32(1)]]


@compiled
def degree(arcs: Arcs, node: int) -> int:
    """Returns the length of the neighbour list of the node at this place."""
    return int(arcs.offsets[np.uint32(node) + np.uint32(1)] - arcs.offsets[np.uint32(node)])


@inlined
def outgrows_cache(csr: Csr) -> bool:
    """Returns whether arrays with a cell for each node are too large for the nearer caches."""
    return len(csr.numbers) >= _OUTGROWN_FROM_NODES


@inlined
def prefetch_arcs(arcs: Arcs, first: int, stop: int) -> None:
    """Asks for the ends of the arcs from `first` up to `stop`, or of `PREFETCHED_ARCS` of them."""
    for arc in range(first, min(stop, first + PREFETCHED_ARCS) + _ARCS_PER_LINE, _ARCS_PER_LINE):
        prefetch(arcs.ends, arc)


@compiled
def lower_bound(ascending: Ints, value: int) -> int:
    """Returns the position of the first element that is at least `value`, or else the length."""
    return lower_bound_in(ascending, widened(0), len(ascending), value)


@inlined
def lower_bound_in(values: Array, first: int, stop: int, wanted: float) -> int:
    """Returns the first position from `first` whose value is `wanted` or more, or else `stop`."""
    while first < stop:
        middle = (first + stop) >> 1
        if values[np.uint64(middle)] < wanted:
            first = middle + 1
        else:
            stop = middle
    return first


@inlined
def arc_between(csr: Csr, start: int, end: int) -> int:
    """Returns the position in `csr.out.ends` of the arc from `start` to `end`, or -1 if none.

    The search widens from the front of the list, where the nodes of high degree are.
    """
    targets, reach = row(csr.out, start), 2
    while reach < len(targets) and targets[np.uint64(reach - 1)] < end:
        reach *= 4
    position = lower_bound(targets[:reach], end)
    return (
        csr.out.offsets[start] + position
        if position < len(targets) and targets[position] == end
        else -1
    )
