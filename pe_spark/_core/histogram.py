"""Test links and unlinked pairs counted by score: all that AUC and Precision need."""

import math
from dataclasses import dataclass

import numpy as np

from pe_spark._core.arrays import Array, Floats, Ints


def bins_of(cuts: Floats, scores: Floats) -> Ints:
    """Bin 2i + 1 holds the scores equal to cut i, and bin 2i those just below it."""
    return np.searchsorted(cuts, scores, "left") + np.searchsorted(cuts, scores, "right")


@dataclass(frozen=True)
class Histogram:
    """The cuts are the distinct scores of test links, so order within a bin never matters."""

    positives: Floats
    negatives: Floats

    @classmethod
    def of_samples(cls, positive: Floats, negative: Floats) -> "Histogram":
        cuts = np.unique(positive)
        counts = (
            np.bincount(bins_of(cuts, s), minlength=2 * len(cuts) + 1) for s in (positive, negative)
        )
        return cls(*(count.astype(float) for count in counts))

    @classmethod
    def of_counts(cls, at_cuts: Ints, negatives: Array) -> "Histogram":
        positives = np.zeros(len(negatives))
        positives[1::2] = at_cuts
        return cls(positives, negatives.astype(float))

    def auc(self) -> float:
        """Returns the chance that a positive outscores a negative, or NaN if either is missing."""
        if not (self.positives.any() and self.negatives.any()):
            return math.nan
        return float(np.average(_fraction_below(self.negatives), weights=self.positives))

    def auc_errors(self) -> tuple[float, float]:
        """DeLong's standard errors, from sampling the test links and from sampling the rest."""
        return _error(self.positives, self.negatives), _error(self.negatives, self.positives)

    def precision(self, tops: Ints) -> Floats:
        """Interpolating within a bin shares a tie at the cut evenly."""
        ranked = _from_the_top(self.positives + self.negatives)
        return np.asarray(
            np.interp(tops, ranked, _from_the_top(self.positives)) / np.minimum(tops, ranked[-1])
        )

    def average_precision(self) -> float:
        found, ranked = (
            _from_the_top(c)[1:] for c in (self.positives, self.positives + self.negatives)
        )
        return float(np.average(found / np.maximum(ranked, 1), weights=self.positives[::-1]))

    def hits(self, k: int) -> float:
        """The share of test links that score above the k-th best negative."""
        return float(np.average(_from_the_top(self.negatives)[:0:-1] < k, weights=self.positives))

    def roc(self, false_rates: Floats) -> Floats:
        negatives, positives = _from_the_top(self.negatives), _from_the_top(self.positives)
        return np.asarray(
            np.interp(false_rates, negatives / negatives[-1], positives / positives[-1])
        )


def _from_the_top(counts: Floats) -> Floats:
    return np.concatenate([[0], np.cumsum(counts[::-1])])


def _fraction_below(counts: Floats) -> Floats:
    return np.asarray((np.cumsum(counts) - counts / 2) / counts.sum())


def _error(sampled: Floats, other: Floats) -> float:
    placements = _fraction_below(other)
    spread = np.average(
        (placements - np.average(placements, weights=sampled)) ** 2, weights=sampled
    )
    return float(np.sqrt(spread / max(sampled.sum() - 1, 1)))
