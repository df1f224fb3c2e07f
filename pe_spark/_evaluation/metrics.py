"""Computes the metrics of one run from a `Trial`, in the same way for both engines."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from pe_spark._base.arrays import Array, Flags, Floats, Ints
from pe_spark._base.errors import InputError
from pe_spark._evaluation.list_metrics import REPEAT, list_metrics, recall_error
from pe_spark._evaluation.options import EvaluateOptions
from pe_spark._evaluation.own_negatives import own_negative_metrics
from pe_spark._evaluation.reliability import Reliability
from pe_spark._evaluation.trial import Outline, Pool, Survey, Trial
from pe_spark._kernel.histogram import Histogram, bins_of
from pe_spark._kernel.indices import Index
from pe_spark._kernel.tables import fitted, pathless_scores
from pe_spark._search.query import Query

EXACT_PAIRS = 5 * 10**7
"""AUC is exact up to this many pairs joined by a path, and sampled beyond."""

FALSE_RATES = np.unique(np.concatenate([np.geomspace(1e-5, 1, 60), np.linspace(0, 1, 81)]))
"""The false positive rates at which the ROC curve is taken."""

RANK_LABELS = {"mrr_filtered": "Filtered MRR", "hits_at_1": "Hits@1", "hits_at_10": "Hits@10"}
"""Headings for the metrics of each test link's rank, which links with types have."""

_SAMPLED_TEST_LINKS = 100_000
_SAMPLED_NEGATIVES = 200_000
_NEGATIVES_FOR_THE_RANKER = 10_000
"""Used instead of `_SAMPLED_NEGATIVES` where only indices that score pair by pair need a sample."""
_MATCHED_TEST_LINKS = 20_000
"""The most test links that the degree-matched AUC uses."""
_MATCHED_DRAWS = 5000
"""The matched pairs to aim for in all. Each test link gets from 2 to 50."""
_SMALLEST_MATCHING_POOL = 10
"""If fewer nodes have a degree, their matches are drawn from the nearest degree ranks."""


def precision_tops(top: int) -> Ints:
    """Returns the numbers of best pairs at which the precision curve is taken."""
    return np.unique(np.geomspace(1, max(1000, top), 40).round().astype(np.int64))


class TypeFigures(NamedTuple):
    """The `RANK_LABELS` for the test links of one type. Each has shape (indices,)."""

    test_links: int
    metrics: dict[str, Floats]


@dataclass(frozen=True)
class Run:
    """The figures of one split. Each array's first axis is the index, in the queries' order."""

    metrics: dict[str, Floats]
    """By metric name, shape (indices,)."""
    test_errors: dict[str, Floats]
    """For `auc` and `recall`, shape (indices,): the standard error from the choice of test links.
    """
    test_links: int
    is_sampled: Flags
    """Shape (indices,): whether the AUC comes from a sample."""
    sampling_error: Floats
    """Shape (indices,): the standard error of a sampled AUC about this split's exact one, or 0."""
    roc: Floats
    """Shape (indices, rates): the true positive rate at each of `FALSE_RATES`, or empty."""
    precision_curve: Floats
    """Shape (indices, tops): the precision at each of `precision_tops`. Empty with --sample-nodes.
    """
    notes: tuple[str, ...] = ()
    """Remarks on the model that was used."""
    reliability: Reliability | None = None
    """For the ranker's best pairs, if they were searched for."""
    by_type: dict[str, TypeFigures] = field(default_factory=dict)

    @classmethod
    def of_lists(cls, metrics: dict[str, Floats], recall_errors: Floats, **others: Any) -> "Run":
        """Returns a run without any figure that ranks pairs over the whole graph."""
        return cls(
            metrics=metrics,
            test_errors={"recall": recall_errors},
            is_sampled=np.zeros(len(recall_errors), bool),
            sampling_error=np.zeros(len(recall_errors)),
            roc=np.zeros(0),
            precision_curve=np.zeros(0),
            **others,
        )


class _Scores(NamedTuple):
    """The scores of some sampled pairs."""

    scores: Floats
    """Shape (indices, pairs)."""
    is_cold: Flags
    """Shape (pairs,): whether an end has no training link."""


def measure(
    trial: Trial, queries: Sequence[Query], options: EvaluateOptions, run: int, has_negatives: bool
) -> Run:
    """Returns every metric for each query's index, on one split.

    `run` is the run's number, which seeds its samples together with `options.seed`. Raises
    InputError if every pair of nodes is a link. In a backtest, or if all test links are repeats,
    only the lists are measured.
    """
    lists = [trial.lists(query) for query in queries]
    by_list = [list_metrics(counts, options.top_k) for counts in lists]
    metrics = {name: np.array([own[name] for own in by_list]) for name in by_list[0]}
    of_lists = Run.of_lists(metrics, np.array([*map(recall_error, lists)]), test_links=0)
    measured = of_lists
    if not options.backtest and trial.has_new_links:
        indices = [query.index for query in queries]
        measured = _with_pair_metrics(of_lists, trial, indices, options, run, has_negatives)
        if REPEAT not in measured.metrics:
            return measured
    # The test links are then those of the lists, with any repeats.
    pairs, cold = trial.answers
    is_listed_twice = queries[0].kind.has_unordered_pairs or queries[0].side == "both"
    return replace(
        measured,
        metrics=measured.metrics | {"cold_share": np.full(len(queries), cold / pairs)},
        test_links=math.ceil(pairs / 2) if is_listed_twice else pairs,
    )


def _with_pair_metrics(
    of_lists: Run,
    trial: Trial,
    indices: Sequence[Index],
    options: EvaluateOptions,
    run: int,
    has_negatives: bool,
) -> Run:
    """Returns the figures of the lists, with those that rank pairs over the whole graph added."""
    outline = trial.outline
    all_pairs = np.outer(outline.starts.sizes, outline.ends.sizes)
    unlinked: Array = all_pairs - trial.linked_pairs_by_class()
    if outline.kind.has_unordered_pairs:
        unlinked = unlinked / 2
    if unlinked.sum() <= outline.test_links:
        raise InputError("Every two nodes are linked, so there is nothing to tell test links from.")

    is_exact = outline.reachable_pairs <= EXACT_PAIRS and not options.sample_nodes
    counted, reliability = [], None
    if not options.sample_nodes:
        top = int(precision_tops(options.top)[-1])
        # Precision needs only the best test links as cuts, and an exact AUC all of them.
        tested = trial.best_test_scores(outline.test_links if is_exact else top)
        surveys = trial.survey([cuts for cuts, _ in tested], top)
        counted = _count_pairs(outline, indices, tested, surveys, unlinked)
        for index, survey in zip(indices, surveys, strict=True):
            if index.is_learned and survey.best is not None:
                reliability = Reliability.of(survey.best.scores, survey.best.is_test)
    is_sampled = np.array([index.is_scored_by_pair or not is_exact for index in indices])
    sizes = _SAMPLED_TEST_LINKS, _NEGATIVES_FOR_THE_RANKER if is_exact else _SAMPLED_NEGATIVES
    positive, negative, matched = _sample(
        trial,
        *(sizes if is_sampled.any() else (_MATCHED_TEST_LINKS, 0)),
        np.random.default_rng([options.seed, run]),
    )
    ranked, among_known = zip(
        *(
            _of_samples(k, positive, negative) if is_sampled[k] else counted[k]
            for k in range(len(indices))
        ),
        strict=True,
    )

    metrics = {"auc": np.array([histogram.auc() for histogram in ranked])}
    if counted:
        metrics["precision"] = _precisions(counted, indices, np.array([options.top]))[:, 0]
    metrics |= of_lists.metrics
    if has_negatives:
        metrics |= _against_negatives(trial, options.hits)
    metrics["auc_known"] = np.array([histogram.auc() for histogram in among_known])
    metrics["auc_degree_matched"] = matched
    metrics["cold_share"] = np.full(len(indices), outline.cold_tests[-1].sum() / outline.test_links)

    test_error, negative_error = np.transpose([histogram.auc_errors() for histogram in ranked])
    unsampled = max(1 - _SAMPLED_TEST_LINKS / outline.test_links, 0)
    sampling_error = np.sqrt(negative_error**2 + unsampled * test_error**2)
    tops = precision_tops(options.top)
    return Run(
        metrics=metrics,
        is_sampled=is_sampled,
        sampling_error=np.where(is_sampled, sampling_error, 0.0),
        test_errors={"auc": test_error} | of_lists.test_errors,
        roc=np.array([histogram.roc(FALSE_RATES) for histogram in ranked]),
        precision_curve=_precisions(counted, indices, tops),
        test_links=outline.test_links,
        reliability=reliability,
    )


def _precisions(
    counted: Sequence[tuple[Histogram, Histogram]], indices: Sequence[Index], tops: Ints
) -> Floats:
    """Returns the precision of each index that was counted. Shape (indices, tops).

    It is NaN for `popular` with decay, whose best pairs are neither counted nor searched for.
    """
    return np.array(
        [
            np.full(len(tops), np.nan) if index.sums_weights else whole.precision(tops)
            for index, (whole, _) in zip(indices, counted, strict=False)
        ]
    )


def _of_samples(k: int, positive: _Scores, negative: _Scores) -> tuple[Histogram, Histogram]:
    """Returns the k-th index's histograms: of all sampled pairs, and of those with no cold end."""
    whole = [own.scores[k] for own in (positive, negative)]
    known = [own.scores[k][~own.is_cold] for own in (positive, negative)]
    return Histogram.of_samples(*whole), Histogram.of_samples(*known)


def _count_pairs(
    outline: Outline,
    indices: Sequence[Index],
    tested: Sequence[tuple[Floats, Ints]],
    surveys: Sequence[Survey],
    unlinked: Floats,
) -> list[tuple[Histogram, Histogram]]:
    """Returns each index's histograms: of all unlinked pairs, and of those with no cold end.

    `unlinked` counts the pairs that are not training links, by the degree classes of start and end.
    `tested` has each survey's cuts, which are scores of test links, with their counts. The ranker's
    histograms hold only its best pairs.
    """
    counted = []
    for (cuts, counts), survey, index in zip(tested, surveys, indices, strict=True):
        if survey.best is not None:
            scores, _, is_test = survey.best
            # One last pair that is no test link keeps the histogram from being empty.
            best = Histogram.of_samples(scores[is_test], np.append(scores[~is_test], -np.inf))
            counted.append((best, best))
            continue
        pathless = pathless_scores(fitted(index, outline.degrees), outline.degrees)
        if outline.kind.has_unordered_pairs:
            # Such a pair is scored from its end of lower degree.
            pathless = np.where(np.tri(len(pathless), k=-1, dtype=bool), pathless.T, pathless)
        bins = bins_of(cuts, pathless)
        # Count every unlinked pair as if it had no path, and then move those that have one.
        pairs = np.bincount(bins.ravel(), unlinked.ravel(), len(survey.moves)) + survey.moves
        pairs[1::2] -= counts
        pairs[0] = unlinked.sum() - counts.sum() - pairs[1:].sum()
        whole = Histogram.of_counts(counts, pairs)
        counted.append((whole, _without_cold_pairs(whole, bins, outline)))
    return counted


def _without_cold_pairs(whole: Histogram, bins: Ints, outline: Outline) -> Histogram:
    """Returns the histogram without the pairs that touch a node with no training link.

    Such a pair has no path, so its bin is that in `bins`, which has shape (classes, classes) and is
    indexed by the degree classes of start and end.
    """
    size, (cold_starts, cold_ends) = len(whole.positives), outline.cold_nodes
    known_starts = outline.starts.sizes.astype(float)
    known_starts[0] -= cold_starts
    pairs: Array = np.bincount(bins[0], cold_starts * outline.ends.sizes, size)
    pairs += np.bincount(bins[:, 0], known_starts * cold_ends, size)
    if not outline.kind.two_sided:
        pairs[bins[0, 0]] -= cold_starts  # a node with itself is no pair
    if outline.kind.has_unordered_pairs:
        pairs /= 2
    start_classes, end_classes, counts = outline.cold_tests
    tests = np.bincount(bins[start_classes, end_classes], counts, size)
    return Histogram(whole.positives - tests, whole.negatives - (pairs - tests))


def _against_negatives(trial: Trial, hits: int) -> dict[str, Floats]:
    """Returns the metrics that rank the test links against `--negatives`. Each is (indices,)."""
    cuts, counts = zip(*trial.best_test_scores(trial.outline.test_links), strict=True)
    histograms = [*map(Histogram.of_counts, counts, trial.bin_negatives([*cuts]))]
    # With fewer negatives than the cut-off, every test link would be a hit.
    has_enough = histograms[0].negatives.sum() >= hits
    return {
        **({"hits": np.array([it.hits(hits) for it in histograms])} if has_enough else {}),
        "auc_negatives": np.array([histogram.auc() for histogram in histograms]),
        "average_precision": np.array([histogram.average_precision() for histogram in histograms]),
        **own_negative_metrics(trial.own_ranks(), trial.outline.test_links, hits),
    }


def _sample(
    trial: Trial, test_links: int, size: int, rng: np.random.Generator
) -> tuple[_Scores, _Scores, Floats]:
    """Returns the scores of test links and of random unlinked pairs, and the degree-matched AUC.

    It takes up to `test_links` test links, and draws `size` random pairs, of which it drops links
    and self-pairs. The AUC has shape (indices,).
    """
    test = np.array(trial.test_sample(test_links))
    compared = min(test.shape[1], _MATCHED_TEST_LINKS)
    draws = int(np.clip(_MATCHED_DRAWS // compared, 2, 50))
    pools = trial.outline.starts, trial.outline.ends
    repeated = np.repeat(test[:, :compared], draws, axis=1)
    matched = np.array([_of_like_degree(*own, rng) for own in zip(pools, repeated, strict=True)])
    anywhere = np.array([rng.integers(pool.sizes.sum(), size=size) for pool in pools])
    a, b = np.concatenate([test, matched, anywhere], axis=1)
    scores, is_taken, is_cold = trial.score(a, b)

    ends = np.cumsum([test.shape[1], matched.shape[1]])
    positive, like, random = np.split(scores, ends, axis=1)
    _, like_is_free, random_is_free = np.split(~is_taken, ends)
    positive_is_cold, _, random_is_cold = np.split(is_cold, ends)
    return (
        _Scores(positive, positive_is_cold),
        _Scores(random[:, random_is_free], random_is_cold[random_is_free]),
        _matched_auc(positive[:, :compared], like, like_is_free.reshape(compared, draws)),
    )


def _matched_auc(positive: Floats, like: Floats, is_free: Flags) -> Floats:
    """Returns each index's AUC of the test links against unlinked pairs of like degrees.

    `positive` has shape (indices, links) and `like` (indices, links * draws). `is_free`, of shape
    (links, draws), flags the matches that are unlinked pairs. Without any, the result is NaN.

    Each test link is compared only with its own matches, and all links count equally. Pooling would
    underweight links between hubs, whose matches are often linked.
    """
    own, like = positive[:, :, None], like.reshape(len(positive), *is_free.shape)
    outcomes = np.select([own > like, own == like], [1.0, 0.5], 0.0)
    wins, met = outcomes.sum(axis=2, where=is_free), is_free.sum(axis=1)
    if not met.any():
        return np.full(len(positive), np.nan)
    return np.asarray((wins[:, met > 0] / met[met > 0]).mean(axis=1))


def _of_like_degree(pool: Pool, nodes: Ints, rng: np.random.Generator) -> Ints:
    """Returns for each node a random one of the same degree, which may be the node itself.

    Nodes are degree ranks. Where few have the degree, the draw is from the nearest ranks.
    """
    own = pool.classes_at(nodes)
    low, size = pool.first_ranks[own], pool.sizes[own]
    high = low + size
    rare, half = (size < _SMALLEST_MATCHING_POOL) & (own > 0), _SMALLEST_MATCHING_POOL // 2
    low = np.where(rare, np.maximum(nodes - half, 0), low)
    high = np.where(rare, np.minimum(nodes + half + 1, pool.sizes[1:].sum()), high)
    return rng.integers(low, high)
