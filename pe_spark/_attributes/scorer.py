"""The index `content`: the cosine of two nodes' attributes. Candidates have a positive one."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from pe_spark._attributes.dense_search import Clusters, compare_all
from pe_spark._attributes.sparse_search import Postings, sparse_nearest
from pe_spark._base.arrays import Flags, Floats, Ints
from pe_spark._graph.csr import Csr
from pe_spark._graph.ids import UNKNOWN
from pe_spark._graph.links import packed, unpacked
from pe_spark._graph.vectors import Vectors
from pe_spark._kernel.path_search.allowed import allowed
from pe_spark._kernel.path_search.search import BestTargets
from pe_spark._kernel.path_search.spec import EXACT, SOURCE, TARGET, ScoreTally, SearchSpec
from pe_spark._kernel.scorers.ranking import NOTHING, few_at_a_time, joined, ranked
from pe_spark._tasks.sorting import distinct

ALL_COMPARED_UP_TO = 20_000
"""Up to this many dense vectors, even an approximate search compares them all."""
_ROUNDING = 1e-5
"""The most by which a cosine in single precision is off."""
_PAIRS_AT_ONCE = 1 << 18
_FIRST_DEPTH, _DEEPER = 16, 4
_PROPOSED_PER_KEPT = 3
"""Where vectors have both parts, an approximate search takes this many from each for every row."""


class _Targets(NamedTuple):
    """The targets on one side, as each kind of search reads them."""

    numbers: Ints
    postings: Postings | None
    clusters: Clusters | None


class ContentScorer(NamedTuple):
    """A `Scorer` for the index `content`."""

    csr: Csr
    places: Ints
    """Shape (nodes + 1,), by number: the place in `csr`."""
    vectors: Vectors
    """By number."""
    is_present: Flags
    """Shape (nodes,), by number: whether the node has any attribute."""
    first_right: int
    """The number of the first node of the right side if lists cross the sides, and otherwise 0."""
    targets: tuple[_Targets, ...]
    """For the sources before `first_right`, and for the others."""

    @classmethod
    def of(
        cls, vectors: Vectors, csr: Csr, first_right: int, roles: Ints | None = None
    ) -> "ContentScorer":
        """Returns the scorer. `roles`, as in `SearchSpec`, may limit the targets to prepare for."""
        places, is_present = csr.places(), vectors.is_present()
        is_target = is_present if roles is None else is_present & (roles[places[:-1]] & TARGET > 0)
        numbers = np.flatnonzero(is_target)
        right = numbers[numbers >= first_right] if first_right else numbers[:0]
        others = numbers[numbers < first_right] if first_right else numbers

        def prepared(own: Ints) -> _Targets:
            is_sparse = len(vectors.features) and len(own) and not vectors.dense.shape[1]
            return _Targets(own, Postings.of(vectors, own) if is_sparse else None, None)

        return cls(
            csr, places, vectors, is_present, first_right, (prepared(right), prepared(others))
        )

    def with_clusters(self) -> "ContentScorer":
        """Returns this scorer, prepared for an approximate search among many dense vectors."""

        def clustered(own: _Targets) -> _Targets:
            vectors, numbers = self.vectors, own.numbers
            if not vectors.dense.shape[1] or len(numbers) <= ALL_COMPARED_UP_TO:
                return own
            postings = Postings.of(vectors, numbers) if len(vectors.features) else None
            return _Targets(numbers, postings, Clusters.of(vectors, numbers))

        return self._replace(targets=tuple(map(clustered, self.targets)))

    def best(
        self, spec: SearchSpec, sources: Ints, tally: ScoreTally | None = None
    ) -> Iterator[BestTargets]:
        """Returns the kept candidates, in chunks. `tally` is not filled."""
        if spec.pooled:
            return iter([self._best_of_all(spec, sources)])
        return (self._once(spec, kept) for kept in self._lists(spec, sources))

    def pairs(self, a: Ints, b: Ints) -> Floats:
        """Returns the cosine of each pair of places. It is 0 for a node without attributes."""
        return self.vectors.cosines(self.csr.numbers_at(a), self.csr.numbers_at(b))

    def for_budget(self, budget: int) -> "ContentScorer":
        """Returns this scorer, which serves any budget."""
        return self

    def _once(self, spec: SearchSpec, kept: BestTargets) -> BestTargets:
        """Returns the rows without those that `spec.once` leaves to the other end's list."""
        if not spec.once:
            return kept
        of_src, of_dst = (spec.roles[self.places[end]] for end in (kept.src, kept.dst))
        return kept.only((kept.src < kept.dst) | (of_dst & SOURCE == 0) | (of_src & TARGET == 0))

    def _best_of_all(self, spec: SearchSpec, sources: Ints) -> BestTargets:
        """Returns the best pairs of all sources, from short lists that grow as needed."""
        best, done, depth = NOTHING, 0, min(_FIRST_DEPTH, spec.keep)
        while len(sources) and done < depth:
            lasts = []
            for kept in self._lists(spec._replace(keep=depth), sources):
                lasts.append(kept.only(kept.rank == depth))
                both = joined([best, self._once(spec, kept.only(kept.rank > done))])
                best = ranked(both.src, both.dst, both.score, spec.keep, pooled=True)
            last, floor = joined(lasts), best.score[-1] if len(best.src) == spec.keep else 0.0
            sources = self.places[last.src[last.score >= floor]]
            done, depth = depth, min(_DEEPER * depth, spec.keep, self.csr.nodes)
        return best

    def _lists(self, spec: SearchSpec, sources: Ints) -> Iterator[BestTargets]:
        """Yields each source's own best targets."""
        for some in few_at_a_time(spec, sources, _PAIRS_AT_ONCE // max(spec.keep, 1)):
            numbers = self.csr.numbers[some]
            numbers = numbers[self.is_present[numbers]]
            is_before = numbers < self.first_right
            for own, targets in zip(
                (numbers[is_before], numbers[~is_before]), self.targets, strict=True
            ):
                if not len(own) or not len(targets.numbers):
                    continue
                if self.vectors.dense.shape[1]:
                    yield self._with_dense_parts(spec, own, targets)
                else:
                    yield from self._by_features(spec, own, targets)

    def _by_features(
        self, spec: SearchSpec, sources: Ints, targets: _Targets
    ) -> Iterator[BestTargets]:
        if targets.postings is not None:
            yield from sparse_nearest(
                self.csr, self.places, self.vectors, targets.postings, spec, sources
            )

    def _with_dense_parts(self, spec: SearchSpec, sources: Ints, targets: _Targets) -> BestTargets:
        """Returns the lists of these numbers. One that proves too short is searched deeper."""
        clusters = None if spec.budget == EXACT else targets.clusters
        by_features, count, lists = NOTHING, 2 * spec.keep + 1, []
        if clusters and targets.postings:
            count = _PROPOSED_PER_KEPT * spec.keep
            by_features = joined(self._by_features(spec._replace(keep=count), sources, targets))
        waiting = [(sources, count)]
        while waiting:
            own, count = waiting.pop()
            if len(own) > 1 and len(own) * count > 4 * _PAIRS_AT_ONCE:
                waiting += [(half, count) for half in np.array_split(own, 2)]
                continue
            if clusters:
                nearest = clusters.nearest(self.vectors, own, count, spec.budget)
            else:
                nearest = compare_all(self.vectors, targets.numbers, own, count)
            a, b = np.repeat(own, nearest.targets.shape[1]), nearest.targets.ravel()
            others = by_features.only(np.isin(by_features.src, own))
            kept = self._ranked(spec, packed(a, b)[b != UNKNOWN], packed(others.src, others.dst))

            # A target that was left out may yet fill a list, or tie with its last row.
            floors = np.zeros(self.csr.nodes)
            floors[kept.src[kept.rank == spec.keep]] = kept.score[kept.rank == spec.keep]
            is_open = nearest.cosines.min(axis=1) > np.where(
                floors[own] > 0, floors[own] - _ROUNDING, 0
            )
            if clusters:
                is_open &= floors[own] == 0
            deeper = own[is_open] if count < len(targets.numbers) else own[:0]
            lists.append(kept.only(~np.isin(kept.src, deeper)))
            if len(deeper):
                waiting.append((deeper, _DEEPER * count))
        return joined(lists)

    def _ranked(self, spec: SearchSpec, *keys: Ints) -> BestTargets:
        """Returns the lists that these pairs of numbers make, by their exact cosines."""
        a, b = unpacked(distinct(*keys))
        scores = self.vectors.cosines(a, b)
        is_kept = (scores > 0) & allowed(self.csr, spec, self.places[a], self.places[b])
        return ranked(a[is_kept], b[is_kept], scores[is_kept], spec.keep)
