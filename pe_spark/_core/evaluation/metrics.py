"""The metrics of one run, the same for both engines."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pe_spark._core.arrays import Flags, Floats, Ints
from pe_spark._core.errors import InputError
from pe_spark._core.evaluation.histogram import Histogram, bins_of
from pe_spark._core.evaluation.options import Evaluating
from pe_spark._core.evaluation.trial import Hits, Pool, Survey, Trial
from pe_spark._core.indices import Index
from pe_spark._core.tables import fitted, pathless_scores

EXACT_PAIRS = 5 * 10**7
"""AUC is exact up to this many pairs joined by a path, and sampled beyond."""
FALSE_RATES = np.unique(np.concatenate([np.geomspace(1e-5, 1, 60), np.linspace(0, 1, 81)]))

_SAMPLED_TEST_LINKS = 100_000
_SAMPLED_NEGATIVES = 200_000
_NEGATIVES_FOR_THE_RANKER = 10_000
"""On a graph so small that every other index has an exact AUC."""
_MATCHED_TEST_LINKS = 20_000
_MATCHED_DRAWS = 5000
_SMALLEST_MATCHING_POOL = 10


def precision_tops(top: int) -> Ints:
    """Where the precision curve is taken."""
    return np.unique(np.geomspace(1, max(1000, top), 40).round().astype(np.int64))


class _Listed(NamedTuple):
    """How good the nodes' lists of suggestions are."""

    recall: float
    mrr: float
    ndcg: float


@dataclass(frozen=True)
class Run:
    """Each array has one row per index."""

    metrics: dict[str, Floats]
    is_sampled: Flags
    """Whether AUC is."""
    sampling_error: Floats
    """Of a sampled AUC, against the exact one for this split."""
    test_error: Floats
    """Of AUC, against what other test links of the same kind would give."""
    roc: Floats
    precision_curve: Floats
    """Empty for a sample of nodes."""
    test_links: int
    notes: tuple[str, ...] = ()


def measure(
    trial: Trial, indices: Sequence[Index], options: Evaluating, run: int, has_negatives: bool
) -> Run:
    outline, tops = trial.outline, precision_tops(options.top)
    ordered = np.outer(outline.starts.sizes, outline.ends.sizes) - trial.taken_classes()
    unlinked = ordered / (1 + outline.kind.has_unordered_pairs)
    if unlinked.sum() <= outline.test_links:
        raise InputError("Every two nodes are linked, so there is nothing to tell test links from.")
    is_exact = outline.reachable_pairs <= EXACT_PAIRS and not options.sample_nodes

    if options.sample_nodes:
        surveys, counted = (
            trial.survey([np.zeros(0)] * len(indices), options.top_k, 0),
            list[Histogram](),
        )
    else:
        surveys, counted = _count_all_pairs(trial, indices, options, unlinked, is_exact)
    listed = [_of_lists(survey.hits, outline.asking_nodes, options.top_k) for survey in surveys]
    # The ranker scores pair by pair, so its AUC is always sampled.
    is_sampled = np.array([index.is_learned or not is_exact for index in indices])
    sizes = _SAMPLED_TEST_LINKS, _NEGATIVES_FOR_THE_RANKER if is_exact else _SAMPLED_NEGATIVES
    positive, negative, matched = _sample(
        trial,
        *(sizes if is_sampled.any() else (_MATCHED_TEST_LINKS, 0)),
        np.random.default_rng([options.seed, run]),
    )
    ranked = [
        Histogram.of_samples(positive[k], negative[k]) if is_sampled[k] else counted[k]
        for k in range(len(indices))
    ]

    test_error, negative_error = np.transpose([histogram.auc_errors() for histogram in ranked])
    unsampled = max(1 - _SAMPLED_TEST_LINKS / outline.test_links, 0)
    precision = [histogram.precision(np.array([options.top])) for histogram in counted]
    metrics = {
        "auc": np.array([histogram.auc() for histogram in ranked]),
        **({"precision": np.concatenate(precision)} if counted else {}),
        **dict(zip(_Listed._fields, np.transpose(listed), strict=True)),
        **(_against_negatives(trial, options.hits) if has_negatives else {}),
        "auc_degree_matched": matched,
        "cold_share": np.full(len(indices), outline.cold_links / outline.test_links),
    }
    return Run(
        metrics=metrics,
        is_sampled=is_sampled,
        sampling_error=np.sqrt(negative_error**2 + unsampled * test_error**2) * is_sampled,
        test_error=test_error,
        roc=np.array([histogram.roc(FALSE_RATES) for histogram in ranked]),
        precision_curve=np.array([histogram.precision(tops) for histogram in counted]),
        test_links=outline.test_links,
    )


def _count_all_pairs(
    trial: Trial, indices: Sequence[Index], options: Evaluating, unlinked: Floats, is_exact: bool
) -> tuple[list[Survey], list[Histogram]]:
    """Precision needs only the best test scores as cuts; an exact AUC needs them all."""
    outline, top = trial.outline, int(precision_tops(options.top)[-1])
    tested = trial.best_test_scores(outline.test_links if is_exact else top)
    surveys, counted = trial.survey([cuts for cuts, _ in tested], options.top_k, top), []
    for (cuts, counts), survey, index in zip(tested, surveys, indices, strict=True):
        if survey.best is not None:
            scores, _, is_test = survey.best
            # One last pair that is no test link keeps the histogram from being empty.
            counted.append(
                Histogram.of_samples(scores[is_test], np.append(scores[~is_test], -np.inf))
            )
            continue
        pathless = pathless_scores(fitted(index, outline.degrees), outline.degrees)
        counted.append(_over_all_pairs(cuts, counts, survey.moves, pathless, unlinked))
    return surveys, counted


def _over_all_pairs(
    cuts: Floats, counts: Ints, moves: Ints, pathless: Floats, unlinked: Floats
) -> Histogram:
    """Count every unlinked pair by degree class as if it had no path, then move those that do."""
    pairs = np.bincount(bins_of(cuts, pathless.ravel()), unlinked.ravel(), len(moves)) + moves
    pairs[1::2] -= counts
    pairs[0] = unlinked.sum() - counts.sum() - pairs[1:].sum()
    return Histogram.of_counts(counts, pairs)


def _of_lists(hits: Hits, nodes: int, top_k: int) -> _Listed:
    """Exact sums make these the same however the hits were spread over tasks."""
    deepest = max((min(tests, top_k) for tests, _, _ in hits), default=0)
    ideal = np.cumsum([1 / math.log2(rank + 1) for rank in range(1, deepest + 1)])
    terms = [
        (n / tests, n * is_first / rank, n / math.log2(rank + 1) / ideal[min(tests, top_k) - 1])
        for (tests, rank, is_first), n in hits.items()
    ]
    return _Listed(*(math.fsum(row[n] for row in terms) / nodes for n in range(3)))


def _against_negatives(trial: Trial, hits: int) -> dict[str, Floats]:
    cuts, counts = zip(*trial.best_test_scores(trial.outline.test_links), strict=True)
    histograms = [*map(Histogram.of_counts, counts, trial.bin_negatives([*cuts]))]
    return {
        "hits": np.array([histogram.hits(hits) for histogram in histograms]),
        "auc_negatives": np.array([histogram.auc() for histogram in histograms]),
        "average_precision": np.array([histogram.average_precision() for histogram in histograms]),
    }


def _sample(
    trial: Trial, test_links: int, size: int, rng: np.random.Generator
) -> tuple[Floats, Floats, Floats]:
    """Scores of test links and of random unlinked pairs, and AUC against degree-matched pairs."""
    test = np.array(trial.test_sample(test_links))
    compared = min(test.shape[1], _MATCHED_TEST_LINKS)
    draws = int(np.clip(_MATCHED_DRAWS // compared, 2, 50))
    pools = trial.outline.starts, trial.outline.ends
    repeated = np.repeat(test[:, :compared], draws, axis=1)
    matched = np.array([_of_like_degree(*own, rng) for own in zip(pools, repeated, strict=True)])
    anywhere = np.array([rng.integers(pool.sizes.sum(), size=size) for pool in pools])

    a, b = np.concatenate([test, matched, anywhere], axis=1)
    scores, is_taken = trial.score(a, b)
    ends = np.cumsum([test.shape[1], matched.shape[1]])
    positive, like, random = np.split(scores, ends, axis=1)
    _, like_counts, random_counts = np.split(~is_taken, ends)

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


def _of_like_degree(pool: Pool, nodes: Ints, rng: np.random.Generator) -> Ints:
    """For each node another of the same degree or, where few have it, of the nearest ones."""
    own = pool.classes_at(nodes)
    low, size = pool.first_positions[own], pool.sizes[own]
    high = low + size
    rare, half = (size < _SMALLEST_MATCHING_POOL) & (own > 0), _SMALLEST_MATCHING_POOL // 2
    low = np.where(rare, np.maximum(nodes - half, 0), low)
    high = np.where(rare, np.minimum(nodes + half + 1, pool.sizes[1:].sum()), high)
    return rng.integers(low, high)
