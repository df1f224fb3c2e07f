"""The search for an index that needs no path: every source gets the targets of highest degree."""

from pe_spark._core.arrays import Ints
from pe_spark._core.graph.csr import Csr, lower_bound, row
from pe_spark._core.native import compiled
from pe_spark._core.path_search.heap import floor_of
from pe_spark._core.path_search.source import Source, barred_for, keep
from pe_spark._core.path_search.terms import Terms


@compiled
def search_popular(csr: Csr, terms: Terms, source: Source) -> int:
    """Keeps the source's best candidates in its heap. Returns how many targets it looked at.

    The order of places is also that of falling score and then of rising id, so the first targets
    that qualify are the best. On a two-sided graph, only those of the other side qualify.
    """
    a, first_right, offered = source.node, source.spec.first_right, 0
    for b in range(source.keep_below):
        score = terms.ends[csr.out.classes[a], csr.into.classes[b]]
        if offered == source.spec.keep or score < floor_of(source.best):
            return b
        is_linked = not source.spec.includes_linked and _holds(row(csr.out, a), b)
        is_across = (csr.numbers[a] < first_right) != (csr.numbers[b] < first_right)
        if (
            b != a
            and (is_across or not first_right)
            and not is_linked
            and not _holds(barred_for(source), b)
        ):
            keep(csr, source, b, score)
            offered += 1
    return source.keep_below


@compiled
def _holds(ascending: Ints, node: int) -> bool:
    position = lower_bound(ascending, node)
    return position < len(ascending) and bool(ascending[position] == node)
