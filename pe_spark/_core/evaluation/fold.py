"""One split laid out for the kernel, and the pure functions that answer a `Trial` on it."""

from collections import Counter
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from pe_spark._core.arrays import Flags, Floats, Ints
from pe_spark._core.evaluation.splits import Split, fingerprints
from pe_spark._core.evaluation.trial import Best, Hits, Outline, Pool, Survey
from pe_spark._core.graph.csr import Csr
from pe_spark._core.graph.csr_building import build_held_csr
from pe_spark._core.graph.degrees import Degrees
from pe_spark._core.graph.ids import LEFT, RIGHT
from pe_spark._core.graph.links import Links, contains, inverse, packed, unpacked
from pe_spark._core.held import Held
from pe_spark._core.indices import Index
from pe_spark._core.kernel.goal import SOURCE, TARGET, Goal, Tally
from pe_spark._core.kernel.pairs import from_lower_degree
from pe_spark._core.kernel.scorer import IndexScorer, Scorer
from pe_spark._core.plan import scorer_of, views_for
from pe_spark._core.space import pieces

if TYPE_CHECKING:
    from pe_spark._core.ranker.model import Model


class Share(NamedTuple):
    number: int
    of: int


class Fold(NamedTuple):
    """Nodes go by their numbers, except where a name says otherwise."""

    links: Links
    """Training and test."""
    is_test: Flags
    csr: Csr
    """Of the training links."""
    places: Ints
    scorers: Sequence[Scorer]
    outline: Outline
    test: Ints
    """The keys of the test links, by rising fingerprint."""
    wanted: Ints
    """The ascending keys of the suggestions that would be hits."""
    pools: tuple[Ints, Ints]
    """The numbers of the starts and of the ends, by position."""
    negatives: Sequence[Ints]
    sample: Ints | None
    """The asking nodes whose lists are measured, if not all are."""


def build_fold(
    split: Held[Split],
    training: Held[Links],
    negatives: Held[Sequence[Ints]],
    indices: Sequence[Index],
    model: "Model | None",
    draw: Callable[[Ints], Ints] | None,
) -> Held[Fold]:
    """Returns the split laid out for the kernel. `draw` takes a sample of the asking nodes."""

    def right_side(links: Links) -> Flags:
        return np.asarray(np.arange(links.ids.nodes) >= links.ids.span(RIGHT).start)

    def fold_of(held: tuple[tuple[Split, Sequence[Ints]], tuple[tuple[Csr, Degrees], Any]]) -> Fold:
        lists, (graph, views) = held
        scorers = [scorer_of(index, *graph, views, model) for index in indices]
        return _fold_of(*lists, *graph, scorers, max(index.length for index in indices), draw)

    graph = build_held_csr(training, targets=training.derive(right_side))
    return split.beside(negatives).beside(graph.beside(views_for(model, training))).derive(fold_of)


def _fold_of(
    split: Split,
    negatives: Sequence[Ints],
    csr: Csr,
    degrees: Degrees,
    scorers: Sequence[Scorer],
    longest: int,
    draw: Callable[[Ints], Ints] | None,
) -> Fold:
    links, kind, ids = split.links, split.links.kind, split.links.ids
    places, test = csr.places(), links.keys[split.is_test]
    a, b = unpacked(test)
    wanted = np.sort(np.concatenate([test, packed(b, a)])) if kind.has_unordered_pairs else test

    asking = np.flatnonzero(np.bincount(wanted >> 32))
    sample = draw(asking) if draw else None

    classes = [
        arcs.classes[places[ids.span(side)]] for side, arcs in enumerate((csr.out, csr.into))
    ]
    starts, ends = (Pool(np.bincount(own, minlength=len(degrees.values))) for own in classes)
    pools = [
        (np.argsort(own.max() - own, kind="stable") + ids.span(side).start).astype(np.int32)
        for side, own in enumerate(classes)
    ]
    is_cold = np.maximum(csr.out.classes, csr.into.classes)[places[:-1]] == 0
    paths = csr.paths_from(longest)[places[ids.span(LEFT)]]
    outline = Outline(
        kind,
        degrees,
        starts,
        ends,
        test_links=len(test),
        cold_links=int((is_cold[a] | is_cold[b]).sum()),
        asking_nodes=len(asking if sample is None else sample),
        reachable_pairs=np.minimum(paths, ends.sizes[1:].sum()).sum()
        / (1 + kind.has_unordered_pairs),
    )
    test = test[np.argsort(fingerprints(links, test), kind="stable")]
    return Fold(
        links,
        split.is_test,
        csr,
        places,
        scorers,
        outline,
        test,
        wanted,
        (pools[0], pools[1]),
        negatives,
        sample,
    )


def taken_classes(fold: Fold) -> Ints:
    size, kind = len(fold.outline.degrees.values), fold.links.kind
    starts, ends = (
        arcs.classes[fold.places[:-1]].astype(np.int64) for arcs in (fold.csr.out, fold.csr.into)
    )
    table = np.zeros(size * size, np.int64)
    for piece in pieces(len(fold.links.keys)):
        a, b = unpacked(fold.links.keys[piece][~fold.is_test[piece]])
        table += np.bincount(starts[a] * size + ends[b], minlength=size * size)
    square = table.reshape(size, size)
    if kind.has_unordered_pairs:
        square += square.T.copy()
    if not kind.two_sided:
        table += np.bincount(starts * size + ends, minlength=size * size)
    return square


def scores_of(fold: Fold, pairs: Sequence[Ints], share: Share) -> tuple[Ints, Floats]:
    """Which pairs fall to this share, and their scores by index. A start's pairs stay together."""
    a, b = (fold.places[end] for end in pairs)
    if fold.links.kind.has_unordered_pairs:
        a, b = from_lower_degree(fold.csr, a, b)
    own = np.flatnonzero(a % share.of == share.number)
    return own, np.array([scorer.pairs(a[own], b[own]) for scorer in fold.scorers])


def test_positions(fold: Fold, most: int) -> tuple[Ints, Ints]:
    a, b = (
        inverse(fold.pools[side] - first)[numbers - first]
        for side, numbers in enumerate(unpacked(fold.test[:most]))
        for first in [fold.links.ids.span(side).start]
    )
    return a.astype(np.int64), b.astype(np.int64)


def is_taken(fold: Fold, a: Ints, b: Ints) -> Flags:
    return np.asarray(contains(fold.links.keys, fold.links.key_of(a, b)) | (a == b))


def survey(fold: Fold, cuts: list[Floats], top_k: int, top: int, share: Share) -> list[Survey]:
    csr, kind = fold.csr, fold.links.kind
    tests = np.bincount(fold.wanted >> 32, minlength=csr.nodes)
    roles = (TARGET + SOURCE * (tests[csr.numbers] > 0)).astype(np.int8)
    if fold.sample is None:
        sources = np.flatnonzero(csr.numbers < fold.links.ids.span(LEFT).stop)
    else:
        sources = np.sort(fold.places[fold.sample])
    sources = sources[share.number :: share.of]
    surveys = []
    for scorer, own_cuts in zip(fold.scorers, cuts, strict=True):
        best = None
        if top and not isinstance(scorer, IndexScorer):
            own_cuts, best = own_cuts[:0], _best_pairs(fold, scorer, top, sources)
        tally, hits = Tally.of(own_cuts, kind.has_unordered_pairs), Hits()
        for kept in scorer.best(Goal(roles, min(top_k, csr.nodes)), sources, tally):
            is_hit = contains(fold.wanted, packed(kept.src, kept.dst))
            nodes, ranks = kept.src[is_hit], kept.rank[is_hit]
            firsts = np.diff(nodes, prepend=-1) != 0
            hits += Counter(
                zip(tests[nodes].tolist(), ranks.tolist(), firsts.tolist(), strict=True)
            )
        surveys.append(Survey(tally.bins, hits, best))
    return surveys


def _best_pairs(fold: Fold, scorer: Scorer, top: int, sources: Ints) -> Best:
    """As `score --top` would find them."""
    roles = np.full(fold.csr.nodes, SOURCE | TARGET, np.int8)
    goal = Goal(
        roles, top, pooled=True, once=fold.links.kind.has_unordered_pairs, unrestricted=True
    )
    parts = [Best(np.zeros(0), np.zeros(0, np.int64), np.zeros(0, bool))]
    for kept in scorer.best(goal, sources):
        keys = packed(kept.src, kept.dst)
        parts.append(Best(kept.score, keys, contains(fold.wanted, keys)))
    return Best.of(parts, top)
