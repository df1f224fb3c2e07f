"""Measures each node's list of suggestions, as `score --top-k` gives it, against the test links."""

import math
from collections import Counter
from collections.abc import Iterable, Mapping
from typing import NamedTuple

import numpy as np

from pe_spark._base.arrays import Flags, Ints
from pe_spark._base.errors import InputError
from pe_spark._evaluation.splits import Split
from pe_spark._graph.ids import UNKNOWN, Ids, numbers_in
from pe_spark._graph.links import contains, packed, unpacked
from pe_spark._graph.lists import Listed
from pe_spark._kernel.path_search.search import BestTargets
from pe_spark._search.plan import SearchPlan
from pe_spark._search.query import Query
from pe_spark._search.request import ALLOWED, BARRED

REPEAT, NEW, KNOWN, COLD = PARTS = "recall_repeat", "recall_new", "recall_known", "recall_cold"
"""The recalls of a part of the test links: those that the training graph has too, the others, those
between nodes with a training link, and those of sources without one. The first two are given only
where repeats count."""


class Hit(NamedTuple):
    """A suggestion that is a test link."""

    tests: int
    """How many test links its source has."""
    rank: int
    """Its rank in the source's list, counting from 1."""
    nth: int
    """1 for the source's first hit, 2 for its second, and so on."""


class ListCounts(NamedTuple):
    """What an engine finds in one index's lists."""

    hits: Counter[Hit]
    """How often each combination of `tests`, `rank` and `nth` occurs."""
    sources: int
    """How many nodes' lists are measured: those with a test link, or a sample of them."""
    suggested: int
    """How many distinct targets those lists hold."""
    targets: int
    """How many nodes may be suggested."""
    parts: Mapping[str, "ListCounts"]
    """By the name of a metric in `PARTS`: the counts for that part, if it has any test link."""


class AnswerCounts(NamedTuple):
    """How many pairs of a source and a target the lists should hold."""

    pairs: int
    cold: int
    """Those of them that touch a node with no training link."""


def list_metrics(counts: ListCounts, top_k: int) -> dict[str, float]:
    """Returns the metrics by name. Each but `coverage` is a mean over the sources.

    The sums are exact, so the result does not depend on how the hits were spread over tasks.
    """
    hits = counts.hits
    deepest = max((min(hit.tests, top_k) for hit in hits), default=0)
    ideal_gain = np.cumsum([1 / math.log2(rank + 1) for rank in range(1, deepest + 1)])

    def mean(terms: Iterable[float]) -> float:
        return math.fsum(terms) / counts.sources

    parts = {
        name: math.fsum(n / hit.tests for hit, n in own.hits.items()) / own.sources
        for name, own in counts.parts.items()
    }
    firsts = {hit: n for hit, n in hits.items() if hit.nth == 1}
    return {
        "recall": mean(n / hit.tests for hit, n in hits.items()),
        "mrr": mean(n / hit.rank for hit, n in firsts.items()),
        "ndcg": mean(
            n / math.log2(hit.rank + 1) / ideal_gain[min(hit.tests, top_k) - 1]
            for hit, n in hits.items()
        ),
        "precision_at_k": mean(hits.values()) / top_k,
        "map": mean(n * hit.nth / hit.rank / min(hit.tests, top_k) for hit, n in hits.items()),
        "hit_rate": mean(firsts.values()),
        "coverage": counts.suggested / max(counts.targets, 1),
    } | parts


def recall_error(counts: ListCounts) -> float:
    """Returns the standard error of the mean recall, from its spread over the sources."""
    hits, sources = counts.hits.items(), counts.sources
    mean = math.fsum(n / hit.tests for hit, n in hits) / sources
    # A source with h hits adds h^2, which is the sum of 2 * nth - 1 over those hits.
    mean_square = math.fsum(n * (2 * hit.nth - 1) / hit.tests**2 for hit, n in hits) / sources
    return math.sqrt(max(mean_square - mean**2, 0) / max(sources - 1, 1))


def no_source_error() -> InputError:
    """Returns the error for a request that rules out every test link."""
    return InputError(
        "No list can hold a test link: each is ruled out by --nodes, --targets, --exclude or "
        "--pairs."
    )


class Answers(NamedTuple):
    """The test links that the lists should hold. Nodes are numbers in the training graph."""

    keys: Ints
    """The packed (source, target) pairs that count as hits, ascending."""
    tests: Ints
    """Shape (nodes,), by source: its test links, with those to nodes outside the training graph."""
    sources: Ints
    """The sources to measure that are in the training graph."""
    all_sources: int
    """How many sources are measured, with those outside the training graph, which get no list."""


class AnswerKey(NamedTuple):
    """All that the lists of one split are measured against."""

    whole: Answers
    parts: dict[str, Answers]
    """As in `ListCounts`."""
    counts: AnswerCounts


def answer_key(
    split: Split,
    lists: Mapping[str, Listed],
    training: Ids,
    query: Query,
    sample: tuple[int, np.random.Generator] | None,
) -> AnswerKey:
    """Returns the test links that the query allows. Raises InputError if there are none.

    `lists` has any `nodes`, `targets` and `BARRED` lists, in the numbers of the split. `training`
    is the ids of the training graph. `sample` is the most sources to measure and the generator that
    draws them, or None to measure all.
    """
    links, counts_repeats = split.links, query.include_linked and split.is_repeat is not None
    is_wanted = split.is_test
    if counts_repeats and split.is_repeat is not None:
        is_wanted = is_wanted | split.is_repeat
    (a, b), is_new = unpacked(links.keys[is_wanted]), split.is_test[is_wanted]
    if query.kind.has_unordered_pairs or query.side == "both":
        a, b, is_new = np.append(a, b), np.append(b, a), np.tile(is_new, 2)
    elif query.side == "right":
        a, b = b, a

    is_allowed = np.ones(len(a), bool)
    for name, ends in (("nodes", a), ("targets", b)):
        if name in lists:
            is_allowed &= np.isin(ends, lists[name].numbers)
    for listed in (lists[name] for name in BARRED if name in lists):
        barred = np.sort(links.key_of(*listed.ends(slice(None))))
        is_allowed &= ~contains(barred, links.key_of(a, b))
    if ALLOWED in lists:
        starts, ends = lists[ALLOWED].ends(slice(None))
        keys = links.key_of if query.kind.two_sided else packed
        is_allowed &= contains(np.sort(keys(starts, ends)), keys(a, b))
    if not is_allowed.any():
        raise no_source_error()
    is_cold = ~links.linked_nodes(~split.is_test)
    counts = AnswerCounts(
        int(is_allowed.sum()), int((is_allowed & (is_cold[a] | is_cold[b])).sum())
    )

    if sample is not None:
        sources = np.flatnonzero(np.bincount(a[is_allowed]))
        is_allowed &= np.isin(a, sample[1].permutation(sources)[: sample[0]])
    parts = {REPEAT: ~is_new, NEW: is_new} if counts_repeats else {}
    parts |= {KNOWN: ~is_cold[a] & ~is_cold[b], COLD: is_cold[a]}
    parts = {name: own & is_allowed for name, own in parts.items()}
    numbers = numbers_in(training, links.ids)

    def answers(chosen: Flags) -> Answers:
        starts, ends = numbers[a[chosen]], numbers[b[chosen]]
        tests = np.bincount(starts[starts != UNKNOWN], minlength=training.nodes).astype(np.int32)
        keys = np.sort(packed(starts, ends)[np.minimum(starts, ends) != UNKNOWN])
        return Answers(keys, tests, np.flatnonzero(tests), len(np.unique(a[chosen])))

    filled = {name: answers(own) for name, own in parts.items() if own.any()}
    return AnswerKey(answers(is_allowed), filled, counts)


def find_hits(
    plan: SearchPlan, key: AnswerKey, task: int, tasks: int
) -> tuple[list[Counter[Hit]], Ints]:
    """Returns the hits in one task's lists, and the numbers of the distinct targets in them.

    The hits are those of the whole key, and then those of each of its parts.
    """
    layout, answers = plan.layout, [key.whole, *key.parts.values()]
    hits = [Counter[Hit]() for _ in answers]
    sources = np.sort(layout.csr.places()[key.whole.sources])[task::tasks]
    is_suggested = np.zeros(layout.csr.nodes, bool)
    for kept, _ in plan.lists(sources):
        is_suggested[kept.dst] = True
        for own, found in zip(answers, hits, strict=True):
            found.update(_hits_in(kept, own))
    return hits, np.flatnonzero(is_suggested).astype(np.int32)


def _hits_in(kept: BestTargets, answers: Answers) -> Iterable[Hit]:
    is_hit = contains(answers.keys, packed(kept.src, kept.dst))
    nodes, ranks = kept.src[is_hit], kept.rank[is_hit]
    # A source's rows are adjacent, best first.
    rows = np.arange(len(nodes))
    first_rows = np.maximum.accumulate(np.where(np.diff(nodes, prepend=-1) != 0, rows, 0))
    return map(Hit, answers.tests[nodes].tolist(), ranks.tolist(), (rows - first_rows + 1).tolist())
