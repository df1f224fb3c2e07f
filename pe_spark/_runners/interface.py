"""All that a job knows of where it runs. A runner reads rows, and turns them into an engine."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple, Protocol

import pyarrow as pa

from pe_spark._core.evaluation.metrics import Run
from pe_spark._core.evaluation.options import EvaluateOptions
from pe_spark._core.explaining import Paths
from pe_spark._core.files import Location
from pe_spark._core.graph.kind import Kind
from pe_spark._core.graph.links import Links
from pe_spark._core.graph.statistics import Distances, Shape
from pe_spark._core.held import Held
from pe_spark._core.indices import Index
from pe_spark._core.publishing.table import Table
from pe_spark._core.query import Query
from pe_spark._core.reading.facts import Facts
from pe_spark._core.reading.objections import KnowsIds
from pe_spark._core.reading.wanted import ReadRequest

if TYPE_CHECKING:
    from pe_spark._core.graph.earlier_weights import WeightsBefore
    from pe_spark._core.ranker.model import Model

HUBS_SHOWN = 5


class Rows(Protocol):
    """Checked rows, in whatever form their runner keeps them."""

    @property
    def facts(self) -> Facts: ...


@dataclass(frozen=True)
class Estimate:
    """Upper bounds, from degrees alone."""

    paths: float
    rows: float
    batches: int


class Recall(NamedTuple):
    fraction: float
    sampled_nodes: int
    budget: int


class Search(Protocol):
    """An engine's answer to a request."""

    @property
    def schema(self) -> pa.Schema: ...

    @property
    def estimate(self) -> Estimate: ...

    def needs(self) -> dict[str, str]:
        """Returns the lines of --dry-run about `memory`, `disk` and `spark-submit`."""

    def hubs(self) -> list[tuple[Any, int]]:
        """The nodes of highest degree, with their degrees."""

    def batch(self, number: int) -> Table:
        """One batch's rows. For `top`, they include its best, unranked."""

    def everything(self) -> Table:
        """The rows of all batches."""

    def recall(self) -> Recall | None:
        """Of an approximate search, against the exact answer for a sample."""


@dataclass(frozen=True)
class Experiment:
    """An evaluation as an engine gets it, with the user's files read."""

    options: EvaluateOptions
    run_count: int
    queries: Sequence[Query]
    """One for each index. They differ in nothing else."""
    lists: Mapping[str, Rows]
    test: Rows | None
    negatives: Rows | None
    negatives_by_link: Rows | None
    """The negatives again, with `pos_src` and `pos_dst`, if their file has those columns."""


class Census(NamedTuple):
    nodes: int
    links: int
    loops: int
    looks_two_sided: bool
    """No node stood in both columns."""


class Engine(Protocol):
    """One graph, on the kernel or on joins."""

    name: str
    kind: Kind
    max_paths: int
    paths_per_second: float | None
    """On all cores together, if the engine follows every path and so can tell."""

    @property
    def links(self) -> Held[Links] | None:
        """The graph in arrays, which the ranker learns from. Joins have none."""

    @property
    def weights_before(self) -> "WeightsBefore | None":
        """How the ranker gets those links' earlier weights. Joins have none."""

    @property
    def census(self) -> Census: ...

    @property
    def id_types(self) -> tuple[pa.DataType, pa.DataType]: ...

    def knows(self, ids: tuple[str, ...]) -> bool:
        """Whether any of these is a node, which settles doubts about the header of a list."""

    def largest_component(self) -> "Engine": ...

    def search(
        self, query: Query, lists: Mapping[str, Rows], model: Callable[[], "Model | None"]
    ) -> Search:
        """Returns the answer to a query. `model` may train, so it is called only when needed."""

    def total_paths(self, length: int) -> float: ...

    def runs(self, experiment: Experiment) -> list[Run]: ...

    def paths(self, a: Any, b: Any, index: Index, top: int) -> Paths: ...

    def figures(self) -> tuple[Distances, Shape]: ...


class Runner(Protocol):
    """A context manager, which on leaving frees what its engines held."""

    name: str

    def __enter__(self) -> "Runner": ...

    def __exit__(self, *_: object) -> None: ...

    def read(self, source: Any, wanted: ReadRequest, knows: KnowsIds | None = None) -> Rows: ...

    def engine(self, rows: Any, kind: Kind, obstacle: str | None) -> tuple[Engine, str]:
        """The engine and the reason for it. An `obstacle` is why the kernel cannot do the job."""

    def stored(self, folder: Location, schema: pa.Schema) -> Table: ...

    def progress(self) -> float:
        """The share of the running step that is done. Any thread may ask."""

    def tidy(self) -> None:
        """Free what a finished batch left behind."""
