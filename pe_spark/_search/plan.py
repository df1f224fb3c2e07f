"""Prepares a query for the kernel, and scores one task's sources or given pairs.

`build_layout` builds the graph and the search spec, and `plan_of` adds the scorer. Each task then
calls `best_rows` or `pair_rows`, whose results depend only on their arguments.

A node's *number* is its index among the sorted ids, and its *place* is its index in the kernel's
arrays. `graph/csr.py` explains the order of places, and docs/development.md has a glossary.
"""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pyarrow as pa

from pe_spark._base.arrays import Flags, Floats, Ints
from pe_spark._graph.csr import HUBS, Csr, outgrows_cache
from pe_spark._graph.csr_building import build_held_csr
from pe_spark._graph.degrees import Degrees
from pe_spark._graph.ids import LEFT, RIGHT, UNKNOWN, Ids
from pe_spark._graph.links import Links, packed, unpacked
from pe_spark._graph.lists import Listed
from pe_spark._kernel.indices import CONTENT, INDICES, POPULAR, Index
from pe_spark._kernel.path_search.pairs import from_lower_degree
from pe_spark._kernel.path_search.scorer import IndexScorer, Scorer
from pe_spark._kernel.path_search.search import BestTargets
from pe_spark._kernel.path_search.spec import EXACT, SOURCE, TARGET, Barred, SearchSpec
from pe_spark._kernel.scorers.filling import filled_lists
from pe_spark._kernel.scorers.partners import PartnerScorer
from pe_spark._search.query import Query
from pe_spark._tasks.blocks import Block
from pe_spark._tasks.held import Held
from pe_spark._tasks.sorting import distinct_keys, sort_in_tasks

if TYPE_CHECKING:
    from pe_spark._ranker.model import Model
    from pe_spark._ranker.views import Views

_PAIRS_AT_ONCE = 1 << 18
_SOURCES_PER_HEAVY = 32
"""The first 1/32 of the sources by place count as heavy, as they tend to have the most paths."""
_CACHED_ARCS_PER_STEP = 4
"""Where the sieve's sums stay in the cache, its arcs buy more recall than walks and hubs do."""
_FEWEST_RUNS = 1024
"""A run is consecutive items that one task takes. Runs are so short that there are this many."""
_LONGEST_RUN = 1024
"""The most items in a run."""


class SearchLayout(NamedTuple):
    """The graph as the kernel reads it, and what to search for in it."""

    ids: Ids
    csr: Csr
    degrees: Degrees
    spec: SearchSpec
    sources: Ints
    """Shape (sources,): places, ascending unless `within_budget` has reordered them.

    Adjacent places have like degrees, so tasks that take every n-th source get about even work.
    """
    pairs: Listed | None = None
    """The given pairs, if any. Their `numbers` hold places in `csr`."""
    pair_order: Ints | None = None
    """Shape (pairs,): the positions of the pairs, sorted by the node that each is scored from."""


class SearchPlan(NamedTuple):
    """All that a task needs to answer a query."""

    layout: SearchLayout
    scorer: Scorer
    filler: IndexScorer | None = None
    """With --fill, the scorer of the popular targets."""

    def lists(self, sources: Ints) -> Iterator[tuple[BestTargets, Flags]]:
        """Yields the kept pairs of these places in chunks, with flags for those from --fill."""
        if self.filler is not None:
            return filled_lists(self.scorer, self.filler, self.layout.spec, sources)
        chunks = self.scorer.best(self.layout.spec, sources)
        return ((kept, np.zeros(len(kept.src), bool)) for kept in chunks)


def build_layout(
    links: Held[Links], lists: Mapping[str, Held[Listed]], query: Query, save_as: str | None = None
) -> Held[SearchLayout]:
    """Returns the graph as the kernel reads it, with the search spec and the sources.

    `lists` holds those of "nodes", "targets", "exclude" and "pairs" that the query has. With
    `save_as`, a run that can be resumed saves the graph under that name, or restores it.
    """
    nodes, index, once = links.ask(lambda held: held.ids.nodes), query.index, query.lists_pairs_once
    ids = links.derive(lambda held: held.ids)
    is_source, is_target = (
        _node_flags(ids, lists.get(name), None if query.side == "both" else query.sides[end])
        for end, name in enumerate(("nodes", "targets"))
    )
    barred = _barred_keys(links, lists["exclude"]) if "exclude" in lists else None
    keep = min(query.top_k, nodes) if query.top_k else query.top or nodes
    # Surplus twins are dropped as targets. Where each pair is listed once between chosen sources
    # and targets, a pair may be kept from either end, and so every twin must stay.
    twins_kept = None
    may_drop = keep < nodes and "pairs" not in lists and (query.is_unrestricted or not once)
    if may_drop and (index.has_terms or links.ask(partial(_has_only_paths, index))):
        # More twins must contend than are kept: one may be the source, and others may be barred.
        twins_kept = (_proposal_depth(keep) if index.is_learned else keep) + 1
        if barred is not None:
            twins_kept += barred.ask(lambda keys: int(np.diff(_offsets_in(keys, nodes)).max()))
    hubs = HUBS if index.length > 2 and not query.kind.weighted else 0
    graph = build_held_csr(links, hubs, is_target, twins_kept, save_as)

    def layout_of(
        held: tuple[tuple[Ids, tuple[Csr, Degrees]], tuple[Flags, Flags]],
    ) -> SearchLayout:
        (own_ids, (csr, degrees)), flags = held
        are_sources, are_targets = (own[csr.numbers] for own in flags)
        roles = np.zeros(csr.nodes, np.int8)
        roles[are_sources] = SOURCE
        roles[are_targets] |= TARGET
        capped_keep = keep
        if query.top:
            candidates = csr.paths_from(index.length).sum() + 1 if index.needs_path else nodes**2
            capped_keep = int(min(keep, candidates, nodes**2))
        spec = SearchSpec(
            roles=roles,
            keep=capped_keep,
            pooled=query.top is not None,
            once=once,
            unrestricted=query.is_unrestricted,
            includes_linked=query.include_linked,
            first_right=0 if query.similar else own_ids.span(RIGHT).start,
        )
        return SearchLayout(
            own_ids, csr, degrees, spec, np.flatnonzero(are_sources).astype(np.int32)
        )

    layout = ids.beside(graph).beside(is_source.beside(is_target)).derive(layout_of)
    if barred is not None:
        layout = _with_barred(layout, barred)
    return _with_pairs(layout, lists["pairs"], once) if "pairs" in lists else layout


def _has_only_paths(index: Index, links: Links) -> bool:
    """Returns whether an index without terms still sees no more of two twins than their paths."""
    has_times = links.events is not None and links.events.times is not None
    return index.is_learned and not (index.predicts_repeats or has_times or links.attributes)


def _proposal_depth(keep: int) -> int:
    """Returns how many targets the ranker asks of each index, to keep `keep` for a source."""
    from pe_spark._ranker.scorer import depth_for

    return depth_for(keep)


def plan_of(
    layout: Held[SearchLayout], links: Held[Links], query: Query, model: "Model | None"
) -> Held[SearchPlan]:
    """Returns the layout with its scorer. `model` is needed only for the learned index."""
    index, popular = query.index, INDICES[POPULAR].on(query.kind) if query.fill else None
    if model is not None and "targets" in query.lists:
        # Few walks would end at a listed target, whereas the kernel's search looks at no other.
        model = replace(model, proposes_by_walks=False)

    def with_scorer(held: tuple[SearchLayout, tuple[Links, "Views | None"]]) -> SearchPlan:
        own, (graph, views) = held
        filler = IndexScorer.of(popular, own.csr, own.degrees) if popular else None
        return SearchPlan(
            own, scorer_of(index, graph, own.csr, own.degrees, views, model, own.spec), filler
        )

    return layout.beside(links.beside(views_for(model, links, index))).derive(with_scorer)


def views_for(model: "Model | None", links: Held[Links], index: Index) -> Held["Views | None"]:
    """Returns the views of the graph that a model takes its features from, or None without one.

    Raises `InputError` if the model was trained on another kind of graph, or needs missing times.
    """
    if model is None or not index.is_learned:
        return links.derive(lambda _: None)
    from pe_spark._ranker.views import build_views

    model.check_fit(*links.ask(lambda held: (held.kind, held.times is not None)))
    return build_views(links, model.kind, model.view_spec(index.predicts_repeats))


def scorer_of(
    index: Index,
    links: Links,
    csr: Csr,
    degrees: Degrees,
    views: "Views | None",
    model: "Model | None",
    spec: SearchSpec | None = None,
) -> Scorer:
    """Returns the scorer for an index on the links' graph. The ranker needs `views` and `model`.

    If `spec` is given, the scorer need not serve any other targets.
    """
    if index.has_terms:
        return IndexScorer.of(index, csr, degrees)
    if index.ranks_partners:
        return PartnerScorer.of(index, links, csr, degrees)
    if index.name == CONTENT:
        from pe_spark._attributes.on_graph import content_scorer  # SciPy is slow to load

        return content_scorer(links, csr, spec)
    from pe_spark._ranker.scorer import LearnedScorer

    assert model is not None and views is not None
    return LearnedScorer.of(model, views, csr, degrees, index.predicts_repeats)


def within_budget(plan: SearchPlan, budget: int) -> SearchPlan:
    """Returns the plan for an approximate search with this budget.

    The heavy sources stay first. The light ones are sorted by their first neighbour, which usually
    is their largest, so that consecutive sources find its lists in the processor's cache.
    """
    layout, out = plan.layout, plan.layout.csr.out
    heavy, light = _heavy_and_light(layout.sources)
    first_neighbours = out.ends.take(out.offsets[light], mode="clip")
    # The cast keeps each key's low half, which is the source.
    sources = np.concatenate([heavy, np.sort(packed(first_neighbours, light)).astype(np.int32)])
    spec = layout.spec._replace(budget=budget)
    # Not for the ranker: with other candidates, a saved model would give other scores.
    if isinstance(plan.scorer, IndexScorer):
        spec = spec._replace(favours_neighbours=True)
        if layout.csr.hubs and not outgrows_cache(layout.csr):
            spec = spec._replace(arcs_per_step=_CACHED_ARCS_PER_STEP)
    layout = layout._replace(spec=spec, sources=sources)
    return plan._replace(layout=layout, scorer=plan.scorer.for_budget(budget))


def _heavy_and_light(sources: Ints) -> list[Ints]:
    """Returns the sources at the first few places, and all the others."""
    return np.split(sources, [len(sources) // _SOURCES_PER_HEAVY])


def _sources_of_task(layout: SearchLayout, task: int, tasks: int) -> Ints:
    """Returns the sources of one task out of `tasks`, which usually are every `tasks`-th source.

    With a budget, light sources cost about the same. If they are many, a task takes them in runs,
    to keep the order of `within_budget`.
    """
    heavy, light = _heavy_and_light(layout.sources)
    run = min(len(light) // _FEWEST_RUNS, _LONGEST_RUN)
    if layout.spec.budget == EXACT or run < 2:
        return layout.sources[task::tasks]
    return np.concatenate([heavy[task::tasks], in_runs(light, run, task, tasks)])


def in_runs(values: Ints, run: int, task: int, tasks: int) -> Ints:
    """Returns one task's values, when the tasks take turns at runs of `run` consecutive values."""
    chosen = (np.arange(task * run, len(values), tasks * run)[:, None] + np.arange(run)).ravel()
    return np.asarray(values[chosen[chosen < len(values)]])


def _node_flags(ids: Held[Ids], listed: Held[Listed] | None, side: int | None) -> Held[Flags]:
    """Returns flags by number for the listed nodes or, without a list, for this side or all."""

    def flagged(own: Ids, numbers: slice | Ints) -> Flags:
        flags = np.zeros(own.nodes, bool)
        flags[numbers] = True
        return flags

    if listed is None:
        return ids.derive(lambda own: flagged(own, slice(None) if side is None else own.span(side)))
    return ids.beside(listed).derive(
        lambda held: flagged(held[0], held[1].numbers[held[1].numbers != UNKNOWN])
    )


def _barred_keys(links: Held[Links], listed: Held[Listed]) -> Held[Ints]:
    """Returns the excluded pairs of known nodes as `packed` keys, distinct and ascending.

    Unless the graph is directed, each pair is there in both directions.
    """
    is_directed = links.ask(lambda held: held.kind.directed)

    def known_pairs(held: Listed, piece: slice) -> Block:
        a, b = held.ends(piece)
        is_known = np.minimum(a, b) != UNKNOWN
        a, b = a[is_known], b[is_known]
        return {"keys": packed(a, b) if is_directed else np.append(packed(a, b), packed(b, a))}

    pairs = sort_in_tasks(
        listed, listed.ask(lambda held: len(held.keys)), known_pairs, distinct_keys
    )
    return pairs.derive(lambda block: block["keys"])


def _offsets_in(keys: Ints, nodes: int) -> Ints:
    """Returns where each node's pairs begin among ascending keys, and where the last ones end."""
    return keys.searchsorted(np.arange(nodes + 1) << 32)


def _with_barred(layout: Held[SearchLayout], barred: Held[Ints]) -> Held[SearchLayout]:
    """Returns the layout with each source's barred targets, as places, in its search spec."""

    def by_place(held: tuple[Ints, Ints], piece: slice) -> Block:
        keys, places = held
        return {"keys": packed(*(places[end] for end in unpacked(keys[piece])))}

    def with_spec(held: tuple[SearchLayout, Block]) -> SearchLayout:
        own, keys = held[0], held[1]["keys"]
        targets = space.zeros(len(keys), np.int32)
        np.copyto(targets, keys, casting="unsafe")  # keeps each key's low half, the target
        spec = own.spec._replace(barred=Barred(_offsets_in(keys, own.csr.nodes), targets))
        return own._replace(spec=spec)

    places, space = layout.derive(lambda held: held.csr.places()), layout.space
    sorted_keys = sort_in_tasks(barred.beside(places), barred.ask(len), by_place)
    return layout.beside(sorted_keys).derive(with_spec)


def _with_pairs(
    layout: Held[SearchLayout], listed: Held[Listed], is_symmetric: bool
) -> Held[SearchLayout]:
    """Returns the layout with the given pairs, their nodes as places, and an order to score in.

    `is_symmetric` says that a pair has the same score in both directions.
    """

    def with_places(held: tuple[SearchLayout, Listed]) -> SearchLayout:
        own, pairs = held
        return own._replace(pairs=pairs._replace(numbers=own.csr.places()[pairs.numbers]))

    def by_start(held: SearchLayout, piece: slice) -> Block:
        assert held.pairs is not None
        rows = np.arange(*piece.indices(len(held.pairs.keys)))
        return {"keys": packed(pair_ends(held, rows, is_symmetric)[0], rows)}

    placed = layout.beside(listed).derive(with_places)
    order = sort_in_tasks(
        placed,
        listed.ask(lambda held: len(held.keys)),
        by_start,
        lambda _, block: {"rows": unpacked(np.sort(block["keys"]))[1]},
    )
    return placed.beside(order).derive(lambda held: held[0]._replace(pair_order=held[1]["rows"]))


def pair_ends(layout: SearchLayout, rows: Ints, is_symmetric: bool) -> tuple[Ints, Ints]:
    """Returns the places from which and to which the given pairs at `rows` are scored."""
    assert layout.pairs is not None
    a, b = layout.pairs.ends(rows)
    return from_lower_degree(layout.csr, a, b) if is_symmetric else (a, b)


def paths_and_reach(layout: SearchLayout, index: Index) -> tuple[Floats, Floats]:
    """Returns upper bounds on each source's number of paths, and on its number of candidates.

    Both have shape (sources,), in the order of `layout.sources`. For an index that needs no path,
    the first estimates how many targets the search looks at.
    """
    csr, spec, targets = layout.csr, layout.spec, np.count_nonzero(layout.spec.roles & TARGET)
    if index.name == CONTENT:
        reach = np.full(len(layout.sources), float(targets))
        return reach, reach
    if not index.needs_path:
        looked_at = np.diff(csr.out.offsets)[layout.sources] + float(min(spec.keep, int(targets)))
        return looked_at, np.full(len(looked_at), float(targets))
    paths = csr.paths_from(index.length)[layout.sources]
    return paths, np.minimum(paths, targets)


def highest_degrees(layout: SearchLayout, count: int) -> list[tuple[Any, int]]:
    """Returns the id and degree of the `count` nodes of highest degree, largest first.

    Ties go to the smaller number. On a directed graph, the degree counts arcs in and out.
    """
    csr = layout.csr
    degrees = csr.total_degrees()[csr.places()[:-1]]
    rivals = np.flatnonzero(degrees >= np.sort(degrees)[-count:][0])
    largest = rivals[np.argsort(-degrees[rivals], kind="stable")[:count]]
    return [(layout.ids.value(number), int(degrees[number])) for number in largest]


def best_rows(
    plan: SearchPlan, task: int, tasks: int, schema: pa.Schema, sides: tuple[int, int]
) -> Iterator[pa.RecordBatch]:
    """Yields the kept pairs of one task's sources, with their ids, in the columns of `schema`.

    `sides` are those of the ids in `src` and in `dst`.
    """
    ids, sources = plan.layout.ids, _sources_of_task(plan.layout, task, tasks)
    for (src, dst, score, rank), is_filled in plan.lists(sources):
        columns = {"score": score, "rank": rank, "filled": is_filled}
        if "side" in schema.names:
            # src is always the left node, which has the smaller number. side names the source's.
            columns["side"] = pa.array(["left", "right"]).take(np.where(src > dst, RIGHT, LEFT))
            src, dst = np.minimum(src, dst), np.maximum(src, dst)
        columns |= {"src": ids.take(sides[0], src), "dst": ids.take(sides[1], dst)}
        yield pa.record_batch([columns[name] for name in schema.names], schema=schema)


def pair_rows(
    plan: SearchPlan, task: int, tasks: int, is_symmetric: bool
) -> Iterator[pa.RecordBatch]:
    """Yields one task's given pairs, with the columns src, dst and score.

    With `is_symmetric`, a pair is scored from its node of lower degree, but still written as given.
    """
    layout, pairs, order = plan.layout, plan.layout.pairs, plan.layout.pair_order
    assert pairs is not None and order is not None
    own = in_runs(order, min(len(order) // _FEWEST_RUNS + 1, _LONGEST_RUN), task, tasks)
    for start in range(0, len(own), _PAIRS_AT_ONCE):
        rows = own[start : start + _PAIRS_AT_ONCE]
        scores = plan.scorer.pairs(*pair_ends(layout, rows, is_symmetric))
        yield pa.record_batch([*pairs.given(rows), scores], names=["src", "dst", "score"])


def best_keys(plan: SearchPlan, sources: Ints) -> Ints:
    """Returns the pairs that are kept for the sources at these places, as `packed` keys."""
    keys = [packed(kept.src, kept.dst) for kept in plan.scorer.best(plan.layout.spec, sources)]
    return np.concatenate([np.zeros(0, np.int64), *keys])
