"""What an engine must tell about one split. Every answer is small, whatever the graph's size.

Nodes are named by position: their place in the order of falling training degree, then of id.
"""

from typing import NamedTuple, Protocol

from pe_spark._core.arrays import Flags, Floats, Ints
from pe_spark._core.graph.degrees import DegreeClasses


class Survey(NamedTuple):
    """Per index, from one pass over the paths."""

    moves: list[Floats]
    """For each bin, the candidates that score into it less those whose pathless score is in it."""
    recall: Floats
    mrr: Floats


class Trial(Protocol):
    classes: DegreeClasses
    """Of the training graph. Class 0 holds the nodes that have only test links."""
    test_links: int
    cold_links: int
    """Test links that touch a node with no training link."""

    def reachable_pairs(self) -> float:
        """An upper bound on the unordered pairs that a counted path joins."""

    def linked_classes(self) -> Floats:
        """Training links by the degree classes of their ends, half in each direction."""

    def best_test_scores(self, most: int) -> list[tuple[Floats, Ints]]:
        """Per index, the `most` highest distinct scores of test links, ascending, with counts."""

    def test_sample(self, most: int) -> tuple[Ints, Ints]:
        """The test links of lowest fingerprint, in that order."""

    def score(self, a: Ints, b: Ints) -> tuple[Floats, Flags]:
        """The pairs' scores per index, and whether each is a training or test link."""

    def survey(self, cuts: list[Floats], top_k: int) -> Survey:
        """Bin 0 is left incomplete: the caller works it out from the others."""

    def hits(self, k: int) -> Floats | None:
        """Per index, the share of test links above the k-th best negative, if any are given."""
