"""Finds the source's own items that are most like a target, as the reasons for `content`."""

from collections.abc import Callable
from functools import partial

import numpy as np

from pe_spark._attributes.on_graph import NEIGHBOURS_READ, own_vectors
from pe_spark._base.arrays import Ints
from pe_spark._graph.csr import Csr
from pe_spark._graph.links import Links
from pe_spark._graph.vectors import Vectors
from pe_spark._kernel.reasons import Reasons
from pe_spark._tasks.sorting import ranges_of, ranks_within

_PAIRS_AT_ONCE = 1 << 15


def content_finder(
    links: Links, csr: Csr, places: Ints
) -> Callable[[Ints, Ints, int], Reasons] | None:
    """Returns a function that finds reasons, or None if the targets have no attributes."""
    if not links.attributes or links.attributes[-1] is None:
        return None
    return partial(_most_alike, own_vectors(links)[-1], csr, places)


def _most_alike(vectors: Vectors, csr: Csr, places: Ints, a: Ints, b: Ints, count: int) -> Reasons:
    """Returns the reasons for pairs of numbers, among the neighbours that describe the source."""
    found, offsets = Reasons.of(len(a), count), csr.out.offsets
    for first in range(0, len(a), _PAIRS_AT_ONCE):
        sources = places[a[first : first + _PAIRS_AT_ONCE]]
        sizes = (offsets[sources + 1] - offsets[sources]).clip(max=NEIGHBOURS_READ)
        own = csr.numbers[csr.out.ends[ranges_of(offsets[sources + 1] - sizes, sizes)]]
        pairs = np.repeat(np.arange(first, first + len(sources)), sizes)
        cosines = vectors.cosines(own, b[pairs])
        rows = np.flatnonzero((cosines > 0) & (own != b[pairs]))
        rows = rows[np.argsort(pairs[rows] << 32 | own[rows])]  # ties go to the smaller number
        ranks = ranks_within(pairs[rows], -cosines[rows])
        rows, ranks = rows[ranks < count], ranks[ranks < count]
        found.nodes[pairs[rows], ranks], found.values[pairs[rows], ranks] = own[rows], cosines[rows]
    return found
