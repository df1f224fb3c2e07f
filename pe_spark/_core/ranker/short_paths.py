"""Sums over the paths a-v-b and a-u-v-b, for many pairs that share their start.

As in the kernel, the *relays* v are gathered once for a start, and each end then reads those
beside it. Lists are read up to a fixed length, so a pair costs the same on a graph of any size.
A link between a and b themselves is left out.
"""

import math
from typing import NamedTuple

import numpy as np

from pe_spark._core.arrays import Array, Floats, Ints
from pe_spark._core.graph.csr import Arcs, degree, row
from pe_spark._core.graph.ids import UNKNOWN
from pe_spark._core.native import compiled, entry, lowest_bit, widened
from pe_spark._core.ranker.views import View

LONGEST_LIST = 1024
_WALKS_PER_START = 1 << 16
_MARKED = 64
_TINY = 1e-9
_COUNT, _RECIPROCAL, _ROOT = range(3)


class PathSums(NamedTuple):
    """One value for each pair. k is a degree, and a relay's *likeness* is its cosine with a."""

    linked: Floats
    cn: Floats
    ra: Floats
    root_ra: Floats
    """Over shared neighbours, 1 / sqrt(k)."""
    clustered: Floats
    """Over shared neighbours, their clustering."""
    embedded: Floats
    """Over shared neighbours, the part of their own neighbours that are a's too."""
    paths: Floats
    """Of length 3, like the sums below."""
    p3: Floats
    l3: Floats
    first_share: Floats
    """1 / ku."""
    reached: Floats
    """The neighbours of b that are relays."""
    likeness: Floats
    likeness2: Floats
    """The sum of squares."""
    likest: Floats
    back_reached: Floats
    """This and the next two swap the ends, for the `_MARKED` neighbours of a of lowest degree."""
    back_likeness2: Floats
    back_likest: Floats
    relays: Floats
    """All that a has, like the sum below."""
    all_likeness2: Floats


class _FeatureRelays(NamedTuple):
    slots: Ints
    """By node, and zero between starts. Slots count from 1, and a's neighbours come first."""
    nodes: Ints
    sums: Floats
    """Over the walks a-u-v: 1, 1 / ku and 1 / sqrt(ku)."""
    marks: Array
    """A bit for each marked u that leads to the relay."""
    hits: Ints
    shared: Floats
    """For each marked u, the walks u-v-b. Zero between pairs."""


def path_sums(view: View, a: Ints, b: Ints) -> PathSums:
    """Between places in the view. Equal starts should stand together."""
    room = len(view.places) + 1
    slots, nodes = np.zeros((2, room), np.int32)
    by_relay = np.zeros((room, 3)), np.zeros(room, np.uint64)
    relays = _FeatureRelays(
        slots, nodes, *by_relay, np.zeros(LONGEST_LIST + 1, np.int64), np.zeros(_MARKED)
    )
    sums = PathSums(*np.zeros((len(PathSums._fields), len(a)), np.float32))
    _sum_paths(view, relays, a.astype(np.int64), b.astype(np.int64), sums)
    return sums


@entry
def _sum_paths(view: View, relays: _FeatureRelays, starts: Ints, ends: Ints, sums: PathSums) -> int:
    gathered, left_out, size, all_likeness2 = UNKNOWN, UNKNOWN, widened(0), 0.0
    for pair in range(len(starts)):
        a, b = starts[pair], ends[pair]
        if a == UNKNOWN:
            continue
        for _ in range(2):  # only gathering tells whether b is a neighbour
            is_linked = (
                a == gathered and b != UNKNOWN and 0 < relays.slots[b] <= degree(view.out, a)
            )
            without = b if is_linked else UNKNOWN
            if a != gathered or without != left_out:
                size = _gather(view, relays, size, a, without)
                gathered, left_out = a, without
                all_likeness2 = _all_likeness2(view, relays, size, a)
        sums.linked[pair], sums.relays[pair] = left_out != UNKNOWN, size
        sums.all_likeness2[pair] = all_likeness2
        if b != UNKNOWN and b != a:
            _read(view, relays, a, b, sums, pair)
    return 0


@compiled
def _weight(view: View, arcs: Arcs, arc: int) -> float:
    return float(arcs.weights[arc] * view.scale) if len(arcs.weights) else 1.0


@compiled
def _gather(view: View, relays: _FeatureRelays, size: int, a: int, without: int) -> int:
    """Replace the `size` relays by those of a. Returns their number."""
    out, (slots, nodes, sums, marks, _, _) = view.out, relays
    for slot in range(1, size + 1):
        slots[np.uint32(nodes[slot])] = marks[slot] = 0
        sums[slot, _COUNT] = sums[slot, _RECIPROCAL] = sums[slot, _ROOT] = 0
    size = degree(out, a)
    for slot, u in enumerate(row(out, a)):
        slots[u], nodes[slot + 1] = slot + 1, u
    longest = min(max(_WALKS_PER_START // max(size, 1), 1), LONGEST_LIST)
    for first in range(out.offsets[a], out.offsets[a + 1]):
        u = out.ends[first]
        if u == without:
            continue
        reciprocal = 1 / max(view.leaving[u], _TINY)
        root, weight = math.sqrt(reciprocal), _weight(view, out, first)
        from_last = out.offsets[a + 1] - 1 - first
        mark = np.uint64(from_last < _MARKED) << np.uint64(from_last % _MARKED)
        for arc in range(out.offsets[u], min(out.offsets[u + 1], out.offsets[u] + longest)):
            v = np.uint32(out.ends[np.uint64(arc)])
            known, nodes[np.uint32(size + 1)] = slots[v], v
            size += known == 0
            slots[v] = known = known if known else size
            at, both = np.uint32(known), weight * _weight(view, out, arc)
            sums[at, _COUNT] += both
            sums[at, _RECIPROCAL] += both * reciprocal
            sums[at, _ROOT] += both * root
            marks[at] |= mark
    # No simple path returns to a.
    sums[slots[a], _COUNT] = sums[slots[a], _RECIPROCAL] = sums[slots[a], _ROOT] = marks[
        slots[a]
    ] = 0
    return size


@compiled
def _all_likeness2(view: View, relays: _FeatureRelays, size: int, a: int) -> float:
    total = 0.0
    for slot in range(1, size + 1):
        count = relays.sums[slot, _COUNT]
        total += count * count / max(view.arriving[np.uint32(relays.nodes[slot])], _TINY)
    return float(total / max(view.leaving[a], _TINY))


@compiled
def _read(view: View, relays: _FeatureRelays, a: int, b: int, sums: PathSums, pair: int) -> None:
    into, (slots, _, walks, marks, hits, shared), found = view.into, relays, 0
    # Listing the hits first spares a branch that would mispredict.
    for arc in range(into.offsets[b], min(into.offsets[b + 1], into.offsets[b] + LONGEST_LIST)):
        hits[np.uint32(found)] = arc
        found += slots[np.uint32(into.ends[np.uint64(arc)])] != 0

    near = degree(view.out, a)
    cn = ra = root_ra = clustered = embedded = 0.0
    paths = p3 = l3 = first_share = reached = likeness = likeness2 = likest = 0.0
    marked = np.uint64(0)
    for arc in hits[:found]:
        v = np.uint32(into.ends[np.uint64(arc)])
        slot, last = np.uint32(slots[v]), _weight(view, into, arc)
        reciprocal = 1 / max(view.arriving[v], _TINY)
        root, count = math.sqrt(reciprocal), walks[slot, _COUNT]
        if slot <= near:
            both = last * _weight(view, view.out, view.out.offsets[a] + slot - 1)
            cn, ra, root_ra = cn + both, ra + both * reciprocal, root_ra + both * root
            clustered += both * view.clustering[v]
            embedded += both * count * reciprocal
        paths += last * count
        p3 += last * walks[slot, _RECIPROCAL] * reciprocal
        l3 += last * walks[slot, _ROOT] * root
        first_share += last * walks[slot, _RECIPROCAL]
        reached += last * (count > 0)
        likeness += last * count * root
        likeness2 += last * count * count * reciprocal
        likest = max(likest, count * root)
        bits = marks[slot]
        marked |= bits
        while bits:
            shared[lowest_bit(bits)] += last
            bits &= bits - np.uint64(1)
    if degree(into, b) > LONGEST_LIST:
        # A hub's list was cut short, but the hub stands early in the lists that were gathered.
        own = slots[b]
        cn, ra = max(cn, walks[own, _COUNT]), max(ra, walks[own, _RECIPROCAL])
        root_ra = max(root_ra, walks[own, _ROOT])

    own_root = 1 / math.sqrt(max(view.leaving[a], _TINY))
    sums.cn[pair], sums.ra[pair], sums.root_ra[pair] = cn, ra, root_ra
    sums.clustered[pair], sums.embedded[pair] = clustered, embedded
    sums.paths[pair], sums.p3[pair], sums.l3[pair] = paths, p3, l3
    sums.first_share[pair], sums.reached[pair] = first_share, reached
    sums.likeness[pair], sums.likest[pair] = likeness * own_root, likest * own_root
    sums.likeness2[pair] = likeness2 * own_root * own_root
    _read_back(view, shared, marked, a, b, sums, pair)


@compiled
def _read_back(
    view: View, shared: Floats, marked: np.uint64, a: int, b: int, sums: PathSums, pair: int
) -> None:
    reached = likeness2 = likest2 = 0.0
    while marked:
        bit = lowest_bit(marked)
        u = np.uint32(view.out.ends[view.out.offsets[a + 1] - 1 - np.int64(bit)])
        square = shared[bit] * shared[bit] / max(view.leaving[u], _TINY)
        reached, likeness2, likest2 = reached + 1, likeness2 + square, max(likest2, square)
        shared[bit] = 0
        marked &= marked - np.uint64(1)
    own = 1 / max(view.arriving[b], _TINY)
    sums.back_reached[pair], sums.back_likeness2[pair] = reached, likeness2 * own
    sums.back_likest[pair] = math.sqrt(likest2 * own)
