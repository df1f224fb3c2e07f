"""The join engine as jobs see it. The other modules of this package do the work."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any

import pyarrow as pa
from pyspark.sql import functions as F
from pyspark.sql.pandas.types import to_arrow_type

from pe_spark._base.errors import InputError
from pe_spark._base.run_options import RunOptions
from pe_spark._evaluation.experiment import Experiment
from pe_spark._evaluation.metrics import Run
from pe_spark._graph.ids import LEFT, RIGHT
from pe_spark._graph.kind import Kind
from pe_spark._graph.statistics import Census, Distances, UndirectedStatistics
from pe_spark._joins.batches import (
    BATCH_PATHS_PER_CORE,
    MAX_PATHS_PER_CORE,
    PATHS_PER_CORE_SECOND,
    paths_from,
)
from pe_spark._joins.components import largest_component
from pe_spark._joins.explaining import find_paths
from pe_spark._joins.graph import JoinGraph, decayed
from pe_spark._joins.ids import PAIR, NodeEncoding
from pe_spark._joins.lists import report_lists
from pe_spark._joins.runs import runs_on_joins
from pe_spark._joins.search import JoinSearch
from pe_spark._joins.statistics import figures
from pe_spark._kernel.explaining import Paths
from pe_spark._kernel.indices import Index
from pe_spark._search.query import Query
from pe_spark._spark.arrow import collect, one_row
from pe_spark._spark.reading import SparkRows
from pe_spark._spark.workspace import Workspace

_ROWS_GLANCED_AT = 2000


class JoinEngine:
    """Implements `Engine` with DataFrames, so that the graph need not fit on any one host."""

    name = "join"
    links = None

    def __init__(
        self,
        graph: JoinGraph,
        row_count: int,
        running: RunOptions,
        whole_graph: JoinGraph | None = None,
    ) -> None:
        """`row_count` counts the rows that were read, loops included.

        `whole_graph` is given if `graph` is only its largest component.
        """
        self._whole_graph = whole_graph
        self._graph, self._row_count, self._running = graph, row_count, running
        self.kind, cores = graph.kind, graph.workspace.cores
        self.max_paths = running.max_paths or MAX_PATHS_PER_CORE * cores
        self.paths_per_second: float | None = PATHS_PER_CORE_SECOND * cores
        self._batch_paths = running.batch_paths or BATCH_PATHS_PER_CORE * cores

    @classmethod
    def of(
        cls, rows: SparkRows, kind: Kind, running: RunOptions, workspace: Workspace
    ) -> "JoinEngine":
        """Returns an engine on the rows that were read, without those that are loops."""
        frame = rows.frame
        encoding = NodeEncoding(
            (frame.schema["src"].dataType, frame.schema["dst"].dataType), kind.two_sided
        )
        frame = frame.withColumns({end: encoding.node(F.col(end), n) for n, end in enumerate(PAIR)})
        links = decayed(frame.where(F.col("src") != F.col("dst")), kind)
        graph = JoinGraph(links, kind, encoding, workspace)
        return cls(graph, rows.facts.count, running)

    @cached_property
    def census(self) -> Census:
        """The graph's counts. For a largest component, `loops` includes the rows outside it."""
        graph = self._graph
        loops = 0 if self.kind.two_sided else self._row_count - graph.rows.count()
        return Census(graph.degrees.nodes, graph.degrees.links, loops, self._looks_two_sided())

    def _looks_two_sided(self) -> bool:
        """Returns whether no node is in both columns of a graph that was not read as two-sided.

        The first rows are tried first, as they usually settle it without a shuffle.
        """
        rows = self._graph.rows.select(*PAIR)
        if self.kind.two_sided:
            return False
        first = collect(rows.limit(_ROWS_GLANCED_AT)).to_pydict()
        return not {*first["src"]} & {*first["dst"]} and (
            rows.select("src").intersect(rows.select("dst")).isEmpty()
        )

    @property
    def id_types(self) -> tuple[pa.DataType, pa.DataType]:
        """The types of the ids in `src` and in `dst`, converted from Spark's to Arrow's."""
        types = self._graph.encoding.types
        return to_arrow_type(types[LEFT]), to_arrow_type(types[RIGHT])

    def knows(self, ids: tuple[str, ...]) -> bool:
        """Returns whether any of these is the id of a node, compared as text."""
        is_asked = self._graph.encoding.spelling(F.col("node")).isin(*ids)
        return bool(ids) and not self._graph.nodes.where(is_asked).isEmpty()

    def largest_component(self) -> "JoinEngine":
        """Returns an engine on the largest component. A large graph needs GraphFrames for this."""
        graph = largest_component(self._graph, self._running.driver_links)
        return JoinEngine(graph, self._row_count, self._running, self._graph)

    def with_attributes(self, tables: object) -> "JoinEngine":
        """Raises InputError, as joins use no attributes."""
        raise InputError("--attributes needs the kernel engine.")

    def search(self, query: Query, lists: Mapping[str, Any], model: object) -> JoinSearch:
        """Returns the search, after warning of listed ids that the graph lacks.

        `model` is ignored, as the ranker runs only on the kernel.
        """
        frames = {name: rows.frame for name, rows in lists.items()}
        report_lists(self._graph, query, frames)
        graph = self._graph
        if query.fill and "nodes" in frames:
            # Every listed id gets a list, and so must fit the type of its side.
            side = query.side_of("nodes")
            if not frames["nodes"].where(graph.encoding.fitted("id", side).isNull()).isEmpty():
                graph = graph.with_text_ids(
                    [own == side or not self.kind.two_sided for own in (LEFT, RIGHT)]
                )
        return JoinSearch(graph, query, frames, self._batch_paths)

    def total_paths(self, length: int) -> float:
        """Returns the sum over all nodes of the walks that `paths_from` counts."""
        return float(one_row(paths_from(self._graph, length), paths=F.sum("paths")).paths)

    def runs(self, experiment: Experiment) -> list[Run]:
        """Returns the metrics of each run, with the splits drawn and measured by joins."""
        return runs_on_joins(
            self._graph,
            self._whole_graph,
            experiment,
            self._running.driver_links,
            self._batch_paths,
        )

    def paths(self, a: Any, b: Any, index: Index, top: int) -> Paths:
        """Returns the paths from id `a` to id `b`, found by the joins that score given pairs."""
        return find_paths(self._graph, a, b, index, top, self.max_paths)

    def figures(self) -> tuple[Distances, UndirectedStatistics]:
        """Returns the graph's statistics. Distances are found on the driver if the links fit."""
        return figures(self._graph, self._running.driver_links)
