"""Work on a graph that is wherever the tasks run: in this process, or on Spark's executors."""

from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from typing import Protocol, TypeVar

Value = TypeVar("Value")
Given = TypeVar("Given", covariant=True)
Result = TypeVar("Result")


class Held(Protocol[Given]):
    """A value made of arrays, which a job reaches only through pure functions.

    Functions and their small results may be pickled. An `InputError` comes back as it was raised.
    """

    cores: int
    """How many tasks can run at once."""

    def derive(self, make: Callable[[Given], Value]) -> "Held[Value]":
        """Another held value, made once on each host. It may share this one's arrays."""

    def ask(self, question: Callable[[Given], Result]) -> Result: ...

    def map(self, work: Callable[[Given, int], Result], tasks: int) -> list[Result]:
        """What `work` gives for each task number, in order."""

    def release(self) -> None:
        """Free the value now, instead of when the job ends."""


class InProcess(Held[Value]):
    """Held here, and worked on by threads."""

    def __init__(self, value: Value, cores: int = 1) -> None:
        self.value, self.cores = value, cores

    def derive(self, make: Callable[[Value], Result]) -> "InProcess[Result]":
        return InProcess(make(self.value), self.cores)

    def ask(self, question: Callable[[Value], Result]) -> Result:
        return question(self.value)

    def map(self, work: Callable[[Value, int], Result], tasks: int) -> list[Result]:
        return on_threads(lambda task: work(self.value, task), range(tasks), self.cores)

    def release(self) -> None:
        vars(self).pop("value", None)


def on_threads(
    work: Callable[[Value], Result], items: Iterable[Value], threads: int
) -> list[Result]:
    if threads == 1:
        return [*map(work, items)]
    pool = ThreadPoolExecutor(threads)
    try:
        return [*pool.map(work, items)]
    finally:
        pool.shutdown(wait=False, cancel_futures=True)  # a signal must not wait for the tasks
