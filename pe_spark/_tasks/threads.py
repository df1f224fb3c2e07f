"""Runs work on threads. Compiled loops, NumPy and Arrow release the GIL, so they use every core."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from contextlib import contextmanager
from itertools import chain, islice
from typing import TypeVar

Item = TypeVar("Item")
Result = TypeVar("Result")


def map_on_threads(
    work: Callable[[Item], Result], items: Iterable[Item], threads: int
) -> Iterator[Result]:
    """Yields `work(item)` for each item, in order. Items are taken only as threads become free.

    Finished results wait in memory behind a slower item. With one thread or one item, the
    work is done on the caller's thread.
    """
    items = iter(items)
    first = deque(islice(items, 2 if threads > 1 else 0))
    is_alone = len(first) < 2
    # Popping lets go of each item, which may be large.
    items = chain((first.popleft() for _ in range(len(first))), items)
    if is_alone:
        yield from map(work, items)
        return
    started: deque[Future[Result]] = deque()
    with _pool(threads) as pool:
        for item in items:
            started.append(pool.submit(work, item))
            running = [future for future in started if not future.done()]
            if len(running) >= threads:
                wait(running, return_when=FIRST_COMPLETED)
            while started and started[0].done():
                yield started.popleft().result()
        while started:
            yield started.popleft().result()


def interleaved(streams: Sequence[Iterable[Item]]) -> Iterator[Item]:
    """Yields the items of all streams as they come, with a thread for each stream.

    No item may be None, which marks the end of a stream.
    """
    if len(streams) == 1:
        yield from streams[0]
        return
    with _pool(len(streams)) as pool:
        waiting = {pool.submit(next, stream, None): stream for stream in map(iter, streams)}
        while waiting:
            for future in wait(waiting, return_when=FIRST_COMPLETED).done:
                stream, item = waiting.pop(future), future.result()
                if item is not None:
                    waiting[pool.submit(next, stream, None)] = stream
                    yield item


@contextmanager
def in_background(
    works: Sequence[Callable[[], Result]], threads: int
) -> Iterator[list[Future[Result]]]:
    """Starts the works on up to `threads` other threads, and yields a future for each.

    With no thread to spare, it yields only when all of them have ended.
    """
    with _pool(max(threads, 1)) as pool:
        futures = [pool.submit(work) for work in works]
        if not threads:
            wait(futures)
        yield futures


@contextmanager
def _pool(threads: int) -> Iterator[ThreadPoolExecutor]:
    """Yields a thread pool that on exit cancels its queued work, and does not wait for the rest."""
    pool = ThreadPoolExecutor(threads)
    try:
        yield pool
    finally:
        pool.shutdown(wait=False, cancel_futures=True)  # a signal must not wait for the tasks
