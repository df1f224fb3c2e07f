"""Computes the exact scores of given pairs, linked or not."""

import numpy as np

from pe_spark._base.arrays import Floats, Ints
from pe_spark._base.native import entry
from pe_spark._graph.csr import Csr
from pe_spark._graph.ids import UNKNOWN
from pe_spark._kernel.path_search.relays import Relays, RelayWeights, clear, gather_all, score_of
from pe_spark._kernel.path_search.terms import Terms, finish


def score_pairs(csr: Csr, terms: Terms, a: Ints, b: Ints) -> Floats:
    """Returns the score from each node of `a` to that of `b`. Shape (pairs,), in the given order.

    Nodes are places, or `UNKNOWN`. A pair with an unknown node, or with one node twice, is scored
    as having no path. Pairs with the same start share its relays, which are most of the work.
    """
    if not terms.needs_path:
        return np.where(b == UNKNOWN, 0.0, terms.popularity[b])
    order = np.argsort(a, kind="stable")
    found, scores = np.empty((2, len(a)))
    starts, ends = (end[order].astype(np.int64) for end in (a, b))
    _score_pairs(csr, terms, Relays.of(csr), RelayWeights.of(csr), starts, ends, found)
    scores[order] = found
    return scores


def from_lower_degree(csr: Csr, a: Ints, b: Ints) -> tuple[Ints, Ints]:
    """Returns the pairs with the node of lower degree first, from which they cost less to score.

    Nodes are places. `UNKNOWN` counts as degree 0.
    """
    class_a, class_b = (np.where(end == UNKNOWN, 0, csr.out.classes[end]) for end in (a, b))
    swap = class_a > class_b
    return np.where(swap, b, a), np.where(swap, a, b)


@entry
def _score_pairs(
    csr: Csr,
    terms: Terms,
    relays: Relays,
    relay_weights: RelayWeights | None,
    starts: Ints,
    ends: Ints,
    scores: Floats,
) -> int:
    """Writes each pair's score to `scores`. Relays are gathered anew when the start changes."""
    gathered, size = UNKNOWN, 0
    for pair in range(len(starts)):
        a, b = starts[pair], ends[pair]
        if a == UNKNOWN or b in (UNKNOWN, a):
            first = 0 if a == UNKNOWN else np.int64(csr.out.classes[a])
            second = 0 if b == UNKNOWN else np.int64(csr.into.classes[b])
            scores[pair] = finish(terms, 0.0, 0.0, terms.ends[first, second])
            continue
        if a != gathered:
            clear(relays, size)
            gathered, size = a, gather_all(csr, terms, relays, relay_weights, a)
        scores[pair] = score_of(csr, terms, relays, relay_weights, size, a, b)[0]
    return 0
