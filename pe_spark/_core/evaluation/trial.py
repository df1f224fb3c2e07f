"""What an engine must tell about one split. Every answer is small, whatever the graph's size."""

import logging
from collections.abc import Sequence
from typing import NamedTuple, Protocol

import numpy as np

from pe_spark._core.arrays import Flags, Floats, Ints
from pe_spark._core.errors import InputError
from pe_spark._core.evaluation.list_metrics import ListCounts
from pe_spark._core.evaluation.own_negatives import OwnRanks
from pe_spark._core.graph.degrees import Degrees
from pe_spark._core.graph.kind import Kind
from pe_spark._core.query import Query

log = logging.getLogger(__name__)


class Pool(NamedTuple):
    """The nodes at which a pair can start, or end.

    Both engines name a node of a pool by its *degree rank*, which counts from 0 in the order of
    falling training degree, and then of id.
    """

    sizes: Ints
    """By degree class. Class 0 holds the nodes with no such arc."""

    @property
    def first_ranks(self) -> Ints:
        """By degree class: the degree rank of its first node."""
        return np.asarray(self.sizes.sum() - np.cumsum(self.sizes))

    def classes_at(self, ranks: Ints) -> Ints:
        """Returns the degree classes of the nodes of these degree ranks."""
        return np.searchsorted(-self.first_ranks, -ranks)


class Outline(NamedTuple):
    """The counts that describe one split. A *cold* node is one with no training link."""

    kind: Kind
    degrees: Degrees
    """Of the training graph."""
    starts: Pool
    ends: Pool
    test_links: int
    cold_nodes: tuple[int, int]
    """Among the starts, and among the ends."""
    cold_tests: tuple[Ints, Ints, Ints]
    """The test links that touch a cold node: their two degree classes, and how many have those."""
    reachable_pairs: float
    """An upper bound on the pairs that a counted path joins."""


class BestPairs(NamedTuple):
    """The graph's best pairs. Each array goes by pair."""

    scores: Floats
    keys: Ints
    is_test: Flags

    @classmethod
    def of(cls, parts: Sequence["BestPairs"], top: int) -> "BestPairs":
        """Returns the `top` best of several parts."""
        scores, keys, is_test = map(np.concatenate, zip(*parts, strict=True))
        order = np.lexsort((keys, -scores))[:top]
        return cls(scores[order], keys[order], is_test[order])


class Survey(NamedTuple):
    """What one pass over the paths of one index finds."""

    moves: Ints
    """For each bin, the candidates that score into it less those whose pathless score is in it."""
    best: BestPairs | None = None
    """What the ranker has in place of `moves`."""


class Trial(Protocol):
    """One split on one engine.

    Lists, and the rows of arrays, go by index. An unordered pair starts at its lower degree.
    """

    @property
    def outline(self) -> Outline:
        """The split's counts."""

    def lists(self, query: Query) -> ListCounts:
        """Returns the hits in the lists that `score` gives for this query on the training links."""

    def taken_classes(self) -> Ints:
        """Returns the training arcs and each node with itself, counted by start and end class."""

    def best_test_scores(self, most: int) -> list[tuple[Floats, Ints]]:
        """Returns the `most` highest distinct scores of test links, ascending, and their counts."""

    def test_sample(self, most: int) -> tuple[Ints, Ints]:
        """Returns the degree ranks of the ends of the test links of lowest fingerprint."""

    def score(self, a: Ints, b: Ints) -> tuple[Floats, Flags, Flags]:
        """Returns for pairs of degree ranks their scores, and flags for links and for cold ends."""

    def survey(self, cuts: list[Floats], top: int) -> list[Survey]:
        """Returns each index's survey. Bin 0 is left incomplete, for the caller to work out."""

    def bin_negatives(self, cuts: list[Floats]) -> list[Ints]:
        """Returns how many of the given negatives score into each bin."""

    def own_ranks(self) -> OwnRanks:
        """Returns where the test links rank among their own negatives."""


def check_negatives(count: int, hits: int) -> None:
    """Raises if there are no negatives, and warns if there are too few for Hits@K."""
    if not count:
        raise InputError("--negatives lists no pairs.")
    if count < hits:
        log.warning(f"With only {count} negatives, Hits@{hits} is 1 by definition.")
