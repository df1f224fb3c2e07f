"""A bounded sample of one fold's pairs, with their features and whether each is a hidden link.

A sample is cut into a fixed number of tasks, so it is the same on any number of cores.
"""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from pe_spark._core.arrays import Flags, Floats, Ints
from pe_spark._core.graph.ids import LEFT, RIGHT
from pe_spark._core.graph.links import contains, packed, unpacked
from pe_spark._core.path_search.scorer import IndexScorer
from pe_spark._core.path_search.spec import SOURCE, TARGET, SearchSpec
from pe_spark._core.ranker.candidates import Proposers
from pe_spark._core.ranker.features import far_features, matrix_of, near_features, oriented
from pe_spark._core.ranker.folds import RIVALS, Fold

CUTOFF = 10
DEGREE_BANDS = 32

_SOURCES, _HIDDEN_PAIRS = 24_000, 20_000
"""In all folds together."""
_HELD_OUT_ONE_IN = 8
_MISSES_KEPT = 0.2
_DRAWS = 4
_RIVALS_BUDGET = 2_000_000
"""So large that a search is exact on all but very large graphs."""
_FOR_SOURCES, _FOR_MISSES, _FOR_PAIRS, _FOR_HOLDING = range(100, 104)


class LabelledPairs(NamedTuple):
    matrix: Floats
    is_hidden: Flags

    @classmethod
    def joined(cls, parts: Sequence["LabelledPairs"]) -> "LabelledPairs":
        return cls(*(np.concatenate(arrays, axis=-1) for arrays in zip(*parts, strict=True)))


class Examples(NamedTuple):
    names: tuple[str, ...]
    fitted: LabelledPairs
    held_out: LabelledPairs
    lists: Ints
    """For each held-out candidate, a number for its list. Empty for given pairs."""
    worth: Floats
    """For each held-out candidate, what it adds to the sum of recalls if it makes the cut."""
    rivals: Mapping[str, Floats]
    """Each index's recall for each held-out list, or its score for each held-out pair."""
    unlinked: Floats
    """By the degree band of the source: the unlinked pairs fitted on, and all they stand for."""


def list_examples(fold: Fold, task: int, tasks: int) -> Examples:
    """The candidates of sources that have a hidden link, since only those teach an order."""
    csr, plan, places = fold.csr, fold.plan, fold.csr.places()
    wanted = fold.hidden
    if not fold.known.kind.directed:
        wanted = np.sort(np.concatenate([wanted, packed(*unpacked(wanted)[::-1])]))
    seekers, counts = np.unique(wanted >> 32, return_counts=True)
    drawn = plan.random(_FOR_SOURCES, fold.number).permutation(seekers)[: _SOURCES // plan.folds]
    sources = np.sort(drawn[task::tasks])

    spec = SearchSpec(np.full(csr.nodes, SOURCE | TARGET, np.int8), CUTOFF)
    a, b = Proposers.of(csr, fold.scorers).candidates(spec, places[sources])
    is_hidden, is_held = contains(wanted, packed(a, b)), _is_held_out(fold, a)
    chances = plan.random(_FOR_MISSES, fold.number, task).random(len(a))
    used = is_hidden | is_held | (chances < _MISSES_KEPT)
    a, b, is_hidden, is_held = a[used], b[used], is_hidden[used], is_held[used]
    features = near_features(fold.views, a, b)

    held_sources, rivals = sources[_is_held_out(fold, sources)], {}
    for name, scorer in _rivals(fold).items():
        rivals[name] = np.zeros(len(held_sources))
        for kept in scorer.best(spec._replace(budget=_RIVALS_BUDGET), places[held_sources]):
            found = kept.src[contains(wanted, packed(kept.src, kept.dst))]
            worth = 1 / counts[seekers.searchsorted(found)]
            np.add.at(rivals[name], held_sources.searchsorted(found), worth)

    bands = np.frexp(np.diff(csr.out.offsets))[1]
    fitted_on = np.bincount(bands[places[sources]], minlength=DEGREE_BANDS)
    fitted_on = fitted_on * _MISSES_KEPT * (1 - 1 / _HELD_OUT_ONE_IN)
    return Examples(
        tuple(features),
        *_parted(matrix_of(features), is_hidden, is_held),
        lists=packed(np.array(fold.number), a[is_held]),
        worth=is_hidden[is_held] / counts[seekers.searchsorted(a[is_held])],
        rivals=rivals,
        # Had all the seekers been drawn, no hidden link would be missing from the sample.
        unlinked=np.stack([fitted_on, _sampled_bands(bands, len(sources), len(seekers))]),
    )


def _sampled_bands(bands: Ints, sources: int, seekers: int) -> Floats:
    sampled = sources / max(seekers, 1) * (1 - 1 / _HELD_OUT_ONE_IN)
    return np.bincount(bands, minlength=DEGREE_BANDS) * sampled


def pair_examples(fold: Fold, task: int, tasks: int) -> Examples:
    """Hidden links, and as many random unlinked pairs."""
    random, known = fold.plan.random(_FOR_PAIRS, fold.number), fold.known
    hidden = random.permutation(fold.hidden)[: _HIDDEN_PAIRS // fold.plan.folds]
    unlinked, all_unlinked = _random_unlinked(fold, random, len(hidden))
    keys = np.concatenate([hidden, unlinked])
    is_hidden, is_held = np.arange(len(keys)) < len(hidden), _is_held_out(fold, *unpacked(keys))
    # A task takes all the pairs of a start, since they have most of their work in common.
    a, b = oriented(fold.views, known.kind, *unpacked(keys))
    mine = np.array_split(np.argsort(a, kind="stable"), tasks)[task]
    a, b, is_hidden, is_held = a[mine], b[mine], is_hidden[mine], is_held[mine]

    features, places = far_features(fold.views, a, b), fold.csr.places()
    held = places[a[is_held]], places[b[is_held]]
    stood_for = all_unlinked * len(hidden) / max(len(fold.hidden), 1) / tasks
    return Examples(
        tuple(features),
        *_parted(matrix_of(features), is_hidden, is_held),
        lists=np.zeros(0, np.int64),
        worth=np.zeros(0),
        rivals={name: scorer.pairs(*held) for name, scorer in _rivals(fold).items()},
        unlinked=np.array([[len(unlinked) / tasks], [stood_for]]),
    )


def _random_unlinked(fold: Fold, random: np.random.Generator, count: int) -> tuple[Ints, int]:
    """Some pairs, and how many there are. A node with no link at all is in none."""
    known, has_link = fold.known, np.zeros(fold.known.ids.nodes, bool)
    for end in unpacked(known.keys):
        has_link[end] = True
    spans = [known.ids.span(side) for side in (LEFT, RIGHT)]
    left, right = (span.start + np.flatnonzero(has_link[span]) for span in spans)
    a, b = (random.choice(nodes, _DRAWS * count) for nodes in (left, right))
    keys = known.key_of(a, b)[a != b]
    pairs = len(left) * len(right)
    if not known.kind.two_sided:
        pairs -= len(left)  # a node with itself is no pair
    if known.kind.has_unordered_pairs:
        pairs //= 2
    return keys[~contains(known.keys, keys)][:count], pairs - len(known.keys)


def _is_held_out(fold: Fold, *ends: Ints) -> Flags:
    """By node and not by fold, so that what is held out in one fold is fitted on in no other."""
    lots = fold.plan.random(_FOR_HOLDING).integers(_HELD_OUT_ONE_IN, size=fold.csr.nodes)
    return np.asarray(sum(lots[end] for end in ends) % _HELD_OUT_ONE_IN == 0)


def _parted(
    matrix: Floats, is_hidden: Flags, is_held: Flags
) -> tuple[LabelledPairs, LabelledPairs]:
    fitted, held_out = (
        LabelledPairs(matrix[:, part], is_hidden[part]) for part in (~is_held, is_held)
    )
    return fitted, held_out


def _rivals(fold: Fold) -> dict[str, IndexScorer]:
    return {name: fold.scorers[name] for name in RIVALS if name in fold.scorers}
