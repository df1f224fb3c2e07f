"""Counts positives and negatives by score, which is all that AUC and Precision need.

Positives are test links, and negatives are the unlinked pairs that they are ranked against.
"""

import math
from dataclasses import dataclass

import numpy as np

from pe_spark._base.arrays import Array, Floats, Ints


def bins_of(cuts: Floats, scores: Floats) -> Ints:
    """Returns the bin of each score, in the shape of `scores`. `cuts` must be ascending.

    Bin 2i + 1 holds the scores equal to cut i, and bin 2i those strictly between cuts i - 1 and i.
    The first bin holds the scores below all cuts, and the last those above all.
    """
    return np.searchsorted(cuts, scores, "left") + np.searchsorted(cuts, scores, "right")


@dataclass(frozen=True)
class Histogram:
    """How many positives and negatives fall in each bin of `bins_of`.

    The cuts are the distinct scores of the positives. A bin therefore holds either one tied score
    or negatives alone, so the order within it never matters.
    """

    positives: Floats
    """Shape (2 * cuts + 1,), by bin, from the lowest scores to the highest."""
    negatives: Floats
    """Shape (2 * cuts + 1,), by bin."""

    @classmethod
    def of_samples(cls, positive: Floats, negative: Floats) -> "Histogram":
        """Returns the histogram of these scores of positives and of negatives."""
        cuts = np.unique(positive)
        counts = (
            np.bincount(bins_of(cuts, s), minlength=2 * len(cuts) + 1) for s in (positive, negative)
        )
        return cls(*(count.astype(float) for count in counts))

    @classmethod
    def of_counts(cls, at_cuts: Ints, negatives: Array) -> "Histogram":
        """Returns the histogram, given the positives at each cut and the negatives in each bin."""
        positives = np.zeros(len(negatives))
        positives[1::2] = at_cuts
        return cls(positives, negatives.astype(float))

    def auc(self) -> float:
        """Returns the chance that a positive outscores a negative, or NaN if either is missing.

        A tie counts half.
        """
        if not (self.positives.any() and self.negatives.any()):
            return math.nan
        return float(np.average(_fraction_below(self.negatives), weights=self.positives))

    def auc_errors(self) -> tuple[float, float]:
        """Returns DeLong's standard errors of AUC: from sampling positives, and negatives."""
        return _error(self.positives, self.negatives), _error(self.negatives, self.positives)

    def precision(self, tops: Ints) -> Floats:
        """Returns, for each L in `tops`, the fraction of positives among the L best pairs.

        If the L-th pair is tied with others, interpolation gives the mean over their orders. If
        there are fewer than L pairs, the fraction is of all of them.
        """
        ranked = _from_the_top(self.positives + self.negatives)
        return np.asarray(
            np.interp(tops, ranked, _from_the_top(self.positives)) / np.minimum(tops, ranked[-1])
        )

    def average_precision(self) -> float:
        """Returns the mean precision at each positive, counting the pairs that tie with it."""
        found, ranked = (
            _from_the_top(c)[1:] for c in (self.positives, self.positives + self.negatives)
        )
        return float(np.average(found / np.maximum(ranked, 1), weights=self.positives[::-1]))

    def hits(self, k: int) -> float:
        """Returns Hits@k: the fraction of positives that score above the k-th best negative."""
        return float(np.average(_from_the_top(self.negatives)[:0:-1] < k, weights=self.positives))

    def roc(self, false_rates: Floats) -> Floats:
        """Returns the true positive rate at each of these false positive rates."""
        negatives, positives = _from_the_top(self.negatives), _from_the_top(self.positives)
        return np.asarray(
            np.interp(false_rates, negatives / negatives[-1], positives / positives[-1])
        )


def _from_the_top(counts: Floats) -> Floats:
    """Returns the running totals from the highest bin down, after a 0. Shape (bins + 1,)."""
    return np.concatenate([[0], np.cumsum(counts[::-1])])


def _fraction_below(counts: Floats) -> Floats:
    """Returns for each bin the fraction of the total in lower bins, plus half of its own."""
    return np.asarray((np.cumsum(counts) - counts / 2) / counts.sum())


def _error(sampled: Floats, other: Floats) -> float:
    """Returns the standard error of AUC that is due to sampling the pairs counted in `sampled`."""
    placements = _fraction_below(other)
    spread = np.average(
        (placements - np.average(placements, weights=sampled)) ** 2, weights=sampled
    )
    return float(np.sqrt(spread / max(sampled.sum() - 1, 1)))
