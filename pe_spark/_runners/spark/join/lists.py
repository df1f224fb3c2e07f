"""Users' lists of nodes and of pairs, set against the graph."""

from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from pe_spark._core.graph.ids import LEFT, RIGHT
from pe_spark._core.graph.lists import Matches
from pe_spark._runners.spark.arrow import one_row
from pe_spark._runners.spark.join.graph import Graph
from pe_spark._runners.spark.join.ids import PAIR


def listed_nodes(rows: DataFrame, graph: Graph, side: int, name: str) -> DataFrame:
    """The distinct listed nodes that are in the graph, as `node`."""
    ids = rows.select("id", graph.naming.listed("id", side).alias("node"))
    _matches([ids], graph).report(name, needs_any=True)
    return graph.workspace.keep(
        ids.select("node").distinct().join(graph.nodes, "node", "left_semi")
    )


def report_pairs(rows: DataFrame, graph: Graph, name: str) -> None:
    ends = [
        rows.select(F.col(end).alias("id"), graph.naming.listed(end, side).alias("node"))
        for side, end in enumerate(PAIR)
    ]
    _matches(ends if graph.kind.two_sided else [ends[LEFT].union(ends[RIGHT])], graph).report(name)


def misfits(rows: DataFrame, graph: Graph) -> list[bool]:
    """For each end, whether some id is not of the graph's type."""
    counts = {end: F.count_if(graph.naming.fitted(end, n).isNull()) for n, end in enumerate(PAIR)}
    found = [bool(count) for count in one_row(rows, **counts)]
    return found if graph.kind.two_sided else [any(found)] * 2


def _matches(sides: list[DataFrame], graph: Graph) -> Matches:
    is_unknown = F.col("out").isNull()
    found = [
        one_row(
            ids.distinct().join(graph.nodes, "node", "left"),
            total=F.count("*"),
            unknown=F.count_if(is_unknown),
            example=F.min(F.when(is_unknown, F.col("id"))),
        )
        for ids in sides
    ]
    example = next((side.example for side in found if side.unknown), None)
    return Matches(sum(side.total for side in found), sum(side.unknown for side in found), example)
