"""What a job needs of its graph, and which engine that calls for."""

from collections.abc import Callable, Sequence
from enum import Enum, auto
from typing import NamedTuple

from pe_spark._base.errors import InputError
from pe_spark._base.run_options import RunOptions
from pe_spark._graph.kind import Kind
from pe_spark._kernel.indices import RECENT, Index
from pe_spark._kernel.path_search.terms import LONGEST_PATH
from pe_spark._read.options import ReadOptions


class Times(Enum):
    """Whether a job uses the rows' times, apart from --half-life and --until."""

    UNUSED = auto()
    IF_FOUND = auto()
    """They are used if a column of them is found and can be read."""
    NEEDED = auto()


class Needs(NamedTuple):
    """What a job needs of its graph."""

    obstacle: str | None
    """The result of `reason_for_joins`."""
    check_kind: Callable[[Kind], object] = lambda _: None
    """Raises `InputError` for a kind of graph that the job cannot run on."""
    times: Times = Times.UNUSED
    events: bool = False
    """Whether the links must remember their rows."""
    is_replayed: bool = False
    """Whether graphs of earlier times are to be built from the same rows."""


def needs_of(index: Index, obstacle: str | None) -> Needs:
    """Returns what a job needs that scores by one index other than the ranker."""
    times = Times.NEEDED if index.name == RECENT else Times.UNUSED
    return Needs(obstacle, index.on, times, events=index.ranks_partners)


def times_for_training(predicts_repeats: bool, reading: ReadOptions) -> Times:
    """Returns whether a new model is to use times. For repeats, they need no --time-column."""
    if reading.time_column is not None:
        return Times.NEEDED
    return Times.IF_FOUND if predicts_repeats else Times.UNUSED


def reason_for_joins(
    indices: Sequence[Index], running: RunOptions, approximate: bool = False
) -> str | None:
    """Returns why the job needs the join engine, or None if the options allow the kernel.

    Raises `InputError` if the job needs joins and also needs the kernel: for an index without
    terms, for --approximate or for --engine kernel.
    """
    names = [index.name for index in indices if index.length > LONGEST_PATH]
    too_long = f"{names[0]} counts paths of more than {LONGEST_PATH} links" if names else None
    obstacle = too_long or ("--engine is join" if running.engine == "join" else None)
    if obstacle:
        check_without_kernel(indices, approximate, obstacle)
    if obstacle and running.engine == "kernel":
        raise InputError(f"--engine kernel cannot run: {obstacle}. Use --engine join.")
    return obstacle


def check_without_kernel(indices: Sequence[Index], approximate: bool, obstacle: str) -> None:
    """Raises `InputError` if an index or --approximate needs the kernel, despite the obstacle."""
    for index in indices:
        if not index.has_terms:
            name = "The learned ranker" if index.is_learned else f"The index {index.name}"
            raise InputError(f"{name} needs the kernel engine, but {obstacle}.")
    if approximate:
        raise InputError(f"--approximate needs the kernel engine, but {obstacle}.")
