"""What the jobs can ask of a graph, whether the kernel or the self-joins hold it."""

from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, Protocol

import pyarrow as pa

from pe_spark._evaluation.experiment import Experiment
from pe_spark._graph.kind import Kind
from pe_spark._graph.links import Links
from pe_spark._graph.statistics import Census, Distances, UndirectedStatistics
from pe_spark._kernel.explaining import Paths
from pe_spark._kernel.indices import Index
from pe_spark._read.rows import Rows
from pe_spark._search.query import Query
from pe_spark._search.search import Search
from pe_spark._tasks.held import Held

if TYPE_CHECKING:
    from pe_spark._evaluation.metrics import Run
    from pe_spark._graph.attributes import AttributeTable
    from pe_spark._ranker.model import Model


class Engine(Protocol):
    """One graph, and all that the jobs can compute on it, by the kernel or by self-joins."""

    name: str
    kind: Kind
    max_paths: int
    """A job that would follow more paths is refused."""
    paths_per_second: float | None
    """The speed of all cores together. None for an engine that skips paths, and so cannot tell."""

    @property
    def links(self) -> Held[Links] | None:
        """The graph as arrays, which the ranker learns from. None on the join engine."""

    @property
    def census(self) -> Census:
        """The graph's counts of nodes, links and dropped loops."""

    @property
    def id_types(self) -> tuple[pa.DataType, pa.DataType]:
        """The types of the ids in `src` and in `dst`."""

    def knows(self, ids: tuple[str, ...]) -> bool:
        """Returns whether any of these ids is a node of the graph.

        The reader asks this to tell whether the first row of a list is a header.
        """

    def largest_component(self) -> "Engine":
        """Returns an engine on the connected component with the most nodes."""

    def with_attributes(self, tables: "Sequence[Held[AttributeTable] | None]") -> "Engine":
        """Returns an engine whose nodes have these attributes, by side. Only the kernel has one.

        Unless this is a largest component, the ids that only the tables have become nodes too.
        """

    def search(
        self, query: Query, lists: Mapping[str, Rows], model: Callable[[], "Model | None"]
    ) -> Search:
        """Returns the search for a query. `lists` has the rows of each list that the query names.

        `model` returns the ranker's model, or None for any other index. It may have to train one,
        so it is called only when needed.
        """

    def total_paths(self, length: int) -> float:
        """Returns an estimate, from the degrees, of the number of paths of 2 to `length` links."""

    def runs(self, experiment: Experiment) -> "list[Run]":
        """Draws each split of an evaluation, and returns the metrics of each."""

    def paths(self, a: Any, b: Any, index: Index, top: int) -> Paths:
        """Returns the paths from id `a` to id `b`: their totals, and the `top` that add most.

        Raises InputError if an id is not in the graph, if both name one node, or if there are too
        many paths to follow.
        """

    def figures(self) -> tuple[Distances, UndirectedStatistics]:
        """Returns the shortest-path totals and the other statistics that `stats` reports."""
