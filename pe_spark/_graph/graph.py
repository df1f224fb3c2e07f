"""The clean graph: links, degrees and link terms, as DataFrames over the user's own ids."""

from functools import cached_property

import numpy as np
import pyarrow as pa
from pyspark.sql import DataFrame
from pyspark.sql import functions as F
from pyspark.sql.types import DataType

from pe_spark._core.arrays import Array
from pe_spark._core.graph.degrees import DegreeClasses
from pe_spark._graph.local import LocalGraph
from pe_spark._runners.spark.arrow import collect, distribute
from pe_spark._runners.spark.workspace import Workspace


class Graph:
    def __init__(
        self, rows: DataFrame, workspace: Workspace, row_count: int, id_bytes: int
    ) -> None:
        """`rows` has `src`, `dst` and perhaps `time`: at most `row_count`, with no loops."""
        self.rows, self.workspace = rows, workspace
        self._row_count, self._id_bytes = row_count, id_bytes

    def with_rows(self, rows: DataFrame, workspace: Workspace | None = None) -> "Graph":
        """Some of this graph's links, as a graph of their own."""
        return Graph(rows, workspace or self.workspace, self._row_count, self._id_bytes)

    @property
    def id_type(self) -> DataType:
        return self.rows.schema["src"].dataType

    @cached_property
    def links(self) -> DataFrame:
        """Each link once, as `src` < `dst`, with the `time` of its first appearance if any."""
        return self.workspace.keep(undirected(self.rows))

    @cached_property
    def degrees(self) -> DataFrame:
        ends = self.links.select(F.explode(F.array("src", "dst")).alias("node"))
        return self.workspace.keep(ends.groupBy("node").agg(F.count("*").alias("degree")))

    @property
    def nodes(self) -> DataFrame:
        """The ids, as `node`. If the driver has them, that spares two shuffles of the links."""
        if "local" in vars(self):
            return distribute(self.workspace.spark, pa.table({"node": self.local.ids}))
        return self.degrees.select("node")

    @cached_property
    def arcs(self) -> DataFrame:
        """Each link in both directions, with `src_degree` and `dst_degree`."""
        return self.workspace.keep(both_ways(self.with_degrees(self.links.select("src", "dst"))))

    def with_degrees(self, pairs: DataFrame) -> DataFrame:
        """Adds `src_degree` and `dst_degree`, which are 0 for a node outside the graph."""
        for end in ("src", "dst"):
            degrees = self.degrees.toDF(end, f"{end}_degree")
            pairs = pairs.join(degrees, end, "left").fillna(0, [f"{end}_degree"])
        return pairs

    @cached_property
    def classes(self) -> DegreeClasses:
        histogram = collect(self.degrees.groupBy("degree").count())
        return DegreeClasses.of(*(column.to_numpy() for column in histogram.columns))

    def degree_table(self, tables: dict[str, Array]) -> DataFrame:
        """Tables over degree classes, such as link entropy, keyed by the two degrees."""
        degrees = self.classes.degrees
        keys = {
            "src_degree": np.repeat(degrees, len(degrees)),
            "dst_degree": np.tile(degrees, len(degrees)),
        }
        values = {name: table.ravel() for name, table in tables.items()}
        return distribute(self.workspace.spark, pa.table(keys | values))

    def fits_on_driver(self, most_links: int) -> bool:
        limit = min(most_links, self.workspace.result_bytes // self._id_bytes)
        return self._row_count <= limit or self.classes.links <= limit

    @cached_property
    def local(self) -> LocalGraph:
        """Repeats are dropped on the driver, which saves a shuffle, unless Spark has done so."""
        frame = self.links if "links" in vars(self) else self.rows
        return LocalGraph.of(*collect(frame.select("src", "dst")).columns)

    @property
    def size(self) -> tuple[int, int]:
        """Nodes and links, from whichever form is already at hand."""
        if "local" in vars(self):
            return len(self.local.ids), len(self.local.a)
        return self.classes.linked_nodes, self.classes.links


def undirected(rows: DataFrame) -> DataFrame:
    ends = F.least("src", "dst").alias("src"), F.greatest("src", "dst").alias("dst")
    if "time" in rows.columns:
        return rows.groupBy(*ends).agg(F.min("time").alias("time"))
    return rows.select(*ends).distinct()


def both_ways(links: DataFrame) -> DataFrame:
    """`links` and its mirror image, in which the src and dst columns change places."""
    mirrored = [
        {"src": "dst", "dst": "src"}.get(name[:3], name[:3]) + name[3:] for name in links.columns
    ]
    return links.unionByName(links.toDF(*mirrored))
