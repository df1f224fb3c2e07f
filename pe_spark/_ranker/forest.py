"""Holds trees as plain data, and sums them for many pairs at once.

The sum uses QuickScorer (Lucchese and others 2015). Each leaf of a tree is a bit, from left to
right. A test `value <= threshold` that fails clears the leaves of its left subtree. After all of a
tree's tests, the lowest bit that remains is the leaf that the pair reaches. No test depends on
another, so the processor can apply one to many pairs at a time.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pe_spark._base.arrays import Array, Floats, Ints
from pe_spark._base.native import WORDS_PER_LINE, entry, inlined

MOST_LEAVES = 32
"""A tree's leaves must fit the bits of one 32-bit word."""
_ALL_LEAVES = 2**MOST_LEAVES - 1
_DE_BRUIJN = 0x077CB531
"""Multiplied by 2^i in 32 bits, it has different top five bits for each i from 0 to 31."""
_BLOCK = 192
"""How many pairs are scored together. Their features fit in the processor's nearest cache."""
_TESTS_AT_ONCE = 4
"""How many tests `_add_trees` applies in one pass over a block."""
_ALWAYS_PASSES = (0, 0.0, _ALL_LEAVES)
_BYTES_PER_LINE = 8 * WORDS_PER_LINE
_Test = tuple[Floats, float, np.uint32]
"""A test on a block: the values of its feature, its threshold and its survivors."""


class Branch(NamedTuple):
    """An inner node of a tree, which tests one feature."""

    feature: int
    """A row of the feature matrix."""
    threshold: float
    """Values up to this go left."""
    mean: float
    """The mean value of the leaves below, over the pairs that the tree was fitted on."""
    left: "Tree"
    right: "Tree"


Tree = Branch | float
"""A leaf is just its value."""


class Forest(NamedTuple):
    """Trees flattened into the arrays that the compiled sum reads."""

    starts: Ints
    """Shape (trees + 1,): where each tree's tests begin in the next three arrays.

    A tree's tests are padded to a multiple of `_TESTS_AT_ONCE`.
    """
    features: Ints
    """Shape (tests,): the row of the feature matrix that the test reads."""
    thresholds: Floats
    """Shape (tests,). Rounded down to single precision, which changes no test's outcome."""
    survivors: Array
    """Shape (tests,): a bit for each leaf that can still be reached if the test fails."""
    leaves: Floats
    """Shape (trees, MOST_LEAVES): the leaves' values, by tree and `_leaf_slot`."""

    @classmethod
    def of(cls, trees: Sequence[Tree]) -> "Forest":
        """Returns the forest of these trees, which have at most `MOST_LEAVES` leaves each."""
        tests: list[tuple[int, float, int]] = []
        starts, leaves = [0], np.zeros((len(trees), MOST_LEAVES))

        def flatten(tree: Tree, values: Floats, first: int) -> int:
            """Records a subtree whose leaves count from `first`. Returns the next free leaf."""
            if not isinstance(tree, Branch):
                values[_leaf_slot(first)] = tree
                return first + 1
            middle = flatten(tree.left, values, first)
            tests.append((tree.feature, tree.threshold, _ALL_LEAVES - 2**middle + 2**first))
            return flatten(tree.right, values, middle)

        for tree, values in zip(trees, leaves, strict=True):
            flatten(tree, values, 0)
            tests += [_ALWAYS_PASSES] * (-len(tests) % _TESTS_AT_ONCE)
            starts.append(len(tests))
        features, exact, survivors = np.array(tests).reshape(-1, 3).T
        thresholds = exact.astype(np.float32)
        thresholds = np.where(thresholds > exact, np.nextafter(thresholds, -np.inf), thresholds)
        return cls(
            np.array(starts), features.astype(int), thresholds, survivors.astype(np.uint32), leaves
        )

    def scores(self, matrix: Floats) -> Floats:
        """Returns the sum of the trees for each pair, with shape (pairs,).

        `matrix` has shape (features, pairs), in single precision. Raises IndexError if it lacks a
        feature that a tree tests.
        """
        if self.features.max(initial=0) >= len(matrix):
            raise IndexError("the trees test a feature that the matrix lacks")
        scores = np.zeros(matrix.shape[1])
        block, [alive] = _aligned(len(matrix), np.float32), _aligned(1, np.uint32)
        _add_trees(self, np.ascontiguousarray(matrix), block, alive, scores)
        return scores


def contributions_of(trees: Sequence[Tree], values: Floats) -> tuple[float, Floats]:
    """Returns a baseline and each feature's contribution, which add up to one pair's score.

    `values` and the contributions have shape (features,). The baseline is the sum of the trees'
    means. On the way down a tree, each step's change in the mean goes to the feature tested.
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
    """Returns the column of `Forest.leaves` for a leaf, counted from the left.

    It is a perfect hash of the leaf's bit, which spares the sum from finding the bit's position.
    """
    return int(_DE_BRUIJN << leaf & _ALL_LEAVES) >> 27


def _aligned(rows: int, dtype: type) -> Array:
    """Returns zeros of shape (rows, `_BLOCK`) and of 32 bits, with no row starting mid-line."""
    words: Array = np.zeros(rows * _BLOCK + _BYTES_PER_LINE, dtype)
    first = -words.ctypes.data % _BYTES_PER_LINE // words.itemsize
    return words[first : first + rows * _BLOCK].reshape(rows, _BLOCK)


@entry
def _add_trees(forest: Forest, matrix: Floats, block: Floats, alive: Array, scores: Floats) -> int:
    """Adds every tree's value to `scores`.

    The scratch arrays are `block`, for some columns of `matrix`, and `alive`, for the leaves that
    each of those pairs can still reach.
    """
    for first in range(0, len(scores), _BLOCK):
        totals = scores[first : first + _BLOCK]
        for feature in range(len(matrix)):
            values = matrix[feature][first:]
            for pair in range(len(totals)):
                block[feature, pair] = values[pair]
        for tree in range(len(forest.leaves)):
            for pair in range(_BLOCK):
                alive[pair] = _ALL_LEAVES
            for test in range(forest.starts[tree], forest.starts[tree + 1], _TESTS_AT_ONCE):
                _apply_tests(forest, test, block, alive)
            leaves = forest.leaves[tree]
            for pair in range(len(totals)):
                bits = np.int64(alive[pair])
                totals[pair] += leaves[((bits & -bits) * _DE_BRUIJN & _ALL_LEAVES) >> 27]
    return 0


@inlined
def _apply_tests(forest: Forest, first: int, block: Floats, alive: Array) -> None:
    """Clears from `alive` the leaves that are ruled out by the four tests from `first` on."""
    tests = (
        _test(forest, first, block),
        _test(forest, first + 1, block),
        _test(forest, first + 2, block),
        _test(forest, first + 3, block),
    )
    for pair in range(_BLOCK):
        left = _left_by(tests[0], pair) & _left_by(tests[1], pair)
        alive[pair] &= left & _left_by(tests[2], pair) & _left_by(tests[3], pair)


@inlined
def _test(forest: Forest, test: int, block: Floats) -> _Test:
    at = np.uint64(test)
    return block[np.uint64(forest.features[at])], forest.thresholds[at], forest.survivors[at]


@inlined
def _left_by(test: _Test, pair: int) -> np.uint32:
    """Returns the leaves that one test leaves to a pair."""
    values, threshold, survivors = test
    return survivors if values[pair] > threshold else np.uint32(_ALL_LEAVES)
