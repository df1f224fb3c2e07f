"""The state of one running command: its options, inputs, output and Spark session."""

import logging
import re
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import asdict
from datetime import date, timedelta
from functools import cached_property
from typing import TYPE_CHECKING, Any

from pe_spark._base.errors import InputError
from pe_spark._base.files import Location, local_location
from pe_spark._base.options import Options
from pe_spark._base.run_options import RunOptions
from pe_spark._cli import without_pandas
from pe_spark._cli.choice import RunnerChoice, choose_runner, unless_too_large
from pe_spark._cli.output import scores_output
from pe_spark._evaluation.choices import without_choices
from pe_spark._jobs.built_graph import JobContext
from pe_spark._jobs.graph import LoadedGraph
from pe_spark._read.options import ReadOptions
from pe_spark._read.reader import preview
from pe_spark._read.sources import TABLE_PREFIX, FileSet, find_files
from pe_spark._read.wanted import ReadRequest, Times
from pe_spark._search.request import ATTRIBUTE_TABLES, LIST_COLUMNS, Request
from pe_spark._search.runner import Runner
from pe_spark._write.manifest import fingerprint
from pe_spark._write.output import Output
from pe_spark._write.publication import Publication

if TYPE_CHECKING:
    from pe_spark._ranker.model import Model
    from pe_spark._spark.session import LazySession

log = logging.getLogger(__name__)

InputSource = FileSet | str
"""An input: the files that a path names, or "table:NAME" for a table in Spark's catalog."""

_DATE = "{date}"
_LISTS = (*LIST_COLUMNS, "test", "negatives")
_LIMITS = ("max_rows",)
"""Options that can only refuse a job. They cannot change its result, so manifests omit them."""


class Invocation:
    """One run of a command. Checks options and paths before Spark starts, where it can.

    A command calls `choose_runner` first, since paths are resolved differently on Spark. It then
    finds its inputs with `edges` and `resolved_values`, which record them for the manifest and for
    the final choice of runner, and runs its job inside `graph`.

    `values` holds only the options that were given, and the Spark properties under `spark`.
    """

    def __init__(self, command: str, values: dict[str, Any]) -> None:
        self.command, self.values = command, values
        self._started = time.monotonic()
        self._date = _run_date(values.get("run_date"))
        for name in {"scratch", "until"} & values.keys():
            values[name] = self._dated(values[name])
        self.reading, self.running = ReadOptions.of(without_choices(values)), RunOptions.of(values)
        self._inputs: dict[str, InputSource] = {}
        self._choice: RunnerChoice
        self._announced = False

    @property
    def seconds(self) -> float:
        """The time since the command started."""
        return round(time.monotonic() - self._started, 3)

    def choose_runner(self, edges: tuple[str, ...], join_reason: str | None = None) -> None:
        """Chooses the runner from the options and the paths, without starting it.

        `join_reason` is why the job needs the join engine, if it does.
        """
        paths = [
            *edges,
            *(
                self.values[name]
                for name in (*_LISTS, *ATTRIBUTE_TABLES, "model", "output", "plot")
                if name in self.values
            ),
        ]
        self._choice = choose_runner(self.values, paths, join_reason)
        if self._choice.is_spark:
            self.session.uses_catalog = any(path.startswith(TABLE_PREFIX) for path in paths)
        else:
            without_pandas.hide()

    @cached_property
    def session(self) -> "LazySession":
        """A function that returns the Spark session, and starts it on the first call."""
        without_pandas.show()
        from pe_spark._spark.session import LazySession

        values = self.values
        return LazySession(values.get("master"), values["spark"], values.get("verbose", False))

    def check_linked(self, request: Request) -> None:
        """Raises `InputError` if --unlinked-only was given for an index that overrides it."""
        if request.include_linked and self.values.get("include_linked") is False:
            raise InputError(
                "recent and frequent rank linked pairs first, so drop --unlinked-only."
            )

    def close(self) -> None:
        """Stops any Spark session, and lets pandas be imported again."""
        without_pandas.show()
        if "session" in vars(self):
            self.session.stop()

    @contextmanager
    def graph(
        self, source: InputSource, graph_folder: Location | None = None
    ) -> Iterator[LoadedGraph]:
        """Yields the input's graph on a new runner, which frees what it held when the block ends.

        A large input may switch the choice to Spark here. On Spark, a large graph is saved in
        `graph_folder` for a rerun.
        """
        sizes = [own.size for own in self._inputs.values() if isinstance(own, FileSet)]
        choice = unless_too_large(self._choice, self.values, max(sizes, default=0))
        if not self._announced:
            log.info("Runner: %s.", choice)
            self._announced = True
        with self._runner(choice, graph_folder) as runner:
            yield LoadedGraph(source, JobContext(runner, self.reading, self.running))

    def _runner(self, choice: RunnerChoice, graph_folder: Location | None) -> Runner:
        if choice.is_spark:
            spark = self.session()
            from pe_spark._spark.runner import SparkRunner

            return SparkRunner(spark, self.running, graph_folder=graph_folder)
        from pe_spark._embedded.runner import EmbeddedRunner

        return EmbeddedRunner(self.running)

    def edges(self, *paths: str, time: bool = False) -> list[InputSource]:
        """Returns the input of links for each path. With `time`, the links must have times."""
        names = ["edges"] if len(paths) == 1 else [f"edges {n + 1}" for n in range(len(paths))]
        sources = [self._input(name, path) for name, path in zip(names, paths, strict=True)]
        # Spark is slow to start, so what a sample shows to be wrong is reported before it does.
        for files in (own for own in sources if isinstance(own, FileSet) and self._choice.is_spark):
            preview(files, ReadRequest(self.reading, times=Times.NEEDED if time else Times.UNUSED))
        return sources

    def resolved_values(self) -> dict[str, Any]:
        """Returns a copy of `values`, with the other inputs' files found and the model read."""
        values = dict(self.values)
        if "model" in values:
            values["model"] = self._model()
        for name in (name for name in (*_LISTS, *ATTRIBUTE_TABLES) if name in values):
            values[name] = self._input(name, values[name])
        return values

    def _model(self) -> "Model":
        """Returns the model that --model names, and records its file as an input."""
        from pe_spark._ranker.model import Model

        file = self.location("model")
        model, self._inputs["model"] = Model.read(file), find_files(file)
        return model

    def location(self, name: str) -> Location:
        """Returns the location that the option `name` gives, with {date} filled in."""
        return self._locate(self._dated(self.values[name]))

    def _input(self, name: str, path: str) -> InputSource:
        """Returns the input at `path`, and records it as `name`."""
        source: InputSource = self._dated(path)
        if not path.startswith(TABLE_PREFIX):
            source = find_files(self._locate(self._dated(path)))
        self._inputs[name] = source
        return source

    def output(self) -> Location | None:
        """Returns the location of --output, or None without one. Raises if it names a table."""
        if "output" not in self.values:
            return None
        if self.values["output"].startswith(TABLE_PREFIX):
            raise InputError(
                f"Only score writes to a table. Give {self.command} a path as --output."
            )
        return self._locate(self._dated(self.values["output"]))

    def scores_output(self) -> Output:
        """Returns the output for `score`: a CSV file, a Parquet folder or a Delta table."""
        path, stated_format = self._dated(self.values["output"]), self.values.get("output_format")
        if not path.startswith(TABLE_PREFIX):
            return scores_output(self._locate(path), stated_format)
        if stated_format not in (None, "delta"):
            raise InputError(f"{path} is written as Delta. Leave out --output-format.")
        from pe_spark._spark.delta import TableOutput

        tables = [s.removeprefix(TABLE_PREFIX) for s in self._inputs.values() if isinstance(s, str)]
        return TableOutput(
            self.session, path.removeprefix(TABLE_PREFIX), self.running.scratch, tables
        )

    def earlier_outputs(self, current: Output) -> list[Output]:
        """Returns `current`, then any outputs for earlier values of {date}, the latest first."""
        template = self.values["output"]
        if _DATE not in template:
            return [current]
        latest = self._locate(self._dated(template)).path
        dated = self._locate(template.replace(_DATE, "????-??-??")).matches()
        return [current, *(type(current)(path) for path in reversed(dated) if path.path < latest)]

    def publish_unless_up_to_date(
        self, output: Output, options: Options, write: Callable[[Publication], None]
    ) -> None:
        """Locks the output and calls `write`, unless it already holds this job's result."""
        with self._publication(output, options) as publication:
            overwrite = self.values.get("overwrite", False)
            if publication.is_up_to_date() and not (
                overwrite and publication.is_of_other_release()
            ):
                remark = ""
                if publication.is_of_other_release():
                    remark = " Another release wrote it, so --overwrite computes it again."
                log.info(
                    f"{output} is up to date: the input and the options have not changed.{remark}"
                )
                return
            publication.check_replaceable(overwrite)
            write(publication)

    def _publication(self, output: Output, options: Options) -> Publication:
        """Returns a publication that identifies the job by its command, options and inputs.

        `options` is the command's own group. Options that cannot change the result are left out,
        and lists and models count by their fingerprints.
        """
        own = {
            name: value
            for name, value in options.recorded().items()
            if name not in (*_LISTS, *ATTRIBUTE_TABLES, *_LIMITS, "model")
        }
        shared = {
            "largest_component": self.running.largest_component,
            "engine": self.running.engine,
            "csv_escape": self.values.get("csv_escape", True),
        }
        inputs = {}
        for name, source in self._inputs.items():
            inputs[name] = self._fingerprint(source)
        stated = {k: v for k, v in (own | asdict(self.reading) | shared).items() if v is not None}
        job = {"command": self.command, "options": stated, "inputs": inputs}
        files = [source for source in self._inputs.values() if isinstance(source, FileSet)]
        if "config" in self.values:
            files.append(FileSet(local_location(self.values["config"]), []))
        return Publication(output, job, files)

    def _fingerprint(self, source: InputSource) -> dict[str, Any]:
        """Returns the manifest's entry for an input. For a table, Spark reads all its rows."""
        if isinstance(source, FileSet):
            return fingerprint(source)
        from pe_spark._spark.catalog import table_fingerprint
        from pe_spark._spark.reading import blaming_the_input

        with blaming_the_input(source):
            return table_fingerprint(self.session(), source.removeprefix(TABLE_PREFIX))

    def _locate(self, path: str) -> Location:
        """Returns a path's location: local when embedded, and on any file system on Spark."""
        if not path:
            raise InputError("A path is empty. Check the variables in the command.")
        if not self._choice.is_spark:
            return local_location(path)
        from pe_spark._spark.files import environment_configures_hadoop, locate

        configured = (
            environment_configures_hadoop() or "spark.hadoop.fs.defaultFS" in self.values["spark"]
        )
        return locate(path, self.session, configured)

    def _dated(self, path: str) -> str:
        """Returns the path with {date} replaced by --run-date. Raises if that is missing."""
        if _DATE in path and self._date is None:
            raise InputError(f"{path} has {_DATE} in it. Give --run-date.")
        return path.replace(_DATE, self._date or "")


def _run_date(given: str | None) -> str | None:
    """Returns --run-date as YYYY-MM-DD, or None if it was not given."""
    if given is None:
        return None
    if given in ("today", "yesterday"):
        return (date.today() - timedelta(days=1 if given == "yesterday" else 0)).isoformat()
    try:
        if re.fullmatch(r"\d{4}-\d\d-\d\d", given):
            return date.fromisoformat(given).isoformat()
    except ValueError:
        pass
    raise InputError(
        f"--run-date takes a date such as 2026-01-31, today or yesterday, not {given!r}."
    )
