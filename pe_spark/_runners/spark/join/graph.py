"""The clean graph: links, degrees and link terms, as DataFrames."""

from functools import cached_property

import numpy as np
import pyarrow as pa
from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

from pe_spark._core.arrays import Array
from pe_spark._core.graph.degrees import Degrees
from pe_spark._core.graph.kind import Kind, weight_unit
from pe_spark._core.graph.links import infinite_weight
from pe_spark._runners.spark.arrow import collect, distribute, one_row
from pe_spark._runners.spark.join.ids import PAIR, Naming
from pe_spark._runners.spark.workspace import Workspace

DEGREES = ["src_degree", "dst_degree"]
"""Of the arcs out of `src`, and into `dst`."""


class JoinGraph:
    def __init__(self, rows: DataFrame, kind: Kind, naming: Naming, workspace: Workspace) -> None:
        """`rows` has the nodes `src` and `dst`, which differ, and perhaps `time` and `weight`."""
        self.rows, self.kind, self.naming, self.workspace = rows, kind, naming, workspace

    def with_rows(self, rows: DataFrame, workspace: Workspace | None = None) -> "JoinGraph":
        return JoinGraph(rows, self.kind, self.naming, workspace or self.workspace)

    def oriented(self, rows: DataFrame) -> DataFrame:
        """Unless the graph is directed, a link starts at its smaller node."""
        if self.kind.directed:
            return rows
        return rows.withColumns({"src": F.least(*PAIR), "dst": F.greatest(*PAIR)})

    def all_ways(self, links: DataFrame) -> DataFrame:
        """The arcs that links stand for."""
        return links if self.kind.directed else both_ways(links)

    @cached_property
    def links(self) -> DataFrame:
        """Each link once, with the `time` of its first appearance and its `weight`, if any."""
        merged = [F.min("time").alias("time")] if "time" in self.rows.columns else []
        if self.kind.weighted:
            # From the smallest up, so that the sum does not depend on the order of rows.
            summed = F.aggregate(
                F.sort_array(F.collect_list("weight")), F.lit(0.0), lambda x, y: x + y
            )
            power = self.kind.weight_power
            merged.append((summed if power == 1 else F.pow(summed, F.lit(power))).alias("weight"))
        rows = self.oriented(self.rows)
        return self.workspace.keep(
            rows.groupBy(*PAIR).agg(*merged) if merged else rows.select(*PAIR).distinct()
        )

    @cached_property
    def weight_unit(self) -> float:
        largest = one_row(self.links, weight=F.max("weight")).weight
        if not np.isfinite(largest):
            raise infinite_weight(self.kind.weight_power or 0)
        return weight_unit(largest)

    @cached_property
    def nodes(self) -> DataFrame:
        """`node`, and its numbers of arcs `out` and `into`."""
        ends = self.links.select(F.posexplode(F.array(*PAIR)).alias("end", "node")).groupBy("node")
        if self.kind.directed:
            counts = (F.count_if(F.col("end") == end) for end in (0, 1))
            return self.workspace.keep(ends.agg(*counts).toDF("node", "out", "into"))
        counted = self.workspace.keep(ends.agg(F.count("*").alias("out")))
        return counted.withColumn("into", F.col("out"))

    @property
    def total_degree(self) -> Column:
        """For `nodes`: the number of links, whichever way they point."""
        return F.col("out") + F.col("into") if self.kind.directed else F.col("out")

    @cached_property
    def arcs(self) -> DataFrame:
        """With `DEGREES`, and any `quanta` of weight."""
        links = self.links.select(*PAIR)
        if self.kind.weighted:
            quanta = F.rint(F.col("weight") * self.weight_unit).cast("long")
            links = self.links.select(*PAIR, quanta.alias("quanta"))
        return self.workspace.keep(self.all_ways(self.with_degrees(links)))

    def with_degrees(self, pairs: DataFrame) -> DataFrame:
        """Adds `DEGREES`, which are 0 for a node outside the graph."""
        for end, arcs in zip(PAIR, ("out", "into"), strict=True):
            degrees = self.nodes.select("node", arcs).toDF(end, f"{end}_degree")
            pairs = pairs.join(degrees, end, "left").fillna(0, [f"{end}_degree"])
        return pairs

    @cached_property
    def degrees(self) -> Degrees:
        out, into, sizes = (
            c.to_numpy() for c in collect(self.nodes.groupBy("out", "into").count()).columns
        )
        links = out @ sizes if self.kind.directed else out @ sizes // 2
        return Degrees.of(np.concatenate([out, into]), sizes.sum(), links)

    def degree_table(self, tables: dict[str, Array]) -> DataFrame:
        """Tables over degree classes, such as link entropy, keyed by `DEGREES`."""
        degrees = self.degrees.values
        keys = np.repeat(degrees, len(degrees)), np.tile(degrees, len(degrees))
        values = {name: table.ravel() for name, table in tables.items()}
        return distribute(
            self.workspace.spark, pa.table(dict(zip(DEGREES, keys, strict=True)) | values)
        )


def both_ways(links: DataFrame) -> DataFrame:
    """`links` and its mirror image, in which the src and dst columns change places."""
    mirrored = [
        {"src": "dst", "dst": "src"}.get(name[:3], name[:3]) + name[3:] for name in links.columns
    ]
    return links.unionByName(links.toDF(*mirrored))
