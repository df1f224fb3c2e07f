"""The scoring job, from a source to batches of scores. Every way in goes through here."""

import logging
from functools import cached_property
from typing import Any

from pyspark.sql import DataFrame
from pyspark.sql.types import StructType

from pe_spark._core.errors import InputError
from pe_spark._core.reading.options import Reading
from pe_spark._core.reading.wanted import Wanted
from pe_spark._engine.choice import (
    KERNEL_LENGTH,
    check_engine,
    check_paths,
    choose_engine,
    may_use_kernel,
)
from pe_spark._engine.join.engine import JoinEngine
from pe_spark._engine.kernel.engine import KernelEngine
from pe_spark._engine.request import Engine, Estimate, Request
from pe_spark._engine.select import best_overall
from pe_spark._graph.loading import load_graph, load_nodes, load_pairs
from pe_spark._options import Running, Scoring
from pe_spark._runners.spark.arrow import union
from pe_spark._runners.spark.workspace import Workspace

log = logging.getLogger(__name__)


class ScoreJob:
    def __init__(
        self, edges: Any, scoring: Scoring, reading: Reading, running: Running, workspace: Workspace
    ) -> None:
        self._scoring, self._running = scoring, running
        indices = [scoring.described_index()]
        check_engine(indices, running, scoring.approximate)
        self.graph = load_graph(
            edges, Wanted(reading), running, workspace, may_use_kernel(indices, running)
        )
        self.choice = choose_engine(self.graph, indices, running)
        if scoring.approximate and not self.choice.is_kernel:
            raise InputError(f"--approximate needs the kernel engine, but {self.choice.reason}.")
        self.choice.announce()
        self._request = self._read_request(reading)

    def _read_request(self, reading: Reading) -> Request:
        scoring, graph = self._scoring, self.graph
        pairs, count = (
            (None, 0) if scoring.pairs is None else load_pairs(scoring.pairs, graph, reading)
        )
        nodes, targets = (
            None if source is None else load_nodes(source, graph, reading, flag)
            for source, flag in ((scoring.nodes, "--nodes"), (scoring.targets, "--targets"))
        )
        index = scoring.described_index()
        return Request(
            index, scoring.top_k, scoring.top, pairs, count, nodes, targets, scoring.budget
        )

    @cached_property
    def engine(self) -> Engine:
        kind = KernelEngine if self.choice.is_kernel else JoinEngine
        return kind(self.graph, self._request, self._running.batch_paths)

    @cached_property
    def estimate(self) -> Estimate:
        return self.engine.estimate()

    def check_limits(self) -> None:
        scoring, rows = self._scoring, self.estimate.rows
        if rows > scoring.max_rows:
            smaller = "--top-k 10, or --top" if scoring.all else "a smaller request"
            raise InputError(
                f"This job could write {rows:.1e} rows, over the limit of {scoring.max_rows:.1e}. "
                f"Use {smaller}, or --nodes, or --max-rows {rows * 1.1:.1e} to run it anyway."
            )
        length = self._request.index.length
        remedies = ["--nodes with fewer nodes" if scoring.pairs is None else "fewer --pairs"]
        if length > 2:
            remedies.append(f"--index pe{min(length - 1, KERNEL_LENGTH)}")
        if self.choice.is_kernel and scoring.top_k and not scoring.approximate:
            remedies.insert(0, "--approximate")
        if self._running.engine == "join" and length <= KERNEL_LENGTH:
            remedies.insert(0, "--engine kernel")
        limit = self._running.max_paths or self.engine.default_max_paths
        check_paths(self.estimate.paths, limit, remedies)

    def measure_recall(self) -> float | None:
        """None for an exact job."""
        if not self._scoring.approximate or not isinstance(self.engine, KernelEngine):
            return None
        recall, nodes = self.engine.measure_recall()
        log.warning(
            f"Approximate: recall@{self._scoring.top_k} is {recall:.3f} against the exact answer "
            f"for {nodes:,} sampled nodes, at --budget {self._scoring.budget}."
        )
        return recall

    @property
    def plan(self) -> list[object]:
        """What decides which sources fall in which batch, beside the input and the options."""
        return [self.engine.name, self.estimate.batches, self._running.batch_paths]

    @property
    def ranks_across_batches(self) -> bool:
        return self._scoring.top is not None and self.estimate.batches > 1

    @property
    def order(self) -> list[str]:
        """The columns that put the answer in the order to read it in."""
        return ["rank"] if self._scoring.top else ["src", "rank" if self._scoring.top_k else "dst"]

    @property
    def schema(self) -> StructType:
        pairs = self._request.pairs
        id_type = self.graph.id_type if pairs is None else pairs.schema["src"].dataType
        schema = StructType().add("src", id_type).add("dst", id_type).add("score", "double")
        return schema.add("rank", "integer") if self._scoring.top or self._scoring.top_k else schema

    def batch(self, number: int) -> DataFrame:
        scores = self.engine.batch(number)
        return best_overall(scores, self._scoring.top) if self._scoring.top else scores

    def finish(self, batches: DataFrame) -> DataFrame:
        """From the rows of all batches to the answer."""
        return (
            best_overall(batches, self._scoring.top or 0) if self.ranks_across_batches else batches
        )

    def scores(self) -> DataFrame:
        return self.finish(union([self.batch(number) for number in range(self.estimate.batches)]))

    def forecast(self) -> dict[str, str]:
        try:
            self.check_limits()
            verdict = "within the limits"
        except InputError as refusal:
            verdict = f"would be refused. {refusal}"
        estimate = self.estimate
        return {
            "graph": "{:,} nodes, {:,} links".format(*self.graph.size),
            "engine": str(self.choice),
            "paths": f"{estimate.paths:,.0f}",
            "output rows": f"at most {estimate.rows:,.0f}",
            "batches": f"{estimate.batches:,}",
            "memory": estimate.memory,
            "largest hubs": ", ".join(f"{node} ({k:,} links)" for node, k in self.engine.hubs()),
            "verdict": verdict,
        }
