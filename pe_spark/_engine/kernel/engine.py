"""The driver's side of the kernel engine: it ships the graph and deals out the sources."""

import math
from functools import cached_property
from typing import Any

import numpy as np
from pyspark.sql import DataFrame
from pyspark.sql.types import DoubleType, IntegerType, StructField, StructType

from pe_spark._core.arrays import Flags, Floats, Ints
from pe_spark._engine.kernel.csr import HUBS, build_csr, read_only
from pe_spark._engine.kernel.state import NO_BUDGET, SOURCE, TARGET, Goal
from pe_spark._engine.kernel.terms import tabulate
from pe_spark._engine.kernel.worker import Cargo, worker_for
from pe_spark._engine.request import HUBS_SHOWN, Estimate, Request
from pe_spark._graph.graph import Graph
from pe_spark._graph.loading import as_graph_id
from pe_spark._graph.local import places
from pe_spark._runners.spark.arrow import collect
from pe_spark._runners.spark.shipping import Shipment, ship
from pe_spark._runners.spark.tasks import results_from_tasks, rows_from_tasks

DEFAULT_MAX_PATHS = 10**12
RECALL_SAMPLE = 1000
_DEFAULT_BATCH_PATHS = 5 * 10**10
_PATHS_PER_TASK = 2 * 10**9
_MOST_TASKS_PER_CORE = 8
_PAIRS_PER_TASK = 20_000
_SOURCE_OVERHEAD = 10_000
"""What a source costs before its first path, in paths."""


def task_count(paths: float, cores: int) -> int:
    """Every core gets the same number of tasks. A long job gets more, to show its progress."""
    if paths < _PATHS_PER_TASK / 1000:
        return 1
    return cores * min(math.ceil(paths / _PATHS_PER_TASK / cores), _MOST_TASKS_PER_CORE)


def by_falling_work(sources: Ints, paths: Floats) -> Ints:
    return sources[np.argsort(-paths[sources], kind="stable")].astype(np.int32)


class KernelEngine:
    name = "kernel"
    default_max_paths = DEFAULT_MAX_PATHS

    def __init__(self, graph: Graph, request: Request, batch_paths: int | None) -> None:
        self._graph, self._request, self._spark = graph, request, graph.workspace.spark
        self._batch_paths = batch_paths or _DEFAULT_BATCH_PATHS
        self._ids = graph.local.ids
        self._csr, self._classes = build_csr(graph.local.a, graph.local.b, len(self._ids))
        self._is_source, self._is_target = (
            self._listed(request.nodes),
            self._listed(request.targets),
        )
        self._paths = self._csr.paths_from(request.index.length)

    def _listed(self, nodes: DataFrame | None) -> Flags:
        listed = np.full(len(self._ids), nodes is None)
        if nodes is not None:
            listed[places(self._ids, collect(nodes).column(0))] = True
        return listed[self._csr.id_rank]

    @cached_property
    def _work(self) -> float:
        request = self._request
        if request.pairs is not None:
            return request.pair_count * float(self._csr.paths_from(2).mean())
        # A step of the budget adds many paths at once; this many, roughly.
        most = 10 * request.budget if request.budget else np.inf
        return float(np.minimum(self._paths[self._is_source], most).sum())

    @cached_property
    def _batches(self) -> int:
        if self._request.pairs is not None:
            return 1
        return max(min(math.ceil(self._work / self._batch_paths), int(self._is_source.sum())), 1)

    def estimate(self) -> Estimate:
        reach = np.minimum(self._paths[self._is_source], self._is_target.sum())
        rows = self._request.rows(reach.sum(), np.minimum(reach, self._request.top_k or 0).sum())
        nodes, tables = self._csr.nodes, 24 * len(self._classes.degrees) ** 2
        shared = sum(array.nbytes for array in self._csr) + self._ids.nbytes + 13 * nodes + tables
        own = 120 * nodes + 12 * min(HUBS, nodes) ** 2
        memory = (
            f"{shared / 1e6:,.0f} MB an executor, {own / 1e6:,.0f} MB a core and "
            f"{(70 * self._classes.links + shared) / 1e6:,.0f} MB on the driver, beside Spark's own"
        )
        return Estimate(self._work, rows, self._batches, memory)

    def hubs(self) -> list[tuple[Any, int]]:
        ids = self._ids.take(self._csr.id_rank[:HUBS_SHOWN]).to_pylist()
        return list(zip(ids, self._csr.degrees[:HUBS_SHOWN].tolist(), strict=True))

    @cached_property
    def _goal(self) -> Goal:
        request, nodes = self._request, self._csr.nodes
        roles = (SOURCE * self._is_source + TARGET * self._is_target).astype(np.int8)
        most = int(min(self._paths.sum(), nodes**2) + 1) if request.top else nodes
        return Goal(
            roles=read_only(roles),
            keep=min(request.top_k or request.top or most, most),
            pooled=request.top is not None,
            once=request.top_k is None,
            unrestricted=request.nodes is None and request.targets is None,
            budget=min(request.budget or NO_BUDGET, NO_BUDGET),
        )

    @cached_property
    def _shipment(self) -> Shipment[Cargo]:
        terms = tabulate([self._request.index], self._csr, self._classes)
        sources = by_falling_work(np.flatnonzero(self._is_source), self._paths)
        return ship(self._spark, Cargo(self._csr, terms, self._goal, sources, self._ids))

    def batch(self, number: int) -> DataFrame:
        if self._request.pairs is not None:
            return self._scored_pairs(self._request.pairs)
        shipment, batches, ranked = self._shipment, self._batches, bool(self._request.top_k)
        work = (self._work + _SOURCE_OVERHEAD * int(self._is_source.sum())) / batches
        cores = self._graph.workspace.cores
        # Each task finds its own floor for the graph's best, so fewer tasks skip more sources.
        tasks = min(task_count(work, cores), cores if self._request.top else 2**31)
        fields = [StructField(end, self._graph.id_type) for end in ("src", "dst")]
        fields += [
            StructField("score", DoubleType()),
            *[StructField("rank", IntegerType())] * ranked,
        ]
        return rows_from_tasks(
            self._spark,
            tasks,
            StructType(fields),
            lambda task: worker_for(shipment).rows(
                number + batches * task, batches * tasks, ranked
            ),
        )

    def _scored_pairs(self, pairs: DataFrame) -> DataFrame:
        shipment = self._shipment
        schema = StructType([*pairs.schema, StructField("score", DoubleType())])
        keyed = pairs.select(
            "*", *(as_graph_id(end, self._graph).alias(f"{end}_id") for end in pairs.columns)
        )
        if self._request.pair_count > _PAIRS_PER_TASK:
            most = self._graph.workspace.cores * _MOST_TASKS_PER_CORE
            keyed = keyed.repartition(
                min(self._request.pair_count // _PAIRS_PER_TASK + 1, most), "src", "dst"
            )
        return keyed.mapInArrow(lambda rows: worker_for(shipment).scored_pairs(rows), schema)

    def measure_recall(self) -> tuple[float, int]:
        """The share of the exact answer that the budget finds, and the nodes sampled for it."""
        sources = np.flatnonzero(self._is_source)
        sample = np.random.default_rng(0).permutation(sources)[:RECALL_SAMPLE]
        shipment = self._shipment
        tasks = min(task_count(self._paths[sample].sum(), self._graph.workspace.cores), len(sample))

        def compare(task: int) -> tuple[int, int]:
            worker = worker_for(shipment)
            return worker.recall(sample[task::tasks], worker.cargo.goal._replace(budget=NO_BUDGET))

        found, wanted = np.sum(results_from_tasks(self._spark, tasks, compare), axis=0)
        return float(found / wanted) if wanted else 1.0, len(sample)
