"""The options of reading. `--help` imports this file, so it loads no library."""

import codecs
import math
import numbers
from dataclasses import dataclass

from pe_spark._core.errors import InputError
from pe_spark._core.options import check_choice, flag

FORMATS = (
    *("text", "parquet", "orc", "jsonl", "mtx", "pajek", "gml", "graphml"),
    *("delta", "xlsx", "npz", "gexf", "node-link", "sif", "dimacs", "metis"),
    *("adjlist", "multiline-adjlist"),
)
DATE_ORDERS = ("dmy", "mdy")
DELIMITER_NAMES = {"comma": ",", "semicolon": ";", "tab": "\t", "bar": "|", "space": " "}
DOUBLE_COLON = "::"


@dataclass(frozen=True)
class Reading:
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
    # Manifests leave None out, so new options default to it and older outputs stay up to date.
    bipartite: bool | None = None
    directed: bool | None = None
    weight_column: str | None = None
    weight_power: float | None = None
    labels: bool | None = None

    def __post_init__(self) -> None:
        check_choice("format", self.format, FORMATS)
        check_choice("date_order", self.date_order, DATE_ORDERS)
        if (self.source_column is None) != (self.target_column is None):
            raise InputError("Give --source-column and --target-column together.")
        self._check_kind()
        for name in ("delimiter", "list_delimiter"):
            given = getattr(self, name)
            if given is not None:
                character = {**DELIMITER_NAMES, "\\t": "\t"}.get(given, given)
                is_mark = len(character) == 1 and not (character in '"\r\n' or character.isalnum())
                if not is_mark and character != DOUBLE_COLON:
                    names = ", ".join([*DELIMITER_NAMES, DOUBLE_COLON])
                    raise InputError(
                        f"{flag(name)} takes one punctuation mark, or one of: {names}."
                    )
                object.__setattr__(self, name, character)
        if self.encoding is not None:
            try:
                "".encode(codecs.lookup(self.encoding).name)
            except LookupError:
                raise InputError(
                    f"--encoding does not know {self.encoding!r}. Try utf-8, cp1252 or utf-16."
                ) from None

    def _check_kind(self) -> None:
        if self.bipartite and self.directed:
            raise InputError(
                "--bipartite and --directed do not combine: the links of a two-sided graph "
                "already go from the first column to the second. Give one of them."
            )
        if self.weight_column is not None:
            object.__setattr__(self, "weight_column", str(self.weight_column))
        power: object = self.weight_power
        if power is None:
            return
        if isinstance(power, bool) or not (
            isinstance(power, numbers.Real) and math.isfinite(power)
        ):
            raise InputError(f"--weight-power takes a finite number, not {power!r}.")
        if self.weight_column is None:
            raise InputError("--weight-power needs --weight-column.")
        object.__setattr__(self, "weight_power", float(power))
