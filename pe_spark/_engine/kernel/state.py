"""What a search is asked for, and the memory that one process searches in."""

from typing import NamedTuple

import numpy as np

from pe_spark._core.arrays import Array, Flags, Floats, Ints
from pe_spark._engine.kernel.csr import HUBS, Csr
from pe_spark._engine.kernel.terms import Terms

SOURCE, TARGET = 1, 2
"""The bits of a node's role."""
BY_TWO, BY_THREE, EXCLUDED, SURVIVED = 1, 2, 4, 8
"""The bits of a target's mark. The source and its neighbours are excluded."""

NO_BUDGET = 2**62


class Goal(NamedTuple):
    roles: Ints
    keep: int
    """How many of the best candidates to keep."""
    pooled: bool = False
    """Keep the best of all sources together, instead of each source's own."""
    once: bool = False
    """Where both directions of a pair qualify, keep one."""
    unrestricted: bool = False
    """Every node is both source and target."""
    budget: int = NO_BUDGET
    contenders: int = 0
    """Later targets cannot be kept. `Searcher` works this out."""


class Best(NamedTuple):
    """Per index, a heap with the worst kept pair on top. A key orders pairs by their ids."""

    scores: Floats
    keys: Ints
    sizes: Ints


class Tally(NamedTuple):
    """Per index, a histogram of unordered candidates. See `Histogram` for the bins."""

    cuts: Floats
    sizes: Ints
    bins: Ints


class Memo(NamedTuple):
    """The walks u-v-b from a node u. They are the same for every source beside u."""

    known: Flags
    counts: Ints
    sums: Ints
    """Where u and b are hubs."""
    peak_counts: Ints
    peak_sums: Ints
    """The most that any b gets, and any b past the hubs. Until known, counts fall from 0."""
    seen: Ints
    visits: Ints


class Walk(NamedTuple):
    """The paths from one source. Marks, sums, slots and the sieve are zero between sources."""

    live: Flags
    finished: Flags
    """The sieve has ruled out every later band."""
    floors: Floats
    deep_row: Ints
    """Each index's row in the arrays that only indices with paths of length 3 have."""
    marks: Ints
    touched: Ints
    two: Ints
    three: Ints
    near_cursors: Ints
    far_nodes: Ints
    far_slots: Ints
    far_cursors: Ints
    far_counts: Ints
    far_sums: Ints
    sieve: Array
    sieve_shares: Ints
    sieve_cursors: Ints
    sieve_histogram: Ints
    survivors: Ints


def new_memory(csr: Csr, terms: Terms) -> tuple[Walk, Memo]:
    nodes, indices = csr.nodes, len(terms.reach)
    is_deep = terms.reach > BY_TWO
    deep = int(is_deep.sum())
    far, hubs = nodes if deep else 0, min(HUBS, nodes)
    walk = Walk(
        live=np.zeros(indices, bool),
        finished=np.zeros(indices, bool),
        floors=np.zeros(indices),
        deep_row=np.where(is_deep, np.cumsum(is_deep) - 1, -1),
        marks=np.zeros(nodes, np.int8),
        touched=np.zeros(nodes + 1, np.int32),
        two=np.zeros((indices, nodes), np.int64),
        three=np.zeros((deep, nodes), np.int64),
        near_cursors=np.zeros(nodes, np.int64),
        far_nodes=np.zeros(far, np.int32),
        far_slots=np.zeros(far, np.int32),
        far_cursors=np.zeros((deep, far), np.int64),
        far_counts=np.zeros(far, np.int64),
        far_sums=np.zeros((deep, far), np.int64),
        sieve=np.zeros(far, np.uint16),
        sieve_shares=np.zeros(far, np.int32),
        sieve_cursors=np.zeros(far, np.int64),
        sieve_histogram=np.zeros(257, np.int64),
        survivors=np.zeros(far, np.int32),
    )
    memo = Memo(
        known=np.zeros(hubs, bool),
        counts=np.zeros((hubs, hubs), np.int32),
        sums=np.zeros((deep, hubs, hubs), np.int64),
        peak_counts=np.zeros((deep, 2, nodes), np.int32),
        peak_sums=np.zeros((deep, 2, nodes), np.int64),
        seen=np.zeros((far, 2), np.int64),
        visits=np.zeros(1, np.int64),
    )
    return walk, memo


def new_best(indices: int, keep: int) -> Best:
    shape = (indices, keep)
    return Best(np.empty(shape), np.empty(shape, np.int64), np.zeros(indices, np.int64))


def new_tally(cuts: list[Floats]) -> Tally:
    """An index with no cuts is not tallied."""
    most = max(map(len, cuts))
    padded = np.stack([np.pad(row, (0, most - len(row))) for row in cuts])
    sizes = np.array([len(row) for row in cuts])
    return Tally(padded, sizes, np.zeros((len(cuts), 2 * most + 1), np.int64))
