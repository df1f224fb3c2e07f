"""One command's options, paths and session, checked before Spark starts where they can be."""

import re
import time
from dataclasses import asdict
from datetime import date, timedelta
from typing import Any

from pe_spark._core.errors import InputError
from pe_spark._core.files import Location
from pe_spark._core.options import pick
from pe_spark._core.publishing.manifest import fingerprint
from pe_spark._core.publishing.publication import Publication
from pe_spark._core.reading.options import Reading
from pe_spark._core.reading.reader import blaming_the_input, preview
from pe_spark._core.reading.sources import TABLE_PREFIX, FileSet, find_files
from pe_spark._core.reading.wanted import Wanted
from pe_spark._options import Running
from pe_spark._runners.spark.catalog import table_fingerprint
from pe_spark._runners.spark.files import environment_configures_hadoop, locate
from pe_spark._runners.spark.session import LazySession
from pe_spark._runners.spark.workspace import Workspace

Source = FileSet | str

_DATE = "{date}"
_PAIR, _NODE = ("src", "dst"), ("id",)
_LISTS = {"pairs": _PAIR, "test": _PAIR, "negatives": _PAIR, "nodes": _NODE, "targets": _NODE}
_LIMITS = ("max_rows",)


class Invocation:
    def __init__(self, command: str, values: dict[str, Any]) -> None:
        self.command, self.values = command, values
        self._started = time.monotonic()
        self._date = _run_date(values.get("run_date"))
        if "scratch" in values:
            values["scratch"] = self._dated(values["scratch"])
        self.reading, self.running = pick(Reading, values), pick(Running, values)
        self.session = LazySession(
            values.get("master"), values["spark"], values.get("verbose", False)
        )
        self._inputs: dict[str, Source] = {}

    @property
    def seconds(self) -> float:
        return round(time.monotonic() - self._started, 3)

    def workspace(self) -> Workspace:
        return Workspace(self.session(), self.running.cache, self.running.scratch)

    def edges(self, *paths: str, time: bool = False) -> list[Source]:
        names = ["edges"] if len(paths) == 1 else [f"edges {n + 1}" for n in range(len(paths))]
        wanted = Wanted(self.reading, time=time)
        return [self._input(name, path, wanted) for name, path in zip(names, paths, strict=True)]

    def with_lists(self) -> dict[str, Any]:
        """The values, with the files of pairs and nodes found."""
        return self.values | {
            name: self._input(name, self.values[name], Wanted.list_of(self.reading, ends))
            for name, ends in _LISTS.items()
            if name in self.values
        }

    def _input(self, name: str, path: str, wanted: Wanted) -> Source:
        source: Source = self._dated(path)
        if not path.startswith(TABLE_PREFIX):
            source = find_files(self._locate(self._dated(path)))
            preview(source, wanted)
        self._inputs[name] = source
        return source

    def output(self) -> Location | None:
        return self._locate(self._dated(self.values["output"])) if "output" in self.values else None

    def earlier_outputs(self) -> list[Location]:
        """The output itself, then those of earlier dates, the latest first."""
        template = self.values["output"]
        current = self._locate(self._dated(template))
        if _DATE not in template:
            return [current]
        dated = self._locate(template.replace(_DATE, "????-??-??")).matches()
        return [current, *(output for output in reversed(dated) if output.path < current.path)]

    def publication(self, output: Location, is_file: bool, options: Any) -> Publication:
        """`options` is the command's own group. What cannot change the result is left out."""
        own = {
            name: value for name, value in vars(options).items() if name not in (*_LISTS, *_LIMITS)
        }
        shared = {
            "largest_component": self.running.largest_component,
            "engine": self.running.engine,
            "csv_escape": self.values.get("csv_escape", True),
        }
        inputs = {}
        for name, source in self._inputs.items():
            with blaming_the_input(str(source)):
                inputs[name] = (
                    fingerprint(source)
                    if isinstance(source, FileSet)
                    else table_fingerprint(self.session(), source.removeprefix(TABLE_PREFIX))
                )
        stated = {k: v for k, v in (own | asdict(self.reading) | shared).items() if v is not None}
        job = {"command": self.command, "options": stated, "inputs": inputs}
        files = [source for source in self._inputs.values() if isinstance(source, FileSet)]
        return Publication(output, is_file, job, files)

    def _locate(self, path: str) -> Location:
        if not path:
            raise InputError("A path is empty. Check the variables in the command.")
        configured = (
            environment_configures_hadoop() or "spark.hadoop.fs.defaultFS" in self.values["spark"]
        )
        return locate(path, self.session, configured)

    def _dated(self, path: str) -> str:
        if _DATE in path and self._date is None:
            raise InputError(f"{path} has {_DATE} in it. Give --run-date.")
        return path.replace(_DATE, self._date or "")


def _run_date(given: str | None) -> str | None:
    if given is None:
        return None
    if given in ("today", "yesterday"):
        return (date.today() - timedelta(days=given == "yesterday")).isoformat()
    try:
        if re.fullmatch(r"\d{4}-\d\d-\d\d", given):
            return date.fromisoformat(given).isoformat()
    except ValueError:
        pass
    raise InputError(
        f"--run-date takes a date such as 2026-01-31, today or yesterday, not {given!r}."
    )
