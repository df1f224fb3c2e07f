"""A request laid out for the kernel, and the pure functions that answer it, a share at a time."""

from collections.abc import Iterator
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pyarrow as pa

from pe_spark._core.arrays import Flags, Floats, Ints
from pe_spark._core.graph.csr import HUBS, Csr, build_csr
from pe_spark._core.graph.degrees import Degrees
from pe_spark._core.graph.ids import LEFT, RIGHT, UNKNOWN, Ids
from pe_spark._core.graph.links import Links, packed, unpacked
from pe_spark._core.graph.lists import Listed
from pe_spark._core.indices import Index
from pe_spark._core.kernel.goal import EXACT, SOURCE, TARGET, Barred, Goal
from pe_spark._core.kernel.pairs import from_lower_degree
from pe_spark._core.kernel.scorer import IndexScorer, Scorer

if TYPE_CHECKING:
    from pe_spark._core.ranker.model import Model

_PAIRS_AT_ONCE = 1 << 18
_SOURCES_PER_HEAVY = 32
_FEWEST_RUNS, _LONGEST_RUN = 1024, 1024


class Wish(NamedTuple):
    """What is asked, apart from the lists."""

    length: int
    """Of the longest path that counts."""
    top_k: int | None
    top: int | None
    once: bool
    include_linked: bool
    sides: tuple[int, int] | None
    """Of the sources and of the targets. None where each side gets suggestions from the other."""
    is_learned: bool = False


class Layout(NamedTuple):
    ids: Ids
    csr: Csr
    degrees: Degrees
    goal: Goal
    sources: Ints
    """By falling degree, so that every n-th makes an even share. A budget has its own order."""
    pairs: Listed | None
    links: Links | None = None
    """Kept for the ranker alone."""


class Plan(NamedTuple):
    layout: Layout
    scorer: Scorer


def lay_out(links: Links, lists: dict[str, Listed], wish: Wish) -> Layout:
    nodes = links.ids.nodes
    is_source, is_target = (
        _chosen(links.ids, lists.get(name), wish.sides and wish.sides[end])
        for end, name in enumerate(("nodes", "targets"))
    )
    barred = _barred_keys(links, lists.get("exclude"))
    unrestricted = "nodes" not in lists and "targets" not in lists
    keep = min(wish.top_k, nodes) if wish.top_k else wish.top or nodes
    twins = None
    if keep < nodes and "pairs" not in lists and (unrestricted or not wish.once):
        # One twin may be the source, and each barred target may be another.
        twins = (
            (_proposed(keep) if wish.is_learned else keep)
            + 1
            + int(np.bincount(barred >> 32).max(initial=0))
        )
    uses_hubs = wish.length > 2 and not links.kind.weighted
    csr, degrees = build_csr(links, HUBS * uses_hubs, is_target, twins)
    if wish.top:
        keep = int(min(keep, csr.paths_from(wish.length).sum() + 1, nodes**2))

    is_source, is_target = is_source[csr.numbers], is_target[csr.numbers]
    goal = Goal(
        roles=is_source * np.int8(SOURCE) + is_target * np.int8(TARGET),
        keep=keep,
        pooled=wish.top is not None,
        once=wish.once,
        unrestricted=unrestricted,
        includes_linked=wish.include_linked,
        barred=_by_source(csr, barred),
    )
    sources = np.flatnonzero(is_source).astype(np.int32)
    kept = links if wish.is_learned else None
    return Layout(links.ids, csr, degrees, goal, sources, lists.get("pairs"), kept)


def _proposed(keep: int) -> int:
    """How many targets of a source the ranker asks each index for, to keep so many."""
    from pe_spark._core.ranker.scorer import depth_for

    return depth_for(keep)


def plan_of(layout: Layout, index: Index, model: "Model | None" = None) -> Plan:
    return Plan(layout, scorer_of(index, layout.csr, layout.degrees, layout.links, model))


def scorer_of(
    index: Index, csr: Csr, degrees: Degrees, links: Links | None, model: "Model | None"
) -> Scorer:
    if not index.is_learned:
        return IndexScorer.of(index, csr, degrees)
    from pe_spark._core.ranker.scorer import LearnedScorer

    assert model is not None and links is not None
    return LearnedScorer.of(model, links, csr, degrees)


def within_budget(plan: Plan, budget: int) -> Plan:
    """Light sources go by their largest neighbour, whose lists then stay in the cache."""
    layout, out = plan.layout, plan.layout.csr.out
    heavy, light = _heavy_and_light(layout.sources)
    largest = out.ends.take(out.offsets[light], mode="clip")
    sources = np.concatenate([heavy, np.sort(packed(largest, light)).astype(np.int32)])
    layout = layout._replace(goal=layout.goal._replace(budget=budget), sources=sources)
    return Plan(layout, plan.scorer.for_budget(budget))


def _heavy_and_light(sources: Ints) -> list[Ints]:
    return np.split(sources, [len(sources) // _SOURCES_PER_HEAVY])


def _dealt(layout: Layout, share: int, shares: int) -> Ints:
    """With a budget, light sources cost about alike, and are dealt in runs to keep their order."""
    heavy, light = _heavy_and_light(layout.sources)
    run = min(len(light) // _FEWEST_RUNS, _LONGEST_RUN)
    if layout.goal.budget == EXACT or run < 2:
        return layout.sources[share::shares]
    places = (np.arange(share * run, len(light), shares * run)[:, None] + np.arange(run)).ravel()
    return np.concatenate([heavy[share::shares], light[places[places < len(light)]]])


def _chosen(ids: Ids, listed: Listed | None, side: int | None) -> Flags:
    chosen = np.zeros(ids.nodes + 1, bool)
    if listed is not None:
        chosen[listed.numbers[0]] = True
    else:
        chosen[slice(None) if side is None else ids.span(side)] = True
    return chosen[:UNKNOWN]


def _barred_keys(links: Links, listed: Listed | None) -> Ints:
    if listed is None:
        return np.zeros(0, np.int64)
    is_known = np.minimum(*listed.numbers) != UNKNOWN
    a, b = (end[is_known] for end in listed.numbers)
    return packed(a, b) if links.kind.directed else np.concatenate([packed(a, b), packed(b, a)])


def _by_source(csr: Csr, keys: Ints) -> Barred:
    if not len(keys):
        return Barred()
    places = csr.places()
    sources, targets = unpacked(np.sort(packed(*(places[end] for end in unpacked(keys)))))
    return Barred(sources.searchsorted(np.arange(csr.nodes + 1)), targets.astype(np.int32))


def paths_and_reach(layout: Layout, length: int) -> tuple[Floats, Floats]:
    """For each source, the paths from it and the most candidates that it can have."""
    paths = layout.csr.paths_from(length)[layout.sources]
    return paths, np.minimum(paths, np.count_nonzero(layout.goal.roles & TARGET))


def largest_hubs(layout: Layout, count: int) -> list[tuple[Any, int]]:
    csr = layout.csr
    degrees = csr.total_degrees()[csr.places()[:-1]]
    rivals = np.flatnonzero(degrees >= np.sort(degrees)[-count:][0])
    largest = rivals[np.argsort(-degrees[rivals], kind="stable")[:count]]
    return [(layout.ids.value(number), int(degrees[number])) for number in largest]


def best_rows(plan: Plan, share: int, shares: int, schema: pa.Schema) -> Iterator[pa.RecordBatch]:
    ids, goal = plan.layout.ids, plan.layout.goal
    for src, dst, score, rank in plan.scorer.best(goal, _dealt(plan.layout, share, shares)):
        columns = {"score": score, "rank": rank}
        if "side" in schema.names:
            # Each column keeps its own set of nodes, whichever of the two got the suggestion.
            columns["side"] = pa.array(["left", "right"]).take((src > dst).view(np.int8))
            src, dst = np.minimum(src, dst), np.maximum(src, dst)
        columns |= {"src": ids.take(LEFT, src), "dst": ids.take(RIGHT, dst)}
        yield pa.record_batch([columns[name] for name in schema.names], schema=schema)


def pair_rows(plan: Plan, share: int, shares: int, may_turn: bool) -> Iterator[pa.RecordBatch]:
    csr, pairs = plan.layout.csr, plan.layout.pairs
    assert pairs is not None
    places = csr.places()
    a, b = (places[end] for end in pairs.numbers)
    if may_turn:
        a, b = from_lower_degree(csr, a, b)
    own = np.flatnonzero(a % shares == share)
    own = own[np.argsort(a[own], kind="stable")]
    for start in range(0, len(own), _PAIRS_AT_ONCE):
        rows = own[start : start + _PAIRS_AT_ONCE]
        scores = pa.array(plan.scorer.pairs(a[rows], b[rows]))
        yield from pairs.given.take(rows).append_column("score", scores).to_batches()


def best_keys(plan: Plan, sources: Ints) -> Ints:
    keys = [packed(kept.src, kept.dst) for kept in plan.scorer.best(plan.layout.goal, sources)]
    return np.concatenate([np.zeros(0, np.int64), *keys])
