"""Defines what an engine must report about one split. No answer holds the graph itself."""

from collections.abc import Sequence
from typing import NamedTuple, Protocol

import numpy as np

from pe_spark._base.arrays import Flags, Floats, Ints
from pe_spark._base.errors import InputError
from pe_spark._evaluation.list_metrics import AnswerCounts, ListCounts
from pe_spark._evaluation.own_negatives import OwnRanks
from pe_spark._graph.degrees import Degrees
from pe_spark._graph.kind import Kind
from pe_spark._search.query import Query


class Pool(NamedTuple):
    """The nodes at which a pair can start, or those at which it can end.

    Both engines identify a node of a pool by its *degree rank*, which counts from 0 in the order of
    falling training degree, and then of id. A *degree class* is a position in `Degrees.values`.
    """

    sizes: Ints
    """Shape (classes,): how many nodes each degree class has. Class 0 is that of degree 0."""

    @property
    def first_ranks(self) -> Ints:
        """Shape (classes,): the degree rank of each class's first node."""
        return np.asarray(self.sizes.sum() - np.cumsum(self.sizes))

    def classes_at(self, ranks: Ints) -> Ints:
        """Returns the degree classes of the nodes of these degree ranks."""
        return np.searchsorted(-self.first_ranks, -ranks)


class Outline(NamedTuple):
    """The counts that describe one split. A *cold* node is one with no training link."""

    kind: Kind
    degrees: Degrees
    """The degrees in the training graph."""
    starts: Pool
    ends: Pool
    test_links: int
    cold_nodes: tuple[int, int]
    """How many of the starts are cold, and how many of the ends."""
    cold_tests: tuple[Ints, Ints, Ints]
    """The test links that touch a cold node, as three arrays of one length: the degree class of the
    start, that of the end, and how many such links have those two classes."""
    reachable_pairs: float
    """An upper bound on the number of pairs joined by a path that one of the indices counts."""


class BestPairs(NamedTuple):
    """The best-scoring pairs of the whole graph. Each array has shape (pairs,)."""

    scores: Floats
    keys: Ints
    is_test: Flags

    @classmethod
    def of(cls, parts: Sequence["BestPairs"], top: int) -> "BestPairs":
        """Returns the `top` best pairs of several parts, best first. Ties go to the smaller key."""
        scores, keys, is_test = map(np.concatenate, zip(*parts, strict=True))
        order = np.lexsort((keys, -scores))[:top]
        return cls(scores[order], keys[order], is_test[order])


class Survey(NamedTuple):
    """What one pass over the paths of one index finds."""

    moves: Ints
    """Shape (bins,): the correction to a histogram that counts every pair as if it had no path.
    Each unlinked pair that has a path adds 1 to its score's bin, and takes 1 from that of its score
    without paths."""
    best: BestPairs | None = None
    """For the ranker, which cannot score all pairs: its best pairs, used in place of `moves`."""


class Trial(Protocol):
    """One split on one engine.

    A returned list has one entry for each index, and an array of scores has one row for each. An
    unordered pair is scored from its end of lower degree. For cuts and bins, see `Histogram`.
    """

    @property
    def outline(self) -> Outline:
        """The split's counts."""

    @property
    def answers(self) -> AnswerCounts:
        """How many test links the lists are measured against, counted once for each source."""

    @property
    def has_new_links(self) -> bool:
        """Whether any test link is not in the training graph. Only then are pairs measured."""

    def lists(self, query: Query) -> ListCounts:
        """Returns the hits in the lists that `score` gives for this query on the training links."""

    def linked_pairs_by_class(self) -> Ints:
        """Returns the training arcs and self-pairs, counted by degree class of start and end.

        The shape is (classes, classes). An unordered link counts in both directions, and a
        two-sided graph has no self-pairs.
        """

    def best_test_scores(self, most: int) -> list[tuple[Floats, Ints]]:
        """Returns the `most` highest distinct scores of test links, ascending, and their counts."""

    def test_sample(self, most: int) -> tuple[Ints, Ints]:
        """Returns the degree ranks of the starts, and of the ends, of up to `most` test links.

        They are the links of lowest fingerprint, so both engines take the same sample.
        """

    def score(self, a: Ints, b: Ints) -> tuple[Floats, Flags, Flags]:
        """Returns the scores of pairs of degree ranks, and two arrays of flags by pair.

        The scores have shape (indices, pairs). The first flags mark training links, test links and
        self-pairs, and the second the pairs with a cold end.
        """

    def survey(self, cuts: list[Floats], top: int) -> list[Survey]:
        """Returns each index's survey over its own ascending `cuts`.

        `top` is how many of the ranker's best pairs to keep. Bin 0 is left incomplete, for the
        caller to work out from the total.
        """

    def bin_negatives(self, cuts: list[Floats]) -> list[Ints]:
        """Returns for each index how many distinct given negatives score into each of its bins."""

    def own_ranks(self) -> OwnRanks:
        """Returns where the test links rank among their own negatives."""


def check_negatives(count: int) -> None:
    """Raises InputError if there are no negatives."""
    if not count:
        raise InputError("--negatives lists no pairs.")
