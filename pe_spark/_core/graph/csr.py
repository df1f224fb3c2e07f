"""The kernel's graph: compressed sparse rows, with nodes placed by falling degree.

Every neighbour list is ascending, so it starts with the hubs, and the neighbours within any
range of degrees are one slice of it. It takes 8 bytes a link and 18 a node.

Only the *contenders*, which come first, can be among anyone's best targets. The others are no
targets, or are surplus *twins*: nodes with the same neighbours tie, so of each set of twins
only those of smallest id can win.
"""

from typing import NamedTuple

import numpy as np

from pe_spark._core.arrays import Array, Flags, Floats, Ints
from pe_spark._core.errors import InputError
from pe_spark._core.graph.degrees import Degrees
from pe_spark._core.graph.hashing import SPARKS_SEED, hash_word
from pe_spark._core.graph.links import Links, inverse
from pe_spark._core.native import compiled, entry, prefetch

HUBS = 1024
_MOST_WEIGHTED_DEGREE = 2**25
_AHEAD = 16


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
    """The same arrays as `out`, unless the graph is directed. Then its lists are in no order."""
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
        """Out and in together, if the graph is directed."""
        return np.diff(self.out.offsets + self.into.offsets * self.is_directed)

    def with_fewer_hubs(self, hubs: int) -> "Csr":
        if hubs >= self.hubs:
            return self
        beside = np.bincount(self.into.ends[: self.into.offsets[hubs]], minlength=self.nodes)
        return self._replace(
            hubs=hubs, hub_neighbours=beside.astype(np.int16), dead_ends=self.nodes
        )

    def paths_from(self, length: int) -> Floats:
        """Per node, the walks of 2 to `length` (2 or 3) links. Undirected, none turns back."""
        degrees = np.diff(self.out.offsets).astype(float)
        back = float(not self.is_directed)
        two = self.neighbour_sums(degrees - back)
        return (
            two if length == 2 else two + self.neighbour_sums(two) - back * degrees * (degrees - 1)
        )

    def neighbour_sums(self, values: Floats) -> Floats:
        sums = np.zeros(self.nodes)
        _sum_over_neighbours(self.out, values, sums)
        return sums


def build_csr(
    links: Links, hubs: int = HUBS, targets: Flags | None = None, twins: int | None = None
) -> tuple[Csr, Degrees]:
    """`targets` flags node numbers, and `twins` is how many of a set of twins may contend."""
    nodes, directed = links.ids.nodes, links.kind.directed
    counts, signs = np.zeros((1 + directed, nodes), np.int32), np.zeros(nodes, np.uint64)
    _survey_ends(links.keys, directed, counts[0], counts[-1], signs)
    out_degrees, in_degrees = counts[0], counts[-1]
    occurring = np.flatnonzero(np.bincount(counts.ravel()))
    degrees = Degrees.of(occurring, int(counts.any(axis=0).sum()), len(links.keys))
    if links.kind.weighted and degrees.values[-1] > _MOST_WEIGHTED_DEGREE:
        raise InputError(f"With weights, a node may have at most {_MOST_WEIGHTED_DEGREE:,} links.")

    contends = in_degrees > 0 if targets is None else (in_degrees > 0) & targets
    if twins is not None and not links.kind.weighted:
        contends[_surplus_twins(signs, contends, twins)] = False
    del signs
    class_of = np.zeros(degrees.values[-1] + 1, np.uint32 if len(occurring) >> 15 else np.uint16)
    class_of[degrees.values] = np.arange(len(degrees.values))
    falling = class_of[-1] - class_of[in_degrees]
    numbers = np.argsort(falling + ~contends * class_of[-1] + ~contends, kind="stable")
    contenders = int(np.count_nonzero(contends))
    hubs = min(hubs, contenders)
    numbers, dead_ends = _with_dead_ends_last(links, numbers.astype(np.int32), hubs, contenders)

    weights, unit = links.whole_weights() if links.kind.weighted else (np.zeros(0, np.int64), 0.0)

    def room(sizes: Ints) -> Arcs:
        offsets, arcs = np.zeros(nodes + 1, np.int64), len(links.keys) * (2 - directed)
        np.cumsum(sizes[numbers], out=offsets[1:])
        lists = links.space.zeros(arcs, np.int32), links.space.zeros(arcs * (unit > 0), np.int64)
        return Arcs(offsets, *lists, class_of[sizes[numbers]])

    into, out = room(in_degrees), room(out_degrees)
    hub_neighbours = np.zeros(nodes, np.int16)
    _fill(links.keys, weights, inverse(numbers), directed, into, into.offsets.copy())
    _transpose(into, out, out.offsets.copy(), hubs, hub_neighbours)
    into = into if directed else out
    csr = Csr(out, into, hub_neighbours, numbers, hubs, contenders, dead_ends, directed, unit)
    return csr, degrees


def _surplus_twins(signs: Array, contends: Flags, twins: int) -> Ints:
    """A sign is a 64-bit hash of a node's neighbours. Only large sets of twins have a surplus,
    so a false twin has a chance of about one in a million at a billion links."""
    ordered = np.sort(signs[contends])
    crowded = np.unique(ordered[twins:][ordered[twins:] == ordered[: max(len(ordered) - twins, 0)]])
    if not len(crowded):
        return np.zeros(0, np.int64)
    # A table of bits spares most nodes the search.
    hints = np.zeros(1 << 20, bool)
    hints[crowded >> np.uint64(44)] = True
    members = np.flatnonzero(contends & hints[signs >> np.uint64(44)])
    members = members[np.argsort(signs[members], kind="stable")]
    own = signs[members]
    return np.asarray(members[twins:][own[twins:] == own[: len(own) - twins]])


def _with_dead_ends_last(
    links: Links, numbers: Ints, hubs: int, contenders: int
) -> tuple[Ints, int]:
    rest = numbers[contenders:]
    if len(rest):
        is_hub, leads_on = np.zeros((2, len(numbers)), bool)
        is_hub[numbers[:hubs]] = True
        _mark_leading_on(links.keys, links.kind.directed, is_hub, leads_on)
        contenders += int(np.count_nonzero(leads_on[rest]))
        rest[:] = rest[np.argsort(~leads_on[rest], kind="stable")]
    return numbers, contenders


@compiled
def ends_of(key: int) -> tuple[np.uint32, np.uint32]:
    return np.uint32(key >> 32), np.uint32(key)


@entry
def _survey_ends(keys: Ints, directed: bool, out: Ints, into: Ints, signs: Array) -> int:
    for place, key in enumerate(keys):
        soon = ends_of(keys[min(place + _AHEAD, len(keys) - 1)])[1]
        prefetch(into, int(soon))
        prefetch(signs, int(soon))
        a, b = ends_of(key)
        out[a] += 1
        into[b] += 1
        signs[b] += hash_word(np.uint64(a), SPARKS_SEED)
        if not directed:
            signs[a] += hash_word(np.uint64(b), SPARKS_SEED)
    return 0


@entry
def _mark_leading_on(keys: Ints, directed: bool, is_hub: Flags, leads_on: Flags) -> int:
    for key in keys:
        a, b = ends_of(key)
        leads_on[a] |= not is_hub[b]
        leads_on[b] |= not (directed or is_hub[a])
    return 0


@entry
def _fill(keys: Ints, weights: Ints, places: Ints, directed: bool, into: Arcs, free: Ints) -> int:
    last = len(keys) - 1
    for link, key in enumerate(keys):
        prefetch(places, int(ends_of(keys[min(link + 3 * _AHEAD, last)])[1]))
        prefetch(free, places[ends_of(keys[min(link + 2 * _AHEAD, last)])[1]])
        prefetch(into.ends, free[places[ends_of(keys[min(link + _AHEAD, last)])[1]]])
        first, second = ends_of(key)
        a, b = places[first], places[second]
        for _ in range(2 - directed):
            into.ends[free[b]] = a
            if len(weights):
                into.weights[free[b]] = weights[link]
            free[b] += 1
            a, b = b, a
    return 0


@entry
def _transpose(into: Arcs, out: Arcs, free: Ints, hubs: int, hub_neighbours: Ints) -> int:
    """Taking the heads in order leaves every list of `out` ascending, without a sort."""
    last = len(into.ends) - 1
    for b in range(len(hub_neighbours)):
        for arc in range(into.offsets[b], into.offsets[b + 1]):
            prefetch(free, into.ends[min(arc + 2 * _AHEAD, last)])
            prefetch(out.ends, free[np.uint32(into.ends[min(arc + _AHEAD, last)])])
            a = np.uint32(into.ends[arc])
            out.ends[free[a]] = b
            if len(out.weights):
                out.weights[free[a]] = into.weights[arc]
            free[a] += 1
            if b < hubs:
                hub_neighbours[a] += 1
    return 0


@entry
def _sum_over_neighbours(arcs: Arcs, values: Floats, sums: Floats) -> int:
    for node in range(len(sums)):
        total = 0.0
        for other in row(arcs, node):
            total += values[np.uint32(other)]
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
