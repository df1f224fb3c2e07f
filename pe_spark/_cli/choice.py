"""Chooses between the embedded runner and Spark, and says why."""

import os
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

from pe_spark._base import machine
from pe_spark._base.errors import InputError, path_shown
from pe_spark._base.files import is_remote
from pe_spark._read.sources import TABLE_PREFIX

_SPARKS_VARIABLES = (
    "SPARK_REMOTE",
    "HADOOP_CONF_DIR",
    "YARN_CONF_DIR",
    "SPARK_CONF_DIR",
    "PYSPARK_SUBMIT_ARGS",
)
"""Environment variables which show that the user has set up Spark or Hadoop."""
_MEMORY_PER_FILE_BYTE = 4


class RunnerChoice(NamedTuple):
    """Which runner to use, with the reason as a phrase for the log."""

    is_spark: bool
    reason: str

    def __str__(self) -> str:
        return f"{'spark' if self.is_spark else 'embedded'}, because {self.reason}"


def choose_runner(
    values: Mapping[str, Any], paths: Iterable[str], join_reason: str | None
) -> RunnerChoice:
    """Returns the runner that the options, the paths and the environment call for.

    `join_reason` is why the job needs the join engine, if it does. No file is looked at, so
    `unless_too_large` may change the choice later. Raises `InputError` if --runner embedded is
    given for a job that needs Spark.
    """
    stated = values.get("runner", "auto")
    need = _path_that_needs_spark(paths) or (
        join_reason and f"{join_reason}, which takes the join engine"
    )
    if stated == "embedded" and need:
        raise InputError(f"--runner embedded cannot run this job: {need}. Use --runner spark.")
    if stated != "auto":
        return RunnerChoice(stated == "spark", "it was asked for")
    reason = need or _sign_of_spark(values)
    return RunnerChoice(bool(reason), reason or "the input is local and fits this machine")


def unless_too_large(choice: RunnerChoice, values: Mapping[str, Any], size: int) -> RunnerChoice:
    """Returns `choice`, or Spark if an input of `size` bytes would not fit in memory.

    The choice stands if the user named a runner or gave --memory.
    """
    may_switch = values.get("runner", "auto") == "auto" and "memory" not in values
    if may_switch and not choice.is_spark and size * _MEMORY_PER_FILE_BYTE > machine.memory_bytes():
        return RunnerChoice(
            True, f"{size / 1e9:,.1f} GB of input is too much for this machine's memory"
        )
    return choice


def _path_that_needs_spark(paths: Iterable[str]) -> str | None:
    """Returns a reason that names the first table or remote path, or None if all are local."""
    for path in paths:
        if path.startswith(TABLE_PREFIX):
            return f"{path} is a table"
        if is_remote(path):
            return f"{path_shown(path)} is not on a local disk"
    return None


def _sign_of_spark(values: Mapping[str, Any]) -> str | None:
    """Returns the first reason to think that the user expects Spark, or None."""
    signs = {
        "this is spark-submit": "PYSPARK_GATEWAY_PORT" in os.environ,
        "--master is given": "master" in values,
        "Spark properties are given": bool(values["spark"]),
        "--driver-links may call for joins": "driver_links" in values,
    } | {f"{name} is set": name in os.environ for name in _SPARKS_VARIABLES}
    return next((reason for reason, holds in signs.items() if holds), None)
