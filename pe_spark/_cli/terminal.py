"""Results on standard output; logs and progress on standard error."""

import json
import logging
import re
import sys
import threading
import time
from collections.abc import Iterable, Iterator, Sequence
from datetime import UTC, datetime
from typing import TypeVar

from pyspark.sql import SparkSession
from rich import box, progress
from rich.console import Console
from rich.table import Table
from rich.text import Text

from pe_spark._runners.spark.arrow import is_connect

log = logging.getLogger(__name__)

Item = TypeVar("Item")

_SECONDS_BETWEEN_LINES = 30
_WIDTH_OF_A_PIPE = 10_000


class _Lines(logging.Handler):
    def __init__(self, as_json: bool) -> None:
        super().__init__()
        self.as_json = as_json

    def emit(self, record: logging.LogRecord) -> None:
        level, message = record.levelname.lower(), self.format(record)
        if self.as_json:
            moment = datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds")
            line = json.dumps({"time": moment, "level": level, "message": message})
        else:
            line = message if level == "info" else f"{level}: {message}"
        # Looked up each time, since a progress bar puts its own stream here.
        print(line, file=sys.stderr, flush=True)


def set_up_logging(as_json: bool = False, verbose: bool = False) -> None:
    logger = logging.getLogger("pe_spark")
    logger.handlers, logger.propagate = [_Lines(as_json)], False
    logger.setLevel(logging.DEBUG if verbose else logging.INFO)
    # These repeat, with stack traces, errors that also reach us as exceptions.
    for name in ("py4j", "SQLQueryContextLogger", "DataFrameQueryContextLogger"):
        logging.getLogger(name).disabled = not verbose
    logging.getLogger().handlers = logging.getLogger().handlers or [logging.NullHandler()]


def print_table(header: Sequence[str], rows: Iterable[Sequence[object]], left: int = 1) -> None:
    """The first `left` columns are names, and the others figures."""
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
    for place, name in enumerate(header):
        table.add_column(name, justify="left" if place < left else "right", overflow="fold")
    for row in rows:
        table.add_row(*(Text(shown(value)) for value in row))
    console = Console(width=None if sys.stdout.isatty() else _WIDTH_OF_A_PIPE)
    console.print(table)


def shown(value: object) -> str:
    if isinstance(value, float):
        return f"{value:.4f}"
    text = "" if value is None else str(value)
    return re.sub(r"[\x00-\x1f\x7f-\x9f]", lambda control: repr(control[0])[1:-1], text)


def tracked(label: str, items: Sequence[Item], spark: SparkSession) -> Iterator[Item]:
    """Go through `items`, showing progress from the tasks that Spark finishes for each."""
    as_json = any(getattr(h, "as_json", False) for h in logging.getLogger("pe_spark").handlers)
    has_bar = sys.stderr.isatty() and not as_json
    columns = (
        progress.TextColumn(label),
        progress.BarColumn(),
        progress.TaskProgressColumn(),
        progress.TimeElapsedColumn(),
        progress.TimeRemainingColumn(),
        progress.TextColumn("left"),
    )
    bar = progress.Progress(
        *columns,
        console=Console(stderr=True),
        transient=True,
        disable=not has_bar,
        redirect_stdout=sys.stdout.isatty(),
        speed_estimate_period=3600,
    )
    task = bar.add_task(label, total=len(items))
    done, stopped = 0, threading.Event()

    def watch() -> None:
        last_line, reached = time.monotonic(), 0.0
        while not stopped.wait(0.5 if has_bar else 5):
            reached = max(reached, done + _share_of_stage(spark))
            bar.update(task, completed=reached)
            if not has_bar and time.monotonic() - last_line > _SECONDS_BETWEEN_LINES:
                log.info(f"{label}: {reached / len(items):.0%}.")
                last_line = time.monotonic()

    threading.Thread(target=watch, daemon=True).start()
    try:
        with bar:
            for item in items:
                yield item
                done += 1
                if not has_bar and len(items) > 1:
                    log.info("%s: %d of %d done.", label, done, len(items))
    finally:
        stopped.set()


def _share_of_stage(spark: SparkSession) -> float:
    if is_connect(spark):
        return 0.0
    try:
        tracker = spark.sparkContext.statusTracker()
        stages = [
            stage
            for number in tracker.getActiveStageIds()
            if (stage := tracker.getStageInfo(number))
        ]
    except Exception:  # Spark is stopping, which the main thread reports
        return 0.0
    return sum(s.numCompletedTasks for s in stages) / max(sum(s.numTasks for s in stages), 1)
