"""The state of one source's search: which scores still matter, and where a scored target goes."""

from typing import NamedTuple

import numpy as np

from pe_spark._base.arrays import Array, Floats, Ints
from pe_spark._base.native import compiled, inlined
from pe_spark._graph.csr import Csr, row
from pe_spark._kernel.path_search.heap import Heap, floor_of, push
from pe_spark._kernel.path_search.spec import SOURCE, TARGET, ScoreTally, SearchSpec
from pe_spark._kernel.path_search.terms import Terms, finish


class Source(NamedTuple):
    """One source, with the range of its targets and the heap and tally that receive them."""

    node: int
    """The source's place."""
    keep_below: int
    """Only targets before this place may be kept."""
    tally_below: int
    """Only targets before this place are counted in the tally."""
    end: int
    """The larger of the two limits. No target from this place on matters."""
    spec: SearchSpec
    best: Heap
    """The pairs kept so far. A key packs the numbers of a pair's two nodes."""
    tally: ScoreTally


@inlined
def source_at(csr: Csr, spec: SearchSpec, best: Heap, tally: ScoreTally, a: int) -> Source:
    """Returns the state for a search from the place `a`.

    Its targets are the contenders. Where every pair is wanted once, they are only those before `a`.
    """
    keep_below = tally_below = 0
    if spec.keep and spec.roles[a] & SOURCE:
        keep_below = min(a, csr.contenders) if spec.once and spec.unrestricted else csr.contenders
    if len(tally.cuts):
        tally_below = min(a, csr.contenders) if tally.once else csr.contenders
    return Source(a, keep_below, tally_below, max(keep_below, tally_below), spec, best, tally)


@inlined
def floor_from(source: Source, b: int) -> float:
    """Returns the score below which no target from the place `b` on is kept or tallied."""
    floor = floor_of(source.best) if b < source.keep_below else np.inf
    return min(floor, source.tally.cuts[0]) if b < source.tally_below else floor


@inlined
def offer(csr: Csr, terms: Terms, source: Source, b: int, score: float, ends: float) -> None:
    """Counts a scored target in the tally, and passes it to `keep`, as far as each applies to it.

    `ends` is the term from the degrees of the source and of b.
    """
    if b < source.tally_below:
        # The caller counts every pair as pathless; move this one to its true bin.
        source.tally.bins[_bin_of(source.tally.cuts, score)] += 1
        source.tally.bins[_bin_of(source.tally.cuts, finish(terms, 0.0, 0.0, ends))] -= 1
    if b < source.keep_below:
        keep(csr, source, b, score)


@inlined
def keep(csr: Csr, source: Source, b: int, score: float) -> None:
    """Pushes the pair of the source and b to the heap, unless its score is below the floor.

    With `spec.once`, a pair that qualifies in both directions is kept only from its node at the
    later place, and is stored with the smaller number first.
    """
    a, roles = source.node, source.spec.roles
    if score < floor_of(source.best):
        return
    src, dst = csr.numbers[a], csr.numbers[b]
    if source.spec.once and roles[b] & SOURCE and roles[a] & TARGET:
        if b > a:
            return
        src, dst = min(src, dst), max(src, dst)
    push(source.best, score, np.int64(src) << 32 | dst)


@compiled
def barred_for(source: Source) -> Ints:
    """Returns the places of the source's barred targets, ascending."""
    offsets, targets = source.spec.barred
    return targets[offsets[source.node] : offsets[source.node + 1]] if len(offsets) else targets


@inlined
def strike_out(csr: Csr, source: Source, sums: Array, end: int, value: float) -> None:
    """Sets `sums` to `value` for the source, its neighbours and its barred targets.

    Those nodes are no candidates. `sums` goes by place, and places from `end` on are left alone.
    """
    if source.node < end:
        sums[source.node] = value
    for struck in (row(csr.out, source.node), barred_for(source)):
        for b in struck:
            if b >= end:
                break
            sums[np.uint32(b)] = value


@compiled
def _bin_of(cuts: Floats, score: float) -> int:
    """Returns the bin of one score, as `histogram.bins_of` does for many."""
    if score < cuts[0]:
        return 0
    low, size = 0, len(cuts)
    while size > 1:
        half = size >> 1
        low += half * (cuts[np.uint64(low + half)] <= score)
        size -= half
    return 2 * low + (1 if cuts[low] == score else 2)
