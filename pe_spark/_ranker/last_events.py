"""Finds where to cut each source's history, for the folds of --next-item."""

import numpy as np

from pe_spark._base.arrays import Floats
from pe_spark._graph.links import Links, unpacked
from pe_spark._tasks.sorting import firsts


def last_times(back: int, of_events: bool, links: Links) -> Floats:
    """Returns for each link the last time of its source, or the time `back` before that.

    The times are those of the source's events if `of_events`, and otherwise those of its new links.
    A source with no earlier time keeps its history, and gets infinity. Where both ends are sources,
    a link takes the earlier of their times.
    """
    assert links.events is not None and links.events.times is not None and links.times is not None
    ends = unpacked(links.keys)[: 2 if links.kind.has_unordered_pairs else 1]
    times, counts = links.times, np.ones(len(links.keys), np.int64)
    if of_events:
        times, counts = links.events.times[links.events.rows()], links.events.counts
    owners = np.concatenate([np.repeat(end, counts) for end in ends])
    times = np.tile(times, len(ends))
    order = np.lexsort((times, owners))
    owners, times = owners[order], times[order]
    is_distinct = firsts(owners) | firsts(times)
    sizes = np.bincount(owners[is_distinct], minlength=links.ids.nodes)
    found = times[is_distinct].take(np.cumsum(sizes) - 1 - back, mode="clip")
    by_source = np.where(sizes > back + 1, found, np.inf)
    return np.asarray(np.min([by_source[end] for end in ends], axis=0))
