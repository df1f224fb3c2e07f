"""`Graph`, which turns keywords into requests, and their answers into tables."""

import numbers
import os
import uuid
from collections.abc import Iterable, Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager
from dataclasses import replace
from typing import TYPE_CHECKING, Any, Generic, Protocol, Self, TypeVar, Unpack, cast, overload

import pandas as pd
import pyarrow as pa

from pe_spark._api import keywords as K
from pe_spark._api.in_pandas import InPandas
from pe_spark._api.public import public
from pe_spark._api.results import Evaluation, Explanation, table_of
from pe_spark._base.errors import InputError, without_secrets
from pe_spark._base.files import Location
from pe_spark._base.run_options import RunOptions
from pe_spark._evaluation.choices import OF_READING, is_list
from pe_spark._evaluation.options import EvaluateOptions
from pe_spark._evaluation.results import Results
from pe_spark._jobs.built_graph import JobContext
from pe_spark._jobs.explain import Explained, explain_pair
from pe_spark._jobs.graph import LoadedGraph
from pe_spark._jobs.needs import Needs, needs_of
from pe_spark._jobs.score import ScoreJob
from pe_spark._jobs.stats import describe_network
from pe_spark._jobs.tuning import tune_and_evaluate
from pe_spark._jobs.visitor import recommend_for
from pe_spark._kernel.indices import index_named
from pe_spark._read.options import ReadOptions
from pe_spark._read.sources import network_name
from pe_spark._search.request import (
    AttributeOptions,
    ExplainOptions,
    Request,
    TrainOptions,
)
from pe_spark._search.runner import Runner

if TYPE_CHECKING:
    from pyspark.sql import DataFrame, SparkSession

    from pe_spark._ranker.model import Model

Frame = TypeVar("Frame")


class Home(Protocol):
    """Where a graph is held, and the kind of table that its scores come back in."""

    @property
    def runner(self) -> Runner: ...

    def turn(self) -> AbstractContextManager[object]:
        """Returns a context within which one question is answered."""

    def locate(self, path: str) -> Location:
        """Returns the location of a path."""

    def frame(self, table: pa.Table) -> Any:
        """Returns a small table as a DataFrame."""

    def scores(self, job: ScoreJob, pairs: Any) -> Any:
        """Returns the job's rows as a DataFrame. `pairs` is the input of its given pairs."""


class Graph(Generic[Frame]):
    """A graph that is read once, and then answers any number of questions, from any thread.

    `edges` is a path, a pandas, Polars or Arrow table, a NetworkX or igraph graph, a SciPy sparse
    matrix or a list of pairs. With `spark`, or if `edges` is a Spark DataFrame or a GraphFrame, the
    graph is held on Spark, and its scores are lazy Spark DataFrames. Otherwise they are pandas
    tables, with the same bits. Any `attributes` serve the questions that can use them.

    The first question of a kind prepares what the next ones reuse. Bad input raises `InputError`.

    >>> graph = Graph([("a", "b"), ("b", "c"), ("c", "d")])
    >>> graph.recommend("a", index="cn")
      src dst  score  rank
    0   a   c    1.0     1
    """

    if TYPE_CHECKING:

        @overload
        def __new__(
            cls, edges: K.LocalPairs, *, spark: None = None, **options: Unpack[K.GraphKeywords]
        ) -> "Graph[pd.DataFrame]": ...
        @overload
        def __new__(
            cls,
            edges: K.Pairs,
            *,
            spark: SparkSession | None = None,
            **options: Unpack[K.GraphKeywords],
        ) -> "Graph[DataFrame]": ...
        def __new__(cls, *_: Any, **__: Any) -> "Graph[Any]": ...

    @public
    def __init__(
        self,
        edges: K.Pairs,
        *,
        spark: "SparkSession | None" = None,
        **options: Unpack[K.GraphKeywords],
    ) -> None:
        if spark is None and type(edges).__module__.startswith(("pyspark.", "graphframes")):
            from pe_spark._api.in_spark import session_for

            spark = session_for(edges)
        self._open(edges, spark, options, is_lazy=False)
        attributes = AttributeOptions.of(options)
        self._attributes = vars(attributes) if attributes.has_attributes else {}
        try:
            with self._asking() as loaded:
                built = loaded.load(attributes)
        except BaseException:
            self.close()
            raise
        (nodes, links), kind = built.size, built.read.whole_kind
        noun = "linked pairs" if kind.typed else "links"
        self._description += f": {nodes:,} nodes, {links:,} {noun}, {kind}"
        self._description += ", with attributes" * attributes.has_attributes

    @classmethod
    def _for_one_question(
        cls, edges: Any, spark: Any, options: Mapping[str, Any], is_lazy: bool = False
    ) -> "Graph[Any]":
        """Returns a graph that has read nothing yet, and will read only what a question needs."""
        graph: Graph[Any] = object.__new__(cls)
        graph._open(edges, spark, options, is_lazy)
        return graph

    def _open(self, edges: Any, spark: Any, options: Mapping[str, Any], is_lazy: bool) -> None:
        if isinstance(edges, Graph):
            raise InputError("This is a Graph already. Call its own method, such as recommend().")
        reading, running = ReadOptions.of(options), RunOptions.of(options)
        self._home: Home = InPandas(running)
        if spark is not None:
            from pe_spark._api.in_spark import InSpark  # PySpark is slow to load

            self._home = InSpark(spark, running, is_lazy)
        context = JobContext(self._home.runner, reading, running)
        self._loaded: LoadedGraph | None = LoadedGraph(edges, context)
        self._name, self._attributes = network_name(edges), {}
        self._description = "Graph" if self._name == "graph" else f"Graph {self._name!r}"

    def __repr__(self) -> str:
        place = "on Spark" if self._home.runner.name == "spark" else "embedded"
        return f"<{self._description}; {place if self._loaded else 'closed'}>"

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *failure: Any) -> None:
        if self._loaded is not None:
            self._loaded = None
            self._home.runner.__exit__(*failure)

    def close(self) -> None:
        """Frees the graph, as the end of a `with` block does. It never stops a Spark session."""
        self.__exit__(None, None, None)

    @public
    def recommend(
        self,
        nodes: K.Nodes | K.Id | None = None,
        top_k: int | None = None,
        **options: Unpack[K.RecommendKeywords],
    ) -> Frame:
        """Returns the `top_k` (10) likeliest new links of `nodes`, by default of every node.

        `nodes` is one id, a list, a table or a `pathlib.Path`. Text is always an id here. The
        columns are `src`, `dst`, `score` and `rank`, and in pandas the rows are sorted by node and
        rank. The default index is `pe3`. With types it is `learned`, each node has a list for each
        `type` in `predict`, and a table of `nodes` may have a column `type` too.
        """
        return self._scores({"nodes": _as_list(nodes), "top_k": top_k, **options})

    @public
    def recommend_for(
        self,
        links: Iterable[K.Id] | Mapping[K.Id, float],
        top_k: int | None = None,
        *,
        exclude: Iterable[K.Id] | None = None,
        **options: Unpack[K.VisitorKeywords],
    ) -> Frame:
        """Returns `dst`, `score` and `rank` for a node outside the graph, such as a new visitor.

        `links` are the ids that it is linked to, earliest first, or on a weighted graph a
        mapping from those to their weights. The scores are those that the graph would give with
        these links added, or for the ranker near those. Ids that the graph lacks add nothing, and
        without any other the list is empty, unless it has `fill`. `exclude` has the ids never to
        suggest. It gives no `reasons`.
        """
        with self._asking() as loaded:
            rows = recommend_for(
                loaded, links, exclude, self._resolved({"top_k": top_k, **options})
            )
            return cast(Frame, self._home.frame(rows))

    @public
    def score(self, pairs: K.Pairs, **options: Unpack[K.PairsKeywords]) -> Frame:
        """Returns `src`, `dst` and `score` for each given pair, be it linked or unknown.

        Pairs that are in memory keep their order, and in pandas their index. Join any others to the
        scores on `src` and `dst`. With `top_k`, it returns each source's best unlinked pairs
        instead, with their `rank`.
        """
        if pairs is None:
            raise InputError("score takes the pairs to score. For each node's best, use recommend.")
        return self._scores({"pairs": pairs, **options})

    @public
    def top(self, count: int = 100, **options: Unpack[K.TopKeywords]) -> Frame:
        """Returns the `count` likeliest new links of the whole graph, each pair once."""
        if count is None:
            raise InputError("top takes a number of links. For all, give recommend --all.")
        return self._scores({"top": count, **options})

    @public
    def similar(
        self,
        nodes: K.Nodes | K.Id | None = None,
        top_k: int | None = None,
        **options: Unpack[K.ListKeywords],
    ) -> Frame:
        """Returns for the nodes of one `side` of a two-sided graph the most alike of that side.

        The default index is `cosine`. For items like a given one, give `side="right"`.
        """
        return self._scores({"nodes": _as_list(nodes), "top_k": top_k, "similar": True, **options})

    @public
    def explain(self, a: K.Id, b: K.Id, **options: Unpack[K.ExplainKeywords]) -> Explanation:
        """Returns rows whose `contribution`s add up to the score of the nodes `a` and `b`.

        Their `kind` is "path" for the `top` (20) largest paths, "rest" for the sum of the others,
        and "ends" for the term from the two degrees. For the ranker it is "attribute" for each that
        the two share, "feature" for every feature, and "baseline". Its `contribution`s give the
        score of `b` in the list of `a`, and its `pair_contribution`s that of the given pair.
        With types, the rows are instead the surest rules: `type`, `score`, `rule`, `confidence`
        and `path`.
        """
        return Explanation._of(*self._explained(a, b, options))

    @public
    def evaluate(self, **options: Unpack[K.EvaluateKeywords]) -> Evaluation:
        """Returns how well each index finds links that were held out of the graph.

        There is a row for each index and metric, with `mean`, `std` and `runs`. The test links are
        the latest if there are times, and otherwise random ones. `beta`, `half_life` and
        `weight_power` may be lists. The best setting is then chosen on other links, and measured.
        """
        given: dict[str, Any] = {**options}
        for name in (name for name in OF_READING if not is_list(given.get(name, []))):
            given[name] = None if given[name] is None else [given[name]]
        return Evaluation._of(self._evaluated(given))

    @public
    def train(self, **options: Unpack[K.TrainKeywords]) -> "Model":
        """Returns a ranker learned from the graph's own links, and writes it to any `output`.

        One `seed` gives the same model, embedded and on Spark.
        """
        return self._trained(options)

    @public
    def stats(self) -> pd.DataFrame:
        """Returns one row that describes the graph, with the figures of the paper's Table 1."""
        return self._statistics().to_pandas()

    @public
    def _check_index(self, index: str) -> None:
        """Raises `InputError` unless the index runs on the graph as it was read."""
        with self._asking() as loaded:
            described = index_named(index)
            loaded.built(needs_of(described.on(loaded.built(Needs()).kind)))

    def _scores(self, options: Mapping[str, Any]) -> Frame:
        with self._asking() as loaded:
            request = Request.of(self._resolved(options))
            job = ScoreJob(loaded, request)
            if options.get("dry_run"):
                return cast(Frame, self._home.frame(job.forecast_table()))
            return cast(Frame, self._home.scores(job, request.pairs))

    def _explained(self, a: Any, b: Any, options: Mapping[str, Any]) -> Explained:
        with self._asking() as loaded:
            asked = ExplainOptions.of(self._resolved(options))
            plot, overwrite = self._location(options.get("plot")), bool(options.get("overwrite"))
            return explain_pair(loaded, a, b, asked, plot, overwrite)

    def _evaluated(self, options: Mapping[str, Any]) -> Results:
        with self._asking() as loaded:
            asked = EvaluateOptions.of(self._resolved(options))
            results = tune_and_evaluate(loaded, self._name, asked)
        best = results.best_request()
        stated = {"index": best.index} | best.stated()
        words = (
            f"{name}={value!r}" if isinstance(value, str | numbers.Real) else f"{name}={name}"
            for name, value in stated.items()
            if self._attributes.get(name) is None
        )
        command = f"graph.recommend({', '.join(words)})"
        reading = [f"{it}={results.chosen[it]!r}" for it in OF_READING if it in results.chosen]
        reading += ["bipartite=False"] * results.has_joined_sides
        if reading:
            command = f"graph = Graph(..., {', '.join(reading)}); {command}"
        return replace(results, command=without_secrets(command))

    def _trained(self, options: Mapping[str, Any]) -> "Model":
        from pe_spark._jobs.train import train_model  # the ranker is slow to load

        with self._asking() as loaded:
            file = self._location(options.get("output"))
            model = train_model(loaded, TrainOptions.of(self._resolved(options)))
            if file is not None:
                model.write(file, bool(options.get("overwrite")))
            return model

    def _statistics(self) -> pa.Table:
        with self._asking() as loaded:
            return table_of([describe_network(loaded, self._name)])

    @contextmanager
    def _asking(self) -> Iterator[LoadedGraph]:
        with self._home.turn():
            if (loaded := self._loaded) is None:
                raise InputError("The graph is closed. Load it again, with Graph().")
            yield loaded

    def _location(self, path: K.FilePath | None) -> Location | None:
        return None if path is None else self._home.locate(os.fspath(path))

    def _resolved(self, options: Mapping[str, Any]) -> dict[str, Any]:
        """Returns the keywords with any `model` read, and with the graph's attributes."""
        given = {name: value for name, value in options.items() if value is not None}
        if again := given.keys() & self._attributes.keys():
            raise InputError(f"The graph has its own attributes, so give {min(again)} to Graph().")
        given |= self._attributes
        if self._loaded and (column := self._loaded.context.reading.type_column):
            given["type_column"] = column  # it changes the default index
        if "model" not in given:
            return given
        from pe_spark._ranker.model import Model

        if isinstance(model := given["model"], str | os.PathLike):
            return given | {"model": Model.read(self._home.locate(os.fspath(model)))}
        if not isinstance(model, Model):
            raise InputError(f"model takes a Model or a path, not a {type(model).__name__}.")
        return given


def _as_list(nodes: Any) -> Any:
    """Returns one id as a list. Text is never a path, as a service's callers may choose it."""
    return [nodes] if isinstance(nodes, str | numbers.Real | uuid.UUID) else nodes
