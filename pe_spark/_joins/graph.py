"""A graph's links, nodes, arcs and degrees, as DataFrames."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
import pyarrow as pa
from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F
from pyspark.sql.types import StringType

from pe_spark._base.arrays import Array
from pe_spark._graph.degrees import Degrees
from pe_spark._graph.ids import LEFT, RIGHT
from pe_spark._graph.kind import LIGHT_QUANTA, Kind, weight_unit
from pe_spark._graph.links import infinite_weight
from pe_spark._graph.weighing import MOST_HALVINGS, half_to_the
from pe_spark._joins.ids import PAIR, NodeEncoding
from pe_spark._spark.arrow import collect, distribute, one_row
from pe_spark._spark.workspace import Workspace

DEGREES = ["src_degree", "dst_degree"]
"""The columns for the number of arcs out of `src`, and for the number into `dst`."""


class JoinGraph:
    """A graph as DataFrames, each derived from `rows` on first use and kept by the workspace."""

    def __init__(
        self, rows: DataFrame, kind: Kind, encoding: NodeEncoding, workspace: Workspace
    ) -> None:
        """`rows` has the nodes `src` and `dst`, and perhaps `time` and `weight`.

        It may repeat a link, but has no loops, and its weights are already `decayed`. `encoding`
        says how its nodes stand for users' ids.
        """
        self.rows, self.kind, self.encoding, self.workspace = rows, kind, encoding, workspace

    def with_rows(self, rows: DataFrame, workspace: Workspace | None = None) -> "JoinGraph":
        """Returns a graph of this kind and naming on other rows, by default in this workspace."""
        return JoinGraph(rows, self.kind, self.encoding, workspace or self.workspace)

    def with_text_ids(self, is_text: Sequence[bool]) -> "JoinGraph":
        """Returns the same graph, with the ids of the flagged sides turned into text."""
        old = self.encoding
        left, right = (StringType() if is_text[n] else old.types[n] for n in (LEFT, RIGHT))
        encoding = NodeEncoding((left, right), old.two_sided)
        if encoding == old:
            return self
        rows = self.rows.withColumns({end: encoding.renamed(end, old) for end in PAIR})
        return JoinGraph(rows, self.kind, encoding, self.workspace)

    def oriented(self, rows: DataFrame) -> DataFrame:
        """Returns the rows with the smaller node in `src`, or unchanged in a directed graph."""
        if self.kind.directed:
            return rows
        return rows.withColumns({"src": F.least(*PAIR), "dst": F.greatest(*PAIR)})

    def arcs_of(self, links: DataFrame) -> DataFrame:
        """Returns the links' arcs: both directions of each, unless the graph is directed."""
        return links if self.kind.directed else both_ways(links)

    @cached_property
    def links(self) -> DataFrame:
        """Each link once, oriented, with its `time` and its `weight` if the graph has them.

        The time is the earliest of its rows. The weight is their sum, or that of the latest if the
        kind `takes_last`, raised to the weight power.
        """
        merged = [F.min("time").alias("time")] if "time" in self.rows.columns else []
        if self.kind.weighted:
            summed = _ordered_sum("weight")
            if self.kind.takes_last:
                summed = F.max(F.struct("time", "weight"))["weight"]
            power = self.kind.weight_power
            merged.append((summed if power == 1 else F.pow(summed, F.lit(power))).alias("weight"))
        rows = self.oriented(self.rows)
        return self.workspace.keep(
            rows.groupBy(*PAIR).agg(*merged) if merged else rows.select(*PAIR).distinct()
        )

    @cached_property
    def weight_unit(self) -> float:
        """How many quanta make a weight of 1. Raises InputError if a link's weight is infinite."""
        largest = one_row(self.links, weight=F.max("weight")).weight
        if not np.isfinite(largest):
            raise infinite_weight(self.kind.weight_power or 0)
        return weight_unit(largest)

    @cached_property
    def has_light_weights(self) -> bool:
        """Whether any weight is above 0, and below `LIGHT_QUANTA`."""
        if not self.kind.weighted:
            return False
        is_light = (F.col("weight") > 0) & (F.col("weight") * self.weight_unit < LIGHT_QUANTA)
        return not self.links.where(is_light).isEmpty()

    @cached_property
    def nodes(self) -> DataFrame:
        """Each `node` that has a link, with its numbers of arcs `out` and `into`."""
        ends = self.links.select(F.posexplode(F.array(*PAIR)).alias("end", "node")).groupBy("node")
        if self.kind.directed:
            counts = (F.count_if(F.col("end") == end) for end in (0, 1))
            return self.workspace.keep(ends.agg(*counts).toDF("node", "out", "into"))
        counted = self.workspace.keep(ends.agg(F.count("*").alias("out")))
        return counted.withColumn("into", F.col("out"))

    @property
    def total_degree(self) -> Column:
        """A column for `nodes`: each node's number of links, whichever way they point."""
        return F.col("out") + F.col("into") if self.kind.directed else F.col("out")

    @cached_property
    def arcs(self) -> DataFrame:
        """Each arc as `src` and `dst`, with `DEGREES` and, if weighted, its weight in `quanta`.

        If the graph `has_light_weights`, the `weight` itself is there too.
        """
        links = self.links.select(*PAIR)
        if self.kind.weighted:
            quanta = F.rint(F.col("weight") * self.weight_unit).cast("long")
            exact = ["weight"] if self.has_light_weights else []
            links = self.links.select(*PAIR, quanta.alias("quanta"), *exact)
        return self.workspace.keep(self.arcs_of(self.with_degrees(links)))

    @cached_property
    def strengths(self) -> DataFrame:
        """Each `dst` of a weighted graph, with the summed weight of its arcs as `strength`."""
        strength = F.sum("quanta").cast("double") / self.weight_unit
        if self.has_light_weights:
            strength = _ordered_sum("weight")
        return self.workspace.keep(self.arcs.groupBy("dst").agg(strength.alias("strength")))

    def with_degrees(self, pairs: DataFrame) -> DataFrame:
        """Returns the pairs with `DEGREES` added, which are 0 for a node outside the graph."""
        for end, arcs in zip(PAIR, ("out", "into"), strict=True):
            degrees = self.nodes.select("node", arcs).toDF(end, f"{end}_degree")
            pairs = pairs.join(degrees, end, "left").fillna(0, [f"{end}_degree"])
        return pairs

    @cached_property
    def degrees(self) -> Degrees:
        """The distinct degrees, and the numbers of nodes and of links, collected on the driver."""
        out, into, sizes = (
            c.to_numpy() for c in collect(self.nodes.groupBy("out", "into").count()).columns
        )
        links = out @ sizes if self.kind.directed else out @ sizes // 2
        return Degrees.of(np.concatenate([out, into]), sizes.sum(), links)

    def degree_table(self, tables: dict[str, Array]) -> DataFrame:
        """Returns a frame with a row for each pair of `DEGREES`, and a column for each table.

        Each table has shape (classes, classes), by the degree class of `src` and then of `dst`.
        """
        degrees = self.degrees.values
        keys = np.repeat(degrees, len(degrees)), np.tile(degrees, len(degrees))
        values = {name: table.ravel() for name, table in tables.items()}
        return distribute(
            self.workspace.spark, pa.table(dict(zip(DEGREES, keys, strict=True)) | values)
        )


def _ordered_sum(name: str) -> Column:
    """Returns a group's sum, added from the smallest up so that the order of rows has no say."""
    return F.aggregate(F.sort_array(F.collect_list(name)), F.lit(0.0), lambda x, y: x + y)


def decayed(rows: DataFrame, kind: Kind) -> DataFrame:
    """Returns the rows with `weight` decayed from the latest `time`, if the kind has a half-life.

    This is `decay_factors` on columns. The weights as read stay in `undecayed`, so that a subset of
    the result can be decayed again.
    """
    if kind.half_life is None:
        return rows
    if "undecayed" not in rows.columns:
        rows = rows.withColumn(
            "undecayed", F.col("weight") if "weight" in rows.columns else F.lit(1.0)
        )
    age = F.lit(one_row(rows, time=F.max("time")).time) - F.col("time")
    halvings = F.least(age / kind.half_life, F.lit(MOST_HALVINGS))
    factor = half_to_the(halvings - F.rint(halvings)) * F.pow(F.lit(0.5), F.rint(halvings))
    return rows.withColumn("weight", F.col("undecayed") * factor)


def both_ways(links: DataFrame) -> DataFrame:
    """Returns `links` and their reverses, in which the `src...` and `dst...` columns swap."""
    mirrored = [
        {"src": "dst", "dst": "src"}.get(name[:3], name[:3]) + name[3:] for name in links.columns
    ]
    return links.unionByName(links.toDF(*mirrored))
