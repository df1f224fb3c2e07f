"""How the runs on one graph are split and spread over Spark."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from pe_spark._core.errors import InputError
from pe_spark._engine.choice import check_paths
from pe_spark._engine.join import batches
from pe_spark._engine.kernel import engine as kernel
from pe_spark._engine.kernel.csr import build_csr
from pe_spark._engine.kernel.worker import Cargo, worker_for
from pe_spark._evaluate import split
from pe_spark._evaluate.join_trial import JoinTrial
from pe_spark._evaluate.kernel_trial import KernelTrial, Links, Spread, Work, in_this_process
from pe_spark._evaluate.metrics import Cutoffs, Run, measure
from pe_spark._evaluate.priorities import fingerprint
from pe_spark._evaluate.trial import Trial
from pe_spark._graph.graph import Graph
from pe_spark._graph.local import places, sorted_ids
from pe_spark._options import Evaluating, Running
from pe_spark._runners.spark.arrow import collect, one_row
from pe_spark._runners.spark.shipping import ship
from pe_spark._runners.spark.tasks import results_from_tasks
from pe_spark._runners.spark.workspace import Workspace

_WHOLE_RUNS_UP_TO = 100_000
"""Up to this many links, a run takes about as long as starting a Spark job."""
_TASKS_PER_CORE = 2
_REMEDIES = ["an --index with shorter paths"]


@dataclass(frozen=True)
class Experiment:
    graph: Graph
    fixed_split: DataFrame | None
    """`src`, `dst` and `is_test`, if the test links do not change from run to run."""
    negatives: DataFrame | None
    options: Evaluating
    running: Running

    @property
    def longest(self) -> int:
        return max(index.length for index in self.options.described_indices())


def runs_on_joins(experiment: Experiment) -> list[Run]:
    graph, options, running = experiment.graph, experiment.options, experiment.running
    paths = one_row(batches.paths_from(graph, experiment.longest), paths=F.sum("paths")).paths
    check_paths(paths, running.max_paths or batches.DEFAULT_MAX_PATHS, _REMEDIES)
    runs = []
    for run in range(options.run_count):
        with graph.workspace.nested() as workspace:
            links = experiment.fixed_split
            if links is None:
                links = split.random_split(graph, options, run, running.driver_links, workspace)
            links = workspace.keep(links)
            train, test = (
                links.where(F.col("is_test") == side).select("src", "dst") for side in (False, True)
            )
            trial = JoinTrial(
                graph.with_rows(train, workspace),
                test,
                experiment.negatives,
                options.described_indices(),
                running.batch_paths,
            )
            runs.append(_measure(trial, options, run))
    return runs


def runs_on_kernel(experiment: Experiment) -> list[Run]:
    workspace, running = experiment.graph.workspace, experiment.running
    links = _collect_links(experiment)
    paths = build_csr(links.a, links.b, links.nodes)[0].paths_from(experiment.longest).sum()
    check_paths(paths, running.max_paths or kernel.DEFAULT_MAX_PATHS, _REMEDIES)
    # Tasks get the options, and DataFrames cannot travel with them.
    options = replace(experiment.options, test=None, negatives=None)
    count = experiment.options.run_count
    if len(links.a) > _WHOLE_RUNS_UP_TO:
        runs = []
        for run in range(count):
            with workspace.nested() as step:
                runs.append(_kernel_run(links, options, run, _over_tasks(step)))
        return runs

    shipment, tasks = ship(workspace.spark, links), min(count, _TASKS_PER_CORE * workspace.cores)
    workspace.on_exit(shipment.release)

    def some_runs(task: int) -> list[Run] | InputError:
        try:
            return [
                _kernel_run(shipment.open(), options, run, in_this_process)
                for run in range(task, count, tasks)
            ]
        except InputError as error:
            return error  # raised here, Spark would retry it and bury it in a stack trace

    by_task = []
    for result in results_from_tasks(workspace.spark, tasks, some_runs):
        if isinstance(result, InputError):
            raise result
        by_task.append(result)
    return [by_task[run % tasks][run // tasks] for run in range(count)]


def _collect_links(experiment: Experiment) -> Links:
    frame = (
        experiment.graph.links.select("src", "dst")
        if experiment.fixed_split is None
        else experiment.fixed_split
    )
    table = collect(frame.withColumn("fingerprint", fingerprint()))
    ids = sorted_ids(table["src"], table["dst"])
    a, b = places(ids, table["src"]), places(ids, table["dst"])
    order = np.argsort(a.astype(np.int64) << 32 | b)
    is_test = None if experiment.fixed_split is None else table["is_test"].to_numpy()[order]
    negatives = None
    if experiment.negatives is not None:
        negatives = np.array([places(ids, end) for end in collect(experiment.negatives).columns])
    return Links(
        len(ids), a[order], b[order], table["fingerprint"].to_numpy()[order], is_test, negatives
    )


def _kernel_run(links: Links, options: Evaluating, run: int, spread: Spread) -> Run:
    is_test = links.is_test
    if is_test is None:
        wanted = split.links_to_hold_out(len(links.a), options.test_fraction)
        connected = options.protocol == "connected"
        is_test = split.random_split_in_memory(
            links.a, links.b, links.fingerprints, connected, wanted, options.seed, run
        )
        if not is_test.any():
            raise split.no_spare_links()
    return _measure(KernelTrial(links, is_test, options.described_indices(), spread), options, run)


def _over_tasks(workspace: Workspace) -> Spread:
    def spread(cargo: Cargo) -> Callable[[Work], list[Any]]:
        shipment, tasks = ship(workspace.spark, cargo), workspace.cores
        workspace.on_exit(shipment.release)
        return lambda work: results_from_tasks(
            workspace.spark,
            tasks,
            lambda task: work(worker_for(shipment), slice(task, None, tasks)),
        )

    return spread


def _measure(trial: Trial, options: Evaluating, run: int) -> Run:
    cutoffs = Cutoffs(options.top, options.top_k, options.hits)
    return measure(
        trial, options.described_indices(), cutoffs, np.random.default_rng([options.seed, run])
    )
