"""Computes sums over the paths a-v-b and a-u-v-b, for many pairs (a, b) that share their start.

As in the kernel, the *relays* v, which are the nodes within two links of a, are gathered once for
each start. Each end b then adds up the relays among its own neighbours.

Except for a's own, a neighbour list is read only up to `LONGEST_LIST` entries. That bounds the work
on a pair, and makes sums through larger hubs approximate. A link between a and b themselves is in
no path, unless `keeps_link` is given. In a weighted view, a path counts as the product of its
links' weights.
"""

import math
from typing import NamedTuple

import numpy as np

from pe_spark._base.arrays import Array, Floats, Ints
from pe_spark._base.native import compiled, entry, lowest_bit, widened
from pe_spark._graph.csr import Arcs, degree, row
from pe_spark._graph.ids import UNKNOWN
from pe_spark._ranker.views import View

LONGEST_LIST = 1024
_WALKS_PER_START = 1 << 16
"""Divided by a start's degree, it also limits how much of each neighbour's list is read."""
_MARKED = 64
"""How many of a start's neighbours get a bit in `marks`: the last in its list, of lowest degree."""
_TINY = 1e-9
_COUNT, _RECIPROCAL, _ROOT = range(3)
"""The columns of `_FeatureRelays.sums`."""


class PathSums(NamedTuple):
    """The sums for some pairs. Each field has shape (pairs,).

    k is a degree or, in a weighted view, a sum of weights. A relay's *likeness* is its cosine
    similarity to a: the walks a-u-v, divided by sqrt(ka kv).
    """

    linked: Floats
    """1 if a links to b, and otherwise 0."""
    cn: Floats
    """The number of shared neighbours."""
    ra: Floats
    """Over shared neighbours, the sum of 1 / k."""
    root_ra: Floats
    """Over shared neighbours, the sum of 1 / sqrt(k)."""
    clustered: Floats
    """Over shared neighbours, the sum of their clustering coefficients."""
    embedded: Floats
    """Over shared neighbours, the sum of the fraction of their neighbours that are a's too."""
    paths: Floats
    """The number of paths a-u-v-b."""
    p3: Floats
    """Over those paths, the sum of 1 / (ku kv)."""
    l3: Floats
    """Over those paths, the sum of 1 / sqrt(ku kv)."""
    first_share: Floats
    """Over those paths, the sum of 1 / ku."""
    reached: Floats
    """How many neighbours of b have a likeness above zero."""
    likeness: Floats
    """Over the neighbours of b, the sum of their likeness."""
    likeness2: Floats
    """Over the neighbours of b, the sum of their squared likeness."""
    likest: Floats
    """The largest likeness of a neighbour of b."""
    back_reached: Floats
    """This and the next two swap the ends: they compare a's `_MARKED` neighbours with b."""
    back_likeness2: Floats
    back_likest: Floats
    relays: Floats
    """How many relays a has, whatever b is."""
    all_likeness2: Floats
    """Over all the relays of a, the sum of their squared likeness."""


class _FeatureRelays(NamedTuple):
    """The relays of the current start a, each in a numbered *slot*, and scratch arrays."""

    slots: Ints
    """By place: the node's slot, or 0 if it is no relay. a's neighbours have the first slots."""
    nodes: Ints
    """By slot: the relay's place."""
    sums: Floats
    """Shape (slots, 3). Over the walks a-u-v, the sums of 1, 1 / ku and 1 / sqrt(ku)."""
    marks: Array
    """By slot: a bit for each marked neighbour u that leads to the relay."""
    hits: Ints
    """Shape (LONGEST_LIST + 1,): the arcs into the current end b that come from a relay."""
    shared: Floats
    """Shape (_MARKED,), by the bit of u: the walks u-v-b. Zero between pairs."""


def path_sums(view: View, a: Ints, b: Ints, keeps_link: bool = False) -> PathSums:
    """Returns the sums for pairs of places in the view, which may be `UNKNOWN`.

    Pairs with the same start should be adjacent, since relays are gathered whenever it changes.
    Leaving out a linked pair's own link takes another gathering, which `keeps_link` saves.
    """
    capacity = len(view.places) + 1
    slots, nodes = np.zeros((2, capacity), np.int32)
    by_relay = np.zeros((capacity, 3)), np.zeros(capacity, np.uint64)
    relays = _FeatureRelays(
        slots, nodes, *by_relay, np.zeros(LONGEST_LIST + 1, np.int64), np.zeros(_MARKED)
    )
    sums = PathSums(*np.zeros((len(PathSums._fields), len(a)), np.float32))
    _sum_paths(view, relays, a.astype(np.int64), b.astype(np.int64), keeps_link, sums)
    return sums


@entry
def _sum_paths(
    view: View, relays: _FeatureRelays, starts: Ints, ends: Ints, keeps_link: bool, sums: PathSums
) -> int:
    """Fills `sums`, gathering relays again whenever the start or the link left out changes."""
    gathered, left_out, size, all_likeness2 = UNKNOWN, UNKNOWN, widened(0), 0.0
    for pair in range(len(starts)):
        a, b = starts[pair], ends[pair]
        if a == UNKNOWN:
            continue
        # Only after gathering is it known whether b is a neighbour, whose link must be left out.
        for _ in range(2):
            near = degree(view.firsts, a)
            is_linked = a == gathered and b != UNKNOWN and 0 < relays.slots[b] <= near
            without = b if is_linked and not keeps_link else UNKNOWN
            if a != gathered or without != left_out:
                size = _gather(view, relays, size, a, without)
                gathered, left_out = a, without
                all_likeness2 = _all_likeness2(view, relays, size, a)
        sums.linked[pair], sums.relays[pair] = is_linked, size
        sums.all_likeness2[pair] = all_likeness2
        if b != UNKNOWN and b != a:
            _read(view, relays, a, b, sums, pair)
    return 0


@compiled
def _weight(view: View, arcs: Arcs, arc: int) -> float:
    """Returns an arc's weight in the view's scale, or 1 in a view without weights."""
    return float(arcs.weights[arc] * view.scale) if len(arcs.weights) else 1.0


@compiled
def _gather(view: View, relays: _FeatureRelays, size: int, a: int, without: int) -> int:
    """Replaces the `size` current relays by those of a, and returns how many there are.

    Walks whose first step is to `without` are left out.
    """
    firsts, out, (slots, nodes, sums, marks, _, _) = view.firsts, view.out, relays
    for slot in range(1, size + 1):
        slots[np.uint32(nodes[slot])] = marks[slot] = 0
        sums[slot, _COUNT] = sums[slot, _RECIPROCAL] = sums[slot, _ROOT] = 0
    size = degree(firsts, a)
    for slot, u in enumerate(row(firsts, a)):
        slots[u], nodes[slot + 1] = slot + 1, u
    longest = min(max(_WALKS_PER_START // max(size, 1), 1), LONGEST_LIST)
    for first in range(firsts.offsets[a], firsts.offsets[a + 1]):
        u = firsts.ends[first]
        if u == without:
            continue
        reciprocal = 1 / max(view.leaving[u], _TINY)
        root, weight = math.sqrt(reciprocal), _weight(view, firsts, first)
        from_last = firsts.offsets[a + 1] - 1 - first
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
    own = slots[a]
    sums[own, _COUNT] = sums[own, _RECIPROCAL] = sums[own, _ROOT] = marks[own] = 0
    return size


@compiled
def _all_likeness2(view: View, relays: _FeatureRelays, size: int, a: int) -> float:
    """Returns the sum of the squared likeness of a's `size` relays."""
    total = 0.0
    for slot in range(1, size + 1):
        count = relays.sums[slot, _COUNT]
        total += count * count / max(view.arriving[np.uint32(relays.nodes[slot])], _TINY)
    return float(total / max(view.leaving[a], _TINY))


@compiled
def _read(view: View, relays: _FeatureRelays, a: int, b: int, sums: PathSums, pair: int) -> None:
    """Writes one pair's entries of `sums`, from the gathered relays that link to b."""
    into, (slots, _, walks, marks, hits, shared), found = view.into, relays, 0
    # Listing the hits first spares a branch that would mispredict.
    for arc in range(into.offsets[b], min(into.offsets[b + 1], into.offsets[b] + LONGEST_LIST)):
        hits[np.uint32(found)] = arc
        found += slots[np.uint32(into.ends[np.uint64(arc)])] != 0

    near = degree(view.firsts, a)
    cn = ra = root_ra = clustered = embedded = 0.0
    paths = p3 = l3 = first_share = reached = likeness = likeness2 = likest = 0.0
    marked = np.uint64(0)
    for arc in hits[:found]:
        v = np.uint32(into.ends[np.uint64(arc)])
        slot, last = np.uint32(slots[v]), _weight(view, into, arc)
        reciprocal = 1 / max(view.arriving[v], _TINY)
        root, count = math.sqrt(reciprocal), walks[slot, _COUNT]
        if slot <= near:
            both = last * _weight(view, view.firsts, view.firsts.offsets[a] + slot - 1)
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
        # b's list was cut short, so shared neighbours were missed. But a hub comes early in its
        # neighbours' lists, so its own sums as a relay count them.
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
    """Writes one pair's `back_` entries of `sums`, and clears `shared`.

    `marked` has a bit for each marked neighbour of a that has a walk of two links to b.
    """
    reached = likeness2 = likest2 = 0.0
    while marked:
        bit = lowest_bit(marked)
        u = np.uint32(view.firsts.ends[view.firsts.offsets[a + 1] - 1 - np.int64(bit)])
        square = shared[bit] * shared[bit] / max(view.leaving[u], _TINY)
        reached, likeness2, likest2 = reached + 1, likeness2 + square, max(likest2, square)
        shared[bit] = 0
        marked &= marked - np.uint64(1)
    own = 1 / max(view.arriving[b], _TINY)
    sums.back_reached[pair], sums.back_likeness2[pair] = reached, likeness2 * own
    sums.back_likest[pair] = math.sqrt(likest2 * own)
