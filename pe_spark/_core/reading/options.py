"""The options of reading. `--help` imports this file, so it loads no library."""

import codecs
from dataclasses import dataclass

from pe_spark._core.errors import InputError
from pe_spark._core.options import check_choice, flag

FORMATS = ("text", "parquet", "orc", "jsonl", "mtx", "pajek", "gml", "graphml")
DATE_ORDERS = ("dmy", "mdy")
DELIMITER_NAMES = {"comma": ",", "semicolon": ";", "tab": "\t", "bar": "|", "space": " "}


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

    def __post_init__(self) -> None:
        check_choice("format", self.format, FORMATS)
        check_choice("date_order", self.date_order, DATE_ORDERS)
        if (self.source_column is None) != (self.target_column is None):
            raise InputError("Give --source-column and --target-column together.")
        for name in ("delimiter", "list_delimiter"):
            given = getattr(self, name)
            if given is not None:
                character = {**DELIMITER_NAMES, "\\t": "\t"}.get(given, given)
                if len(character) != 1 or character in '"\r\n' or character.isalnum():
                    names = ", ".join(DELIMITER_NAMES)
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
