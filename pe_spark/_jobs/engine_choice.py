"""Chooses between the kernel and the self-joins, and builds that engine on a graph's rows."""

from collections.abc import Sequence
from typing import Any

from pe_spark._base.errors import InputError
from pe_spark._base.run_options import RunOptions
from pe_spark._graph.kind import Kind
from pe_spark._jobs.engine import Engine
from pe_spark._jobs.kernel_engine import KernelEngine
from pe_spark._kernel.indices import Index
from pe_spark._kernel.path_search.terms import LONGEST_PATH
from pe_spark._read.rows import Rows
from pe_spark._search.runner import Runner

_FITS = "the graph fits on one host"


def reason_for_joins(
    indices: Sequence[Index], running: RunOptions, kernel_flag: str | None = None
) -> str | None:
    """Returns why the job needs the join engine, or None if the options allow the kernel.

    Raises `InputError` if the job needs joins and also needs the kernel: for an index without
    terms, for the option `kernel_flag` or for --engine kernel.
    """
    names = [index.name for index in indices if index.length > LONGEST_PATH]
    too_long = f"{names[0]} counts paths of more than {LONGEST_PATH} links" if names else None
    obstacle = too_long or ("--engine is join" if running.engine == "join" else None)
    if obstacle:
        check_without_kernel(indices, kernel_flag, obstacle)
    if obstacle and running.engine == "kernel":
        raise InputError(f"--engine kernel cannot run: {obstacle}. Use --engine join.")
    return obstacle


def check_without_kernel(indices: Sequence[Index], kernel_flag: str | None, obstacle: str) -> None:
    """Raises `InputError` if an index or an option needs the kernel, despite the obstacle."""
    for index in indices:
        if not index.has_terms:
            name = "The learned ranker" if index.is_learned else f"The index {index.name}"
            raise InputError(f"{name} needs the kernel engine, but {obstacle}.")
    if kernel_flag:
        raise InputError(f"{kernel_flag} needs the kernel engine, but {obstacle}.")


def build_engine(
    runner: Runner,
    rows: Rows,
    kind: Kind,
    running: RunOptions,
    obstacle: str | None,
    keeps_events: bool,
) -> tuple[Engine, str]:
    """Returns the kernel if it can run, or else the joins, with the reason for the choice.

    `obstacle` is the result of `reason_for_joins`. The other obstacles are too many links, and
    executors that cannot run the kernel. Raises `InputError` if neither engine may run.
    """
    obstacle, counted = obstacle or runner.kernel_obstacle, None
    # There are no more links than rows, so the links are counted only if the rows are too many.
    if not obstacle and running.size_obstacle(rows.facts.count):
        counted = (
            _joins(runner, rows, kind, running)
            if runner.name == "spark"
            else KernelEngine(runner, rows, kind, running)
        )
        obstacle = running.size_obstacle(counted.census.links)
    if not obstacle:
        return KernelEngine(runner, rows, kind, running, keeps_events), _FITS
    if runner.name != "spark":
        raise InputError(
            f"This job needs the join engine, as {obstacle}, and that runs on Spark alone. "
            "Use --runner spark."
        )
    if running.engine == "kernel":
        raise InputError(
            f"--engine kernel cannot run: {obstacle}. Mend that, or use --engine join."
        )
    return counted or _joins(runner, rows, kind, running), obstacle


def _joins(runner: Any, rows: Any, kind: Kind, running: RunOptions) -> Engine:
    """Returns the join engine on rows that the Spark runner has read."""
    from pe_spark._joins.engine import JoinEngine  # loads PySpark

    return JoinEngine.of(rows, kind, running, runner.scoped)
