"""The protocols that jobs are written against, so that one job works on every runner and engine.

A `Runner` reads an input into `Rows`, and builds an `Engine` from them. The engine answers a query
with a `Search`, which gives the scores batch by batch.
"""

from collections.abc import Callable, Mapping, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple, Protocol

import pyarrow as pa

from pe_spark._base.arrays import Floats, Ints
from pe_spark._base.files import Location
from pe_spark._evaluation.options import EvaluateOptions
from pe_spark._graph.kind import Kind
from pe_spark._graph.links import Links
from pe_spark._graph.statistics import Distances, UndirectedStatistics
from pe_spark._kernel.explaining import Paths
from pe_spark._kernel.indices import Index
from pe_spark._read.checks.conversion import Period
from pe_spark._read.facts import Facts
from pe_spark._read.objections import KnowsIds
from pe_spark._read.wanted import ReadRequest
from pe_spark._search.query import Query
from pe_spark._tasks.held import Held, RowSource
from pe_spark._write.table import Table

if TYPE_CHECKING:
    from pe_spark._attributes.table import AttributeTable
    from pe_spark._evaluation.metrics import Run
    from pe_spark._ranker.model import Model

HUBS_SHOWN = 5
"""How many nodes `Search.hubs` returns at most."""


class Rows(Protocol):
    """Checked rows, in whatever form their runner keeps them."""

    @property
    def facts(self) -> Facts:
        """What reading found out about the input, such as its row count and its id types."""

    def during(self, period: Period, keeps_times: bool = True) -> "Rows":
        """Returns the rows whose time is in the period, without reading the input again."""

    def time_span(self) -> tuple[float, float]:
        """Returns the earliest time and the latest. There must be a row."""

    def latest_times(self, most: int) -> tuple[Floats, Ints]:
        """Returns the `most` latest distinct times, ascending, and the number of rows at each."""


@dataclass(frozen=True)
class Estimate:
    """The size of a search, worked out before it runs."""

    paths: float
    """How many paths the degrees allow, or the cost of another kind of search, counted in paths."""
    rows: float
    """An upper bound on the rows of the output."""
    batches: int
    steps: float | None = None
    """The kernel's steps, from a sample, or else `paths` as a bound on them. None on joins."""


class Recall(NamedTuple):
    """How much of the exact answer an approximate search finds, for a sample of sources."""

    fraction: float
    """Of the exact answer's pairs, the fraction that the search found too."""
    sampled_nodes: int
    budget: int
    """The budget of each source's search, or 0 if the search is exact after all."""


class Search(Protocol):
    """An engine's answer to a query: its forecast, and its scores in batches of sources."""

    @property
    def schema(self) -> pa.Schema:
        """The columns of a batch."""

    @property
    def estimate(self) -> Estimate:
        """The number of paths, output rows and batches to expect."""

    def seconds(self) -> float | None:
        """Returns about how long the scoring takes, or None if a model must be trained first."""

    def needs(self) -> dict[str, str]:
        """Returns the lines of --dry-run about `memory`, `disk` and `spark-submit`."""

    def hubs(self) -> list[tuple[Any, int]]:
        """Returns the id and the degree of the nodes of highest degree, highest first."""

    def batch(self, number: int) -> Table:
        """Returns the rows of one batch, counting from 0.

        For a query with `top`, they include the batch's best pairs and perhaps others. The caller
        picks and ranks the best.
        """

    def everything(self) -> Table:
        """Returns the rows of all batches as one table. For `top`, the caller ranks them too."""

    def recall(self) -> Recall | None:
        """Measures the recall of an approximate search. Returns None if the query is exact."""


@dataclass(frozen=True)
class Experiment:
    """An evaluation as an engine gets it, with the user's files read."""

    options: EvaluateOptions
    run_count: int
    """How many splits to draw and measure."""
    queries: Sequence[Query]
    """One for each index. They differ in nothing else."""
    lists: Mapping[str, Rows]
    """The rows of each list that the queries name, such as "nodes" or "exclude"."""
    test: Rows | None
    """The test links of --test, if the user gave them."""
    negatives: Rows | None
    """The pairs of --negatives, if the user gave them."""
    negatives_by_link: Rows | None
    """The negatives again, with `pos_src` and `pos_dst`, if their file has those columns."""
    trained: "Model | None" = None
    """For a backtest, the model that was trained before its first period."""


class Census(NamedTuple):
    """The counts that are reported once a graph is built."""

    nodes: int
    links: int
    loops: int
    """The rows that were dropped because they link a node to itself."""
    looks_two_sided: bool
    """Whether no node is in both columns, which suggests that --bipartite is missing."""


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

    def count_vanishing_weights(self) -> int:
        """Returns how many positive weights are so far below the largest that they round to 0."""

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


class Runner(Protocol):
    """Reads inputs and builds engines. As a context manager, it frees what they held on exit."""

    name: str

    def __enter__(self) -> "Runner": ...

    def __exit__(self, *_: object) -> None: ...

    def read(self, source: Any, wanted: ReadRequest, knows: KnowsIds | None = None) -> Rows:
        """Reads and checks an input: a path, a table or an object.

        `knows` is given when a list is read against a graph. See `Engine.knows`.
        """

    def engine(
        self, rows: Any, kind: Kind, obstacle: str | None, keeps_events: bool = False
    ) -> tuple[Engine, str]:
        """Returns an engine on rows that this runner read, and the reason for choosing it.

        `obstacle` says why the kernel cannot do the job, or is None if it can. With `keeps_events`,
        the kernel's links remember their rows. Raises InputError if neither engine may run.
        """

    def source(self, rows: Any) -> RowSource:
        """Returns rows that this runner read as the input of the kernel's tasks."""

    def scope(self) -> AbstractContextManager[None]:
        """Returns a context that frees, when it ends, the engines that were made within it."""

    def stored(self, folder: Location, schema: pa.Schema) -> Table:
        """Returns the Parquet files that were written to `folder`, as a table."""

    def progress(self) -> float:
        """Returns the fraction of the running step that is done. Any thread may call it."""

    def tidy(self) -> None:
        """Frees what a finished batch left behind, such as its shuffle files."""
