"""Moves blocks as files in a folder that all hosts have mounted, so that Spark only schedules.

Through Spark, the JVM copies every block four times, and a host's fetch takes three Python
processes. The files also outlive any host. Each attempt of a task writes a file of its own, and
only that of the attempt which Spark accepts is ever read.
"""

import json
import os
import uuid
from collections.abc import Iterator
from functools import partial

import pyarrow as pa
from pyspark.sql import DataFrame

from pe_spark._base.files import Location
from pe_spark._base.wording import logger
from pe_spark._search.runner import Batches
from pe_spark._spark.exchange import Shuffled, Step
from pe_spark._spark.host_store import Recipe
from pe_spark._spark.packing import mapped, packed, unpacked
from pe_spark._spark.saved_pieces import RESUMING, not_shared
from pe_spark._spark.tasks import groups_of_tasks, tasks_in
from pe_spark._spark.workspace import Workspace
from pe_spark._tasks.blocks import Block, concatenated

log = logger(__name__)

_SENT = pa.schema({"sender": pa.int64(), "file": pa.string(), "size": pa.int64()})


class SharedFolder:
    """Implements `Exchange` with files in the run's work folder."""

    def __init__(self, workspace: Workspace, folder: Location) -> None:
        self._workspace, self._folder = workspace, folder
        self._unsaved: dict[str, Location] = {}

    def shuffle(self, step: Step, tasks: int) -> Shuffled:
        """Returns the input of tasks that each read their own block from every sender's file."""
        folder, sizes = self._run(step)
        files, threads = [(folder / name).path for name in sizes], self._workspace.task_threads

        def blocks_in(groups: Batches) -> Iterator[tuple[int, Block]]:
            for own in tasks_in(groups, tasks, threads):
                for task in own:
                    yield task, concatenated([unpacked(mapped(file))[task] for file in files])

        return Shuffled(groups_of_tasks(self._workspace, tasks), tasks, blocks_in, folder.delete)

    def assemble(self, step: Step, tasks: int, save_as: str | None) -> Recipe:
        """Returns a value that each host joins from the tasks' files."""
        folder, sizes = self._run(step)
        recipe = _joining(folder, sizes)
        if save_as:
            marker = json.dumps({"folder": folder.name, "files": sizes}).encode()
            (self._folder / f"{save_as}.files.json").put(marker, self._folder)
        else:
            self._unsaved[recipe.name] = folder
        return recipe

    def restore(self, name: str) -> Recipe | None:
        """Returns the value that an earlier run saved, or None unless its files are all intact."""
        try:
            marker = json.loads((self._folder / f"{name}.files.json").read())
        except (FileNotFoundError, ValueError):
            return None
        folder = self._folder / marker["folder"]
        if not marker["files"].items() <= folder.sizes().items():
            return None
        log.info(RESUMING, name)
        return _joining(folder, marker["files"])

    def after_arrival(self, names: set[str], inputs: DataFrame) -> DataFrame:
        """Returns `inputs` as they are, since a host reads the files when it needs them."""
        return inputs

    def release(self, name: str) -> None:
        """Deletes the value's files, unless they are saved for a rerun."""
        if folder := self._unsaved.pop(name, None):
            folder.delete()

    def _run(self, step: Step) -> tuple[Location, dict[str, int]]:
        """Runs the step. Returns its folder, and the size of each file in the senders' order."""
        # A new folder each time, since a killed run's executors may still be writing to theirs.
        folder = self._folder / uuid.uuid4().hex
        folder.make_folder()
        sent = sorted(step(partial(_write, folder.path), _SENT).collect())
        return folder, {row.file: row.size for row in sent}


def _write(folder: str, blocks: dict[int, Block], sender: int) -> Iterator[pa.RecordBatch]:
    """Writes a sender's blocks to a new file, and yields the row that names it."""
    if not os.path.isdir(folder):
        raise not_shared(folder)
    name = f"{sender}-{uuid.uuid4().hex}"
    with open(os.path.join(folder, name), "wb") as file:
        file.writelines(packed(blocks))
        size = file.tell()
    yield pa.record_batch([[sender], [name], [size]], schema=_SENT)


def _joining(folder: Location, sizes: dict[str, int]) -> Recipe:
    return Recipe(uuid.uuid4().hex, pieces=tuple((folder / name).path for name in sizes))
