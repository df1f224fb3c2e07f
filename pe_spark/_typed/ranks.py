"""Finds where a scorer ranks the hidden answers of some questions."""

from typing import NamedTuple

import numpy as np

from pe_spark._base.arrays import Floats, Ints
from pe_spark._graph.links import contains
from pe_spark._tasks.sorting import firsts
from pe_spark._typed.features import DEPTH
from pe_spark._typed.scorers import TypedScorer, best_first


class Ranks(NamedTuple):
    """What was found of some arcs, in their order."""

    filtered: Floats
    """The rank, not counting the question's other answers, with ties at their mean.

    An arc that is no candidate ties with all the others that are none.
    """
    listed: Ints
    """The rank in the list that `score` gives, or 0 if it is not there."""
    suggested: Ints
    """The distinct targets in the lists of the even relations, and those of the odd ones."""


def rank_arcs(scorer: TypedScorer, arcs: Ints, top_k: int, first_right: int) -> Ranks:
    """Returns the ranks of ascending arcs that the limits allow.

    A source without links has no candidates. `first_right` is the number of the first node of the
    right side, or 0 without sides.
    """
    nodes, relations, _ = scorer.graph.packing
    questions, owners, sizes = np.unique(arcs // nodes, return_inverse=True, return_counts=True)
    filtered, listed = np.zeros(len(arcs)), np.zeros(len(arcs), np.int64)
    wrong, is_suggested = np.zeros(len(questions), np.int64), np.zeros(2 * nodes, bool)
    linked = questions[scorer.graph.degrees[questions // relations] > 0]
    for unsorted, scores in scorer.candidates(linked, max(top_k, DEPTH)):
        order, ranks = best_first(unsorted, scores, nodes)
        keys, is_right = unsorted[order], contains(arcs, unsorted[order])
        # `before[n]` counts the wrong candidates in the first n rows.
        before, rows = np.append(0, np.cumsum(~is_right)), np.flatnonzero(is_right)
        is_tie_start = firsts(keys // nodes) | firsts(scores[order])
        bounds, tie = np.append(np.flatnonzero(is_tie_start), len(keys)), is_tie_start.cumsum() - 1
        middle = (before[bounds[tie[rows]]] + before[bounds[tie[rows] + 1]]) / 2
        positions = arcs.searchsorted(keys[rows])
        filtered[positions] = 1 + middle - before[rows + 1 - ranks[rows]]
        listed[positions] = np.where(ranks[rows] <= top_k, ranks[rows], 0)
        np.add.at(wrong, questions.searchsorted(keys[~is_right] // nodes), 1)
        best = keys[ranks <= top_k]
        is_suggested[best // nodes % 2 * nodes + best % nodes] = True
    rest = _allowed_targets(scorer, questions, first_right) - sizes - wrong
    filtered = np.where(filtered > 0, filtered, (1 + wrong + rest / 2)[owners])
    return Ranks(filtered, listed, np.flatnonzero(is_suggested))


def _allowed_targets(scorer: TypedScorer, questions: Ints, first_right: int) -> Ints:
    """Returns how many targets of each question are neither known answers nor barred."""
    nodes, relations, _ = scorer.graph.packing
    owners, targets = np.divmod(scorer.limits.ruled_out(scorer.graph, questions), nodes)
    owners = owners[targets != owners // relations]
    lost = owners.searchsorted(questions, "right") - owners.searchsorted(questions)
    is_left = questions // relations < first_right
    possible = np.where(is_left, nodes - first_right, first_right) if first_right else nodes - 1
    return np.asarray(possible - lost)


def of_task(arcs: Ints, nodes: int, task: int, tasks: int) -> Ints:
    """Returns the positions of one task's ascending arcs: those of every `tasks`-th question."""
    return np.flatnonzero(firsts(arcs // nodes).cumsum() % tasks == task)
