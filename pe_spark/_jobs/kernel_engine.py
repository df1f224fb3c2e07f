"""One graph on the kernel."""

from collections.abc import Callable, Mapping, Sequence
from copy import copy
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any

import pyarrow as pa

from pe_spark._base.kept import Kept
from pe_spark._base.run_options import RunOptions
from pe_spark._evaluation.experiment import Experiment
from pe_spark._graph import statistics
from pe_spark._graph.building import Cleaning, build_links
from pe_spark._graph.components import largest_component
from pe_spark._graph.ids import LEFT, RIGHT, UNKNOWN
from pe_spark._graph.kind import Kind
from pe_spark._graph.links import Links
from pe_spark._graph.statistics import Census, Distances, UndirectedStatistics
from pe_spark._kernel.explaining import Paths, find_paths
from pe_spark._kernel.indices import Index
from pe_spark._read.rows import Rows
from pe_spark._search.kernel_search import KernelSearch
from pe_spark._search.matching import match_lists
from pe_spark._search.query import Query
from pe_spark._search.runner import Runner
from pe_spark._search.visitor_list import Visit, visitor_list
from pe_spark._tasks.held import Held

if TYPE_CHECKING:
    from pe_spark._evaluation.metrics import Run
    from pe_spark._graph.attributes import AttributeTable
    from pe_spark._ranker.model import Model

_KEPT = 32
"""How many layouts, scorers and the like are kept. One kind of question has about five."""
_VISITORS_TERMS_KEPT = 16
_MAX_PATHS = 10**12
_MAX_LISTED_PATHS = 2 * 10**9


class KernelEngine:
    name = "kernel"
    paths_per_second: float | None = None

    def __init__(
        self,
        runner: Runner,
        rows: Rows,
        kind: Kind,
        running: RunOptions,
        keeps_events: bool = False,
        whole_graph: Held[Links] | None = None,
    ) -> None:
        """With `whole_graph`, the engine works on the largest component of that."""
        self._runner, self._rows, self.kind, self._running = runner, rows, kind, running
        self.max_paths = running.max_paths or _MAX_PATHS
        self.whole_graph, self._kept = whole_graph, Kept(_KEPT)
        if whole_graph is None:
            cleaning = Cleaning(keeps_events=keeps_events)
            self.links = build_links(runner.source(rows), kind, cleaning, save_as="links")
        else:
            self.links = whole_graph.derive(largest_component)

    @cached_property
    def census(self) -> Census:
        return self.links.ask(lambda held: Census(*held.size, held.loops, not held.columns_overlap))

    @property
    def id_types(self) -> tuple[pa.DataType, pa.DataType]:
        return self._rows.facts.types[LEFT], self._rows.facts.types[RIGHT]

    def knows(self, ids: tuple[str, ...]) -> bool:
        return bool(ids) and self.links.ask(partial(_knows, ids))

    def largest_component(self) -> "KernelEngine":
        return KernelEngine(
            self._runner, self._rows, self.kind, self._running, whole_graph=self.links
        )

    def with_attributes(self, tables: "Sequence[Held[AttributeTable] | None]") -> "KernelEngine":
        """Returns an engine whose nodes have these attributes. Its census counts no newcomer."""
        from pe_spark._attributes.on_graph import with_attributes

        engine = copy(self)
        engine.census, engine._kept = self.census, Kept(_KEPT)
        engine.links = with_attributes(self.links, tables, adds_newcomers=self.whole_graph is None)
        return engine

    def with_groups(self, side: int, table: "Held[AttributeTable]") -> "KernelEngine":
        """Returns an engine on which the table's one category puts a side's nodes into groups."""
        engine = copy(self)
        engine.links = self.links.derive(lambda held, own: held._replace(groups=(side, own)), table)
        engine._kept = Kept(_KEPT)
        return engine

    def search(
        self, query: Query, lists: Mapping[str, Rows], model: Callable[[], "Model | None"]
    ) -> KernelSearch:
        return KernelSearch(
            self._runner, self.links, query, lists, model, self._running.batch_paths, self._kept
        )

    def visitor_list(
        self, query: Query, lists: Mapping[str, Rows], visit: Visit, model: "Model | None"
    ) -> pa.Table:
        """Returns the best candidates of a node outside the graph."""
        matched = match_lists(self._runner, self.links.derive(lambda held: held.ids), query, lists)
        terms = self._kept.get("visitors", lambda: Kept(_VISITORS_TERMS_KEPT))
        return visitor_list(self.links, matched, query, visit, model, self._kept, terms)

    def total_paths(self, length: int) -> float:
        csr = statistics.unweighted_csr(self.links, self.kind, keeps_directions=True)
        return csr.ask(lambda held: float(held.paths_from(length).sum()))

    def runs(self, experiment: Experiment) -> "list[Run]":
        # Imported here, so that a short scoring job does not pay for it.
        from pe_spark._evaluation.kernel_runs import runs_on_kernel

        return runs_on_kernel(self._runner, self.links, self.whole_graph, experiment)

    def paths(self, a: Any, b: Any, index: Index, top: int) -> Paths:
        limit = self._running.max_paths or _MAX_LISTED_PATHS
        return self.links.ask(lambda held: find_paths(held, a, b, index, top, limit))

    def figures(self) -> tuple[Distances, UndirectedStatistics]:
        links, tasks, directed = self.census.links, self.links.cores, self.kind.directed
        csr = statistics.unweighted_csr(self.links, self.kind, keeps_directions=True)
        parts = csr.map(lambda held, n: statistics.distances_from(held, links, n, tasks), tasks)
        if directed:
            csr.release()
            csr = statistics.unweighted_csr(self.links, self.kind, keeps_directions=False)
        return Distances(*map(sum, zip(*parts, strict=True))), csr.ask(
            statistics.undirected_statistics
        )


def _knows(ids: tuple[str, ...], links: Links) -> bool:
    asked = pa.array(ids, pa.string())
    return any((links.ids.numbers(side, asked) != UNKNOWN).any() for side in (LEFT, RIGHT))
