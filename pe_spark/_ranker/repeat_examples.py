"""Samples the pairs from which the ranker learns a source's next events, repeats included.

Hidden events are few, and the pairs without one are many and of very different kinds. So each kind
is sampled at a rate of its own, and a pair weighs the inverse of its chance to be drawn.
"""

from collections.abc import Sequence

import numpy as np

from pe_spark._base.arrays import Floats, Ints
from pe_spark._graph.ids import LEFT, RIGHT, UNKNOWN
from pe_spark._graph.links import contains, packed, unpacked
from pe_spark._ranker.examples import (
    FOR_MISSES,
    Examples,
    LabelledPairs,
    SourceSample,
    is_held_out,
)
from pe_spark._ranker.features import matrix_of, repeat_features
from pe_spark._ranker.folds import Fold
from pe_spark._tasks.sorting import distinct

_SOURCES = 16_000
"""The most sources that are sampled in all folds together."""
_PARTNERS_KEPT = 16
"""About how many of a source's partners without a hidden event are fitted on."""
_OTHERS_KEPT = 0.1
"""The fraction of its other candidates without one that is fitted on."""
_RANDOM_TARGETS, _MOST_STOOD_FOR = 3, 100
"""How many random targets a source gets, so that the trees can score any pair, and the most that
one of them weighs."""


def repeat_examples(fold: Fold, task: int, tasks: int) -> Examples:
    """Returns one task's examples. A held-out source has exactly its candidates."""
    sample = SourceSample.of(fold, task, tasks, _SOURCES)
    random = fold.plan.random(FOR_MISSES, fold.number, task)
    sources = sample.places[sample.sources]
    candidates = packed(*fold.proposers.candidates(fold.list_spec(), sources))
    parts = _among_candidates(sample, candidates, random), _beyond(sample, candidates, random)
    keys, weights = _joined(parts)
    order = np.argsort(keys)
    a, b = unpacked(keys[order])
    features = repeat_features(fold.views, fold.csr, sample.places, a, b)
    examples = sample.examples(features, a, b, weights[order])
    return examples._replace(sources=_random_sources(sample, tasks, random))


def _among_candidates(
    sample: SourceSample, candidates: Ints, random: np.random.Generator
) -> tuple[Ints, Floats]:
    """Returns the keys and the weights of the candidates that are drawn."""
    a, b = unpacked(candidates)
    assert sample.fold.views.history is not None
    is_partner = sample.fold.views.history.links.positions_of(a, b) != UNKNOWN
    lists = sample.sources.searchsorted(a)
    partners = np.bincount(lists, is_partner)[lists]
    chances = np.where(is_partner, _PARTNERS_KEPT / partners.clip(min=_PARTNERS_KEPT), _OTHERS_KEPT)
    chances[contains(sample.wanted, candidates) | is_held_out(sample.fold, a)] = 1
    is_drawn = random.random(len(a)) < chances
    return candidates[is_drawn], 1 / chances[is_drawn]


def _beyond(
    sample: SourceSample, candidates: Ints, random: np.random.Generator
) -> tuple[Ints, Floats]:
    """Returns the keys and the weights of some pairs that are no candidates.

    They are random targets, and hidden events at a rate that keeps the odds true. A target that
    has no shown link is left out, as it is in the graph only for its later events.
    """
    fold, csr = sample.fold, sample.fold.csr
    sources, parts = sample.sources[~is_held_out(fold, sample.sources)], []
    is_target = np.diff(csr.into.offsets)[sample.places[:-1]] > 0
    for side in (LEFT, RIGHT) if fold.known.kind.two_sided else (LEFT,):
        own, across = fold.known.ids.span(side), fold.known.ids.span(RIGHT - side)
        targets = across.start + np.flatnonzero(is_target[across])
        starts = sources[(sources >= own.start) & (sources < own.stop)]
        a = np.repeat(starts, _RANDOM_TARGETS)
        b = random.choice(targets, len(a))
        misses = distinct(packed(a, b)[a != b])
        misses = misses[~contains(sample.wanted, misses)]
        stood_for = len(targets) / _RANDOM_TARGETS
        weight = min(stood_for, _MOST_STOOD_FOR)
        hits = sample.wanted[contains(starts, unpacked(sample.wanted)[0])]
        hits = hits[is_target[unpacked(hits)[1]] & (random.random(len(hits)) < weight / stood_for)]
        parts += [(misses, np.full(len(misses), weight)), (hits, np.ones(len(hits)))]
    keys, weights = _joined(parts)
    is_beyond = ~contains(candidates, keys)
    return keys[is_beyond], weights[is_beyond]


def _random_sources(sample: SourceSample, tasks: int, random: np.random.Generator) -> LabelledPairs:
    """Returns random nodes with a shown link, labelled by whether they have a hidden event."""
    fold = sample.fold
    linked = np.flatnonzero(fold.csr.total_degrees()[sample.places[:-1]])
    size = min(2 * _SOURCES // fold.plan.folds, len(linked)) // tasks + 1
    a = np.sort(random.choice(linked, size))
    features = repeat_features(fold.views, fold.csr, sample.places, a, np.full(size, UNKNOWN))
    # Every other feature is made constant, so that no tree tests it.
    own = {
        name: values if name.startswith("source_") else 0 * a for name, values in features.items()
    }
    return LabelledPairs(matrix_of(own), contains(sample.eligible, a), np.ones(size))


def _joined(parts: Sequence[tuple[Ints, Floats]]) -> tuple[Ints, Floats]:
    """Returns the keys and the weights of all the parts."""
    return np.concatenate([keys for keys, _ in parts]), np.concatenate([own for _, own in parts])
