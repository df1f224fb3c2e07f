"""The types of the public arguments. A keyword means what the flag of its name does."""

import os
from collections.abc import Iterable, Mapping, Sequence
from datetime import date, timedelta
from typing import (
    TYPE_CHECKING,
    Any,
    Literal,
    Protocol,
    TypeAlias,
    TypedDict,
    Union,
)

if TYPE_CHECKING:
    import graphframes
    import networkx
    import pandas
    import pyspark.sql
    import scipy.sparse

    from pe_spark._ranker.model import Model

Id: TypeAlias = int | str


class ArrowStream(Protocol):
    """A table with Arrow's stream interface, such as an Arrow table or a Polars DataFrame."""

    def __arrow_c_stream__(self, requested_schema: Any = None) -> Any: ...


class LazyTable(Protocol):
    """A Polars LazyFrame."""

    def collect_schema(self) -> Any: ...


class IGraph(Protocol):
    """An igraph graph."""

    def get_edgelist(self) -> Any: ...


LocalTable: TypeAlias = Union[str, os.PathLike[str], "pandas.DataFrame", ArrowStream, LazyTable]
LocalPairs: TypeAlias = Union[
    LocalTable,
    "networkx.Graph",
    IGraph,
    "scipy.sparse.sparray",
    "scipy.sparse.spmatrix",
    Iterable[Sequence[Id]],
]
LocalNodes: TypeAlias = Union[LocalTable, Iterable[Id]]  # noqa: UP007  (it holds quoted names)
Table: TypeAlias = Union[LocalTable, "pyspark.sql.DataFrame"]
AttributeColumns: TypeAlias = str | Sequence[str] | Mapping[str, str | None]
Pairs: TypeAlias = Union[LocalPairs, "pyspark.sql.DataFrame", "graphframes.GraphFrame"]
Nodes: TypeAlias = Union[LocalNodes, "pyspark.sql.DataFrame"]
FilePath: TypeAlias = str | os.PathLike[str]
ModelOrPath: TypeAlias = Union[FilePath, "Model"]
Duration: TypeAlias = str | float | timedelta
PathWeight: TypeAlias = Literal["1/(i-1)", "1/i", "1/sqrt(i)"]
Side: TypeAlias = Literal["left", "right", "both"]
SplitName: TypeAlias = Literal["connected", "random", "temporal", "last"]


class InputKeywords(TypedDict, total=False):
    """How to read the links, and where to work on them."""

    format: str | None
    source_column: str | None
    target_column: str | None
    time_column: str | None
    header: bool | None
    delimiter: str | None
    list_format: str | None
    list_header: bool | None
    list_delimiter: str | None
    encoding: str | None
    comments: bool | None
    quotes: bool | None
    labels: bool | None
    date_order: Literal["mdy", "dmy", "ymd"] | None
    skip_bad_rows: bool
    bipartite: bool | None
    directed: bool | None
    type_column: str | None
    weight_column: str | None
    until: str | float | date | None
    keep: str | Sequence[str] | None
    dislike: str | Sequence[str] | None
    ignore_columns: str | Sequence[str] | None
    repeats: Literal["sum", "last"] | None
    largest_component: bool
    engine: Literal["auto", "kernel", "join"]
    driver_links: int | None
    max_paths: int | None
    batch_paths: int | None
    cache: bool
    scratch: str | None
    memory: str | int | None
    threads: int | None


class ReadKeywords(InputKeywords, total=False):
    """The same, and how to weigh the links."""

    weight_power: float | None
    half_life: Duration | None


class AttributeKeywords(TypedDict, total=False):
    """The tables of the nodes' attributes."""

    attributes: Table | None
    attribute_columns: AttributeColumns | None
    target_attributes: Table | None
    target_attribute_columns: AttributeColumns | None


class TuningKeywords(TypedDict, total=False):
    """The parameters of single indices."""

    path_weight: PathWeight
    beta: float | None


class IndexKeywords(TuningKeywords, AttributeKeywords, total=False):
    """What gives the scores."""

    index: str | None
    model: ModelOrPath | None
    seed: int | None
    include_linked: bool
    next_item: bool
    predict: str | Sequence[str] | None


class CandidateKeywords(TypedDict, total=False):
    """What a list may hold, and how it is searched for."""

    targets: Nodes | None
    exclude: Pairs | None
    side: Side | None
    fill: bool
    approximate: bool
    budget: int | None
    recall: float | None
    at_most: int | None
    per: str | None


class ListKeywords(IndexKeywords, CandidateKeywords, total=False):
    """The keywords of any question for scores."""

    reasons: int | None
    spurious: bool
    max_rows: int
    dry_run: bool


class RecommendKeywords(ListKeywords, total=False):
    """With these, `Graph.recommend` takes all that `score` does."""

    top: int | None
    pairs: Pairs | None
    all: bool
    similar: bool


class TopKeywords(ListKeywords, total=False):
    """The keywords of `Graph.top`."""

    nodes: Nodes | None
    similar: bool


class PairsKeywords(IndexKeywords, total=False):
    """The keywords of `Graph.score`."""

    top_k: int | None
    exclude: Pairs | None
    at_most: int | None
    per: str | None
    reasons: int | None
    similar: bool
    side: Side | None
    max_rows: int
    dry_run: bool


class VisitorKeywords(TuningKeywords, total=False):
    """The keywords of `Graph.recommend_for`."""

    index: str | None
    model: ModelOrPath | None
    seed: int | None
    next_item: bool
    targets: Nodes | None
    side: Side | None
    fill: bool
    at_most: int | None
    per: str | None


class ExplainKeywords(IndexKeywords, total=False):
    """The keywords of `Graph.explain`."""

    top: int
    plot: FilePath | None
    overwrite: bool


class TrainKeywords(AttributeKeywords, total=False):
    """The keywords of `Graph.train`."""

    output: FilePath | None
    overwrite: bool
    seed: int
    include_linked: bool
    next_item: bool
    predict: str | Sequence[str] | None


class EvaluateKeywords(AttributeKeywords, CandidateKeywords, total=False):
    """The keywords of `Graph.evaluate`."""

    index: str | Sequence[str]
    path_weight: PathWeight
    beta: float | Sequence[float] | None
    weight_power: float | Sequence[float] | None
    half_life: Duration | Sequence[Duration | None] | None
    model: ModelOrPath | None
    seed: int
    include_linked: bool
    next_item: bool
    predict: str | Sequence[str] | None
    nodes: Nodes | None
    pairs: Pairs | None
    top_k: int
    top: int
    split: SplitName | None
    test: Pairs | None
    test_fraction: float
    runs: int | None
    backtest: int | None
    period: Duration | None
    negatives: Pairs | None
    hits: int
    sample_nodes: int | None


class GraphKeywords(ReadKeywords, AttributeKeywords, total=False):
    """The keywords of `Graph`."""


class ScoreArguments(RecommendKeywords, ReadKeywords, total=False):
    """The keywords of the function `score`."""

    nodes: Nodes | None
    top_k: int | None


class ExplainArguments(ExplainKeywords, ReadKeywords, total=False):
    """The keywords of the function `explain`."""


class TrainArguments(TrainKeywords, ReadKeywords, total=False):
    """The keywords of the function `train`."""


class EvaluateArguments(EvaluateKeywords, InputKeywords, total=False):
    """The keywords of the function `evaluate`."""
