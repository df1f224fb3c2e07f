"""Matches users' lists of nodes and of pairs against the graph."""

from collections.abc import Mapping

from pyspark.sql import DataFrame
from pyspark.sql import functions as F
from pyspark.sql.types import StringType

from pe_spark._graph.ids import LEFT, RIGHT
from pe_spark._graph.lists import Matches
from pe_spark._joins.graph import JoinGraph
from pe_spark._joins.ids import PAIR
from pe_spark._search.query import Query
from pe_spark._search.request import DISLIKES, LIST_COLUMNS, NODE
from pe_spark._spark.arrow import one_row

Sides = tuple[int, int]
"""The sides of the ids in `src` and in `dst`."""


def report_lists(graph: JoinGraph, query: Query, lists: Mapping[str, DataFrame]) -> None:
    """Warns of each list's ids that the graph lacks.

    Raises InputError if a list that needs an id of the graph has none.
    """
    for name, rows in lists.items():
        if name == DISLIKES:
            continue
        if LIST_COLUMNS[name] == NODE:
            side = query.side_of(name)
            node = graph.encoding.listed("id", side).alias("node")
            _matches([(side, rows.select("id", node))], graph).report(
                f"--{name}", graph.kind, needs_any=query.needs_known_nodes(name)
            )
        else:
            report_pairs(
                rows, graph, f"--{name}", query.column_sides, query.needs_known_nodes(name)
            )


def listed_nodes(rows: DataFrame, graph: JoinGraph, side: int) -> DataFrame:
    """Returns the distinct listed nodes that are in the graph, as `node`."""
    nodes = rows.select(graph.encoding.listed("id", side).alias("node")).distinct()
    return graph.workspace.keep(nodes.join(graph.nodes, "node", "left_semi"))


def report_pairs(
    rows: DataFrame,
    graph: JoinGraph,
    name: str,
    sides: Sides = (LEFT, RIGHT),
    needs_any: bool = False,
) -> None:
    """Warns of the ids in a list of pairs that the graph lacks. `name` is the list's flag."""
    ends = [
        rows.select(F.col(end).alias("id"), graph.encoding.listed(end, side).alias("node"))
        for side, end in zip(sides, PAIR, strict=True)
    ]
    by_side = [(LEFT, ends[LEFT].union(ends[RIGHT]))]
    _matches([*zip(sides, ends, strict=True)] if graph.kind.two_sided else by_side, graph).report(
        name, graph.kind, needs_any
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


def _matches(sides: list[tuple[int, DataFrame]], graph: JoinGraph) -> Matches:
    """Returns the counts of distinct and of unknown ids. A side's frame has `id` and `node`."""
    is_unknown = F.col("out").isNull()
    found = [
        one_row(
            ids.distinct().join(graph.nodes, "node", "left"),
            total=F.count("*"),
            unknown=F.count_if(is_unknown),
            example=F.min(F.when(is_unknown, F.col("id"))),
        )
        for _, ids in sides
    ]
    example = next((side.example for side in found if side.unknown), None)
    total, unknown = sum(side.total for side in found), sum(side.unknown for side in found)
    twins = (_lost_zeros(ids, side, graph) for side, ids in sides if unknown)
    return Matches(total, unknown, example, next(filter(None, twins), None))


def _lost_zeros(ids: DataFrame, side: int, graph: JoinGraph) -> tuple[str, str] | None:
    """Returns an unknown id and a node that `ids` lack, which differ only by leading zeros."""
    encoding = graph.encoding
    if StringType() not in (ids.schema["id"].dataType, encoding.types[side]):
        return None
    unknown = ids.join(graph.nodes, "node", "left_anti").select(F.col("id").cast("string"))
    nodes = graph.nodes.where(encoding.is_on("node", side)).join(ids, "node", "left_anti")
    nodes = nodes.select(encoding.spelling(F.col("node")).alias("known"))
    are_twins = F.regexp_replace("id", "^0+", "") == F.regexp_replace("known", "^0+", "")
    twins = unknown.where(F.col("id").rlike(r"^\d+$")).join(nodes, are_twins)
    found = one_row(twins, pair=F.min(F.struct("known", "id"))).pair
    return found and (found.id, found.known)
