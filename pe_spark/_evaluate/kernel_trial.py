"""One split on the kernel engine, either inside one task or spread over many."""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from pe_spark._core.arrays import Flags, Floats, Ints
from pe_spark._engine.kernel.csr import build_csr, read_only
from pe_spark._engine.kernel.engine import by_falling_work
from pe_spark._engine.kernel.state import SOURCE, TARGET, Goal, new_tally
from pe_spark._engine.kernel.terms import tabulate
from pe_spark._engine.kernel.worker import Cargo, Worker
from pe_spark._evaluate.trial import Survey
from pe_spark._indices import Index

Work = Callable[[Worker, slice], Any]
"""A step's work on one share of its pairs or sources."""
Spread = Callable[[Cargo], Callable[[Work], list[Any]]]
"""Given the cargo, a function that runs all shares of a step and returns their results."""


def in_this_process(cargo: Cargo) -> Callable[[Work], list[Any]]:
    worker = Worker(cargo)
    return lambda work: [work(worker, slice(0, None, 1))]


class Links(NamedTuple):
    """All links, training and test, as in `LocalGraph`."""

    nodes: int
    a: Ints
    b: Ints
    fingerprints: Ints
    is_test: Flags | None
    negatives: Ints | None
    """The two ends of the given negative pairs, -1 for one outside the graph."""


class KernelTrial:
    def __init__(
        self, links: Links, is_test: Flags, indices: Sequence[Index], spread: Spread
    ) -> None:
        self._links = links
        self._train = links.a[~is_test], links.b[~is_test]
        self._csr, self.classes = build_csr(*self._train, links.nodes)
        self._positions = np.append(self._csr.positions(), -1)
        order = np.argsort(links.fingerprints[is_test], kind="stable")
        self._test_by_id = np.array([links.a[is_test], links.b[is_test]], np.int64)[:, order]
        self._test = self._positions[self._test_by_id]
        self.test_links = int(is_test.sum())
        self.cold_links = int((self._csr.degrees[self._test] == 0).any(axis=0).sum())

        self._paths = self._csr.paths_from(max(index.length for index in indices))
        roles = np.full(links.nodes, TARGET, np.int8)
        roles[self._test.ravel()] |= SOURCE
        sources = by_falling_work(np.arange(self.classes.linked_nodes), self._paths)
        terms = tabulate(indices, self._csr, self.classes)
        self._run = spread(Cargo(self._csr, terms, Goal(read_only(roles), keep=0), sources))

    def reachable_pairs(self) -> float:
        return float(np.minimum(self._paths, self.classes.linked_nodes).sum() / 2)

    def linked_classes(self) -> Floats:
        size = len(self.classes.degrees)
        a, b = (
            self._csr.degree_class[self._positions[end]].astype(np.int64) for end in self._train
        )
        counts = np.bincount(a * size + b, minlength=size * size).reshape(size, size)
        return (counts + counts.T) / 2

    @cached_property
    def _test_scores(self) -> Floats:
        return self._scores(*self._test)

    def best_test_scores(self, most: int) -> list[tuple[Floats, Ints]]:
        distinct = (np.unique(scores, return_counts=True) for scores in self._test_scores)
        return [(values[-most:], counts[-most:]) for values, counts in distinct]

    def test_sample(self, most: int) -> tuple[Ints, Ints]:
        return self._test[0, :most], self._test[1, :most]

    def score(self, a: Ints, b: Ints) -> tuple[Floats, Flags]:
        x, y = self._csr.id_rank[a], self._csr.id_rank[b]
        links = _keys(self._links.a, self._links.b)
        return self._scores(a, b), _contains(links, _keys(np.minimum(x, y), np.maximum(x, y)))

    def _scores(self, a: Ints, b: Ints) -> Floats:
        parts = self._run(lambda worker, share: worker.score(a[share], b[share]))
        scores = np.empty((len(parts[0]), len(a)))
        for share, part in enumerate(parts):
            scores[:, share :: len(parts)] = part
        return scores

    def survey(self, cuts: list[Floats], top_k: int) -> Survey:
        a, b = self._test_by_id
        arcs = np.sort(np.concatenate([_keys(a, b), _keys(b, a)]))
        parts = self._run(lambda worker, share: _survey(worker, share, cuts, top_k, arcs))
        moves, recall, mrr = (np.sum(values, axis=0) for values in zip(*parts, strict=True))
        nodes = len(np.unique(self._test))
        return Survey(list(moves), recall / nodes, mrr / nodes)

    def hits(self, k: int) -> Floats | None:
        if self._links.negatives is None:
            return None
        negative = np.sort(self._scores(*self._positions[self._links.negatives]), axis=1)
        if negative.shape[1] < k:
            return np.ones(len(negative))
        return np.asarray((self._test_scores > negative[:, -k, None]).mean(axis=1))


def _survey(
    worker: Worker, share: slice, cuts: list[Floats], top_k: int, test_arcs: Ints
) -> Survey:
    """With recall and reciprocal rank summed over the share's nodes, not yet averaged."""
    cargo, tally = worker.cargo, new_tally(cuts)
    goal = cargo.goal._replace(keep=min(top_k, cargo.csr.nodes))
    test_degrees = np.bincount(test_arcs >> 32, minlength=cargo.csr.nodes)
    recall, mrr = np.zeros(len(cuts)), np.zeros(len(cuts))
    for by_index in worker.searcher.run(cargo.sources[share], goal, tally):
        for k, kept in enumerate(by_index):
            hit = _contains(test_arcs, _keys(kept.src, kept.dst))
            recall[k] += (1 / test_degrees[kept.src[hit]]).sum()
            _, firsts = np.unique(kept.src[hit], return_index=True)
            mrr[k] += (1 / kept.rank[hit][firsts]).sum()
    return Survey(list(tally.bins.astype(float)), recall, mrr)


def _keys(a: Ints, b: Ints) -> Ints:
    return a.astype(np.int64) << 32 | b


def _contains(ascending: Ints, keys: Ints) -> Flags:
    return np.asarray(
        ascending[np.minimum(np.searchsorted(ascending, keys), len(ascending) - 1)] == keys
    )
