"""The options for reading. `--help` imports this file, so it imports no third-party library."""

import codecs
import math
import numbers
from dataclasses import dataclass
from typing import Any

from pe_spark._base.durations import duration_text, parse_duration
from pe_spark._base.errors import InputError
from pe_spark._base.options import Options, check_choice, flag
from pe_spark._read.conditions import parse_condition

FORMATS = (
    *("text", "parquet", "orc", "jsonl", "mtx", "pajek", "gml", "graphml"),
    *("delta", "xlsx", "npz", "gexf", "node-link", "sif", "dimacs", "metis"),
    *("adjlist", "multiline-adjlist"),
)
BINARY_FORMATS = ("parquet", "orc", "delta", "xlsx", "npz")
LIST_FORMATS = (*(name for name in FORMATS if name not in BINARY_FORMATS), "negatives")
DATE_ORDERS = ("mdy", "dmy", "ymd")
REPEATS = ("sum", "last")
DELIMITER_NAMES = {"comma": ",", "semicolon": ";", "tab": "\t", "bar": "|", "space": " "}
DOUBLE_COLON = "::"
_COLUMNS = ("source_column", "target_column", "time_column", "weight_column", "type_column")


@dataclass(frozen=True)
class ReadOptions(Options):
    """How to read the input, and what kind of graph it is. None leaves a choice to the reader."""

    format: str | None = None
    source_column: str | None = None
    target_column: str | None = None
    time_column: str | None = None
    header: bool | None = None
    delimiter: str | None = None
    list_header: bool | None = None
    list_delimiter: str | None = None
    encoding: str | None = None
    comments: bool | None = None
    date_order: str | None = None
    skip_bad_rows: bool = False
    # Manifests leave out None, so an option that defaults to it makes no stored output stale.
    bipartite: bool | None = None
    directed: bool | None = None
    weight_column: str | None = None
    weight_power: float | None = None
    labels: bool | None = None
    list_format: str | None = None
    quotes: bool | None = None
    half_life: str | None = None
    until: str | None = None
    keep: tuple[str, ...] | None = None
    """Conditions that a row must all meet."""
    dislike: tuple[str, ...] | None = None
    """Conditions of which any makes a row a dislike."""
    ignore_columns: tuple[str, ...] | None = None
    repeats: str | None = None
    type_column: str | None = None

    @classmethod
    def completed(cls, given: dict[str, Any]) -> dict[str, Any]:
        """Returns the keywords, changed in place to one spelling, such as "," for "comma"."""
        for name in {"delimiter", "list_delimiter"} & given.keys():
            given[name] = {**DELIMITER_NAMES, "\\t": "\t"}.get(given[name], given[name])
        for name in {*_COLUMNS} & given.keys():
            given[name] = str(given[name])
        for name in {"keep", "dislike", "ignore_columns"} & given.keys():
            values = given[name] if isinstance(given[name], list | tuple) else [given[name]]
            given[name] = tuple(map(str, values)) or None
        if given.get("ignore_columns"):
            names = ",".join(given["ignore_columns"]).split(",")
            given["ignore_columns"] = tuple(filter(None, map(str.strip, names)))
        if "half_life" in given:
            given["half_life"] = duration_text(given["half_life"])
        if "until" in given:
            given["until"] = str(given["until"]).strip()
        if _is_finite_number(given.get("weight_power")):
            given["weight_power"] = float(given["weight_power"])
        return given

    def __post_init__(self) -> None:
        check_choice("format", self.format, FORMATS)
        check_choice("list_format", self.list_format, LIST_FORMATS)
        check_choice("date_order", self.date_order, DATE_ORDERS)
        check_choice("repeats", self.repeats, REPEATS)
        for name in ("keep", "dislike"):
            for text in getattr(self, name) or ():
                parse_condition(name, text)
        if (self.source_column is None) != (self.target_column is None):
            raise InputError("Give --source-column and --target-column together.")
        self._check_kind()
        if self.half_life is not None:
            parse_duration("half_life", self.half_life)
        _check_delimiter("delimiter", self.delimiter)
        _check_delimiter("list_delimiter", self.list_delimiter)
        if self.encoding is not None:
            try:
                "".encode(codecs.lookup(self.encoding).name)
            except LookupError:
                raise InputError(
                    f"--encoding does not know {self.encoding!r}. Try utf-8, cp1252 or utf-16."
                ) from None

    @property
    def needs_times(self) -> bool:
        """Whether the times decide which rows count, or what they weigh."""
        return self.half_life is not None or self.until is not None or self.repeats == "last"

    def _check_kind(self) -> None:
        """Raises if the options for sides, direction and weights are invalid or conflict."""
        if self.bipartite and self.directed:
            raise InputError(
                "--bipartite and --directed do not combine: the links of a two-sided graph "
                "already go from the first column to the second. Give one of them."
            )
        if self.type_column and (self.weight_column or self.half_life):
            raise InputError(
                "Links with types have no weights, so drop --weight-column and --half-life. "
                "The ranker learns from their counts and times."
            )
        if self.weight_power is None:
            return
        if not _is_finite_number(self.weight_power):
            raise InputError(f"--weight-power takes a finite number, not {self.weight_power!r}.")
        if self.weight_column is None and self.half_life is None:
            raise InputError("--weight-power needs --weight-column or --half-life.")


def _is_finite_number(value: object) -> bool:
    return isinstance(value, numbers.Real) and not isinstance(value, bool) and math.isfinite(value)


def _check_delimiter(name: str, mark: str | None) -> None:
    if mark is None or mark == DOUBLE_COLON:
        return
    if len(mark) != 1 or mark in '"\r\n' or mark.isalnum():
        names = ", ".join([*DELIMITER_NAMES, DOUBLE_COLON])
        raise InputError(f"{flag(name)} takes one punctuation mark, or one of: {names}.")
