"""Held values, which let a job run functions on a graph without holding the graph itself.

The value stays where the tasks run: in this process, or on Spark's executors. This file has the
interface, and its implementation for this process.
"""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, nullcontext
from typing import Any, NamedTuple, Protocol, TypeVar, cast, overload

import pyarrow as pa

from pe_spark._tasks.blocks import Block, BlockStore, concatenated
from pe_spark._tasks.space import Space
from pe_spark._tasks.threads import map_on_threads

Value = TypeVar("Value")
Given = TypeVar("Given", covariant=True)
Other = TypeVar("Other")
Result = TypeVar("Result")


class Partitions(Protocol):
    """The input of a step's tasks: a block for each, or rows that they read in batches."""

    def release(self) -> None:
        """Frees the input. Call it once the last step that reads it has run."""


class Held(Protocol[Given]):
    """A value made of arrays, which a job reaches only through pure functions.

    Functions and their small results may be pickled. An `InputError` comes back as it was raised.

    Where a method takes `inputs`, each task calls `work(value, task number, input)`. The input is a
    block, or a record batch if `inputs` are rows. If `inputs` is a number, that many tasks run,
    each with an empty block.
    """

    cores: int
    """How many tasks can run at once."""
    space: Space
    """The memory budget of each process that runs tasks."""

    def __hash__(self) -> int:
        """Returns a hash of its identity, so that it can be a key."""
        return id(self)

    def task_count(self, rows: int) -> int:
        """Returns how many tasks to split this many rows into, to keep within the budget."""

    @overload
    def derive(self, make: Callable[[Given], Value], /) -> "Held[Value]": ...
    @overload
    def derive(
        self, make: Callable[[Given, Other], Value], other: "Held[Other]", /
    ) -> "Held[Value]": ...
    @overload
    def derive(
        self, make: Callable[..., Value], a: "Held[Any]", b: "Held[Any]", /, *more: "Held[Any]"
    ) -> "Held[Value]": ...
    def derive(self, make: Callable[..., Value], /, *others: "Held[Any]") -> "Held[Value]":
        """Returns `make(value, *the others' values)` as a held value, made once on each host.

        It may use the same arrays as those values, without a copy.
        """
        return self._derived(make, others)

    def _derived(self, make: Callable[..., Value], others: "Sequence[Held[Any]]") -> "Held[Value]":
        """Does the work of `derive`, in each runner's own way."""

    def beside(self, other: "Held[Value]") -> "Held[tuple[Given, Value]]":
        """Returns the two values as a pair, for tasks that need both."""
        return self.derive(lambda first, second: (first, second), other)

    def ask(self, question: Callable[[Given], Result]) -> Result:
        """Returns `question(value)`, which must be small."""

    def map(self, work: Callable[[Given, int], Result], tasks: int) -> list[Result]:
        """Returns `work(value, task)` for each task number below `tasks`, in order."""

    def shuffle(
        self, work: Callable[[Given, int, Any], list[Block]], inputs: Partitions | int, tasks: int
    ) -> Partitions:
        """Returns the input for a later step of `tasks` tasks.

        `work` returns one block for each later task. That task gets all the blocks that are meant
        for it concatenated into one, in no fixed order.
        """

    def assemble(
        self,
        work: Callable[[Given, int, Block], Block],
        inputs: Partitions | int,
        save_as: str | None = None,
    ) -> "Held[Block]":
        """Returns the blocks that `work` makes, concatenated in task order, as a held value.

        Every block must have the same names. With `save_as`, a run that can be resumed also saves
        them for `restore`.
        """

    def restore(self, name: str | None) -> "Held[Block] | None":
        """Returns what an interrupted run of the same job saved under this name, if anything."""

    def scope(self) -> AbstractContextManager[None]:
        """Returns a context that frees, when it ends, every value that was made within it."""

    def release(self) -> None:
        """Frees the value now, instead of when the job ends."""


class RowSource(NamedTuple):
    """Checked rows, and where to build from them. Tasks get them as Arrow record batches."""

    start: Held[None]
    """An empty held value. Whatever is built from it is held where the rows' tasks run."""
    batches: Partitions
    row_count: int
    types: tuple[pa.DataType, ...]
    """The type of each column of ids."""


class LocalRows:
    """Rows in this process. Each call of `batches` reads them again from the start."""

    def __init__(self, batches: Callable[[], Iterable[pa.RecordBatch]]) -> None:
        self.batches = batches

    def release(self) -> None:
        """Does nothing, as the rows belong to their reader."""


class _LocalBlocks:
    """The result of a shuffle in this process. Each task's blocks are freed as it takes them."""

    def __init__(self, store: BlockStore, by_task: list[list[Callable[[], Block]]]) -> None:
        self._store, self._by_task = store, by_task

    def __iter__(self) -> Iterator[Block]:
        while self._by_task:
            yield concatenated([read() for read in self._by_task.pop(0)])

    def release(self) -> None:
        self._store.close()


class InProcess(Held[Value]):
    """A value that is held in this process, and worked on by threads."""

    def __init__(self, value: Value, cores: int = 1, space: Space | None = None) -> None:
        self.value, self.cores, self.space = value, cores, space or Space()

    @property
    def threads(self) -> int:
        """How many threads run the tasks of `shuffle` and `assemble`."""
        return self.cores

    def _holding(self, value: Result) -> "InProcess[Result]":
        """Returns another value, held in the same way as this one."""
        return InProcess(value, self.cores, self.space)

    def task_count(self, rows: int) -> int:
        """Returns the number of tasks for threads that all draw on one memory budget."""
        return self.space.task_count(rows, self.threads, self.threads)

    def _derived(self, make: Callable[..., Result], others: Sequence[Held[Any]]) -> Held[Result]:
        """Computes the value at once, on this thread. The others must be in this process too."""
        return self._holding(make(self.value, *map(value_here, others)))

    def ask(self, question: Callable[[Value], Result]) -> Result:
        """Returns `question(value)`, computed on this thread."""
        return question(self.value)

    def map(self, work: Callable[[Value, int], Result], tasks: int) -> list[Result]:
        """Returns each task's result in order, computed on up to `cores` threads."""
        return [*map_on_threads(lambda task: work(self.value, task), range(tasks), self.cores)]

    def shuffle(
        self, work: Callable[[Value, int, Any], list[Block]], inputs: Partitions | int, tasks: int
    ) -> Partitions:
        """Returns the later tasks' blocks, which spill to disk if need be and can be read once."""
        store = BlockStore(self.space)
        by_task: list[list[Callable[[], Block]]] = [[] for _ in range(tasks)]
        for blocks in self._run(work, inputs):
            for readers, block in zip(by_task, blocks, strict=True):
                readers.append(store.put(block))
        return _LocalBlocks(store, by_task)

    def assemble(
        self,
        work: Callable[[Value, int, Block], Block],
        inputs: Partitions | int,
        save_as: str | None = None,
    ) -> "InProcess[Block]":
        """Returns the concatenated blocks, with large arrays in mapped files. It saves nothing."""
        store, readers = BlockStore(self.space), []
        lengths, dtypes = dict[str, int](), {}
        for block in self._run(work, inputs):
            readers.append(store.put(block))
            for name, array in block.items():
                lengths[name], dtypes[name] = lengths.get(name, 0) + len(array), array.dtype
        whole = {name: self.space.zeros(lengths[name], dtypes[name]) for name in lengths}
        unfilled = dict(whole)
        while readers:
            for name, array in readers.pop(0)().items():
                unfilled[name][: len(array)] = array
                unfilled[name] = unfilled[name][len(array) :]
        store.close()
        return self._holding(whole)

    def restore(self, name: str | None) -> None:
        """Returns None, as `assemble` saves nothing."""

    def scope(self) -> AbstractContextManager[None]:
        """Returns a context that does nothing."""
        return nullcontext()  # Python frees a value once nothing refers to it

    def release(self) -> None:
        """Drops the reference to the value, so that Python can free it."""
        vars(self).pop("value", None)

    def _run(
        self, work: Callable[[Value, int, Any], Result], inputs: Partitions | int
    ) -> Iterator[Result]:
        """Yields what `work` returns for each task's input, in order."""
        given: Iterable[Any]
        threads = self.threads
        if isinstance(inputs, int):
            given, threads = ({} for _ in range(inputs)), min(inputs, threads)
        elif isinstance(inputs, LocalRows):
            given = regrouped(inputs.batches(), self.space.piece_length(threads))
        else:
            given = cast(_LocalBlocks, inputs)
        return map_on_threads(lambda task: work(self.value, *task), enumerate(given), threads)


def value_here(held: Held[Value]) -> Value:
    """Returns the value itself. It must be held in this process, by an `InProcess`."""
    return cast(InProcess[Value], held).value


_BYTES_PER_GROUPED_ROW = 32


def regrouped(batches: Iterable[pa.RecordBatch], rows: int) -> Iterator[pa.RecordBatch]:
    """Yields the same rows in batches of up to `rows` rows, or fewer where their text is long."""
    waiting: list[pa.RecordBatch] = []
    count = size = 0
    for batch in batches:
        for start in range(0, len(batch), rows):
            part = batch.slice(start, rows)
            is_full = count + len(part) > rows or size > rows * _BYTES_PER_GROUPED_ROW
            if waiting and is_full:
                yield from pa.Table.from_batches(waiting).combine_chunks().to_batches()
                waiting, count, size = [], 0, 0
            waiting.append(part)
            count, size = count + len(part), size + part.nbytes
    if waiting:
        yield from pa.Table.from_batches(waiting).combine_chunks().to_batches()


def by_name(anchor: Held[Any], values: Mapping[str, Held[Value]]) -> Held[dict[str, Value]]:
    """Returns several held values as one held dictionary.

    `anchor` is any value that is held where they are. It is needed as `values` may be empty.
    """
    names = [*values]
    return anchor.derive(lambda _, *found: dict(zip(names, found, strict=True)), *values.values())
