"""Reads JSON Lines, which has one object on each line."""

import json
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.json

from pe_spark._base.errors import InputError
from pe_spark._read.checks.tally import Observation, RowTally
from pe_spark._read.columns import choose_by_name
from pe_spark._read.content import SourceFile
from pe_spark._read.plan import ReadPlan, Trait, traits
from pe_spark._read.sources import FileSet
from pe_spark._read.text import lines
from pe_spark._read.text.fields import PADDING
from pe_spark._read.text.lines import LineFormat, LineScan, TextColumns
from pe_spark._read.wanted import ReadRequest

# This decoder keeps numbers as the text that they are written in, so that none is rounded.
_SPELLINGS = json.JSONDecoder(parse_int=str, parse_float=str, parse_constant=str)
_ARROW_TYPES = {int: pa.int64(), float: pa.float64(), str: pa.string(), bool: pa.bool_()}
_MOST_BRACKETS_FOR_ARROW = 500


@dataclass(frozen=True)
class JsonSplitter:
    """The `Splitter` for lines that each hold a JSON object."""

    keys: tuple[tuple[str, str, pa.DataType | None], ...]
    """Each role, its key, and its type in the sample (None if unclear). The ends come first."""
    ends: int
    """How many of `keys` are ends."""
    headings: tuple[str, ...] = ()
    keeps_lists: bool = False
    """Whether a list becomes its JSON text, as attributes need."""

    def records(self, text: str) -> Iterator[str]:
        """Returns the lines as they are, since a JSON string cannot hold a line break."""
        return iter(re.split(r"[\r\n]+", text))

    def by_line(self, texts: Iterable[str], file: str, tally: RowTally) -> TextColumns:
        """Returns the lines' values as text, by role. Bad lines are noted in `tally`."""
        rows = []
        for line in filter(None, (text.strip(PADDING + "\ufeff") for text in texts)):
            found = self._values(line)
            if isinstance(found, Observation):
                tally.note(found, lines.printable(line), file)
            else:
                rows.append(found)
        return lines.text_columns([role for role, *_ in self.keys], rows)

    def _values(self, line: str) -> list[str] | Observation:
        """Returns a line's values in the order of `keys`, or the reason why it gives no row.

        A value that is missing, null or an object becomes "", as does a list unless `keeps_lists`.
        """
        if lines.is_too_long(line):
            return Observation.TOO_LONG
        found = _object(line, _SPELLINGS)
        if found is None:
            return Observation.NOT_AN_OBJECT
        given = (found.get(key) for _, key, _ in self.keys)
        values = [*map(self._as_text, given)]
        if not all(values[: self.ends]):
            return Observation.MISSING_END
        texts = values if self.keeps_lists else values[: self.ends]
        return Observation.GARBLED if any(map(lines.is_garbled, texts)) else values

    def _as_text(self, value: Any) -> str:
        if isinstance(value, bool):
            return str(value).lower()
        if isinstance(value, list) and self.keeps_lists:
            return json.dumps(value, ensure_ascii=False)
        return value if isinstance(value, str) else ""

    def split_block(self, block: bytes) -> TextColumns | None:
        """Returns the block's columns as Arrow parses them, or None if `by_line` might differ.

        Arrow ignores line boundaries, so each line is first checked to hold one whole object.
        """
        kinds = [kind for *_, kind in self.keys]
        if None in kinds or pa.float64() in kinds[: self.ends] or not lines.is_utf8(block):
            return None
        block = block.replace(b"\r\n", b"\n")
        count = block.count(b"\n")
        is_by_line = (
            block[:1] == b"{" and block[-2:] == b"}\n" and block.count(b"}\n{") == count - 1
        )
        # Arrow would read -0 as 0, and it accepts Inf, which Python's decoder does not.
        if not is_by_line or b"\r" in block or re.search(rb"-0\b(?!\.)(?<=[:\s]-0)|Inf", block):
            return None
        # Lines that may be deeply nested are left to Python's decoder, which limits the depth.
        if block.count(b"[") + block.count(b"{") > count + _MOST_BRACKETS_FOR_ARROW and any(
            len(line) > _MOST_BRACKETS_FOR_ARROW for line in block.split(b"\n")
        ):
            return None
        schema = pa.schema({key: kind for _, key, kind in self.keys})
        try:
            table = pyarrow.json.read_json(
                pa.BufferReader(block),
                pyarrow.json.ReadOptions(use_threads=False, block_size=len(block) + 1),
                pyarrow.json.ParseOptions(schema, unexpected_field_behavior="ignore"),
            )
        except pa.ArrowInvalid:
            return None
        if len(table) != count or any(column.null_count for column in table.columns):
            return None
        columns = {role: table[key].combine_chunks() for role, key, _ in self.keys}
        ends = [end for end in [*columns.values()][: self.ends] if end.type != pa.int64()]
        if any(
            end.type != pa.string() or not pc.min(pc.binary_length(end)).as_py() for end in ends
        ):
            return None
        return columns


def plan_jsonl(_: FileSet, files: list[SourceFile], wanted: ReadRequest) -> ReadPlan:
    """Returns the plan for JSON Lines, with keys and types from the first file's first 100 lines.

    Raises InputError if those lines hold no object, or have lists or objects for ids.
    """
    first, plain = files[0], json.JSONDecoder()
    sampled = re.split(r"[\r\n]+", first.sample, maxsplit=100)[:100]
    objects = [found for line in sampled if (found := _object(line, plain))]
    if not objects:
        raise InputError(f"{first} is not JSON Lines. Write one object a line, with no array.")
    own = list(dict.fromkeys(key for found in objects for key in found))
    folders = list(dict.fromkeys(key for file in files for key in file.partition if key not in own))
    names = [*own, *folders]
    columns = choose_by_name(own, wanted, str(first), folders)
    keys = {role: names[position] for role, position in columns.by_role(wanted).items()}
    seen = {role: {type(found.get(key)) for found in objects} for role, key in keys.items()}
    id_kinds = set().union(*(seen[end] for end in wanted.ends))
    if id_kinds & {dict, list}:
        raise InputError(f"{first} has lists or objects for ids. Write one link a line.")

    origins = []
    for file in files:
        constants = {
            role: file.partition[key]
            for role, key in keys.items()
            if key in folders and key in file.partition
        }
        inside = [role for role in keys if role not in constants]
        fields = tuple((role, keys[role], _arrow_type(seen[role])) for role in inside)
        splitter = JsonSplitter(
            fields or (("unused", own[0], None),),
            len({*inside} & {*wanted.ends}),
            keeps_lists=bool(columns.attributes),
        )
        origins.append((file, LineFormat(str(file), splitter, constants)))
        file.forget_sample()
    has_text = [str in seen[end] for end in wanted.ends]
    return ReadPlan(
        LineScan(origins),
        f"JSON Lines, {columns.describe(names)}",
        header=columns.header(names),
        traits=traits({Trait.UNUSED_WEIGHTS: columns.ignores_weights}),
        text_ends=tuple(end for end, is_text in zip(wanted.ends, has_text, strict=True) if is_text),
    )


def _arrow_type(kinds: set[type]) -> pa.DataType | None:
    """Returns the Arrow type for values of these Python types, or None if no one type fits."""
    kinds = {float} if kinds == {int, float} else kinds
    return _ARROW_TYPES.get(next(iter(kinds))) if len(kinds) == 1 else None


def _object(line: str, decoder: json.JSONDecoder) -> dict[str, Any] | None:
    """Returns the JSON object that a line holds, or None if it holds anything else."""
    try:
        found = decoder.decode(line)
    except (ValueError, RecursionError):
        return None
    return found if isinstance(found, dict) else None
