"""Caps how many targets of one group a list may hold, for --at-most."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from pe_spark._base.arrays import Flags, Ints
from pe_spark._base.native import entry
from pe_spark._kernel.path_search.search import BestTargets
from pe_spark._kernel.path_search.spec import SearchSpec

Lists = Iterator[tuple[BestTargets, Flags]]
"""Chunks of whole lists, with flags for the rows that --fill added."""

_FIRST_DEPTH, _DEEPER = 2, 4
"""A list is first searched to this many times its length, and then that many times deeper."""


class Cap(NamedTuple):
    """At most `most` targets of each group."""

    groups: Ints
    """Shape (nodes,), by number: the node's group, or -1 if it has none and so is not capped."""
    most: int
    longest: int
    """The longest list that the targets allow."""

    @classmethod
    def of(cls, groups: Ints, most: int, is_target: Flags) -> "Cap":
        """Returns the cap. Both arrays are by number."""
        ungrouped, *sizes = np.bincount(groups[is_target] + 1, minlength=1)
        return cls(groups, most, int(ungrouped + np.minimum(sizes, most).sum()))


def capped_lists(
    lists_of: Callable[[SearchSpec, Ints], Lists],
    cap: Cap,
    spec: SearchSpec,
    sources: Ints,
    places: Ints,
) -> Lists:
    """Yields each source's best targets under the cap, exactly: the next best move up.

    `lists_of` gives uncapped lists. A source whose list falls short is searched again, deeper,
    until it has no more candidates. `places` is by number.
    """
    keep, depth = min(spec.keep, cap.longest), _FIRST_DEPTH * spec.keep
    counts = np.zeros(cap.groups.max(initial=0) + 1, np.int64)
    while len(sources) and keep:
        depth, again = min(depth, len(cap.groups)), [sources[:0]]
        for kept, is_filled in lists_of(spec._replace(keep=depth), sources):
            ranks = np.zeros(len(kept.src), np.int32)
            _rank_within_cap(kept.rank, cap.groups[kept.dst], cap.most, keep, counts, ranks)
            is_short = ~np.isin(kept.src, kept.src[ranks == keep])
            unfinished = kept.src[is_short & (kept.rank == depth)]
            again.append(places[unfinished])
            rows = (ranks > 0) & ~np.isin(kept.src, unfinished)
            yield kept._replace(rank=ranks).only(rows), is_filled[rows]
        sources, depth = np.sort(np.concatenate(again)), _DEEPER * depth


@entry
def _rank_within_cap(old: Ints, groups: Ints, most: int, keep: int, counts: Ints, new: Ints) -> int:
    """Gives each row its `new` rank, or 0 if it is dropped. A list's `old` ranks start at 1."""
    first = size = 0
    for position in range(len(old) + 1):
        if position == len(old) or old[position] == 1:
            for group in groups[first:position]:
                counts[max(group, 0)] = 0
            first, size = position, 0
        if position < len(old) and size < keep:
            group = groups[position]
            if group < 0 or counts[group] < most:
                counts[max(group, 0)] += group >= 0
                new[position] = size = size + 1
    return 0
