"""Values on an executor's host: made once by whichever task comes first, and mapped by all.

A file gets its name only when it is whole, and any missing one is made again from the task's
own input. So neither a kill nor a cleared folder can leave anything to be trusted wrongly.
"""

import errno
import fcntl
import os
import shutil
import tempfile
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, suppress
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import pyarrow as pa
import pyarrow.compute as pc

from pe_spark._core.errors import InputError
from pe_spark._runners.kernel.hosts import Batches
from pe_spark._runners.spark.packing import mapped, packed, unpacked

FEED = "feed"
# The first two are shared by an application's executors on one host. Spark clears all three.
_FOLDER_VARIABLES = ("LOCAL_DIRS", "SPARK_EXECUTOR_DIRS", "SPARK_LOCAL_DIRS")
_IDLE_SECONDS = 3600
_ROWS_IN_A_BATCH = 1 << 20


class Step(NamedTuple):
    name: str
    make: Callable[[Any, Batches, str], Any]
    """From the value of the step before, this step's rows, and a folder for scratch."""
    columns: Sequence[str] = ()
    rows: int = 0


class NeedsRows(Exception):
    """A task without the rows has reached a host that lacks what is made from them."""


def column_name(step: int, name: str) -> str:
    """The rows of all steps come in one stream, each in columns of its own."""
    return f"{name}_{step}"


def value_of(steps: Sequence[Step], stream: Batches | None) -> Any:
    """The last step's value. `stream` is read only if this host has yet to make a step."""
    folder = _root() / steps[0].name
    try:
        folder.mkdir(parents=True, exist_ok=True)
        os.utime(folder)
        with open(folder / "lock", "w") as lock, ExitStack() as spools:
            fcntl.flock(lock, fcntl.LOCK_EX)
            missing = [n for n, step in enumerate(steps) if not (folder / step.name).exists()]
            if 0 in missing:
                _forget_idle()
            fed = [n for n in missing if steps[n].columns]
            if fed and stream is None:
                raise NeedsRows
            rows = _spooled(steps, fed, stream or (), folder, spools)
            value, bases = None, list[memoryview]()
            for number, step in enumerate(steps):
                if number in missing:
                    _store(
                        step.make(value, rows.get(number, ()), str(folder)),
                        bases,
                        folder / step.name,
                    )
                memory = mapped(folder / step.name, shared=True)
                value, bases = unpacked(memory, bases), [*bases, memory]
            return value
    except OSError as error:
        if error.errno not in (errno.ENOSPC, errno.EDQUOT):
            raise
        raise InputError(
            f"An executor's disk is full at {folder}. Give Spark larger local folders."
        ) from None


def forget(names: Sequence[str]) -> None:
    """Processes that have the files mapped go on using them."""
    folder = _root() / names[0]
    if len(names) == 1:
        shutil.rmtree(folder, ignore_errors=True)
    else:
        (folder / names[-1]).unlink(missing_ok=True)


def _root() -> Path:
    stated = next((os.environ[name] for name in _FOLDER_VARIABLES if os.environ.get(name)), None)
    return (
        Path((stated or tempfile.gettempdir()).replace(os.pathsep, ",").split(",")[0]) / "pe-spark"
    )


def _forget_idle() -> None:
    """A lazy result keeps its graph here, which would add up over a long session."""
    for folder in _root().iterdir():
        with suppress(OSError):
            if time.time() - folder.stat().st_mtime > _IDLE_SECONDS:
                shutil.rmtree(folder)


def _store(value: object, bases: Sequence[memoryview], path: Path) -> None:
    draft = path.with_suffix(".draft")
    with open(draft, "wb") as file:
        file.writelines(packed(value, bases))
    draft.replace(path)


def _spooled(
    steps: Sequence[Step], wanted: list[int], stream: Batches, folder: Path, spools: ExitStack
) -> dict[int, Batches]:
    """The stream is in no order, so each step's rows wait in a nameless file."""
    new_file = partial(tempfile.TemporaryFile, dir=folder)
    files = {number: spools.enter_context(new_file()) for number in wanted}
    writers, counts = {}, dict.fromkeys(wanted, 0)
    for batch in stream if wanted else ():
        for number in wanted:
            names = steps[number].columns
            own = batch.select([column_name(number, name) for name in names]).rename_columns(names)
            own = own.filter(pc.equal(batch[FEED], number))
            if number not in writers:
                writers[number] = pa.ipc.new_stream(files[number], own.schema)
            writers[number].write_batch(own)
            counts[number] += len(own)
    for number, writer in writers.items():
        writer.close()
        if counts[number] != steps[number].rows:
            raise InputError(
                f"The input had {steps[number].rows:,} rows when it was checked, and has "
                f"{counts[number]:,} now. Run again when it no longer changes."
            )
    return {number: _batches_in(file) for number, file in files.items()}


def _batches_in(file: Any) -> Iterator[pa.RecordBatch]:
    file.seek(0)
    waiting, rows = [], 0
    for batch in pa.ipc.open_stream(file):
        waiting.append(batch)
        rows += len(batch)
        if rows >= _ROWS_IN_A_BATCH:
            yield from pa.Table.from_batches(waiting).combine_chunks().to_batches()
            waiting, rows = [], 0
    if rows:
        yield from pa.Table.from_batches(waiting).combine_chunks().to_batches()
