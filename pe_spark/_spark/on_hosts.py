"""Builds a large graph in Spark's tasks, and holds it on the executors' hosts.

    rows ──tasks──▶ blocks ──shuffle──▶ pieces ──once a host──▶ mapped arrays ──threads──▶ scores

No link and no id passes through the driver. A Spark task runs as many of our tasks, on threads, as
it has cores (`spark.task.cpus`), so that one process can serve a whole executor.
"""

import uuid
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, ExitStack, contextmanager
from functools import partial
from itertools import chain
from typing import Any, cast

import pyarrow as pa
from pyspark import TaskContext
from pyspark.sql import DataFrame

from pe_spark._base.files import LocalLocation, Location
from pe_spark._search.runner import Batches, Result, Value
from pe_spark._spark.exchange import Exchange, Send, Shuffled, ThroughSpark
from pe_spark._spark.host_store import HostSpace, HostStore, Recipe
from pe_spark._spark.row_store import TaskRows
from pe_spark._spark.saved_pieces import SavedPieces
from pe_spark._spark.shared_folder import SharedFolder
from pe_spark._spark.tasks import map_partitions, results_of_tasks, rows_of_numbered_tasks
from pe_spark._spark.workspace import Workspace
from pe_spark._tasks.blocks import Block
from pe_spark._tasks.held import Held, Partitions, regrouped
from pe_spark._tasks.threads import map_on_threads


class HostRun:
    """The driver's record of one run, which all the run's held values refer to.

    `budget` is the memory of each Python process, in bytes. `folder` is where the run may keep its
    graph for a rerun, and is None if it cannot be resumed.
    """

    def __init__(self, workspace: Workspace, budget: int, folder: Location | None) -> None:
        self.name, self.workspace, self.space = uuid.uuid4().hex, workspace, HostSpace(budget)
        self.exchange: Exchange
        if type(folder) is LocalLocation:
            self.exchange = SharedFolder(workspace, folder)
        else:
            saved = SavedPieces(workspace.spark, folder) if folder else None
            self.exchange = ThroughSpark(workspace, self.name, saved)
        self.saves = True
        """Whether `save_as` counts."""
        self.released: set[str] = set()
        """The names of released values. Each later task deletes them from its host."""
        self._scopes: list[ExitStack] = []

    @contextmanager
    def scope(self) -> Iterator[None]:
        """Releases the values made within the block, newest first, if it ends without an error."""
        self._scopes.append(made := ExitStack())
        try:
            yield
        finally:
            self._scopes.pop()
        made.close()

    def release_with_scope(self, release: Callable[[], None]) -> None:
        """Has the enclosing scope call `release` when it ends, if there is one."""
        if self._scopes:
            self._scopes[-1].callback(release)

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


class OnHosts(Held[Value]):
    """A held value that every host maps from its own files. The driver has only its recipe."""

    def __init__(self, run: HostRun, recipe: Recipe) -> None:
        self.run, self.recipe, self._workspace = run, recipe, run.workspace
        self.cores, self.space = run.workspace.cores, run.space
        run.release_with_scope(self.release)

    def task_count(self, rows: int) -> int:
        """Returns how many tasks so many rows need, if a Spark task's threads split one budget."""
        return self.space.task_count(rows, self.cores, self._workspace.task_threads)

    def _derived(self, make: Callable[..., Result], others: Sequence[Any]) -> "OnHosts[Result]":
        """Returns a value that each host makes, when a task there first needs it."""
        parents = self.recipe, *(other.on_hosts().recipe for other in others)
        return OnHosts(self.run, Recipe(uuid.uuid4().hex, make, parents))

    def on_hosts(self) -> "OnHosts[Value]":
        """Returns this value itself. `OnDriver` has the same method, so `derive` takes either."""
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
        """Returns the blocks that `work` makes, sent to `tasks` later tasks."""

        def addressed(value: Value, task: int, given: Any) -> dict[int, Block]:
            return dict(enumerate(work(value, task, given)))

        return self.run.exchange.shuffle(partial(self._sent, addressed, inputs), tasks)

    def assemble(
        self,
        work: Callable[[Value, int, Block], Block],
        inputs: Partitions | int,
        save_as: str | None = None,
    ) -> "OnHosts[Block]":
        """Returns the tasks' blocks joined in order, as a value that hosts fetch when needed."""
        tasks = inputs.tasks if isinstance(inputs, Shuffled) else inputs
        assert isinstance(tasks, int)
        step = partial(self._sent, lambda value, n, block: {n: work(value, n, block)}, inputs)
        recipe = self.run.exchange.assemble(step, tasks, save_as if self.run.saves else None)
        return OnHosts(self.run, recipe)

    def restore(self, name: str | None) -> "OnHosts[Block] | None":
        """Returns the value whose pieces an earlier run saved under this name, or None."""
        recipe = self.run.exchange.restore(name) if name and self.run.saves else None
        return None if recipe is None else OnHosts(self.run, recipe)

    def scope(self) -> AbstractContextManager[None]:
        """Returns a context that releases the run's values that are made within it."""
        return self.run.scope()

    def release(self) -> None:
        """Marks the value for later tasks to delete from their hosts, and drops its pieces."""
        self.run.released.add(self.recipe.name)
        self.run.exchange.release(self.recipe.name)

    def _when_ready(self, inputs: DataFrame) -> DataFrame:
        """Returns `inputs`, whose tasks first fetch the delivered values that this one needs."""
        return self.run.exchange.after_arrival(self.recipe.ancestry(), inputs)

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

    def _sent(
        self,
        work: Callable[[Value, int, Any], dict[int, Block]],
        inputs: Any,
        send: Send,
        schema: pa.Schema,
    ) -> DataFrame:
        """Returns the rows that `send` makes of the blocks that `work` makes of `inputs`.

        `inputs` is a `TaskRows`, a `Shuffled`, or a number of tasks that each get an empty block. A
        sender's number is the same in every attempt, as Spark requires of a task's rows.
        """
        if isinstance(inputs, int):

            def rows(value: Value, task: int) -> Batches:
                yield from send(work(value, task, {}), task)

            return self.frame(rows, schema, inputs)

        threads = self._workspace.task_threads
        open_value, length = self._opener(), self.space.piece_length(threads)
        rows_in = inputs.rows_in if isinstance(inputs, TaskRows) else None
        blocks_in = None if rows_in else inputs.blocks_in

        def numbered(batches: Batches) -> Iterator[tuple[int, Any]]:
            if rows_in is None:
                return cast(Iterator[tuple[int, Any]], blocks_in and blocks_in(batches))
            # The high half of a sender's number is its partition, and the low half counts in it.
            partition = cast(TaskContext, TaskContext.get()).partitionId()
            return enumerate(regrouped(rows_in(batches), length), partition << 32)

        def run(batches: Batches) -> Iterator[pa.RecordBatch]:
            # The value is delivered just before the input's first row, so read that first.
            first = next(given := numbered(batches), None)
            if first is None:
                return
            value, waiting = open_value(), chain([first], given)
            del first

            made = map_on_threads(lambda item: (work(value, *item), item[0]), waiting, threads)
            for blocks, sender in made:
                yield from send(blocks, sender)

        return map_partitions(self._when_ready(inputs.frame), run, schema)
