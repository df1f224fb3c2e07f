"""Prepares one split for the kernel, and scores and counts its pairs.

The graph here has only training links, like the one that gives the lists. Unlike that one, it also
has the nodes that occur only in test links.
"""

from collections.abc import Callable, Sequence
from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from pe_spark._base.arrays import Flags, Floats, Ints
from pe_spark._evaluation.splits import Split
from pe_spark._evaluation.trial import BestPairs, Outline, Pool, Survey
from pe_spark._graph.csr import Csr
from pe_spark._graph.csr_building import build_held_csr
from pe_spark._graph.degrees import Degrees
from pe_spark._graph.fingerprints import fingerprints
from pe_spark._graph.ids import LEFT, RIGHT, UNKNOWN
from pe_spark._graph.links import Links, contains, inverse, packed, unpacked
from pe_spark._graph.twins import first_twins
from pe_spark._kernel.indices import SEQUENCE, Index
from pe_spark._kernel.path_search.pairs import from_lower_degree
from pe_spark._kernel.path_search.scorer import IndexScorer, Scorer
from pe_spark._kernel.path_search.spec import SOURCE, TARGET, ScoreTally, SearchSpec
from pe_spark._kernel.sequence.table import Sequences, build_sequences, source_ends
from pe_spark._search.plan import scorer_of, views_for
from pe_spark._tasks.held import Held
from pe_spark._tasks.space import pieces

if TYPE_CHECKING:
    from pe_spark._ranker.model import Model


_FEWEST_IN_A_LONG_RUN = 256
"""A search has a fixed cost, which fewer twins would not repay."""


class PreparedSplit(NamedTuple):
    """A split with its training graph and scorers. Nodes are numbers, unless stated otherwise."""

    split: Split
    csr: Csr
    """The graph of the training links."""
    places: Ints
    """Shape (nodes + 1,), by number: the place in `csr`. The last entry is for an unknown node."""
    first_twins: Ints
    """Shape (nodes + 1,), by place: the first place that has the same neighbours."""
    is_cold: Flags
    """Shape (nodes,), by number: whether the node has no training link."""
    is_unknown: Flags
    """Shape (nodes,), by number: whether no table of attributes declares it either."""
    is_paired: Flags
    """Shape (nodes,), by number: whether its pairs are measured. Those of a node that has only
    attributes are not, as they would all be negatives, and easy ones for any index over paths."""
    scorers: Sequence[Scorer]
    """One for each index."""
    is_learned: Flags
    """Shape (indices,): whether the index is the ranker."""
    outline: Outline
    test: Ints
    """Shape (test links,): their keys, by rising fingerprint, so any prefix is a random sample."""
    pools: tuple[Ints, Ints]
    """For the starts and for the ends, by degree rank: the node's number."""


def prepare_split(
    split: Held[Split], indices: Sequence[Index], model: "Model | None"
) -> Held[PreparedSplit]:
    """Returns the split with the kernel's graph of its training links, and each index's scorer.

    `model` is needed if an index is the ranker.
    """

    def right_side(links: Links) -> Flags:
        return np.asarray(np.arange(links.ids.nodes) >= links.ids.span(RIGHT).start)

    def prepared_of(
        own: Split, links: Links, graph: tuple[Csr, Degrees], views: Any, order: Sequences | None
    ) -> PreparedSplit:
        scorers = [scorer_of(index, links, *graph, views, model, order) for index in indices]
        return _prepared(own, *graph, scorers, indices)

    training = split.derive(lambda held: held.links.only(~held.is_test))
    graph = build_held_csr(training, targets=training.derive(right_side), groups_twins=True)
    ranker = next((index for index in indices if index.is_learned), indices[0])
    views = views_for(model, training, ranker)
    order: Held[Sequences | None] = training.derive(lambda _: None)
    if any(index.name == SEQUENCE for index in indices):
        order = build_sequences(training, source_ends(training.ask(lambda held: held.kind)))
    return split.derive(prepared_of, training, graph, views, order)


def _prepared(
    split: Split, csr: Csr, degrees: Degrees, scorers: Sequence[Scorer], indices: Sequence[Index]
) -> PreparedSplit:
    """Returns the prepared split, given its training graph and a scorer for each index."""
    links, kind, ids = split.links, split.links.kind, split.links.ids
    places, test = csr.places(), links.keys[split.is_test]
    out_classes, in_classes = csr.out.classes[places[:-1]], csr.into.classes[places[:-1]]
    classes = out_classes[ids.span(LEFT)], in_classes[ids.span(RIGHT)]
    is_paired = links.linked_nodes()
    starts, ends = (
        Pool(np.bincount(own[is_paired[ids.span(side)]], minlength=len(degrees.values)))
        for side, own in enumerate(classes)
    )
    pools = []
    for side, own in enumerate(classes):
        by_rank = np.where(is_paired[ids.span(side)], own.max() - own, len(degrees.values))
        pools.append((np.argsort(by_rank, kind="stable") + ids.span(side).start).astype(np.int32))

    is_cold = (out_classes == 0) & (in_classes == 0)
    is_counted = is_cold & is_paired
    a, b = unpacked(test)
    touches_cold = is_cold[a] | is_cold[b]
    cold_keys = packed(out_classes[a[touches_cold]], in_classes[b[touches_cold]])
    cold_classes, cold_counts = np.unique(cold_keys, return_counts=True)
    longest = max(index.length for index in indices)
    is_learned = np.array([index.is_learned for index in indices])
    paths = csr.paths_from(longest)[places[ids.span(LEFT)]]
    reachable = float(np.minimum(paths, ends.sizes[1:].sum()).sum())
    outline = Outline(
        kind,
        degrees,
        starts,
        ends,
        test_links=len(test),
        cold_nodes=(int(is_counted[ids.span(LEFT)].sum()), int(is_counted[ids.span(RIGHT)].sum())),
        cold_tests=(*unpacked(cold_classes), cold_counts),
        reachable_pairs=reachable / 2 if kind.has_unordered_pairs else reachable,
    )
    test = test[np.argsort(fingerprints(links.ids, test), kind="stable")]
    return PreparedSplit(
        split,
        csr,
        places,
        first_twins(csr),
        is_cold,
        is_cold & ~links.declared_nodes(),
        is_paired,
        scorers,
        is_learned,
        outline,
        test,
        (pools[LEFT], pools[RIGHT]),
    )


def linked_pairs_by_class(prepared: PreparedSplit) -> Ints:
    """Returns the training arcs and self-pairs, counted by class, for `Trial`."""
    size, (links, is_test, _) = len(prepared.outline.degrees.values), prepared.split
    starts, ends = (
        arcs.classes[prepared.places[:-1]].astype(np.int64)
        for arcs in (prepared.csr.out, prepared.csr.into)
    )
    table = np.zeros(size * size, np.int64)
    for piece in pieces(len(links.keys)):
        a, b = unpacked(links.keys[piece][~is_test[piece]])
        table += np.bincount(starts[a] * size + ends[b], minlength=size * size)
    square = table.reshape(size, size)
    if links.kind.has_unordered_pairs:
        square += square.T.copy()
    if not links.kind.two_sided:
        table += np.bincount((starts * size + ends)[prepared.is_paired], minlength=size * size)
    return square


def scores_of(
    prepared: PreparedSplit, pairs: Sequence[Ints], task: int, tasks: int
) -> tuple[Ints, Floats]:
    """Returns the positions of this task's pairs, and their scores, of shape (indices, its pairs).

    `pairs` is the starts and the ends, as numbers. The pairs of one start go to one task, as they
    have most of their work in common.
    """
    a, b = (prepared.places[end] for end in pairs)
    if prepared.outline.kind.has_unordered_pairs:
        a, b = from_lower_degree(prepared.csr, a, b)
    own = np.flatnonzero(prepared.first_twins[a] % tasks == task)
    a, b, twin = a[own], b[own], prepared.first_twins[a[own]]
    # Swapping two twins changes no path, and lets all twins share the work of one start.
    by_twin = twin, np.select([b == twin, b == a], [a, twin], b)
    scores = np.array(
        [it.pairs(*(by_twin if isinstance(it, IndexScorer) else (a, b))) for it in prepared.scorers]
    )
    # `score` would not know a node that is here only for its test link, and would put it last.
    ends = np.array([end[own] for end in pairs])
    touches_cold = ((ends == UNKNOWN) | prepared.is_unknown[ends]).any(axis=0)
    scores[np.ix_(prepared.is_learned, touches_cold)] = -np.inf
    return own, scores


def test_ranks(prepared: PreparedSplit, most: int) -> tuple[Ints, Ints]:
    """Returns the degree ranks of the ends of up to `most` test links, for `Trial.test_sample`."""
    ranks = []
    for side, numbers in enumerate(unpacked(prepared.test[:most])):
        first = prepared.split.links.ids.span(side).start
        ranks.append(inverse(prepared.pools[side] - first)[numbers - first].astype(np.int64))
    return ranks[LEFT], ranks[RIGHT]


def is_taken(prepared: PreparedSplit, a: Ints, b: Ints) -> Flags:
    """Returns whether each pair of numbers is a training link, a test link or one node twice."""
    links = prepared.split.links
    return np.asarray(contains(links.keys, links.key_of(a, b)) | (a == b))


def survey(
    prepared: PreparedSplit, cuts: list[Floats], top: int, task: int, tasks: int
) -> list[Survey]:
    """Returns each index's survey of one task's sources. See `Trial.survey` for the arguments."""
    csr, is_unordered = prepared.csr, prepared.outline.kind.has_unordered_pairs
    sources = np.flatnonzero(csr.numbers < prepared.split.links.ids.span(LEFT).stop)
    is_paired, surveys = prepared.is_paired[csr.numbers], []
    sources, roles = sources[is_paired[sources]], np.zeros(csr.nodes, np.int8)
    roles[is_paired] = SOURCE | TARGET
    for scorer, own_cuts in zip(prepared.scorers, cuts, strict=True):
        if isinstance(scorer, IndexScorer):
            moves = partial(_moves, scorer, SearchSpec(roles, keep=0), own_cuts, is_unordered)
            surveys.append(Survey(_summed_over(prepared, moves, sources, task, tasks)))
        else:
            is_whole = bool(is_paired.all())
            spec = SearchSpec(roles, top, pooled=True, once=is_unordered, unrestricted=is_whole)
            best = _best_pairs(prepared, scorer, spec, sources[task::tasks])
            surveys.append(Survey(ScoreTally.of(own_cuts, is_unordered).bins, best))
    return surveys


def _moves(scorer: Scorer, spec: SearchSpec, cuts: Floats, once: bool, sources: Ints) -> Ints:
    """Returns `Survey.moves` for these sources."""
    tally = ScoreTally.of(cuts, once)
    list(scorer.best(spec, sources, tally))
    return tally.bins


def _summed_over(
    prepared: PreparedSplit, moves: Callable[[Ints], Ints], sources: Ints, task: int, tasks: int
) -> Ints:
    """Returns the moves of one task's sources, searching from only two of each long run of twins.

    Each twin has the pairs of the one before it and, if pairs count once, one more among the twins.
    """
    firsts, sizes = np.unique(prepared.first_twins[sources], return_counts=True)
    is_long = (sizes >= _FEWEST_IN_A_LONG_RUN) & (np.diff(prepared.csr.out.offsets)[firsts] > 0)
    total = moves(sources[np.repeat(~is_long, sizes)][task::tasks])
    for first, size in [*zip(firsts[is_long], sizes[is_long], strict=True)][task::tasks]:
        of_first, of_second = moves(np.array([first])), moves(np.array([first + 1]))
        total += size * of_first + size * (size - 1) // 2 * (of_second - of_first)
    return total


def _best_pairs(
    prepared: PreparedSplit, scorer: Scorer, spec: SearchSpec, sources: Ints
) -> BestPairs:
    """Returns the pairs that `score --top` would find from these sources."""
    links, test = prepared.split.links, np.sort(prepared.test)
    parts = [BestPairs(np.zeros(0), np.zeros(0, np.int64), np.zeros(0, bool))]
    for kept in scorer.best(spec, sources):
        is_test = contains(test, links.key_of(kept.src, kept.dst))
        parts.append(BestPairs(kept.score, packed(kept.src, kept.dst), is_test))
    return BestPairs.of(parts, spec.keep)
