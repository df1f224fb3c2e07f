"""One run of an evaluation on a graph with types: the lists' metrics, and the filtered ranks."""

import math
from collections import Counter
from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from pe_spark._base.arrays import Ints
from pe_spark._base.errors import InputError
from pe_spark._evaluation.list_metrics import Hit, ListCounts, list_metrics, recall_error
from pe_spark._evaluation.metrics import RANK_LABELS, Run, TypeFigures
from pe_spark._evaluation.options import EvaluateOptions
from pe_spark._evaluation.splits import links_to_hold_out, no_span_of_time_error
from pe_spark._graph.ids import RIGHT, UNKNOWN
from pe_spark._search.typed_lists import TypedList
from pe_spark._tasks.held import Held
from pe_spark._tasks.sorting import distinct, ranks_within
from pe_spark._typed import hiding
from pe_spark._typed.graph import TypedGraph
from pe_spark._typed.limits import Limits
from pe_spark._typed.links import Packing, TypedLinks
from pe_spark._typed.ranks import of_task, rank_arcs
from pe_spark._typed.scorers import TypedScorer

_TASKS_PER_CORE = 4


class Tests(NamedTuple):
    """The training links, and the test links as ascending arcs in each direction that is asked.

    Their `packing` and `types` go beyond the graph's, to the ids and types that only the test has.
    """

    shown: TypedLinks
    packing: Packing
    types: tuple[str, ...]
    arcs: Ints

    def in_graph(self, arcs: Ints) -> Ints:
        """Returns the graph's keys of some arcs, with `UNKNOWN` for those that no list can hold."""
        (a, relations, b), packing = self.packing.parts(arcs), self.shown.packing
        is_inside = (np.maximum(a, b) < packing.nodes) & (a != b)
        is_inside &= relations < 2 * len(self.shown.types)
        return np.where(is_inside, packing.keys(a, relations, b), UNKNOWN)

    def hashes(self) -> Ints:
        """Returns the hashes of the test links, as a model's sketch has them."""
        keys, packing = self.in_graph(self.arcs), self.shown.packing
        arcs = packing.both_ways(keys[keys != UNKNOWN])
        return np.unique(self.shown.hashes(arcs[arcs // packing.nodes % 2 == 0]))


def drawn_tests(
    options: EvaluateOptions, asked: Sequence[int], run: int, links: TypedLinks
) -> Tests:
    """Returns one run's split. Raises `InputError` if either part would be empty."""
    seed, predicted = [options.seed, run, 1], len(hiding.predicted_links(links, asked)[0])
    if options.protocol == "last":
        split = hiding.last_of_each(links, asked, seed)
    elif options.protocol == "temporal":
        split = hiding.latest(links, asked, links_to_hold_out(predicted, options.test_fraction))
        if not len(split.hidden):
            raise no_span_of_time_error()
    else:
        count = links_to_hold_out(predicted, options.test_fraction)
        split = hiding.at_random(links, asked, count, seed)
    if not len(split.hidden) or not len(split.shown.keys):
        raise InputError("--split last needs a source with two links to predict, at two times.")
    return Tests(split.shown, links.packing, links.types, hiding.asked_arcs(split, asked))


def given_tests(
    asked: Sequence[int], takes_new_types: bool, links: TypedLinks, test: TypedList
) -> Tests:
    """Returns the listed links of the asked relations, and perhaps of types that are new."""

    def with_new(numbers: Ints, known: int) -> Ints:
        return np.where(numbers == UNKNOWN, known + np.arange(len(numbers)), numbers)

    nodes, names = with_new(test.listed.numbers, links.ids.nodes), links.types + test.rows.types
    types = with_new(test.types, len(links.types))
    packing = Packing.of(links.ids.nodes + len(nodes), len(names), links.kind)
    a, own_relations, b = test.rows.packing.parts(test.rows.keys)
    keys = packing.keys(nodes[a], 2 * types[own_relations // 2], nodes[b])
    arcs = distinct(packing.both_ways(keys))
    relations = packing.parts(arcs)[1]
    is_new = (relations >= 2 * len(links.types)) & np.isin(relations % 2, np.array(asked) % 2)
    return Tests(links, packing, names, arcs[np.isin(relations, asked) | is_new & takes_new_types])


def allowed_tests(
    options: EvaluateOptions, tests: Tests, graph: TypedGraph, limits: Limits
) -> Tests:
    """Returns the tests without training links and barred pairs, and of any sample of sources."""
    keys = tests.in_graph(tests.arcs)
    is_kept = keys == UNKNOWN
    is_kept[~is_kept] = limits.allows(graph, keys[~is_kept])
    arcs = tests.arcs[is_kept]
    if not len(arcs):
        raise InputError(
            "No test link is left: each is a training link, is in --exclude, or has a type that "
            "--predict leaves out."
        )
    if options.sample_nodes:
        sources = tests.packing.parts(arcs)[0]
        sample = np.random.default_rng(options.seed).permutation(np.unique(sources))
        arcs = arcs[np.isin(sources, sample[: options.sample_nodes])]
    return tests._replace(arcs=arcs)


class _Found(NamedTuple):
    """What one index finds in one task."""

    hits: Counter[Hit]
    lists: int
    suggested: Ints
    ranks: Counter[tuple[int, float]]
    """How many arcs have each type and filtered rank."""
    cold: int


def measure(tests: Held[Tests], scorers: Sequence[Held[TypedScorer]], top_k: int, side: int) -> Run:
    """Returns every metric for each scorer. The lists are those of this `side`."""
    types, targets, directions = tests.ask(partial(_outline, side))
    tasks = _TASKS_PER_CORE * tests.cores
    lists, ranks, cold = list[ListCounts](), list[Counter[tuple[int, float]]](), 0
    for scorer in scorers:
        parts = tests.beside(scorer).map(partial(_of_task, top_k, side, tasks), tasks)
        hits = sum((part.hits for part in parts), Counter[Hit]())
        suggested = len(distinct(*(part.suggested for part in parts)))
        lists.append(
            ListCounts(hits, max(sum(it.lists for it in parts), 1), suggested, targets, {})
        )
        ranks.append(sum((part.ranks for part in parts), Counter()))
        cold = sum(part.cold for part in parts)

    by_type = {number: [Counter[float]() for _ in ranks] for number, _ in sorted(ranks[0])}
    overall = [Counter[float]() for _ in ranks]
    for k, own in enumerate(ranks):
        for (number, rank), count in own.items():
            by_type[number][k][rank] += count
            overall[k][rank] += count
    whole, by_list = _figures(overall, directions), [list_metrics(own, top_k) for own in lists]
    metrics = {name: np.array([own[name] for own in by_list]) for name in by_list[0]}
    metrics |= whole.metrics | {"cold_share": np.full(len(lists), cold / overall[0].total())}
    return Run.of_lists(
        metrics,
        np.array([*map(recall_error, lists)]),
        test_links=whole.test_links,
        by_type={types[number]: _figures(own, directions) for number, own in by_type.items()},
    )


def _outline(side: int, tests: Tests) -> tuple[tuple[str, ...], int, int]:
    """Returns the types, the number of possible targets, and the arcs for each test link."""
    links = tests.shown
    return tests.types, len(links.ids.of(RIGHT - side)), 1 if links.kind.two_sided else 2


def _figures(ranks: Sequence[Counter[float]], directions: int) -> TypeFigures:
    """Returns the metrics of filtered ranks, given each index's counts of those."""

    def of_index(own: Counter[float]) -> list[float]:
        hits = (sum(n for rank, n in own.items() if rank <= cutoff) for cutoff in (1, 10))
        return [it / own.total() for it in (math.fsum(n / rank for rank, n in own.items()), *hits)]

    metrics = dict(zip(RANK_LABELS, np.transpose([*map(of_index, ranks)]), strict=True))
    return TypeFigures(math.ceil(ranks[0].total() / directions), metrics)


def _of_task(
    top_k: int, side: int, tasks: int, held: tuple[Tests, TypedScorer], task: int
) -> _Found:
    tests, scorer = held
    arcs = tests.arcs[of_task(tests.arcs, tests.packing.nodes, task, tasks)]
    keys, nodes = tests.in_graph(arcs), tests.shown.ids.nodes
    is_inside, first_right = keys != UNKNOWN, tests.shown.ids.span(RIGHT).start
    found = rank_arcs(scorer, keys[is_inside], top_k, first_right)
    filtered, listed = np.full(len(arcs), np.inf), np.zeros(len(arcs), np.int64)
    filtered[is_inside], listed[is_inside] = found.filtered, found.listed

    a, relations, b = tests.packing.parts(arcs)
    questions, is_listed = arcs // tests.packing.nodes, relations % 2 == side
    is_hit = is_listed & (listed > 0)
    owners = questions[is_hit]
    sizes = questions.searchsorted(owners, "right") - questions.searchsorted(owners)
    nths = ranks_within(owners, listed[is_hit]) + 1
    has_link = np.append(scorer.graph.degrees > 0, False)
    return _Found(
        Counter(map(Hit, sizes.tolist(), listed[is_hit].tolist(), nths.tolist())),
        len(np.unique(questions[is_listed])),
        found.suggested[found.suggested // nodes == side],
        Counter(zip((relations // 2).tolist(), filtered.tolist(), strict=True)),
        int(np.count_nonzero(~(has_link[a.clip(max=nodes)] & has_link[b.clip(max=nodes)]))),
    )
