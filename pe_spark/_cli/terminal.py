"""Prints results to standard output, and logs and progress to standard error."""

import json
import logging
import re
import sys
import threading
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import ExitStack
from datetime import UTC, datetime
from typing import Any, TypeVar

from pe_spark._base.errors import without_secrets
from pe_spark._base.limits import duration

log = logging.getLogger(__name__)

Item = TypeVar("Item")

_SECONDS_BETWEEN_LINES = 30
_NEARLY_DONE = 0.9
"""The part of an item that counts as done once it has taken longer than expected."""
_WIDTH_OF_A_PIPE = 10_000
"""The width of a table that does not go to a terminal, so large that no cell wraps."""


class _LineHandler(logging.Handler):
    """Prints each log record to standard error, as text or as one line of JSON."""

    def __init__(self, as_json: bool) -> None:
        super().__init__()
        self.as_json = as_json

    def emit(self, record: logging.LogRecord) -> None:
        level, message = record.levelname.lower(), without_secrets(self.format(record))
        if self.as_json:
            moment = datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds")
            line = json.dumps({"time": moment, "level": level, "message": message})
        else:
            line = message if level == "info" else f"{level}: {message}"
        # sys.stderr is looked up each time, since a progress bar replaces it while it shows.
        print(line, file=sys.stderr, flush=True)


def set_up_logging(as_json: bool = False, verbose: bool = False) -> None:
    """Sends the package's log to standard error. A later call replaces the earlier settings."""
    logger = logging.getLogger("pe_spark")
    logger.handlers, logger.propagate = [_LineHandler(as_json)], False
    logger.setLevel(logging.DEBUG if verbose else logging.INFO)
    # These repeat, with stack traces, errors that also reach us as exceptions.
    for name in ("py4j", "SQLQueryContextLogger", "DataFrameQueryContextLogger"):
        logging.getLogger(name).disabled = not verbose
    # Without a root handler, Python would print other libraries' warnings itself.
    logging.getLogger().handlers = logging.getLogger().handlers or [logging.NullHandler()]


def print_table(header: Sequence[str], rows: Iterable[Iterable[object]], left: int = 1) -> None:
    """Prints a table, with the first `left` columns aligned left and the others right."""
    from rich import box
    from rich.console import Console
    from rich.table import Table
    from rich.text import Text

    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
    for position, name in enumerate(header):
        table.add_column(name, justify="left" if position < left else "right", overflow="fold")
    for row in rows:
        table.add_row(*(Text(shown(value)) for value in row))
    console = Console(width=None if sys.stdout.isatty() else _WIDTH_OF_A_PIPE)
    console.print(table)


def shown(value: object) -> str:
    """Returns a value as text that is safe to print, with control characters escaped.

    A float gets four decimals, or an exponent if those would all be 0, and None becomes empty.
    """
    if isinstance(value, float):
        return f"{value:.2e}" if 0 < abs(value) < 5e-5 else f"{value:.4f}"
    text = "" if value is None else str(value)
    return re.sub(r"[\x00-\x1f\x7f-\x9f]", lambda control: repr(control[0])[1:-1], text)


def tracked(
    label: str, items: Sequence[Item], fraction_done: Callable[[], float] | None
) -> Iterator[Item]:
    """Yields the items and shows progress: as a bar on a terminal, otherwise as log lines.

    `fraction_done` returns how much of the current item is done, and is called from another thread.
    If it is None, the current item is expected to take as long as the earlier ones did on average,
    and until one is done, only the elapsed time is shown.
    """
    as_json = any(getattr(h, "as_json", False) for h in logging.getLogger("pe_spark").handlers)
    has_bar = sys.stderr.isatty() and not as_json
    started, stopped = time.monotonic(), threading.Event()
    ends: list[float] = []  # the seconds after which each finished item was done
    total = len(items) if fraction_done or len(items) > 1 else None

    def items_done() -> float:
        if fraction_done:
            return len(ends) + fraction_done()
        return _items_done_by_pace([*ends], time.monotonic() - started)

    def watch() -> None:
        bar, reached, last_line = None, 0.0, started
        with ExitStack() as shown_bars:
            while not stopped.wait(0.5 if has_bar else 5):
                reached = max(reached, items_done())
                if has_bar:
                    bar = bar or shown_bars.enter_context(_bar(label, total))
                    bar.update(bar.task_ids[0], completed=reached)
                elif time.monotonic() - last_line > _SECONDS_BETWEEN_LINES:
                    last_line = time.monotonic()
                    log.info(f"{label}: {_so_far(reached / len(items), last_line - started)}.")

    watcher = threading.Thread(target=watch, daemon=True)
    watcher.start()
    try:
        for item in items:
            yield item
            ends.append(time.monotonic() - started)
            if not has_bar and len(items) > 1:
                log.info("%s: %d of %d done.", label, len(ends), len(items))
    finally:
        stopped.set()
        watcher.join(1)


def _items_done_by_pace(ends: Sequence[float], seconds: float) -> float:
    """Returns how many items are done after `seconds`, with a guess at the part of the current one.

    `ends` holds the seconds after which each finished item was done.
    """
    if not ends:
        return 0.0
    usual, current = ends[-1] / len(ends), seconds - ends[-1]
    return len(ends) + min(current / usual, _NEARLY_DONE)


def _so_far(fraction: float, seconds: float) -> str:
    """Returns the progress in words, with the time left at this pace if any part is done."""
    if not fraction:
        return f"{seconds:.0f} s"
    return f"{fraction:.0%}, about {duration(seconds * (1 - fraction) / fraction)} left"


def _bar(label: str, total: int | None) -> Any:
    """Returns a progress bar that is yet to start. Without `total`, it shows no time left."""
    from rich import progress
    from rich.console import Console

    bar = progress.Progress(
        progress.TextColumn("{task.description}", markup=False),
        progress.BarColumn(),
        progress.TaskProgressColumn(),
        progress.TimeElapsedColumn(),
        *([progress.TimeRemainingColumn(), progress.TextColumn("left")] if total else []),
        console=Console(stderr=True),
        transient=True,
        redirect_stdout=sys.stdout.isatty(),
        speed_estimate_period=3600,
    )
    bar.add_task(label, total=total)
    return bar
