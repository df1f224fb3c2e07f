"""A large graph, built by Spark's tasks and held on the executors' hosts.

    rows ──tasks──▶ blocks ──shuffle──▶ pieces ──once a host──▶ mapped arrays ──threads──▶ scores

No link and no id passes through the driver. A Spark task runs as many of our tasks, on threads,
as it has cores (`spark.task.cpus`), so that one process can serve a whole executor.
"""

import uuid
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from itertools import chain
from typing import Any

import pyarrow as pa
from pyspark.sql import DataFrame

from pe_spark._core.blocks import Block
from pe_spark._core.held import Held, Partitions, regrouped
from pe_spark._core.threads import map_on_threads
from pe_spark._runners.kernel_engine.hosts import Batches, Result, Value
from pe_spark._runners.spark import block_rows
from pe_spark._runners.spark.delivery import Deliveries
from pe_spark._runners.spark.frame_rows import FrameRows, unpacked_rows
from pe_spark._runners.spark.host_store import HostSpace, HostStore, Recipe
from pe_spark._runners.spark.saved_pieces import SavedPieces
from pe_spark._runners.spark.tasks import results_of_tasks, rows_from_tasks, rows_of_tasks
from pe_spark._runners.spark.workspace import Workspace

_TASKS_WORTH_TIDYING = 32
"""After a shuffle for so many tasks, its files are worth a garbage collection."""


class HostRun:
    """What all the values of one run share."""

    def __init__(self, workspace: Workspace, budget: int, saved: SavedPieces | None) -> None:
        self.name, self.workspace, self.saved = uuid.uuid4().hex, workspace, saved
        self.space, self.deliveries = HostSpace(budget), Deliveries(workspace, self.name)
        self.released: set[str] = set()
        """Each later task deletes these values from its host."""
        self.made: list[Callable[[], None]] = []
        """What releases each value, in the order in which they were made."""

    @contextmanager
    def scope(self) -> Iterator[None]:
        """Releases the values that are made within the block, when it ends."""
        earlier = len(self.made)
        yield
        while len(self.made) > earlier:
            self.made.pop()()

    def holding(self, make: Callable[[], Value]) -> "OnHosts[Value]":
        """Returns a value that each host makes from nothing."""
        return OnHosts(self, Recipe(uuid.uuid4().hex, make))

    def clean_hosts(self) -> None:
        """Deletes the run's files where these tasks reach. Spark clears the rest when it ends."""
        name, workspace = self.name, self.workspace
        results_of_tasks(
            workspace, workspace.cores, lambda: HostStore(name), lambda store, _: store.forget_all()
        )


class _ShuffledBlocks:
    def __init__(self, frame: DataFrame, tasks: int, workspace: Workspace) -> None:
        self.frame, self.tasks, self._workspace = frame, tasks, workspace

    def release(self) -> None:
        del self.frame
        if self.tasks >= _TASKS_WORTH_TIDYING:
            self._workspace.free_shuffles()


class OnHosts(Held[Value]):
    """A value that every host maps from its own files."""

    def __init__(self, run: HostRun, recipe: Recipe) -> None:
        self.run, self.recipe, self._workspace = run, recipe, run.workspace
        self.cores, self.space = run.workspace.cores, run.space
        run.made.append(self.release)

    def task_count(self, rows: int) -> int:
        return self.space.task_count(rows, self.cores, self._workspace.task_threads)

    def derive(self, make: Callable[[Value], Result]) -> "OnHosts[Result]":
        return OnHosts(self.run, Recipe(uuid.uuid4().hex, make, (self.recipe,)))

    def beside(self, other: Any) -> "OnHosts[Any]":
        parents = self.recipe, other.on_hosts().recipe
        return OnHosts(self.run, Recipe(uuid.uuid4().hex, lambda *pair: pair, parents))

    def on_hosts(self) -> "OnHosts[Value]":
        """Returns itself. A value on the driver has this method too."""
        return self

    def ask(self, question: Callable[[Value], Result]) -> Result:
        return self.map(lambda value, _: question(value), 1)[0]

    def map(self, work: Callable[[Value, int], Result], tasks: int) -> list[Result]:
        return results_of_tasks(self._workspace, tasks, self._opener(), work, self._when_ready)

    def frame(
        self, work: Callable[[Value, int], Batches], schema: pa.Schema, tasks: int
    ) -> DataFrame:
        """Returns the rows that `work` gives for each task number, as a lazy DataFrame."""
        return rows_of_tasks(self._workspace, tasks, self._opener(), work, schema, self._when_ready)

    def shuffle(
        self, work: Callable[[Value, int, Any], list[Block]], inputs: Partitions | int, tasks: int
    ) -> Partitions:
        def addressed(value: Value, task: int, given: Any) -> dict[int, Block]:
            return dict(enumerate(work(value, task, given)))

        blocks = self._blocks(addressed, inputs, tasks)
        return _ShuffledBlocks(self._routed(blocks, tasks), tasks, self._workspace)

    def assemble(
        self,
        work: Callable[[Value, int, Block], Block],
        inputs: Partitions | int,
        save_as: str | None = None,
    ) -> "OnHosts[Block]":
        tasks = inputs.tasks if isinstance(inputs, _ShuffledBlocks) else inputs
        assert isinstance(tasks, int)
        pieces = self._blocks(lambda value, n, block: {n: work(value, n, block)}, inputs, tasks)
        if save_as and self.run.saved:
            return self._delivered(self.run.saved.save(save_as, pieces))
        # Spark keeps a shuffle's files, and computes again any that it loses with an executor.
        return self._delivered(self._routed(pieces, tasks))

    def restore(self, name: str | None) -> "OnHosts[Block] | None":
        pieces = self.run.saved.restore(name) if name and self.run.saved else None
        return None if pieces is None else self._delivered(pieces)

    def scope(self) -> AbstractContextManager[None]:
        return self.run.scope()

    def release(self) -> None:
        self.run.released.add(self.recipe.name)
        self.run.deliveries.remove(self.recipe.name)

    def _delivered(self, pieces: DataFrame) -> "OnHosts[Block]":
        recipe = Recipe(uuid.uuid4().hex)
        self.run.deliveries.add(recipe.name, pieces)
        return OnHosts(self.run, recipe)

    def _when_ready(self, inputs: DataFrame) -> DataFrame:
        return self.run.deliveries.after_arrival(self.recipe.ancestry(), inputs)

    def _opener(self) -> Callable[[], Value]:
        """Returns the function by which a task gets the value on its host."""
        run, recipe = self.run.name, self.recipe
        released = self.run.released - recipe.ancestry()

        def open_value() -> Value:
            store = HostStore(run)
            store.forget(released)
            value: Value = store.value(recipe)
            return value

        return open_value

    def _blocks(
        self, work: Callable[[Value, int, Any], dict[int, Block]], inputs: Any, tasks: int
    ) -> DataFrame:
        """Returns as rows the blocks that `work` makes, each under one of so many task numbers."""
        workspace, threads = self._workspace, self._workspace.task_threads
        if isinstance(inputs, int):

            def rows(value: Value, task: int) -> Batches:
                yield from block_rows.batches_of(work(value, task, {}), tasks, threads)

            return self.frame(rows, block_rows.SCHEMA, inputs)

        open_value, length = self._opener(), self.space.piece_length(threads)
        are_rows = isinstance(inputs, FrameRows)

        def run(batches: Batches) -> Iterator[pa.RecordBatch]:
            given: Iterator[tuple[int, Any]]
            if are_rows:
                given = enumerate(regrouped(unpacked_rows(batches), length))
            else:
                given = block_rows.blocks_in(batches)
            # The host has the value only once the input has begun.
            first = next(given, None)
            if first is None:
                return
            value, waiting = open_value(), chain([first], given)
            del first
            for blocks in map_on_threads(lambda item: work(value, *item), waiting, threads):
                yield from block_rows.batches_of(blocks, tasks, threads)

        frame = rows_from_tasks(self._when_ready(inputs.frame), run, block_rows.SCHEMA)
        return workspace.in_small_batches(frame)

    def _routed(self, blocks: DataFrame, tasks: int) -> DataFrame:
        """Returns the blocks in their tasks' partitions. They are computed and shuffled now."""
        partitions = -(-tasks // self._workspace.task_threads)
        return self._workspace.shuffled(blocks.repartition(partitions, block_rows.ROUTE))
