"""The metrics of one run, the same for both engines."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pe_spark._core.arrays import Floats, Ints
from pe_spark._core.errors import InputError
from pe_spark._core.graph.degrees import DegreeClasses
from pe_spark._evaluate.histogram import Histogram, bins_of
from pe_spark._evaluate.trial import Trial
from pe_spark._indices import Index

EXACT_PAIRS = 5 * 10**7
"""AUC is exact up to this many pairs joined by a path, and sampled beyond."""
FALSE_RATES = np.unique(np.concatenate([np.geomspace(1e-5, 1, 60), np.linspace(0, 1, 81)]))

_SAMPLED_TEST_LINKS = 100_000
_SAMPLED_NEGATIVES = 200_000
_MATCHED_TEST_LINKS = 20_000
_MATCHED_DRAWS = 5000
_SMALLEST_MATCHING_POOL = 10


class Cutoffs(NamedTuple):
    top: int
    top_k: int
    hits: int

    @property
    def tops(self) -> Ints:
        """Where the precision curve is taken."""
        return np.unique(np.geomspace(1, max(1000, self.top), 40).round().astype(np.int64))


@dataclass(frozen=True)
class Run:
    """Each array has one row per index."""

    metrics: dict[str, Floats]
    is_exact: bool
    sampling_error: Floats
    """Of a sampled AUC, against the exact one for this split."""
    test_error: Floats
    """Of AUC, against what other test links of the same kind would give."""
    roc: Floats
    precision_curve: Floats
    test_links: int


def measure(
    trial: Trial, indices: Sequence[Index], cutoffs: Cutoffs, rng: np.random.Generator
) -> Run:
    classes = trial.classes
    unlinked = (
        np.outer(classes.sizes, classes.sizes) - np.diag(classes.sizes)
    ) / 2 - trial.linked_classes()
    if unlinked.sum() <= trial.test_links:
        raise InputError("Every two nodes are linked, so there is nothing to tell test links from.")
    is_exact = trial.reachable_pairs() <= EXACT_PAIRS

    # Precision needs only the best test scores as cuts; an exact AUC needs them all.
    tested = trial.best_test_scores(trial.test_links if is_exact else int(cutoffs.tops[-1]))
    survey = trial.survey([cuts for cuts, _ in tested], cutoffs.top_k)
    counted = [
        _over_all_pairs(cuts, counts, moves, index.pathless_scores(classes), unlinked)
        for (cuts, counts), moves, index in zip(tested, survey.moves, indices, strict=True)
    ]
    positive, negative, matched = _sample(trial, is_exact, rng)
    ranked = counted if is_exact else list(map(Histogram.of_samples, positive, negative))

    test_error, negative_error = np.transpose([histogram.auc_errors() for histogram in ranked])
    unsampled = max(1 - _SAMPLED_TEST_LINKS / trial.test_links, 0)
    metrics = {
        "auc": np.array([histogram.auc() for histogram in ranked]),
        "precision": np.array([h.precision(np.array([cutoffs.top]))[0] for h in counted]),
        "recall": survey.recall,
        "mrr": survey.mrr,
        "hits": trial.hits(cutoffs.hits),
        "auc_degree_matched": matched,
        "cold_share": np.full(len(indices), trial.cold_links / trial.test_links),
    }
    return Run(
        metrics={name: values for name, values in metrics.items() if values is not None},
        is_exact=is_exact,
        sampling_error=np.sqrt(negative_error**2 + unsampled * test_error**2) * (not is_exact),
        test_error=test_error,
        roc=np.array([histogram.roc(FALSE_RATES) for histogram in ranked]),
        precision_curve=np.array([histogram.precision(cutoffs.tops) for histogram in counted]),
        test_links=trial.test_links,
    )


def _over_all_pairs(
    cuts: Floats, counts: Ints, moves: Floats, pathless: Floats, unlinked: Floats
) -> Histogram:
    """Count every unlinked pair by degree class as if it had no path, then move those that do."""
    size = 2 * len(cuts) + 1
    pairs = np.bincount(bins_of(cuts, pathless.ravel()), unlinked.ravel(), size) + moves[:size]
    pairs[0] = unlinked.sum() - pairs[1:].sum()
    positives = np.zeros(size)
    positives[1::2] = counts
    return Histogram(positives, pairs - positives)


def _sample(
    trial: Trial, is_exact: bool, rng: np.random.Generator
) -> tuple[Floats, Floats, Floats]:
    """Scores of test links and of random unlinked pairs, and AUC against degree-matched pairs."""
    test = np.array(trial.test_sample(_MATCHED_TEST_LINKS if is_exact else _SAMPLED_TEST_LINKS))
    compared = min(test.shape[1], _MATCHED_TEST_LINKS)
    draws = int(np.clip(_MATCHED_DRAWS // compared, 2, 50))
    matched = _of_like_degree(trial.classes, np.repeat(test[:, :compared], draws, axis=1), rng)
    anywhere = rng.integers(
        trial.classes.sizes.sum(), size=(2, 0 if is_exact else _SAMPLED_NEGATIVES)
    )

    a, b = np.concatenate([test, matched, anywhere], axis=1)
    scores, is_link = trial.score(a, b)
    ends = np.cumsum([test.shape[1], matched.shape[1]])
    positive, like, random = np.split(scores, ends, axis=1)
    _, like_counts, random_counts = np.split(~is_link & (a != b), ends)

    # Each test link meets only its own matches, so that links between hubs keep their weight.
    like, counts = like.reshape(len(scores), compared, draws), like_counts.reshape(compared, draws)
    own = positive[:, :compared, None]
    wins = (((own > like) + 0.5 * (own == like)) * counts).sum(axis=2)
    met = counts.sum(axis=1)
    auc = (
        (wins[:, met > 0] / met[met > 0]).mean(axis=1)
        if met.any()
        else np.full(len(scores), np.nan)
    )
    return positive, random[:, random_counts], auc


def _of_like_degree(classes: DegreeClasses, nodes: Ints, rng: np.random.Generator) -> Ints:
    """For each node another of the same degree or, where few have it, of the nearest ones."""
    own = classes.at(nodes)
    low, size = classes.first_positions[own], classes.sizes[own]
    high = low + size
    rare, half = (size < _SMALLEST_MATCHING_POOL) & (own > 0), _SMALLEST_MATCHING_POOL // 2
    low = np.where(rare, np.maximum(nodes - half, 0), low)
    high = np.where(rare, np.minimum(nodes + half + 1, classes.linked_nodes), high)
    return rng.integers(low, high)
