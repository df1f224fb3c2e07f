"""One graph on the kernel."""

from collections.abc import Callable, Mapping, Sequence
from copy import copy
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any

import pyarrow as pa

from pe_spark._base.run_options import RunOptions
from pe_spark._graph import statistics
from pe_spark._graph.building import Cleaning, build_links
from pe_spark._graph.components import largest_component
from pe_spark._graph.ids import LEFT, RIGHT, UNKNOWN
from pe_spark._graph.kind import Kind
from pe_spark._graph.links import Links, count_vanishing_weights
from pe_spark._graph.statistics import Distances, UndirectedStatistics
from pe_spark._jobs.engine import Census, Experiment, Rows
from pe_spark._kernel.explaining import Paths, find_paths
from pe_spark._kernel.indices import Index
from pe_spark._search.kernel_search import KernelSearch
from pe_spark._search.query import Query
from pe_spark._search.runner import Hosts
from pe_spark._tasks.held import Held

if TYPE_CHECKING:
    from pe_spark._attributes.table import AttributeTable
    from pe_spark._evaluation.metrics import Run
    from pe_spark._ranker.model import Model

_MAX_PATHS = 10**12
_MAX_LISTED_PATHS = 2 * 10**9


class KernelEngine:
    name = "kernel"
    paths_per_second: float | None = None

    def __init__(
        self,
        hosts: Hosts,
        rows: Rows,
        kind: Kind,
        running: RunOptions,
        keeps_events: bool = False,
        whole_graph: Held[Links] | None = None,
    ) -> None:
        """With `whole_graph`, the engine works on the largest component of that."""
        self._hosts, self._rows, self.kind, self._running = hosts, rows, kind, running
        self.max_paths = running.max_paths or _MAX_PATHS
        self.whole_graph = whole_graph
        if whole_graph is None:
            cleaning = Cleaning(keeps_events=keeps_events)
            self.links = build_links(hosts.source(rows), kind, cleaning, save_as="links")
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

    def count_vanishing_weights(self) -> int:
        """Returns how many positive weights are so far below the largest that they round to 0."""
        return self.links.ask(count_vanishing_weights)

    def largest_component(self) -> "KernelEngine":
        return KernelEngine(
            self._hosts, self._rows, self.kind, self._running, whole_graph=self.links
        )

    def with_attributes(self, tables: "Sequence[Held[AttributeTable] | None]") -> "KernelEngine":
        """Returns an engine whose nodes have these attributes. Its census counts no newcomer."""
        from pe_spark._attributes.on_graph import with_attributes

        engine = copy(self)
        engine.census = self.census
        engine.links = with_attributes(self.links, tables, adds_newcomers=self.whole_graph is None)
        return engine

    def search(
        self, query: Query, lists: Mapping[str, Rows], model: Callable[[], "Model | None"]
    ) -> KernelSearch:
        return KernelSearch(self._hosts, self.links, query, lists, model, self._running.batch_paths)

    def total_paths(self, length: int) -> float:
        csr = statistics.unweighted_csr(self.links, self.kind, keeps_directions=True)
        return csr.ask(lambda held: float(held.paths_from(length).sum()))

    def runs(self, experiment: Experiment) -> "list[Run]":
        # Imported here, so that a short scoring job does not pay for it.
        from pe_spark._evaluation.kernel_runs import runs_on_kernel

        return runs_on_kernel(self._hosts, self, experiment)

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
