"""Finds each source's nearest targets by the cosine of sparse vectors, without trying all pairs.

Nodes and features are a two-sided graph, and a source reaches its candidates through its features.
It takes them from the rarest to the commonest, and stops following them once the rest are too light
to matter: by Cauchy and Schwarz, the features from some point on add at most the product of the two
vectors' *tails*, the lengths of those parts. Targets with the same vector share one *profile*.

With a budget, a source follows about that many entries, and then scores the targets that look best.
With or without one, every score that is kept is exact.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from pe_spark._base.arrays import Floats, Ints
from pe_spark._base.native import compiled, entry, prefetch, widened
from pe_spark._graph.csr import Csr
from pe_spark._graph.hashing import SPARKS_SEED, hash_word
from pe_spark._graph.links import packed, unpacked
from pe_spark._graph.vectors import Vectors
from pe_spark._kernel.path_search.allowed import is_allowed
from pe_spark._kernel.path_search.heap import Heap, drain, floor_of, push
from pe_spark._kernel.path_search.search import BestTargets
from pe_spark._kernel.path_search.spec import EXACT, SearchSpec
from pe_spark._tasks.sorting import firsts

_LEVELS = 8
"""A profile's tail is stored at this many features."""
_TAIL_SHARE = 0.35
"""A source stops following whole lists once its squared tail is below this share of the floor."""
_REACHED, _SCORED = np.float32(4), np.float32(-1000)
"""Added to a profile's sum when it is first reached, and put in its place once it is scored."""
_SLACK = 1e-4
"""A margin for the rounding of sums in single precision."""
_SHORTLISTED_PER_KEPT = 8
_ROWS_AT_ONCE, _SOURCES_AT_ONCE = 1 << 17, 1 << 10


class Postings(NamedTuple):
    """For each feature, the profiles that have it."""

    members: Ints
    """The targets' numbers, profile by profile and ascending within each."""
    member_offsets: Ints
    """Shape (profiles + 1,): where each profile's targets begin in `members`."""
    offsets: Ints
    """Shape (features + 1,): where each feature's entries begin in the next three arrays."""
    profiles: Ints
    values: Floats
    tails: Floats
    """The profile's tail from this feature on. It falls within each feature's entries."""
    levels: Ints
    """Shape (`_LEVELS`,): features, ascending from 0."""
    level_tails: Floats
    """Shape (`_LEVELS`, profiles): each profile's tail from each of those features on."""

    @classmethod
    def of(cls, vectors: Vectors, targets: Ints) -> "Postings":
        """Returns the postings of the targets, which are ascending numbers."""
        # Like twins in a graph, vectors count as equal if their 64-bit hashes are.
        hashes = np.zeros(len(targets), np.int64)
        _hash_rows(vectors, vectors.values.view(np.int32), targets.astype(np.int64), hashes)
        order = np.argsort(hashes, kind="stable")
        members, starts = targets[order].astype(np.int32), np.flatnonzero(firsts(hashes[order]))
        rows = vectors.matrix()[members[starts]]
        offsets = np.append(0, np.cumsum(np.bincount(rows.indices, minlength=rows.shape[1])))
        levels = offsets.searchsorted(offsets[-1] * np.arange(_LEVELS) // _LEVELS, "right") - 1
        levels[0] = 0
        tails, level_tails = np.empty_like(rows.data), np.zeros((_LEVELS, len(starts)), np.float32)
        features = rows.indices.astype(np.int32, copy=False)
        _fill_tails(rows.indptr.astype(np.int64), features, rows.data, levels, tails, level_tails)
        # The bits of positive floats are in the order of their values.
        order = np.argsort(packed(features, 2**31 - 1 - tails.view(np.int32)), kind="stable")
        profiles = np.repeat(np.arange(len(starts), dtype=np.int32), np.diff(rows.indptr))
        by_entry = profiles[order], rows.data[order], tails[order]
        return cls(
            members, np.append(starts, len(members)), offsets, *by_entry, levels, level_tails
        )


class _Scratch(NamedTuple):
    """One thread's arrays. `own` and `sums` are zero between sources."""

    own: Floats
    """Shape (features,): the source's vector."""
    sums: Floats
    """Shape (profiles,): `_REACHED` plus the part of the cosine found so far, or `_SCORED`."""
    reached: Ints
    best: Heap
    shortlist: Heap


class _Search(NamedTuple):
    """What every source's search reads."""

    csr: Csr
    places: Ints
    vectors: Vectors
    postings: Postings
    spec: SearchSpec


def sparse_nearest(
    csr: Csr, places: Ints, vectors: Vectors, postings: Postings, spec: SearchSpec, sources: Ints
) -> Iterator[BestTargets]:
    """Yields, in chunks, the `spec.keep` allowed targets of highest positive cosine to each source.

    `sources` are numbers, and `places` gives each number's place in `csr`. Only the sparse parts of
    the vectors count.
    """
    profiles = len(postings.member_offsets) - 1
    shortlist = Heap.of(min(_SHORTLISTED_PER_KEPT * spec.keep, profiles + 1))
    sums, reached = np.zeros(profiles, np.float32), np.zeros(profiles + 1, np.int32)
    scratch = _Scratch(
        np.zeros(len(vectors.groups), np.float32), sums, reached, Heap.of(spec.keep), shortlist
    )
    step = min(max(_ROWS_AT_ONCE // spec.keep, 1), _SOURCES_AT_ONCE)
    for first in range(0, len(sources), step):
        some = sources[first : first + step].astype(np.int64)
        out = Heap.of(len(some) * spec.keep)
        ranks = np.empty(len(out.keys), np.int32)
        size = _search(_Search(csr, places, vectors, postings, spec), scratch, some, out, ranks)
        yield BestTargets(*unpacked(out.keys[:size]), out.scores[:size], ranks[:size])


@entry
def _hash_rows(vectors: Vectors, bits: Ints, rows: Ints, hashes: Ints) -> int:
    """Fills `hashes` with one for each row's sparse part. `bits` is the values, as integers."""
    for position, row in enumerate(rows):
        state = SPARKS_SEED
        for at in range(vectors.offsets[row], vectors.offsets[row + 1]):
            word = np.int64(vectors.features[at]) << 32 | np.int64(np.uint32(bits[at]))
            state = hash_word(np.uint64(word), state)
        hashes[position] = state
    return 0


@entry
def _fill_tails(
    offsets: Ints, features: Ints, values: Floats, levels: Ints, tails: Floats, level_tails: Floats
) -> int:
    """Fills `tails` with each row's tail from each of its entries, and fills `level_tails`."""
    for row in range(len(offsets) - 1):
        squares = 0.0
        for at in range(offsets[row + 1] - 1, offsets[row] - 1, -1):
            squares += np.float64(values[at]) * values[at]
            tails[at] = np.sqrt(squares)
            for level in range(_LEVELS):
                if levels[level] <= features[at]:
                    level_tails[level, row] = tails[at]
    return 0


@entry
def _search(search: _Search, scratch: _Scratch, sources: Ints, out: Heap, ranks: Ints) -> int:
    """Appends each source's list to the plain arrays of `out`. Returns the number of rows."""
    size, vectors = 0, search.vectors
    for a in sources:
        entries = range(vectors.offsets[a], vectors.offsets[a + 1])
        for at in entries:
            scratch.own[vectors.features[at]] = vectors.values[at]
        reached = _search_from(search, scratch, a)
        for profile in scratch.reached[:reached]:
            scratch.sums[np.uint32(profile)] = 0
        for at in entries:
            scratch.own[vectors.features[at]] = 0
        kept = drain(scratch.best, out.scores[size:], out.keys[size:])
        for position in range(kept):
            ranks[size + position] = position + 1
        size += kept
    return size


@compiled
def _search_from(search: _Search, scratch: _Scratch, a: int) -> int:
    """Keeps the source's best targets in its heap. Returns how many profiles it reached."""
    vectors, postings, budget = search.vectors, search.postings, search.spec.budget
    sums, best, reached, steps = scratch.sums, scratch.best, 0, 0
    at, stop, squared_tail = vectors.offsets[a], vectors.offsets[a + 1], 0.0
    for value in vectors.values[at:stop]:
        squared_tail += np.float64(value) * value

    bar = _REACHED
    while at < stop and squared_tail >= _TAIL_SHARE * floor_of(best):
        feature, value = vectors.features[at], vectors.values[at]
        first, last = postings.offsets[feature], postings.offsets[feature + 1]
        for posting in range(first, last):
            if budget != EXACT and steps + posting - first > budget and bar > _REACHED:
                _score_likeliest(search, scratch, a, reached)
                return reached
            profile = np.uint32(postings.profiles[np.uint64(posting)])
            prefetch(sums, postings.profiles[np.uint64(min(posting + 24, last - 1))])
            before = sums[profile]
            scratch.reached[np.uint32(reached)] = profile
            reached += before == 0
            sums[profile] = after = (before if before else _REACHED) + value * postings.values[
                np.uint64(posting)
            ]
            if after >= bar:
                # Scoring the leaders at once gives a floor early.
                _score(search, scratch, a, widened(profile))
                bar = _REACHED + np.float32(max(floor_of(best), 0.0))
        steps += last - first
        squared_tail -= np.float64(value) * value
        at += 1

    # A profile that was reached may gain the product of the tails.
    tail, level = np.sqrt(max(squared_tail, 0.0)), 0
    while at < stop and level + 1 < _LEVELS and postings.levels[level + 1] <= vectors.features[at]:
        level += 1
    tails = postings.level_tails[level]
    for position in range(reached):
        profile = np.uint32(scratch.reached[position])
        prefetch(tails, scratch.reached[min(position + 24, reached - 1)])
        most = sums[profile] - _REACHED + tail * tails[profile] + _SLACK
        if most > 0 and most >= floor_of(best):
            _score(search, scratch, a, widened(profile))

    # Any other shares only features of the tail, and is met at the first of them.
    for rest in range(at, stop):
        feature, tail = vectors.features[rest], np.sqrt(max(squared_tail, 0.0))
        for posting in range(postings.offsets[feature], postings.offsets[feature + 1]):
            steps += 1
            if tail * postings.tails[posting] + _SLACK < floor_of(best) or (
                budget != EXACT and steps > budget
            ):
                break
            profile = np.uint32(postings.profiles[posting])
            if not sums[profile]:
                scratch.reached[reached] = profile
                reached += 1
                _score(search, scratch, a, widened(profile))
        squared_tail -= np.float64(vectors.values[rest]) * vectors.values[rest]
    return reached


@compiled
def _score_likeliest(search: _Search, scratch: _Scratch, a: int, reached: int) -> None:
    """Scores the unscored profiles whose sums are highest, among the first `reached`."""
    shortlist = scratch.shortlist
    for profile in scratch.reached[:reached]:
        found = scratch.sums[np.uint32(profile)]
        if found > 0 and found >= floor_of(shortlist):
            push(shortlist, np.float64(found), widened(profile))
    for likely in shortlist.keys[: shortlist.size[0]]:
        _score(search, scratch, a, likely)
    shortlist.size[0] = 0


@compiled
def _score(search: _Search, scratch: _Scratch, a: int, profile: int) -> None:
    """Computes a profile's cosine as `vectors.cosine` does, and offers its targets to the heap."""
    vectors, postings, total, offered = search.vectors, search.postings, 0.0, 0
    members = postings.members[
        postings.member_offsets[profile] : postings.member_offsets[profile + 1]
    ]
    scratch.sums[profile] = _SCORED
    for at in range(vectors.offsets[members[0]], vectors.offsets[members[0] + 1]):
        total += np.float64(scratch.own[np.uint32(vectors.features[at])]) * vectors.values[at]
    total = min(total, 1.0)
    if total > 0 and total >= floor_of(scratch.best):
        for b in members:
            if offered == search.spec.keep:
                break
            if is_allowed(
                search.csr, search.spec, widened(search.places[a]), widened(search.places[b])
            ):
                push(scratch.best, total, a << 32 | b)
                offered += 1
