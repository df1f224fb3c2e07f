"""Samples pairs from one fold, with their features and whether each is a hidden link.

The sample's size is bounded. It is split into a fixed number of tasks, so it is the same on any
number of cores.
"""

from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from pe_spark._base.arrays import Flags, Floats, Ints
from pe_spark._graph.ids import LEFT, RIGHT
from pe_spark._graph.links import contains, packed, unpacked
from pe_spark._ranker.features import (
    Features,
    far_features,
    matrix_of,
    near_features,
    oriented,
)
from pe_spark._ranker.folds import Fold
from pe_spark._ranker.rivals import rival_recalls, rival_scores
from pe_spark._ranker.views import PLAIN
from pe_spark._tasks.sorting import distinct

DEGREE_BANDS = 32
"""A node's degree band is the number of bits in its degree."""

_SOURCES, _HIDDEN_PAIRS = 24_000, 20_000
"""The most sources, and the most hidden links, that are sampled in all folds together."""
_SOURCES_OF_NEXT_ITEMS = 60_000
"""More, as each has only one hidden link, which is seldom among its candidates."""
_HELD_OUT_ONE_IN = 8
_MISSES_KEPT, _MISSES_KEPT_OF_MANY = 0.2, 0.1
"""Of the candidates that are not hidden links, the fraction that is fitted on. The second is for a
fold with more than `_SOURCES` sources to sample from."""
_DRAWS = 4
"""Random pairs drawn for each one wanted, as some turn out to be links."""
_HARD_PER_LINK, _HARD_SOURCES = 6, 1000
"""With attributes: the hard negatives for each hidden link, and about how many links give them."""
_RANDOM_PER_LINK, _RANDOM_WEIGHT, _HARD_WEIGHT = 4, 30.0, 0.05
"""The hard ones were far likelier to be drawn than the random ones, and so weigh far less."""
_SOURCES_OF_CANDIDATES = 12_000
CANDIDATE_MISSES_KEPT = 0.2
"""Of those sources' candidates that are not hidden links, the fraction that is fitted on."""
FOR_SOURCES, FOR_MISSES, _FOR_PAIRS, _FOR_HOLDING, _FOR_CANDIDATES = range(100, 105)
"""Each kind of draw has a random stream of its own."""


class LabelledPairs(NamedTuple):
    """The features and labels of some pairs."""

    matrix: Floats
    """Shape (features, pairs)."""
    is_hidden: Flags
    """Shape (pairs,): whether the pair is a hidden link."""
    weights: Floats
    """Shape (pairs,): how many pairs each stands for, where not all had the same chance."""

    def only(self, chosen: Flags) -> "LabelledPairs":
        """Returns the pairs that are flagged."""
        return LabelledPairs(self.matrix[:, chosen], self.is_hidden[chosen], self.weights[chosen])

    @classmethod
    def joined(cls, parts: Sequence["LabelledPairs"]) -> "LabelledPairs":
        """Returns the pairs of all the parts, in order."""
        return cls(*(np.concatenate(arrays, axis=-1) for arrays in zip(*parts, strict=True)))


class Examples(NamedTuple):
    """One task's sample for one purpose: pairs to fit on, and pairs held out to measure on."""

    names: tuple[str, ...]
    """The features, in the order of the matrices' rows."""
    fitted: LabelledPairs
    held_out: LabelledPairs
    lists: Ints
    """Shape (held-out pairs,): a key for the pair's fold and source. Empty for given pairs."""
    worth: Floats
    """Shape (held-out pairs,): what the pair adds to its source's recall if it is among the best
    `CUTOFF`. Empty for given pairs."""
    measure_rivals: Callable[[Fold], dict[str, Floats]]
    """Given the sample's fold, returns by index name its recall for each held-out source, or its
    score for each held-out pair. This is left for later, as the trees need not wait for it."""
    unlinked: Floats | None
    """Shape (2, bands), by the source's degree band. Given pairs have a single band. Row 0 is the
    amount of unlinked pairs that was sampled. Row 1 is the amount there would be had they been
    sampled at the rate of the hidden links. Only the ratio is used, by `sampling_tree`. None for
    repeats, whose pairs have weights instead."""
    sources: LabelledPairs | None = None
    """For repeats: random sources with no target, labelled by whether they have a hidden event."""
    candidates: LabelledPairs | None = None
    """For given pairs: the candidates of random sources, to tell the likeliest pairs apart."""


class SourceSample(NamedTuple):
    """One task's sample of the sources that have a hidden link. Nodes are numbers."""

    fold: Fold
    places: Ints
    """Shape (nodes + 1,), by number: the place in `fold.csr`."""
    wanted: Ints
    """The ascending keys of all pairs of a source and a target that are hidden links."""
    eligible: Ints
    """All the sources that have one, ascending."""
    counts: Ints
    """Shape (eligible,): how many each of those has."""
    sources: Ints
    """The sample, ascending."""

    @classmethod
    def of(cls, fold: Fold, task: int, tasks: int, most: int) -> "SourceSample":
        """Returns a task's part of a sample that has at most `most` sources in all folds together.

        Other sources are left out, since they say nothing about order. The right side of a
        two-sided graph, for which lists are seldom made, gives at most a fifth of the sample.
        """
        wanted, plan = fold.hidden, fold.plan
        if not fold.known.kind.directed:
            wanted = np.sort(np.concatenate([wanted, packed(*unpacked(wanted)[::-1])]))
        eligible, counts = np.unique(wanted >> 32, return_counts=True)
        drawn = plan.random(FOR_SOURCES, fold.number).permutation(eligible)
        if fold.known.kind.two_sided:
            is_right = drawn >= fold.known.ids.span(RIGHT).start
            left = drawn[~is_right][: most // plan.folds * 4 // 5]
            drawn = np.concatenate([left, drawn[is_right][: len(left) // 4 + 1]])
        sources = np.sort(drawn[: most // plan.folds][task::tasks])
        return cls(fold, fold.csr.places(), wanted, eligible, counts, sources)

    def examples(self, features: Features, a: Ints, b: Ints, weights: Floats) -> Examples:
        """Returns these pairs as examples. A held-out source must have all its candidates."""
        is_hidden, is_held = contains(self.wanted, packed(a, b)), is_held_out(self.fold, a)
        held = self.sources[is_held_out(self.fold, self.sources)]
        of_held = self.wanted[contains(held, unpacked(self.wanted)[0])]
        return Examples(
            tuple(features),
            *_fitted_and_held_out(LabelledPairs(matrix_of(features), is_hidden, weights), is_held),
            lists=packed(np.array(self.fold.number), a[is_held]),
            worth=np.where(is_hidden[is_held], self._worth(a[is_held]), 0.0),
            measure_rivals=partial(rival_recalls, of_held),
            unlinked=None,
        )

    def _worth(self, sources: Ints) -> Floats:
        """Returns what one hit adds to the recall of each of these sources."""
        return np.asarray(1 / self.counts[self.eligible.searchsorted(sources)])


def list_examples(fold: Fold, task: int, tasks: int) -> Examples:
    """Returns one task's examples for ranking lists: the candidates of a sample of sources.

    A held-out source keeps all its candidates. Any other keeps its hidden links and a random
    fraction of the rest.
    """
    most = _SOURCES_OF_NEXT_ITEMS if fold.plan.next_item else _SOURCES
    sample = SourceSample.of(fold, task, tasks, most)
    sources = sample.places[sample.sources]
    a, b = fold.proposers.candidates(fold.list_spec(), sources)
    kept = _MISSES_KEPT_OF_MANY if len(sample.eligible) > _SOURCES else _MISSES_KEPT
    chances = fold.plan.random(FOR_MISSES, fold.number, task).random(len(a))
    used = contains(sample.wanted, packed(a, b)) | is_held_out(fold, a) | (chances < kept)
    a, b = a[used], b[used]
    examples = sample.examples(near_features(fold.views, a, b), a, b, np.ones(len(a)))

    # The bands are those of the feature `source_degree`, which ignores directions.
    plain = fold.views.by_name[PLAIN]
    bands = np.frexp(plain.leaving[plain.places[:-1]])[1]
    fitted_on = np.bincount(bands[sample.sources], minlength=DEGREE_BANDS)
    fitted_on = fitted_on * kept * (1 - 1 / _HELD_OUT_ONE_IN)
    # Hidden links are sampled at the same rate as the sources that have one.
    everything = _sampled_bands(bands, len(sources), len(sample.eligible))
    return examples._replace(unlinked=np.stack([fitted_on, everything]))


def _sampled_bands(bands: Ints, sources: int, eligible: int) -> Floats:
    """Returns the nodes in each degree band, times the fraction of hidden links fitted on."""
    sampled = sources / max(eligible, 1) * (1 - 1 / _HELD_OUT_ONE_IN)
    return np.bincount(bands, minlength=DEGREE_BANDS) * sampled


def pair_examples(fold: Fold, task: int, tasks: int) -> Examples:
    """Returns one task's examples for given pairs: hidden links, and random unlinked pairs.

    With attributes there are hard negatives too. Every task draws the same sample, and computes the
    features of its own part.
    """
    random, known = fold.plan.random(_FOR_PAIRS, fold.number), fold.known
    hidden = random.permutation(fold.hidden)[: _HIDDEN_PAIRS // fold.plan.folds]
    has_content = fold.views.content is not None
    count = len(hidden) * (_RANDOM_PER_LINK if has_content else 1)
    unlinked, all_unlinked = _random_unlinked(fold, random, count)
    hard = _hard_negatives(fold, random, hidden) if has_content else hidden[:0]
    keys = np.concatenate([hidden, unlinked, hard])
    weight = _RANDOM_WEIGHT if has_content else 1.0
    weights = np.repeat([1.0, weight, _HARD_WEIGHT], [len(hidden), len(unlinked), len(hard)])
    is_hidden, is_held = np.arange(len(keys)) < len(hidden), is_held_out(fold, *unpacked(keys))
    # Sorting keeps the pairs of a start together, since they have most of their work in common.
    a, b = oriented(fold.views, known.kind, *unpacked(keys))
    mine = np.array_split(np.argsort(a, kind="stable"), tasks)[task]
    a, b, is_hidden, is_held = a[mine], b[mine], is_hidden[mine], is_held[mine]

    features = far_features(fold.views, a, b)
    stood_for = all_unlinked * len(hidden) / max(len(fold.hidden), 1) / tasks
    return Examples(
        tuple(features),
        *_fitted_and_held_out(
            LabelledPairs(matrix_of(features), is_hidden, weights[mine]), is_held
        ),
        lists=np.zeros(0, np.int64),
        worth=np.zeros(0),
        measure_rivals=partial(rival_scores, a[is_held], b[is_held]),
        unlinked=np.array([[weight * len(unlinked) / tasks], [stood_for]]),
        # With attributes, the hard negatives do that job, and more trees did worse.
        candidates=None if has_content else _random_candidates(fold, task, tasks),
    )


def _random_candidates(fold: Fold, task: int, tasks: int) -> LabelledPairs:
    """Returns one task's candidates of random sources, each from the end that would score it.

    Of those that are not hidden links, it keeps a random fraction.
    """
    known, places = fold.known, fold.csr.places()
    drawn = fold.plan.random(_FOR_CANDIDATES, fold.number).permutation(known.ids.nodes)
    sources = np.sort(drawn[: _SOURCES_OF_CANDIDATES // fold.plan.folds][task::tasks])
    a, b = fold.proposers.candidates(fold.list_spec(), places[sources])
    is_own = oriented(fold.views, known.kind, a, b)[0] == a
    is_own &= ~is_held_out(fold, a, b)
    is_hidden = contains(fold.hidden, known.key_of(a, b))
    # NumPy ignores a seed's trailing 0, so task 0 would repeat the draw of the sources.
    chances = fold.plan.random(_FOR_CANDIDATES, fold.number, task + 1).random(len(a))
    used = is_own & (is_hidden | (chances < CANDIDATE_MISSES_KEPT))
    a, b, is_hidden = a[used], b[used], is_hidden[used]
    return LabelledPairs(matrix_of(far_features(fold.views, a, b)), is_hidden, np.ones(len(a)))


def _hard_negatives(fold: Fold, random: np.random.Generator, hidden: Ints) -> Ints:
    """Returns the keys of unlinked pairs that are hard to tell from these hidden links.

    Each is an end of such a link with one of its candidates, which are near by content or by paths.
    """
    known, spec = fold.known, fold.list_spec()
    ends = unpacked(hidden)[:1] if known.kind.directed else unpacked(hidden)
    sources = np.concatenate(ends)[:: max(len(hidden) // _HARD_SOURCES, 1)]
    keys = known.key_of(*fold.proposers.candidates(spec, fold.csr.places()[distinct(sources)]))
    return random.permutation(keys[~contains(known.keys, keys)])[: _HARD_PER_LINK * len(hidden)]


def _random_unlinked(fold: Fold, random: np.random.Generator, count: int) -> tuple[Ints, int]:
    """Returns the keys of up to `count` random unlinked pairs, and the number of all such pairs.

    A pair may be drawn twice. Nodes with no attribute and no link, shown or hidden, are left out.
    """
    known, has_link = fold.known, fold.known.linked_nodes() | fold.known.attributed_nodes()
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


def is_held_out(fold: Fold, *ends: Ints) -> Flags:
    """Returns whether each source (given one array) or pair (given two) is held out.

    This depends on the nodes and not on the fold, so what one fold holds out no other fits on.
    """
    lots = fold.plan.random(_FOR_HOLDING).integers(_HELD_OUT_ONE_IN, size=fold.csr.nodes)
    return np.asarray(sum(lots[end] for end in ends) % _HELD_OUT_ONE_IN == 0)


def _fitted_and_held_out(
    pairs: LabelledPairs, is_held: Flags
) -> tuple[LabelledPairs, LabelledPairs]:
    """Returns the pairs to fit on, and those that are held out."""
    return pairs.only(~is_held), pairs.only(is_held)
