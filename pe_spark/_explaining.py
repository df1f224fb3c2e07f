"""The paths behind one score."""

import unicodedata
from typing import Any

import pyarrow as pa
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from pe_spark._core.errors import InputError
from pe_spark._engine.choice import check_paths
from pe_spark._engine.join.batches import DEFAULT_MAX_PATHS, Batch, paths_from
from pe_spark._engine.join.paths import PathJoins
from pe_spark._graph.graph import Graph
from pe_spark._indices import Index
from pe_spark._options import Explaining
from pe_spark._runners.spark.arrow import distribute, union


def explain_pair(
    graph: Graph, a: Any, b: Any, options: Explaining, max_paths: int | None
) -> DataFrame:
    """Rows of `kind` path, rest and ends, whose `contribution`s add up to the score."""
    index = options.described_index()
    (src, src_degree), (dst, dst_degree) = _find(graph, a), _find(graph, b)
    if src == dst:
        raise InputError(f"{a!r} and {b!r} are the same node. Name two different ones.")
    [(work,)] = (
        paths_from(graph, index.length - 1).where(F.col("node") == src).select("paths").collect()
    )
    check_paths(work, max_paths or DEFAULT_MAX_PATHS, ["a shorter --index"])

    paths = graph.workspace.keep(_paths(graph, src, dst, index, work))
    [(count, total)] = paths.agg(F.count("*"), F.sum("contribution")).collect()
    shown = paths.orderBy(F.desc("contribution"), F.size("path"), "path").take(options.top)

    classes = graph.classes.degrees.searchsorted([src_degree, dst_degree])
    ends = float(index.ends_table(graph.classes)[classes[0], classes[1]])
    scale = 1 / (ends - (total or 0)) if index.is_overlap else 1.0
    rows = [("path", p.path, 1, p.entropy, p.weight * scale, p.contribution * scale) for p in shown]
    if count > len(shown):
        rest = total - sum(path.contribution for path in shown)
        rows.append(("rest", None, count - len(shown), None, None, rest * scale))
    rows.append(("ends", [src, dst], 0, None, None, 0.0 if index.is_overlap else ends))

    id_type = pa.array([src]).type
    types = [pa.string(), pa.list_(id_type), pa.int64(), pa.float64(), pa.float64(), pa.float64()]
    names = ["kind", "path", "paths", "entropy", "weight", "contribution"]
    columns = [
        pa.array(values, kind) for values, kind in zip(zip(*rows, strict=True), types, strict=True)
    ]
    frame = distribute(graph.workspace.spark, pa.table(columns, names))
    return frame.withColumn("path", F.col("path").cast(f"array<{graph.id_type.simpleString()}>"))


def _find(graph: Graph, node: Any) -> tuple[Any, int]:
    spellings = [str(node), unicodedata.normalize("NFC", str(node))]
    found = graph.degrees.where(F.col("node").cast("string").isin(spellings)).collect()
    if not found:
        raise InputError(f"The graph has no node {node!r}. Check its spelling.")
    best = min(found, key=lambda row: spellings.index(str(row.node)))
    return best.node, best.degree


def _paths(graph: Graph, src: Any, dst: Any, index: Index, work: float) -> DataFrame:
    ends = (F.lit(node).cast(graph.id_type) for node in (src, dst))
    pair = graph.workspace.spark.range(0, 1, 1, 1).select(*ends).toDF("src", "dst")
    by_length = PathJoins(graph, [index]).between(
        pair, Batch(0, 0, work).partitions(graph.workspace.cores)
    )
    value = F.col("value0") / index.unit
    return union(
        [
            by_length[length].select(
                F.array("src", *(f"via{n}" for n in range(1, length)), "dst").alias("path"),
                value.alias("entropy"),
                F.lit(float(weight)).alias("weight"),
                (value * weight).alias("contribution"),
            )
            for length, weight in index.weights.items()
        ]
    )
