"""Defines the commands, runs one, and turns its outcome into an exit code."""

import atexit
import gc
import io
import logging
import os
import re
import signal
import sys
import threading
from collections.abc import Sequence
from pkgutil import resolve_name
from typing import Any, NoReturn, cast

import click

from pe_spark._base.errors import BusyError, InputError, without_secrets
from pe_spark._cli.config import with_config
from pe_spark._cli.flags import FLAGS, GROUPS
from pe_spark._cli.terminal import set_up_logging
from pe_spark._version import __version__

log = logging.getLogger(__name__)

_SESSION = "pe_spark._spark.session"


class _Job(click.Command):
    """A command that imports its code only when it runs, so that --help stays fast.

    `function` names that code as "module:function". It is called with an `Invocation` and the
    positional arguments.
    """

    def __init__(
        self, name: str, function: str, arguments: list[click.Argument], summary: str, example: str
    ) -> None:
        # `explain` must take an id such as -7 as an argument, not as an unknown flag.
        settings = {"ignore_unknown_options": name == "explain"}
        epilog = f"\b\nExample:\n  pe-spark {name} {example}"
        super().__init__(name, settings, self._run, [*arguments, *FLAGS[name]], summary, epilog)
        self._job, self._function, self._arguments = name, function, arguments

    def _run(self, **given: Any) -> None:
        """Merges the flags with the --config file, and calls the command's function."""
        positional = [given.pop(str(argument.name)) for argument in self._arguments]
        stated = {key: value for key, value in given.items() if value not in (None, ())}
        # Logging is set up twice, so that an error in the file respects --log-format.
        set_up_logging(stated.get("log_format") == "json")
        values = with_config(stated, self._job, FLAGS)
        set_up_logging(values.get("log_format") == "json", values.get("verbose", False))
        from pe_spark._cli.invocation import Invocation

        call, function = Invocation(self._job, values), resolve_name(self._function)
        _resume_collecting()
        try:
            function(call, *positional)
        finally:
            call.close()

    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        """Writes the flags in --help under the titles of their groups."""
        for title, flags in GROUPS[self._job].items():
            with formatter.section(title):
                formatter.write_dl([row for flag in flags if (row := flag.get_help_record(ctx))])


def _bundle(folder: str) -> None:
    from pe_spark._cli.bundle import bundle

    _resume_collecting()
    bundle(folder)


def _commands() -> click.Group:
    one, many = click.Argument(["edges"]), click.Argument(["edges"], nargs=-1, required=True)
    pair = [click.Argument(["a"]), click.Argument(["b"])]
    commands = [
        _Job(
            "score",
            "pe_spark._cli.score:score",
            [one],
            "Say which links are missing or coming next.",
            "links.csv --top-k 5 --output scores.csv",
        ),
        _Job(
            "evaluate",
            "pe_spark._cli.evaluate:evaluate",
            [many],
            "Measure which index to trust, and how far.",
            "links.csv --split random --output report",
        ),
        _Job(
            "train",
            "pe_spark._cli.train:train",
            [one],
            "Fit a ranker to a graph, to score with later.",
            "links.csv --output model.json",
        ),
        _Job(
            "explain",
            "pe_spark._cli.describe:explain",
            [one, *pair],
            "List the paths behind the score of A and B.",
            "links.csv Marius Javert",
        ),
        _Job(
            "stats",
            "pe_spark._cli.describe:stats",
            [many],
            "Describe graphs, as the paper's Table 1 does.",
            "links.csv more-links.parquet",
        ),
        click.Command(
            "bundle",
            None,
            _bundle,
            [click.Argument(["folder"])],
            help="Build what spark-submit ships to a cluster.",
        ),
    ]
    group = click.Group(
        "pe-spark",
        commands,
        help="Link prediction by Path Entropy, on a laptop or on Apache Spark.",
        epilog="\b\nExample:\n  pe-spark score links.csv --top 3",
        context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
    )
    return click.version_option(__version__, prog_name="pe-spark")(group)


class _Terminated(BaseException):
    """Raised on SIGTERM. It is not an `Exception`, so no handler of errors swallows it."""


def _terminate(*_: object) -> NoReturn:
    """Handles SIGTERM: cancels Spark's jobs and raises. Repeats are ignored during clean-up."""
    signal.signal(signal.SIGTERM, signal.SIG_IGN)
    if _SESSION in sys.modules:
        sys.modules[_SESSION].cancel_jobs()
    raise _Terminated


def main(arguments: Sequence[str] | None = None) -> NoReturn:
    """Runs the command in `arguments`, by default those of this process, and exits.

    The exit code is 0 for success, 2 if the input or the options are at fault, and otherwise 1.
    """
    if arguments is None:
        # The process is ours. Python would search every module for garbage, many times as they
        # load and again at its exit, which takes a tenth of a short job's time.
        gc.disable()
        atexit.register(gc.freeze)
        # Ids are printed, and a scheduler's locale is often ASCII.
        for stream in (sys.stdout, sys.stderr):
            cast(io.TextIOWrapper, stream).reconfigure(encoding="utf-8", errors="backslashreplace")
    try:
        _run(arguments)
    finally:
        # Both are set when spark-submit runs this in a YARN container.
        if {"CONTAINER_ID", "PYSPARK_GATEWAY_PORT"} <= os.environ.keys():
            from pe_spark._spark.session import report_to_yarn

            report_to_yarn()


def _resume_collecting() -> None:
    """Restarts any garbage collection that was paused for the imports, and exempts those."""
    if not gc.isenabled():
        gc.freeze()
        gc.enable()


def _run(arguments: Sequence[str] | None) -> NoReturn:
    """Runs the command, logs any error, and exits with the matching code."""
    set_up_logging()
    signal.signal(signal.SIGTERM, _terminate)
    try:
        _commands().main(arguments, "pe-spark", standalone_mode=False)
    except click.ClickException as error:
        error.show(text := io.StringIO())
        print(without_secrets(text.getvalue()), end="", file=sys.stderr)
        sys.exit(2)
    except InputError as error:
        log.error("%s", error)
        sys.exit(2)
    except (_Terminated, click.Abort):
        log.error("Stopped by a signal. Any earlier output is as it was.")
        _exit_without_waiting(1)
    except BusyError as error:
        log.error("%s", error)
        sys.exit(1)
    except Exception as error:
        log.debug("The stack trace:", exc_info=True)
        log.error("%s (--verbose shows more.)", _error_summary(error))
        sys.exit(1)
    sys.exit(0)


def _exit_without_waiting(code: int) -> NoReturn:
    """Exits without waiting for other threads, which may compute for hours.

    That skips Python's exit handlers, so call it only after the job has cleaned up.
    """
    if sum(not thread.daemon for thread in threading.enumerate()) > 1:
        sys.stdout.flush()
        sys.stderr.flush()
        os._exit(code)
    sys.exit(code)


def _error_summary(error: Exception) -> str:
    """Returns the error's type and text without Java's stack frames, but with Java's causes."""
    lines = [
        line
        for line in str(error).splitlines()
        if not re.match(r"\s*(at |\.\.\. \d+ more|$)", line)
    ]
    return (
        f"{type(error).__name__}: " + "\n".join(dict.fromkeys(line[:400] for line in lines))[-3000:]
    )
