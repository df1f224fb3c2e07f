"""What an engine must tell about one split. Every answer is small, whatever the graph's size."""

import logging
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple, Protocol

import numpy as np

from pe_spark._core.arrays import Flags, Floats, Ints
from pe_spark._core.errors import InputError
from pe_spark._core.graph.degrees import Degrees
from pe_spark._core.graph.kind import Kind

log = logging.getLogger(__name__)


class Pool(NamedTuple):
    """The nodes at which a pair can start, or end.

    A node's *position* is its place in the order of falling training degree, then of id.
    """

    sizes: Ints
    """By degree class. Class 0 holds the nodes with no training link."""

    @property
    def first_positions(self) -> Ints:
        return np.asarray(self.sizes.sum() - np.cumsum(self.sizes))

    def classes_at(self, positions: Ints) -> Ints:
        return np.searchsorted(-self.first_positions, -positions)


class Outline(NamedTuple):
    kind: Kind
    degrees: Degrees
    """Of the training graph."""
    starts: Pool
    ends: Pool
    test_links: int
    cold_links: int
    """Test links that touch a node with no training link."""
    asking_nodes: int
    """Those that get suggestions and have a test link, or the sample of them."""
    reachable_pairs: float
    """An upper bound on the pairs that a counted path joins."""


Hits = Counter[tuple[int, int, bool]]
"""Suggestions that are test links, by their node's test links, their rank, and being its first."""


class Best(NamedTuple):
    """The graph's best pairs."""

    scores: Floats
    keys: Ints
    is_test: Flags

    @classmethod
    def of(cls, parts: Sequence["Best"], top: int) -> "Best":
        scores, keys, is_test = map(np.concatenate, zip(*parts, strict=True))
        order = np.lexsort((keys, -scores))[:top]
        return cls(scores[order], keys[order], is_test[order])


class Survey(NamedTuple):
    """From one pass over the paths of one index."""

    moves: Ints
    """For each bin, the candidates that score into it less those whose pathless score is in it."""
    hits: Hits
    best: Best | None = None
    """What the ranker has in place of `moves`."""


class Trial(Protocol):
    """Lists and the rows of arrays go by index. An unordered pair starts at its lower degree."""

    @property
    def outline(self) -> Outline: ...

    def taken_classes(self) -> Ints:
        """Training arcs from a start to an end, and nodes paired with themselves, by classes."""

    def best_test_scores(self, most: int) -> list[tuple[Floats, Ints]]:
        """The `most` highest distinct scores of test links, ascending, with their counts."""

    def test_sample(self, most: int) -> tuple[Ints, Ints]:
        """The positions of the test links of lowest fingerprint, in that order."""

    def score(self, a: Ints, b: Ints) -> tuple[Floats, Flags]:
        """The scores between positions, and whether each pair is a link or one node twice."""

    def survey(self, cuts: list[Floats], top_k: int, top: int) -> list[Survey]:
        """Bin 0 is left incomplete: the caller works it out from the others.

        With no cuts and a `top` of 0, only the hits are found.
        """

    def bin_negatives(self, cuts: list[Floats]) -> list[Ints]:
        """How many of the given negatives score into each bin."""


def check_negatives(count: int, hits: int) -> None:
    if not count:
        raise InputError("--negatives lists no pairs.")
    if count < hits:
        log.warning(f"With only {count} negatives, Hits@{hits} is 1 by definition.")
