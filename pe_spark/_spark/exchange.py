"""How blocks get from one step's tasks to the next one's, and to the hosts, through Spark itself.

`shared_folder.py` does the same through files, where all hosts have one folder mounted.
"""

import uuid
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import Protocol

import pyarrow as pa
from pyspark.sql import DataFrame

from pe_spark._search.runner import Batches
from pe_spark._spark import block_rows
from pe_spark._spark.arrow import is_connect
from pe_spark._spark.delivery import Deliveries
from pe_spark._spark.host_store import Recipe
from pe_spark._spark.saved_pieces import SavedPieces
from pe_spark._spark.workspace import Workspace
from pe_spark._tasks.blocks import Block

Send = Callable[[dict[int, Block], int], Batches]
"""Yields the rows that carry a sender's blocks, given those by task and the sender's number."""
Step = Callable[[Send, pa.Schema], DataFrame]
"""Returns the rows, of this schema, that a step's tasks send. Nothing has run yet."""

_TASKS_WORTH_TIDYING = 32
"""A shuffle for at least so many tasks is worth a garbage collection, which deletes its files."""


@dataclass
class Shuffled:
    """The input of `tasks` later tasks. Implements `Partitions`."""

    frame: DataFrame
    tasks: int
    blocks_in: Callable[[Batches], Iterator[tuple[int, Block]]]
    """Yields each task of a partition of `frame`, with all its blocks joined into one."""
    free: Callable[[], None]

    def release(self) -> None:
        """Frees the blocks."""
        del self.frame
        self.free()


class Exchange(Protocol):
    """Moves the blocks of one run."""

    def shuffle(self, step: Step, tasks: int) -> Shuffled:
        """Runs the step, and returns its blocks as the input of so many tasks."""

    def assemble(self, step: Step, tasks: int, save_as: str | None) -> Recipe:
        """Runs the step, and returns how a host gets its blocks, joined in the tasks' order."""

    def restore(self, name: str) -> Recipe | None:
        """Returns what an earlier run assembled and saved under this name, if anything."""

    def after_arrival(self, names: set[str], inputs: DataFrame) -> DataFrame:
        """Returns `inputs`, each of whose partitions starts once its host can get these values."""

    def release(self, name: str) -> None:
        """Frees the pieces of the value of this name, if it was assembled and not saved."""


class ThroughSpark:
    """Implements `Exchange` with Spark's shuffles. `saved` keeps pieces for a rerun, if any may."""

    def __init__(self, workspace: Workspace, run: str, saved: SavedPieces | None) -> None:
        self._workspace, self._saved = workspace, saved
        self._deliveries = Deliveries(workspace, run)

    def shuffle(self, step: Step, tasks: int) -> Shuffled:
        """Returns the blocks in the partitions of their tasks."""
        free = self._workspace.free_shuffles if tasks >= _TASKS_WORTH_TIDYING else lambda: None
        return Shuffled(self._routed(step, tasks), tasks, block_rows.blocks_in, free)

    def assemble(self, step: Step, tasks: int, save_as: str | None) -> Recipe:
        """Returns a value whose pieces wait in shuffle files, or in the run's work folder."""
        if save_as and self._saved:
            return self._delivered(self._saved.save(save_as, self._rows(step, tasks)))
        if is_connect(self._workspace.spark):
            return self._delivered(self._workspace.stored(self._rows(step, tasks)))
        # Spark keeps a shuffle's files, and computes again any that it loses with an executor.
        return self._delivered(self._routed(step, tasks))

    def restore(self, name: str) -> Recipe | None:
        """Returns the value whose pieces are in the run's work folder, or None."""
        pieces = self._saved.restore(name) if self._saved else None
        return None if pieces is None else self._delivered(pieces)

    def after_arrival(self, names: set[str], inputs: DataFrame) -> DataFrame:
        """Returns `inputs`, whose tasks first fetch those of the values that their host lacks."""
        return self._deliveries.after_arrival(names, inputs)

    def release(self, name: str) -> None:
        """Drops the references to the value's pieces, so that Spark can delete them."""
        self._deliveries.remove(name)

    def _delivered(self, pieces: DataFrame) -> Recipe:
        recipe = Recipe(uuid.uuid4().hex)
        self._deliveries.add(recipe.name, pieces)
        return recipe

    def _rows(self, step: Step, tasks: int) -> DataFrame:
        send = partial(block_rows.batches_of, tasks=tasks, threads=self._workspace.task_threads)
        return self._workspace.in_small_batches(step(send, block_rows.SCHEMA))

    def _routed(self, step: Step, tasks: int) -> DataFrame:
        """Returns the blocks in their tasks' partitions. This call computes them."""
        partitions = -(-tasks // self._workspace.task_threads)
        return self._workspace.shuffled(self._rows(step, tasks), partitions, block_rows.ROUTE)
