"""From a source to a graph, and from the user's lists to that graph's ids."""

import logging
from typing import Any

from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F
from pyspark.sql.types import StringType

from pe_spark._core.errors import InputError
from pe_spark._core.reading.options import Reading
from pe_spark._core.reading.wanted import Wanted
from pe_spark._graph.components import largest_component
from pe_spark._graph.graph import Graph
from pe_spark._options import Running
from pe_spark._runners.spark.arrow import one_row
from pe_spark._runners.spark.reading import Rows, read_rows
from pe_spark._runners.spark.workspace import Workspace

log = logging.getLogger(__name__)


def load_graph(
    source: Any,
    wanted: Wanted,
    running: Running,
    workspace: Workspace,
    wants_local: bool = False,
) -> Graph:
    """`wants_local` says whether the graph will come to the driver, and so be counted there."""
    rows = read_rows(source, wanted, workspace)
    loops = rows.frame.where(F.col("src") == F.col("dst")).count()
    if rows.facts.count == loops:
        raise InputError(
            f"The graph is empty: {rows.facts.source} has {rows.facts.count:,} rows, "
            "and none links two nodes."
        )
    without_loops = rows.frame.where(F.col("src") != F.col("dst"))
    graph = Graph(without_loops, workspace, rows.facts.count - loops, rows.facts.id_bytes)
    if (running.largest_component or wants_local) and graph.fits_on_driver(running.driver_links):
        _ = graph.local
    nodes, links = graph.size
    log.info(
        f"{rows.facts.summary()}, {loops:,} loops and {rows.facts.count - loops - links:,} "
        f"repeats dropped, {nodes:,} nodes, {links:,} links"
        f"{'; weights are ignored' * rows.facts.ignores_weights}."
    )
    if running.largest_component:
        graph = largest_component(graph, running.driver_links)
        log.info("The largest component has {:,} nodes and {:,} links.".format(*graph.size))
    return graph


def load_pairs(source: Any, graph: Graph, reading: Reading) -> tuple[DataFrame, int]:
    """The pairs and their number. `src` and `dst` have the graph's type if every id fits it."""
    rows = _read_list(source, graph, reading, ("src", "dst"))
    ids = rows.frame.select(F.explode(F.array("src", "dst")).alias("id"))
    found = _match(ids, graph)[1]
    if found.unknown:
        log.warning(f"{rows.facts.source}: {_unknown(found)}")
    if found.misfits:
        return rows.frame, rows.facts.count
    return rows.frame.select(
        *(as_graph_id(end, graph).alias(end) for end in ("src", "dst"))
    ), rows.facts.count


def load_nodes(source: Any, graph: Graph, reading: Reading, flag: str) -> DataFrame:
    """The distinct listed nodes that are in the graph, as `node`."""
    nodes, found = _match(_read_list(source, graph, reading, ("id",)).frame, graph)
    if found.unknown == found.total:
        such = f", such as {found.example!r}" if found.total else ""
        raise InputError(
            f"{flag} lists {found.total:,} nodes{such}, and none of them is in the graph."
        )
    if found.unknown:
        log.warning(f"{flag}: {_unknown(found)}")
    return graph.workspace.keep(nodes)


def _match(ids: DataFrame, graph: Graph) -> tuple[DataFrame, Any]:
    """The distinct `id`s that are nodes of the graph, and counts of those that are not."""
    listed = ids.distinct().select("id", as_graph_id("id", graph).alias("node"))
    matched = listed.join(graph.nodes.withColumn("is_known", F.lit(True)), "node", "left")
    is_unknown = F.col("is_known").isNull()
    found = one_row(
        matched,
        total=F.count("*"),
        unknown=F.count_if(is_unknown),
        misfits=F.count_if(F.col("node").isNull()),
        example=F.min(F.when(is_unknown, F.col("id"))),
    )
    return matched.where(~is_unknown).select("node"), found


def _unknown(found: Any) -> str:
    share = f"{found.unknown:,} of {found.total:,}"
    return f"{share} nodes are not in the graph, such as {found.example!r}."


def as_graph_id(column: str, graph: Graph) -> Column:
    """The id in the graph's type, or null if no id of that type is spelled so, as with 007."""
    text = F.col(column).cast("string")
    if graph.id_type == StringType():
        return text
    number = F.expr(f"try_cast(cast({column} as string) as {graph.id_type.simpleString()})")
    return F.when(number.cast("string") == text, number)


def _read_list(source: Any, graph: Graph, reading: Reading, ends: tuple[str, ...]) -> Rows:
    def knows(ids: tuple[str, ...]) -> bool:
        src, dst = (F.col(end).cast("string") for end in ("src", "dst"))
        return bool(ids) and not graph.rows.where(src.isin(*ids) | dst.isin(*ids)).isEmpty()

    rows = read_rows(source, Wanted.list_of(reading, ends), graph.workspace, knows)
    log.info("%s.", rows.facts.summary())
    return rows
