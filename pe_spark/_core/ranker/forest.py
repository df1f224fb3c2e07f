"""Trees as plain data, and their sum over many pairs at once.

The sum is QuickScorer's (Lucchese and others 2015). Each leaf of a tree is a bit. A test that
fails clears the leaves to its left, and the lowest bit left is the leaf reached. No step depends
on another, so the processor takes many pairs at a time.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pe_spark._core.arrays import Array, Floats, Ints
from pe_spark._core.native import entry

MOST_LEAVES = 32
_ALL_LEAVES = 2**MOST_LEAVES - 1
_DE_BRUIJN = 0x077CB531
"""Times a power of two, its top five bits differ for each power."""
_BLOCK = 512


class Branch(NamedTuple):
    feature: int
    threshold: float
    """Values up to this go left."""
    mean: float
    """Of the leaves below, over the pairs that it was fitted on."""
    left: "Tree"
    right: "Tree"


Tree = Branch | float


class Forest(NamedTuple):
    starts: Ints
    """Where each tree's tests begin in the next three arrays."""
    features: Ints
    thresholds: Floats
    survivors: Array
    """The leaves that remain if the test fails."""
    leaves: Floats
    """By tree and `_leaf_slot`."""

    @classmethod
    def of(cls, trees: Sequence[Tree]) -> "Forest":
        tests: list[tuple[int, float, int]] = []
        starts, leaves = [0], np.zeros((len(trees), MOST_LEAVES))

        def lay_out(tree: Tree, values: Floats, first: int) -> int:
            if not isinstance(tree, Branch):
                values[_leaf_slot(first)] = tree
                return first + 1
            middle = lay_out(tree.left, values, first)
            tests.append((tree.feature, tree.threshold, _ALL_LEAVES - 2**middle + 2**first))
            return lay_out(tree.right, values, middle)

        for tree, values in zip(trees, leaves, strict=True):
            lay_out(tree, values, 0)
            starts.append(len(tests))
        features, exact, survivors = np.array(tests).reshape(-1, 3).T
        thresholds = exact.astype(np.float32)
        thresholds = np.where(thresholds > exact, np.nextafter(thresholds, -np.inf), thresholds)
        return cls(
            np.array(starts), features.astype(int), thresholds, survivors.astype(np.uint32), leaves
        )

    def scores(self, matrix: Floats) -> Floats:
        """`matrix` has a row for each feature, in single precision."""
        if self.features.max(initial=0) >= len(matrix):
            raise IndexError("the trees test a feature that the matrix lacks")
        scores = np.zeros(matrix.shape[1])
        _add_trees(self, np.ascontiguousarray(matrix), np.zeros(_BLOCK, np.uint32), scores)
        return scores


def contributions_of(trees: Sequence[Tree], values: Floats) -> tuple[float, Floats]:
    """A baseline and each feature's share, which add up to one pair's score.

    On the way down a tree, each test is credited with the change in the mean that it brings.
    """
    baseline, contributions = 0.0, np.zeros(len(values))
    for tree in trees:
        baseline += _mean_of(tree)
        while isinstance(tree, Branch):
            below = tree.left if float(values[tree.feature]) <= tree.threshold else tree.right
            contributions[tree.feature] += _mean_of(below) - tree.mean
            tree = below
    return baseline, contributions


def _mean_of(tree: Tree) -> float:
    return tree.mean if isinstance(tree, Branch) else tree


def _leaf_slot(leaf: int) -> int:
    return int(_DE_BRUIJN << leaf & _ALL_LEAVES) >> 27


@entry
def _add_trees(forest: Forest, matrix: Floats, alive: Array, scores: Floats) -> int:
    everything = np.uint32(_ALL_LEAVES)
    for first in range(0, len(scores), _BLOCK):
        block = scores[first : first + _BLOCK]
        for tree in range(len(forest.leaves)):
            for pair in range(len(block)):
                alive[pair] = everything
            for test in range(forest.starts[tree], forest.starts[tree + 1]):
                values = matrix[forest.features[test]][first:]
                threshold, survivors = forest.thresholds[test], forest.survivors[test]
                for pair in range(len(block)):
                    alive[pair] &= survivors if values[pair] > threshold else everything
            leaves = forest.leaves[tree]
            for pair in range(len(block)):
                bits = np.int64(alive[pair])
                block[pair] += leaves[((bits & -bits) * _DE_BRUIJN & _ALL_LEAVES) >> 27]
    return 0
