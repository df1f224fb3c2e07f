"""A layout with its scorer, and the scoring of one task's sources or given pairs.

Each task calls `best_rows` or `pair_rows`, whose results depend only on their arguments.
"""

from collections.abc import Iterator
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pyarrow as pa

from pe_spark._base.arrays import Floats, Ints
from pe_spark._graph.csr import Csr, outgrows_cache
from pe_spark._graph.degrees import Degrees
from pe_spark._graph.ids import LEFT, RIGHT
from pe_spark._graph.links import Links, packed
from pe_spark._kernel.indices import CONTENT, SEQUENCE, Index
from pe_spark._kernel.path_search.scorer import IndexScorer, Scorer
from pe_spark._kernel.path_search.spec import EXACT, TARGET, SearchSpec
from pe_spark._kernel.scorers.capping import Cap, Lists, capped_lists
from pe_spark._kernel.scorers.filling import filled_lists
from pe_spark._kernel.scorers.partners import PartnerScorer
from pe_spark._kernel.sequence.scorer import SequenceScorer
from pe_spark._kernel.sequence.table import Sequences
from pe_spark._search.layout import SearchLayout, pair_ends
from pe_spark._search.reasons import Reasoner
from pe_spark._tasks.held import Held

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


class SearchPlan(NamedTuple):
    """All that a task needs to answer a query."""

    layout: SearchLayout
    scorer: Scorer
    filler: IndexScorer | None = None
    """With --fill, the scorer of the popular targets."""
    cap: Cap | None = None
    reasoner: Reasoner | None = None

    def lists(self, sources: Ints) -> Lists:
        """Yields the kept pairs of these places in chunks, with flags for those from --fill."""
        spec = self.layout.spec
        if self.cap is None:
            return self._uncapped(spec, sources)
        return capped_lists(self._uncapped, self.cap, spec, sources, self.layout.csr.places())

    def _uncapped(self, spec: SearchSpec, sources: Ints) -> Lists:
        if self.filler is not None:
            return filled_lists(self.scorer, self.filler, spec, sources)
        return ((kept, np.zeros(len(kept.src), bool)) for kept in self.scorer.best(spec, sources))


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
    sequences: Sequences | None,
    spec: SearchSpec | None = None,
) -> Scorer:
    """Returns the scorer for an index on the links' graph.

    The ranker needs `views` and `model`, and `sequence` needs `sequences`. If `spec` is given, the
    scorer need not serve any other targets.
    """
    if index.has_terms:
        return IndexScorer.of(index, csr, degrees)
    if index.ranks_partners:
        return PartnerScorer.of(index, links, csr, degrees)
    if index.name == SEQUENCE:
        assert sequences is not None
        is_similar = links.kind.two_sided and spec is not None and not spec.first_right
        return SequenceScorer(sequences, csr, csr.places(), is_similar)
    if index.name == CONTENT:
        from pe_spark._attributes.on_graph import content_scorer  # SciPy is slow to load

        return content_scorer(links, csr, spec)
    from pe_spark._ranker.scorer import LearnedScorer

    assert model is not None and views is not None
    return LearnedScorer.of(model, views, csr, degrees, index.predicts_repeats)


def within_budget(budget: int, plan: SearchPlan) -> SearchPlan:
    """Returns the plan for an approximate search, whose scorer is made for the budget.

    The heavy sources stay first. The light ones are sorted by their first neighbour, which usually
    is their largest, so that consecutive sources find its lists in the processor's cache.
    """
    layout, out = plan.layout, plan.layout.csr.out
    heavy, light = _heavy_and_light(layout.sources)
    first_neighbours = out.ends.take(out.offsets[light], mode="clip")
    # The cast keeps each key's low half, which is the source.
    sources = np.concatenate([heavy, np.sort(packed(first_neighbours, light)).astype(np.int32)])
    spec = layout.spec._replace(budget=budget)
    if layout.csr.hubs and not outgrows_cache(layout.csr):
        spec = spec._replace(arcs_per_step=_CACHED_ARCS_PER_STEP)
    layout = layout._replace(spec=spec, sources=sources)
    return plan._replace(layout=layout)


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


def paths_and_reach(layout: SearchLayout, index: Index, all_paths: Floats) -> tuple[Floats, Floats]:
    """Returns upper bounds on each source's number of paths, and on its number of candidates.

    Both have shape (sources,), in the order of `layout.sources`. For an index that needs no path,
    the first estimates how many targets the search looks at. `all_paths` is `Csr.paths_from`.
    """
    csr, spec, targets = layout.csr, layout.spec, np.count_nonzero(layout.spec.roles & TARGET)
    if index.name == CONTENT:
        reach = np.full(len(layout.sources), float(targets))
        return reach, reach
    if not index.needs_path:
        looked_at = np.diff(csr.out.offsets)[layout.sources] + float(min(spec.keep, int(targets)))
        return looked_at, np.full(len(looked_at), float(targets))
    paths = all_paths[layout.sources]
    return paths, np.minimum(paths, targets)


def best_rows(
    plan: SearchPlan, task: int, tasks: int, schema: pa.Schema, sides: tuple[int, int]
) -> Iterator[pa.RecordBatch]:
    """Yields the kept pairs of one task's sources, with their ids, in the columns of `schema`.

    `sides` are those of the ids in `src` and in `dst`.
    """
    ids, sources = plan.layout.ids, _sources_of_task(plan.layout, task, tasks)
    for (src, dst, score, rank), is_filled in plan.lists(sources):
        columns = {"score": score, "rank": rank, "filled": is_filled}
        if plan.reasoner is not None:
            columns["reasons"] = plan.reasoner.column(ids, src, dst, schema.field("reasons").type)
        if "side" in schema.names:
            # src is always the left node, which has the smaller number. side names the source's.
            columns["side"] = pa.array(["left", "right"]).take(np.where(src > dst, RIGHT, LEFT))
            src, dst = np.minimum(src, dst), np.maximum(src, dst)
        columns |= {"src": ids.take(sides[0], src), "dst": ids.take(sides[1], dst)}
        yield pa.record_batch([columns[name] for name in schema.names], schema=schema)


def pair_rows(
    plan: SearchPlan, task: int, tasks: int, schema: pa.Schema, is_symmetric: bool
) -> Iterator[pa.RecordBatch]:
    """Yields one task's given pairs, in the columns of `schema`.

    With `is_symmetric`, a pair is scored from its node of lower degree, but still written as given.
    """
    layout, pairs, order = plan.layout, plan.layout.pairs, plan.layout.pair_order
    assert pairs is not None and order is not None
    own = in_runs(order, min(len(order) // _FEWEST_RUNS + 1, _LONGEST_RUN), task, tasks)
    for start in range(0, len(own), _PAIRS_AT_ONCE):
        rows = own[start : start + _PAIRS_AT_ONCE]
        scores = plan.scorer.pairs(*pair_ends(layout, rows, is_symmetric))
        columns = [*pairs.given(rows), scores]
        if plan.reasoner is not None:
            a, b = map(layout.csr.numbers_at, pairs.ends(rows))
            columns.append(plan.reasoner.column(layout.ids, a, b, schema.field("reasons").type))
        yield pa.record_batch(columns, names=schema.names)


def best_keys(plan: SearchPlan, sources: Ints) -> Ints:
    """Returns the pairs that are kept for the sources at these places, as `packed` keys."""
    keys = [packed(kept.src, kept.dst) for kept, _ in plan._replace(filler=None).lists(sources)]
    return np.concatenate([np.zeros(0, np.int64), *keys])
