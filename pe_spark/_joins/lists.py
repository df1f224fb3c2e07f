"""Matches users' lists of nodes and of pairs against the graph."""

from collections.abc import Mapping

from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from pe_spark._graph.ids import LEFT, RIGHT
from pe_spark._graph.lists import Matches
from pe_spark._joins.graph import JoinGraph
from pe_spark._joins.ids import PAIR
from pe_spark._search.query import Query
from pe_spark._search.request import LIST_COLUMNS, NODE
from pe_spark._spark.arrow import one_row

Sides = tuple[int, int]
"""The sides of the ids in `src` and in `dst`."""


def report_lists(graph: JoinGraph, query: Query, lists: Mapping[str, DataFrame]) -> None:
    """Warns of each list's ids that the graph lacks.

    Raises InputError if a list of nodes or of targets has no id that is in the graph.
    """
    for name, rows in lists.items():
        if LIST_COLUMNS[name] == NODE:
            node = graph.encoding.listed("id", query.side_of(name)).alias("node")
            _matches([rows.select("id", node)], graph).report(
                f"--{name}", graph.kind, needs_any=query.needs_known_nodes(name)
            )
        else:
            report_pairs(rows, graph, f"--{name}", query.column_sides)


def listed_nodes(rows: DataFrame, graph: JoinGraph, side: int) -> DataFrame:
    """Returns the distinct listed nodes that are in the graph, as `node`."""
    nodes = rows.select(graph.encoding.listed("id", side).alias("node")).distinct()
    return graph.workspace.keep(nodes.join(graph.nodes, "node", "left_semi"))


def report_pairs(
    rows: DataFrame, graph: JoinGraph, name: str, sides: Sides = (LEFT, RIGHT)
) -> None:
    """Warns of the ids in a list of pairs that the graph lacks. `name` is the list's flag."""
    ends = [
        rows.select(F.col(end).alias("id"), graph.encoding.listed(end, side).alias("node"))
        for side, end in zip(sides, PAIR, strict=True)
    ]
    _matches(ends if graph.kind.two_sided else [ends[LEFT].union(ends[RIGHT])], graph).report(
        name, graph.kind
    )


def has_unfit_ids(rows: DataFrame, graph: JoinGraph, sides: Sides = (LEFT, RIGHT)) -> list[bool]:
    """Returns for `src` and for `dst` whether some id does not fit the graph's type.

    In a one-sided graph both columns must have one type, so a misfit in either counts for both.
    """
    counts = {
        end: F.count_if(graph.encoding.fitted(end, sides[n]).isNull()) for n, end in enumerate(PAIR)
    }
    found = [bool(count) for count in one_row(rows, **counts)]
    return found if graph.kind.two_sided else [any(found)] * 2


def _matches(sides: list[DataFrame], graph: JoinGraph) -> Matches:
    """Returns the counts of distinct and of unknown ids. Each frame has `id` and its `node`."""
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
