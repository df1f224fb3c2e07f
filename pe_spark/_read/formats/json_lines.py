"""Parses JSON Lines, which has one object on each line."""

import json
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.json

from pe_spark._base.errors import InputError
from pe_spark._read.checks.tally import Mark, RowTally
from pe_spark._read.checks.texts import composed, joined_bytes, matching
from pe_spark._read.content import SourceFile
from pe_spark._read.formats.columnar import partition_type
from pe_spark._read.formats.network import to_arrow_or_text
from pe_spark._read.sources import FileSet
from pe_spark._read.table import SAMPLE_ROWS, Table
from pe_spark._read.text.lines import LineFormat, LineScan, without
from pe_spark._read.wanted import ReadRequest


@dataclass(frozen=True)
class JsonParser:
    """The `Parser` of lines that each hold a JSON object."""

    schema: pa.Schema
    """The keys, with the types that they have in the sample."""

    def parse(
        self, lines: pa.Array, fields: Sequence[int], file: str, tally: RowTally
    ) -> dict[int, pa.Array]:
        """Returns the values of these keys, by number. Raises if one has another type."""
        is_object = matching(lines, r"(?s)[\s\x{feff}]*\{.*\}\s*")
        if not is_object.all():
            lines = lines.filter(is_object | ~matching(lines, r"\s*"))
            is_other = ~matching(lines, r"(?s)[\s\x{feff}]*\{.*\}\s*")
            lines = without(lines, is_other, Mark.NOT_AN_OBJECT, file, tally)
        schema, data = pa.schema(map(self.schema.field, fields)), joined_bytes(lines)
        try:
            table = (
                schema.empty_table()
                if not len(lines)
                else pyarrow.json.read_json(
                    pa.BufferReader(pa.py_buffer(data)),
                    pyarrow.json.ReadOptions(use_threads=False, block_size=len(data) + 1),
                    pyarrow.json.ParseOptions(
                        explicit_schema=schema, unexpected_field_behavior="ignore"
                    ),
                )
            )
        except pa.ArrowInvalid as error:
            cause = str(error).partition(" in row ")[0].rstrip(".")
            raise InputError(
                f"{file} cannot be read: {cause}. Write one object a line, and give each key one "
                "type in all lines: all ids as text, if some are."
            ) from None
        columns = (column.combine_chunks() for column in table.columns)
        return {
            number: composed(own) if own.type == pa.string() else own
            for number, own in zip(fields, columns, strict=True)
        }


def parse_jsonl(source: FileSet, files: list[SourceFile], wanted: ReadRequest) -> Table:
    """Returns the table in JSON Lines, with the keys and types of the first file's first lines."""
    lines = files[0].sample.split("\n", SAMPLE_ROWS)[:SAMPLE_ROWS]
    objects = [found for found in map(_loaded, lines) if isinstance(found, dict)]
    if not objects:
        raise InputError(f"{files[0]} is not JSON Lines. Write one object a line, with no array.")
    keys = (key.encode(errors="replace").decode() for found in objects for key in found)
    own = [*dict.fromkeys(keys)]
    sample = [to_arrow_or_text([found.get(key) for found in objects]) for key in own]
    # A column of whole numbers may have fractions further down. As ids, whole floats count too.
    sample = [_widened(values) for values in sample]
    parser = JsonParser(pa.schema(zip(own, (values.type for values in sample), strict=True)))
    folders = [*dict.fromkeys(key for file in files for key in file.partition if key not in own)]
    names, fields = [*own, *folders], {number: number for number in range(len(own))}

    def line_format(file: SourceFile) -> LineFormat:
        constants = {at: file.partition.get(name) for at, name in enumerate(names)}
        return LineFormat(str(file), parser, fields, constants)

    types = [[values.type] for values in sample]
    for key in folders:
        sample.append(pa.array([files[0].partition.get(key)] * len(objects), pa.string()))
        types.append([partition_type({file.partition.get(key) for file in files})])
    scan = LineScan([(file, line_format(file)) for file in files])
    return Table(str(source), "JSON Lines", names, sample, scan, types=types, folders=len(folders))


def _widened(values: pa.Array) -> pa.Array:
    """Returns a sampled column in the type to read all of it in."""
    if pa.types.is_null(values.type):
        return values.cast(pa.float64())
    is_small = pa.types.is_integer(values.type) and pc.max(pc.abs(values)).as_py() < 2**32
    return values.cast(pa.float64()) if is_small else values


def _loaded(line: str) -> Any:
    """Returns the value that a line holds, or None if it is no JSON."""
    try:
        return json.loads(line)
    except (ValueError, RecursionError):
        return None
