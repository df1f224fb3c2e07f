"""Lists the paths between two nodes by joins, for `explain`."""

from typing import Any

from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from pe_spark._base.limits import check_paths
from pe_spark._graph.ids import LEFT, RIGHT
from pe_spark._joins.batches import Batch, paths_from
from pe_spark._joins.graph import JoinGraph
from pe_spark._joins.ids import PAIR
from pe_spark._joins.paths import PathJoins
from pe_spark._kernel.explaining import Paths, ScoredPath, no_such_node, same_node, spellings_of
from pe_spark._kernel.indices import Index
from pe_spark._kernel.tables import ends_table
from pe_spark._spark.arrow import one_row, union


def find_paths(graph: JoinGraph, a: Any, b: Any, index: Index, top: int, max_paths: int) -> Paths:
    """Returns the paths from id `a` to id `b`: their totals, and the `top` that add most.

    Ties go to the shorter path, and then to the smaller ids. Raises InputError if an id is not in
    the graph, if both name one node, or if more than `max_paths` paths would be followed.
    """
    src, dst = _find(graph, a, LEFT), _find(graph, b, RIGHT)
    if src.node == dst.node:
        raise same_node(a, b)
    [(work,)] = (
        paths_from(graph, index.length - 1)
        .where(F.col("node") == src.node)
        .select("paths")
        .collect()
    )
    check_paths(work, max_paths, ["a shorter --index"])

    joins = PathJoins(graph, [index])
    paths = graph.workspace.keep(_paths(joins, src.node, dst.node, work))
    contribution = F.col("value") * F.col("weight")
    sums = one_row(
        paths,
        paths=F.count("*"),
        total=F.sum(contribution),
        plain=F.sum(F.col("value") * F.col("plain")),
    )
    shown = paths.orderBy(contribution.desc(), F.size("path"), "path").take(top)
    classes = graph.degrees.values.searchsorted([src.out, dst.into])
    ends_term = float(ends_table(joins.indices[0], graph.degrees)[classes[0], classes[1]])
    if index.sums_weights:
        of_target = graph.strengths.where(F.col("dst") == dst.node)
        ends_term = one_row(of_target, strength=F.sum("strength")).strength or 0.0
    return Paths(
        _ids(graph, [src.node, dst.node]),
        [ScoredPath(_ids(graph, row.path), row.value, row.weight) for row in shown],
        sums.paths,
        sums.total or 0.0,
        sums.plain or 0.0,
        ends_term,
    )


def _ids(graph: JoinGraph, nodes: list[Any]) -> list[Any]:
    """Returns the ids of collected nodes. If the two sides differ in type, all are text."""
    left, right = graph.encoding.types
    ids: list[Any] = [*map(graph.encoding.value, nodes)]
    return [*map(int, ids)] if left == right and left.typeName() != "string" else ids


def _find(graph: JoinGraph, node: Any, side: int) -> Any:
    """Returns the row of `graph.nodes` for a user's id, or raises InputError if there is none."""
    spellings, encoding = spellings_of(node), graph.encoding
    nodes = graph.nodes.withColumn("spelling", encoding.spelling(F.col("node")))
    found = nodes.where(F.col("spelling").isin(spellings) & encoding.is_on("node", side)).collect()
    if not found:
        raise no_such_node(node, side, encoding.two_sided)
    return min(found, key=lambda row: spellings.index(row.spelling))


def _paths(joins: PathJoins, src: Any, dst: Any, work: float) -> DataFrame:
    """Returns a row for each path from node `src` to node `dst` that the one index counts.

    `path` has its nodes, `value` the sum of its terms, `plain` the weight of its length, and
    `weight` that times the mean weight of its links. `work` is the estimated number of paths to
    follow, which sets the number of partitions.
    """
    graph, [index] = joins.graph, joins.indices
    ends = (F.lit(node).cast(graph.rows.schema["src"].dataType) for node in (src, dst))
    pair = graph.workspace.spark.range(0, 1, 1, 1).select(*ends).toDF(*PAIR)
    by_length = joins.between(pair, Batch(0, 0, work).partitions(graph.workspace.cores))
    frames = []
    for length, weight in index.weights.items():
        mean = F.col("quanta") / (length * graph.weight_unit) if graph.kind.weighted else F.lit(1.0)
        if graph.has_light_weights:
            mean = F.aggregate("weights", F.lit(0.0), lambda x, y: x + y) / length
        frames.append(
            by_length[length].select(
                F.array("src", *(f"via{n}" for n in range(1, length)), "dst").alias("path"),
                (F.col("value0") / index.unit).alias("value"),
                F.lit(float(weight)).alias("plain"),
                (mean * float(weight)).alias("weight"),
            )
        )
    return union(frames)
