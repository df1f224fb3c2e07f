"""The search for an index that needs no path: every source gets the most popular targets."""

from pe_spark._base.native import compiled, widened
from pe_spark._graph.csr import Csr
from pe_spark._kernel.path_search.allowed import is_allowed
from pe_spark._kernel.path_search.heap import floor_of
from pe_spark._kernel.path_search.source import Source, keep
from pe_spark._kernel.path_search.terms import Terms


@compiled
def search_popular(csr: Csr, terms: Terms, source: Source) -> int:
    """Keeps the source's best candidates in its heap. Returns how many targets it looked at.

    The targets come best first, so the first that qualify are the answer.
    """
    if not source.keep_below:
        return 0
    offered = 0
    for position, b in enumerate(terms.by_popularity):
        if offered == source.spec.keep or terms.popularity[b] < floor_of(source.best):
            return position
        if b < source.keep_below and is_allowed(csr, source.spec, source.node, widened(b)):
            keep(csr, source, widened(b), terms.popularity[b])
            offered += 1
    return len(terms.by_popularity)
