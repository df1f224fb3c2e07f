"""The commands, and what each way of ending means for the exit code."""

import logging
import re
import signal
import sys
from collections.abc import Callable, Sequence
from typing import Any, NoReturn

import click

from pe_spark._cli import flags
from pe_spark._cli.bundle import bundle
from pe_spark._cli.config import with_config
from pe_spark._cli.describe import explain, stats
from pe_spark._cli.evaluate import evaluate
from pe_spark._cli.invocation import Invocation
from pe_spark._cli.score import score
from pe_spark._cli.terminal import set_up_logging
from pe_spark._core.errors import BusyError, InputError
from pe_spark._runners.spark.session import cancel_jobs
from pe_spark._version import __version__

log = logging.getLogger(__name__)

_FLAGS = {
    "score": flags.SCORE + flags.COMMON,
    "evaluate": flags.EVALUATE + flags.COMMON,
    "explain": flags.EXPLAIN + flags.COMMON,
    "stats": flags.COMMON,
}


def _command(
    run: Callable[..., None], arguments: list[click.Argument], summary: str
) -> click.Command:
    name = run.__name__

    def invoke(**given: Any) -> None:
        positional = [given.pop(str(argument.name)) for argument in arguments]
        stated = {key: value for key, value in given.items() if value is not None}
        set_up_logging(stated.get("log_format") == "json")
        values = with_config(stated, name, _FLAGS)
        set_up_logging(values.get("log_format") == "json", values.get("verbose", False))
        call = Invocation(name, values)
        try:
            run(call, *positional)
        finally:
            call.session.stop()

    # An id such as -7 must pass for an argument.
    settings = {"ignore_unknown_options": name == "explain"}
    return click.Command(name, settings, invoke, [*arguments, *_FLAGS[name]], help=summary)


def _commands() -> click.Group:
    one, many = click.Argument(["edges"]), click.Argument(["edges"], nargs=-1, required=True)
    pair = [click.Argument(["a"]), click.Argument(["b"])]
    commands = [
        _command(score, [one], "Say which links are missing or coming next."),
        _command(evaluate, [many], "Measure which index to trust, and how far."),
        _command(explain, [one, *pair], "List the paths behind the score of A and B."),
        _command(stats, [many], "Describe graphs, as the paper's Table 1 does."),
        click.Command(
            "bundle",
            None,
            bundle,
            [click.Argument(["folder"])],
            help="Build what spark-submit ships to a cluster.",
        ),
    ]
    group = click.Group(
        "pe-spark",
        commands,
        help="Link prediction by Path Entropy on Apache Spark.",
        context_settings={"help_option_names": ["-h", "--help"]},
    )
    return click.version_option(__version__, prog_name="pe-spark")(group)


class _Terminated(BaseException):
    pass


def _terminate(*_: object) -> NoReturn:
    signal.signal(signal.SIGTERM, signal.SIG_IGN)
    cancel_jobs()
    raise _Terminated


def main(arguments: Sequence[str] | None = None) -> NoReturn:
    set_up_logging()
    signal.signal(signal.SIGTERM, _terminate)
    try:
        _commands().main(arguments, "pe-spark", standalone_mode=False)
    except click.ClickException as error:
        error.show()
        sys.exit(2)
    except InputError as error:
        log.error("%s", error)
        sys.exit(2)
    except (_Terminated, click.Abort):
        log.error("Stopped by a signal. Any earlier output is as it was.")
        sys.exit(1)
    except BusyError as error:
        log.error("%s", error)
        sys.exit(1)
    except Exception as error:
        log.debug("The stack trace:", exc_info=True)
        log.error("%s (--verbose shows more.)", _gist(error))
        sys.exit(1)
    sys.exit(0)


def _gist(error: Exception) -> str:
    """The error without its Java stack, but with the causes that Java lists below that."""
    lines = [
        line
        for line in str(error).splitlines()
        if not re.match(r"\s*(at |\.\.\. \d+ more|$)", line)
    ]
    return (
        f"{type(error).__name__}: " + "\n".join(dict.fromkeys(line[:400] for line in lines))[-3000:]
    )
