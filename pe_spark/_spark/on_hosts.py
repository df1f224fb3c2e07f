"""Builds a large graph in Spark's tasks, and holds it on the executors' hosts.

    rows ──tasks──▶ blocks ──shuffle──▶ pieces ──once a host──▶ mapped arrays ──threads──▶ scores

No link and no id passes through the driver. A Spark task runs as many of our tasks, on threads, as
it has cores (`spark.task.cpus`), so that one process can serve a whole executor.
"""

import uuid
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from itertools import chain
from typing import Any

import pyarrow as pa
from pyspark.sql import DataFrame

from pe_spark._search.runner import Batches, Result, Value
from pe_spark._spark import block_rows
from pe_spark._spark.delivery import Deliveries
from pe_spark._spark.file_rows import FileRows
from pe_spark._spark.frame_rows import FrameRows
from pe_spark._spark.host_store import HostSpace, HostStore, Recipe
from pe_spark._spark.saved_pieces import SavedPieces
from pe_spark._spark.tasks import map_partitions, results_of_tasks, rows_of_numbered_tasks
from pe_spark._spark.workspace import Workspace
from pe_spark._tasks.blocks import Block
from pe_spark._tasks.held import Held, Partitions, regrouped
from pe_spark._tasks.threads import map_on_threads

_TASKS_WORTH_TIDYING = 32
"""A shuffle for at least so many tasks is worth a garbage collection, which deletes its files."""


class HostRun:
    """The driver's record of one run, which all the run's held values refer to.

    `budget` is the memory of each Python process, in bytes. `saved` keeps finished pieces for a
    rerun, and is None if the run cannot be resumed.
    """

    def __init__(self, workspace: Workspace, budget: int, saved: SavedPieces | None) -> None:
        self.name, self.workspace, self.saved = uuid.uuid4().hex, workspace, saved
        self.space, self.deliveries = HostSpace(budget), Deliveries(workspace, self.name)
        self.released: set[str] = set()
        """The names of released values. Each later task deletes them from its host."""
        self.made: list[Callable[[], None]] = []
        """A function that releases each value, in the order in which the values were made."""

    @contextmanager
    def scope(self) -> Iterator[None]:
        """Releases the values made within the block, newest first, if it ends without an error."""
        earlier = len(self.made)
        yield
        while len(self.made) > earlier:
            self.made.pop()()

    def holding(self, make: Callable[[], Value]) -> "OnHosts[Value]":
        """Returns a held value that each host makes by calling `make`, when it first needs it."""
        return OnHosts(self, Recipe(uuid.uuid4().hex, make))

    def clean_hosts(self) -> None:
        """Runs a job that deletes the run's files from the hosts that its tasks land on.

        Spark clears any other host when the application ends.
        """
        name, workspace = self.name, self.workspace
        results_of_tasks(
            workspace, workspace.cores, lambda: HostStore(name), lambda store, _: store.forget_all()
        )


class _ShuffledBlocks:
    """The result of a shuffle: rows of blocks for `tasks` later tasks. Implements `Partitions`."""

    def __init__(self, frame: DataFrame, tasks: int, workspace: Workspace) -> None:
        self.frame, self.tasks, self._workspace = frame, tasks, workspace

    def release(self) -> None:
        del self.frame
        if self.tasks >= _TASKS_WORTH_TIDYING:
            self._workspace.free_shuffles()


class OnHosts(Held[Value]):
    """A held value that every host maps from its own files. The driver has only its recipe."""

    def __init__(self, run: HostRun, recipe: Recipe) -> None:
        self.run, self.recipe, self._workspace = run, recipe, run.workspace
        self.cores, self.space = run.workspace.cores, run.space
        run.made.append(self.release)

    def task_count(self, rows: int) -> int:
        """Returns how many tasks so many rows need, if a Spark task's threads split one budget."""
        return self.space.task_count(rows, self.cores, self._workspace.task_threads)

    def derive(self, make: Callable[[Value], Result]) -> "OnHosts[Result]":
        """Returns a value that each host makes from this one, when a task there first needs it."""
        return OnHosts(self.run, Recipe(uuid.uuid4().hex, make, (self.recipe,)))

    def beside(self, other: Any) -> "OnHosts[Any]":
        """Returns the pair of both values, held on the hosts. `other` may be on the driver."""
        parents = self.recipe, other.on_hosts().recipe
        return OnHosts(self.run, Recipe(uuid.uuid4().hex, lambda *pair: pair, parents))

    def on_hosts(self) -> "OnHosts[Value]":
        """Returns this value itself. `OnDriver` has the same method, so `beside` takes either."""
        return self

    def ask(self, question: Callable[[Value], Result]) -> Result:
        """Returns the answer to `question`, from a Spark job of one task."""
        return self.map(lambda value, _: question(value), 1)[0]

    def map(self, work: Callable[[Value, int], Result], tasks: int) -> list[Result]:
        """Returns what `work` gives for each task number, in order, computed by Spark."""
        return results_of_tasks(self._workspace, tasks, self._opener(), work, self._when_ready)

    def frame(
        self, work: Callable[[Value, int], Batches], schema: pa.Schema, tasks: int
    ) -> DataFrame:
        """Returns the rows that `work` gives for each task number, as a lazy DataFrame."""
        return rows_of_numbered_tasks(
            self._workspace, tasks, self._opener(), work, schema, self._when_ready
        )

    def shuffle(
        self, work: Callable[[Value, int, Any], list[Block]], inputs: Partitions | int, tasks: int
    ) -> Partitions:
        """Returns the blocks that `work` makes, sent to `tasks` later tasks by a Spark shuffle."""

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
        """Returns the tasks' blocks joined in order, as a value that hosts fetch when needed.

        The pieces wait in shuffle files or, with `save_as` in a resumable run, in its work folder.
        """
        tasks = inputs.tasks if isinstance(inputs, _ShuffledBlocks) else inputs
        assert isinstance(tasks, int)
        pieces = self._blocks(lambda value, n, block: {n: work(value, n, block)}, inputs, tasks)
        if save_as and self.run.saved:
            return self._delivered(self.run.saved.save(save_as, pieces))
        # Spark keeps a shuffle's files, and computes again any that it loses with an executor.
        return self._delivered(self._routed(pieces, tasks))

    def restore(self, name: str | None) -> "OnHosts[Block] | None":
        """Returns the value whose pieces an earlier run saved under this name, or None."""
        pieces = self.run.saved.restore(name) if name and self.run.saved else None
        return None if pieces is None else self._delivered(pieces)

    def scope(self) -> AbstractContextManager[None]:
        """Returns a context that releases the run's values that are made within it."""
        return self.run.scope()

    def release(self) -> None:
        """Marks the value for later tasks to delete from their hosts, and drops its pieces."""
        self.run.released.add(self.recipe.name)
        self.run.deliveries.remove(self.recipe.name)

    def _delivered(self, pieces: DataFrame) -> "OnHosts[Block]":
        """Returns a new value that each host assembles from these pieces."""
        recipe = Recipe(uuid.uuid4().hex)
        self.run.deliveries.add(recipe.name, pieces)
        return OnHosts(self.run, recipe)

    def _when_ready(self, inputs: DataFrame) -> DataFrame:
        """Returns `inputs`, whose tasks first fetch the delivered values that this one needs."""
        return self.run.deliveries.after_arrival(self.recipe.ancestry(), inputs)

    def _opener(self) -> Callable[[], Value]:
        """Returns the function by which a task gets the value on its host.

        It first deletes the values released so far, except those that this one is made from.
        """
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
        """Returns the blocks that `work` makes of `inputs`, as rows of `block_rows.SCHEMA`.

        `work` keys its blocks by task numbers below `tasks`. `inputs` is a `FrameRows`, a
        `FileRows`, a `_ShuffledBlocks`, or a number of tasks that each get an empty block.
        """
        workspace, threads = self._workspace, self._workspace.task_threads
        if isinstance(inputs, int):

            def rows(value: Value, task: int) -> Batches:
                yield from block_rows.batches_of(work(value, task, {}), tasks, threads)

            return self.frame(rows, block_rows.SCHEMA, inputs)

        open_value, length = self._opener(), self.space.piece_length(threads)
        rows_in = inputs.rows_in if isinstance(inputs, FrameRows | FileRows) else None

        def run(batches: Batches) -> Iterator[pa.RecordBatch]:
            given: Iterator[tuple[int, Any]]
            if rows_in:
                given = enumerate(regrouped(rows_in(batches), length))
            else:
                given = block_rows.blocks_in(batches)
            # The value is delivered just before the input's first row, so read that first.
            first = next(given, None)
            if first is None:
                return
            value, waiting = open_value(), chain([first], given)
            del first
            for blocks in map_on_threads(lambda item: work(value, *item), waiting, threads):
                yield from block_rows.batches_of(blocks, tasks, threads)

        frame = map_partitions(self._when_ready(inputs.frame), run, block_rows.SCHEMA)
        return workspace.in_small_batches(frame)

    def _routed(self, blocks: DataFrame, tasks: int) -> DataFrame:
        """Returns the blocks in their tasks' partitions. This call computes and shuffles them."""
        partitions = -(-tasks // self._workspace.task_threads)
        return self._workspace.shuffled(blocks.repartition(partitions, block_rows.ROUTE))
