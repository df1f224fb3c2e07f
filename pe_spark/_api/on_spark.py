"""Functions that ask a `Graph` on Spark one question, and return Spark DataFrames.

They use the session of `edges`, or else the active one, and release what they cached.
"""

from typing import TYPE_CHECKING, Any, Unpack, cast

from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from pe_spark._api import keywords as K
from pe_spark._api.graph import Graph
from pe_spark._api.in_spark import session_for
from pe_spark._api.public import public
from pe_spark._api.results import table_of
from pe_spark._base.errors import InputError
from pe_spark._evaluation.choices import without_choices
from pe_spark._spark.arrow import distribute
from pe_spark._spark.graphframes import graph_frame, is_graph_frame

if TYPE_CHECKING:
    from graphframes import GraphFrame

    from pe_spark._ranker.model import Model


@public
def score(edges: K.Pairs, **options: Unpack[K.ScoreArguments]) -> DataFrame:
    """Returns each node's best new links as `Graph.recommend` does, or the `top`, `pairs` or `all`.

    The frame is lazy, so write or cache it before you use it twice.
    """
    is_lazy = not options.get("dry_run")
    with Graph._for_one_question(edges, session_for(edges), options, is_lazy) as graph:
        return cast(DataFrame, graph._scores(options))


@public
def evaluate(edges: K.Pairs, **options: Unpack[K.EvaluateArguments]) -> DataFrame:
    """Returns how well each index finds links that were held out: the rows of `Graph.evaluate`."""
    spark = session_for(edges)
    with Graph._for_one_question(edges, spark, without_choices(options)) as graph:
        return distribute(spark, table_of(graph._evaluated(options).rows()))


@public
def explain(edges: K.Pairs, a: K.Id, b: K.Id, **options: Unpack[K.ExplainArguments]) -> DataFrame:
    """Returns the contributions to the score of `a` and `b`: the rows of `Graph.explain`."""
    spark = session_for(edges)
    with Graph._for_one_question(edges, spark, options) as graph:
        return distribute(spark, graph._explained(a, b, options).table)


@public
def train(edges: K.Pairs, **options: Unpack[K.TrainArguments]) -> "Model":
    """Returns a ranker learned from the graph's own links, as `Graph.train` does."""
    with Graph._for_one_question(edges, session_for(edges), options) as graph:
        return graph._trained(options)


@public
def stats(edges: K.Pairs, **options: Unpack[K.ReadKeywords]) -> DataFrame:
    """Returns one row that describes the graph, as `Graph.stats` does."""
    spark = session_for(edges)
    with Graph._for_one_question(edges, spark, options) as graph:
        return distribute(spark, graph._statistics())


def with_predicted_links(graph: "GraphFrame", **options: Any) -> "GraphFrame":
    """Returns the GraphFrame with the links that `score(graph, **options)` suggests added.

    Its edges gain the columns `predicted` and `score`. Other edge columns are null on new links. A
    pair that is suggested for both of its nodes is added once, with the higher score.
    """
    if not is_graph_frame(graph):
        raise InputError(f"with_predicted_links takes a GraphFrame, not a {type(graph).__name__}.")
    if options.get("type_column"):
        raise InputError("with_predicted_links adds links without types. For types, use score.")
    if taken := {"predicted", "score"} & {name.lower() for name in graph.edges.columns}:
        raise InputError(f"The edges already have a column {min(taken)!r}. Rename it first.")
    ends = F.least("src", "dst").alias("src"), F.greatest("src", "dst").alias("dst")
    if options.get("directed") or options.get("bipartite"):
        ends = F.col("src"), F.col("dst")
    new = score(graph, **options).groupBy(*ends).agg(F.max("score").alias("score"))
    edges = graph.edges.withColumn("predicted", F.lit(False)).unionByName(
        new.withColumn("predicted", F.lit(True)), allowMissingColumns=True
    )
    return graph_frame(graph.vertices, edges, "with_predicted_links")
