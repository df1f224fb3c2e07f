"""Sorts, and selects from, more values than one task can hold.

The sort is a sample sort. Its blocks have a numeric array `keys`, and may have other arrays of the
same length, which are reordered with it. Every task cuts its block at the same keys, the
*splitters*, so that each later task gets one range of keys and sorts only that.
"""

import bisect
from collections.abc import Callable
from itertools import pairwise
from typing import TypeVar

import numpy as np

from pe_spark._base.arrays import Array, Flags, Floats, Ints
from pe_spark._base.native import entry
from pe_spark._tasks.blocks import Block
from pe_spark._tasks.held import Held
from pe_spark._tasks.radix_sort import sorted_keys
from pe_spark._tasks.space import piece_of, pieces

Value = TypeVar("Value")

SAMPLED_PER_TASK = 200
"""With this many sampled keys for each range, ranges differ in size by about 7%."""
_SAMPLED_FOR_SELECTION = 1024


def sort_in_tasks(
    held: Held[Value],
    length: int,
    rows_in: Callable[[Value, slice], Block],
    finish: Callable[[Value, Block], Block] | None = None,
) -> Held[Block]:
    """Returns rows as one held block, sorted by `keys`.

    `rows_in(value, piece)` returns the rows for a slice of `range(length)`, which may have a step.
    If `finish` is given, it replaces the sort of each range of keys: it gets the range's rows
    unsorted, and its results are concatenated in the order of the ranges.
    """
    splitters = sampled_splitters(held, length, rows_in)
    return assemble_ranges(
        held,
        length,
        rows_in,
        splitters,
        lambda value, _, block: finish(value, block) if finish else sorted_by_keys(block),
    )


def sampled_splitters(
    held: Held[Value], length: int, rows_in: Callable[[Value, slice], Block]
) -> Ints:
    """Returns the keys that cut the rows into a roughly equal range for each task."""
    tasks = held.task_count(length)
    if tasks == 1:
        return np.zeros(0, np.int64)
    sample = slice(0, length, max(length // (tasks * SAMPLED_PER_TASK), 1))
    return held.ask(lambda value: splitters_of(rows_in(value, sample)["keys"], tasks))


def assemble_ranges(
    held: Held[Value],
    length: int,
    rows_in: Callable[[Value, slice], Block],
    splitters: Ints,
    finish: Callable[[Value, int, Block], Block],
) -> Held[Block]:
    """Returns the concatenated results of `finish` on each range of keys between the splitters.

    It is called as `finish(value, number of the range, its unsorted rows)`. `length` and `rows_in`
    are as for `sort_in_tasks`.
    """
    tasks = len(splitters) + 1
    if tasks == 1:
        return held.assemble(
            lambda value, *_: finish(value, 0, rows_in(value, slice(0, length))), 1
        )

    def cut(value: Value, task: int, _: Block) -> list[Block]:
        return cut_at(rows_in(value, piece_of(length, task, tasks)), splitters)

    ranges = held.shuffle(cut, tasks, tasks)
    assembled = held.assemble(finish, ranges)
    ranges.release()
    return assembled


def splitters_of(sample: Ints, tasks: int) -> Ints:
    """Returns the ascending keys that cut the sample into equal ranges. Shape (tasks - 1,)."""
    if not len(sample):
        return np.zeros(tasks - 1, np.int64)
    return np.sort(sample)[np.arange(1, tasks) * len(sample) // tasks]


def cut_at(block: Block, splitters: Ints) -> list[Block]:
    """Returns a block for each range of keys. A key equal to a splitter goes to the higher one."""
    if not len(splitters):
        return [block]
    block = sorted_by_keys(block)
    bounds = [0, *block["keys"].searchsorted(splitters), len(block["keys"])]
    return [
        {name: array[start:stop] for name, array in block.items()}
        for start, stop in pairwise(bounds)
    ]


def sorted_by_keys(block: Block, ties: str | None = None) -> Block:
    """Returns the rows by ascending `keys`. The array named `ties`, if present, breaks ties."""
    if len(block) == 1:
        return {"keys": sorted_keys(block["keys"])}
    order = np.argsort(block["keys"])
    if ties in block:
        # Sorting by two arrays is many times slower, so it is done for the tied rows alone.
        is_first = firsts(block["keys"][order])
        is_tied = ~is_first
        is_tied[:-1] |= ~is_first[1:]
        tied = order[is_tied]
        order[is_tied] = tied[np.lexsort((block[ties][tied], block["keys"][tied]))]
    return {name: array[order] for name, array in block.items()}


def sort_runs(values: Floats, counts: Ints, beside: Floats | None = None) -> None:
    """Sorts in place each run of `counts[i]` adjacent values, and reorders `beside` with them."""
    _sort_runs(values, counts.astype(np.int64), np.zeros(0) if beside is None else beside)


@entry
def _sort_runs(values: Floats, counts: Ints, beside: Floats) -> int:
    """Does the work of `sort_runs` by Shell's sort, as most are short. `beside` may be empty."""
    start = 0
    for count in counts:
        gap = 1
        while gap < count // 9:
            gap = 3 * gap + 1
        while gap:
            for row in range(start + gap, start + count):
                at = row
                while at - gap >= start and values[at - gap] > values[at]:
                    values[at - gap], values[at] = values[at], values[at - gap]
                    if len(beside):
                        beside[at - gap], beside[at] = beside[at], beside[at - gap]
                    at -= gap
            gap //= 3
        start += count
    return 0


def ranges_of(starts: Ints, counts: Ints) -> Ints:
    """Returns `range(start, start + count)` for each start and count, one after another."""
    ends = np.cumsum(counts, dtype=np.int64)
    shifts = np.repeat(starts + counts - ends, counts)
    return np.asarray(np.arange(len(shifts)) + shifts)


def ranks_within(groups: Ints, values: Array, shares_ties: bool = False) -> Ints:
    """Returns each row's rank from 0 among the rows of its group, the smallest value first.

    `groups` must be ascending. Equal values rank in the order of their rows or, with `shares_ties`,
    all get the best of their ranks.
    """
    order, positions = np.lexsort((values, groups)), np.arange(len(groups))
    if shares_ties:
        positions = np.maximum.accumulate(
            np.where(firsts(groups) | firsts(values[order]), positions, 0)
        )
    ranks = np.empty(len(groups), np.int64)
    ranks[order] = positions - groups.searchsorted(groups)
    return ranks


def distinct(*keys: Ints) -> Ints:
    """Returns the distinct values of all the arrays, ascending."""
    found = sorted_keys(np.concatenate([np.zeros(0, np.int64), *keys]))
    return found[firsts(found)]


def firsts(ascending: Array) -> Flags:
    """Returns for each value whether it is the first of its run of equal values."""
    is_first = np.ones(len(ascending), bool)
    np.not_equal(ascending[1:], ascending[:-1], out=is_first[1:])
    return is_first


def distinct_keys(_: object, block: Block) -> Block:
    """Returns a block of the distinct keys, ascending. It is a `finish` for `sort_in_tasks`."""
    keys = sorted_keys(block["keys"])
    return {"keys": keys[firsts(keys)]}


def nth_highest(values: Array, n: int) -> float:
    """Returns the n-th highest value, counting from 1, without copying all the values."""

    def at_least(bound: float) -> int:
        return sum(int(np.count_nonzero(values[piece] >= bound)) for piece in pieces(len(values)))

    # The answer lies between two consecutive values of a sorted sample, or is the lower of them.
    # A binary search finds those two, and only the values between them are sorted.
    sample = np.unique(values[:: max(len(values) // _SAMPLED_FOR_SELECTION, 1)]).tolist()
    above = bisect.bisect_left(sample, True, key=lambda bound: at_least(bound) < n)
    if above < len(sample):
        n -= at_least(sample[above])
    found = []
    for piece in pieces(len(values)):
        some = values[piece]
        if above < len(sample):
            some = some[some < sample[above]]
        found.append(some[some > sample[above - 1]] if above else some)
    between = np.sort(np.concatenate(found))
    return between[-n].item() if n <= len(between) else sample[above - 1]  # type: ignore[no-any-return]
