"""Reads Parquet and ORC. The files' schemas may differ, and only the wanted columns are read."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import IO, Any, NamedTuple

import pyarrow as pa

from pe_spark._base.errors import InputError
from pe_spark._read.checks.checker import Cells
from pe_spark._read.checks.tally import RowTally
from pe_spark._read.content import SourceFile, ahead_if_remote
from pe_spark._read.formats.typed import choose, in_larger_batches
from pe_spark._read.plan import BATCH_ROWS, ReadPlan
from pe_spark._read.sources import FileSet
from pe_spark._read.wanted import ReadRequest


class RowGroups(NamedTuple):
    """Some of a Parquet file's row groups."""

    numbers: list[int]
    rows_in_file: int
    """How many rows the whole file had when they were chosen."""


class ColumnarFile(NamedTuple):
    """One Parquet or ORC file, and where it gets the column for each role (src, dst, time...)."""

    file: SourceFile
    stored: Mapping[str, pa.Field]
    """By role, the columns that the file itself holds."""
    constants: Mapping[str, str | None]
    """For each other role, the value of its partition folder, or None if the file has no value."""
    row_groups: RowGroups | None = None
    """The part of the file to read, if not all of it."""


@dataclass(frozen=True)
class ColumnarScan:
    """The scan of a set of Parquet or ORC files."""

    format: str
    """Either "parquet" or "orc"."""
    parts: list[ColumnarFile]
    constant_types: Mapping[str, pa.DataType]
    """By role, the type of the values in the parts' `constants`."""

    def cells(self, tally: RowTally) -> Iterator[Cells]:
        """Yields the rows of all files, with small batches combined."""
        batches = ((batch, str(part.file)) for part in self.parts for batch in self._batches(part))
        return in_larger_batches(batches)

    def _batches(self, part: ColumnarFile) -> Iterator[pa.RecordBatch]:
        """Yields the rows of one file, in columns that are named for their roles."""
        with part.file.seekable() as stream:
            opened = open_columnar(self.format, stream)
            # Even a file with none of the columns has rows, which are bad and must be counted.
            names = [*dict.fromkeys(field.name for field in part.stored.values())]
            names = names or _schema(opened).names[:1]
            if self.format == "parquet":
                groups = _chosen_groups(part, opened)
                batches = opened.iter_batches(BATCH_ROWS, groups, names, use_threads=False)
            else:
                batches = (opened.read_stripe(n, names) for n in range(opened.nstripes))
            for batch in batches:
                columns = {role: batch[field.name] for role, field in part.stored.items()}
                for role, value in part.constants.items():
                    kind = self.constant_types[role]
                    constant = pa.scalar(
                        int(value) if value and kind == pa.int64() else value, kind
                    )
                    columns[role] = pa.repeat(constant, len(batch))
                yield pa.RecordBatch.from_pydict(columns)


def _chosen_groups(part: ColumnarFile, opened: Any) -> list[int] | None:
    """Returns the row groups to read, or None for all. Raises InputError if the file changed."""
    if part.row_groups is None:
        return None
    if opened.metadata.num_rows != part.row_groups.rows_in_file:
        raise InputError(f"{part.file} changed while it was read. Run again when it is whole.")
    return part.row_groups.numbers


def plan_parquet(source: FileSet, files: list[SourceFile], wanted: ReadRequest) -> ReadPlan:
    """Returns the plan for Parquet files, having read the schema of each."""
    return _plan("parquet", source, files, wanted)


def plan_orc(source: FileSet, files: list[SourceFile], wanted: ReadRequest) -> ReadPlan:
    """Returns the plan for ORC files, having read the schema of each."""
    return _plan("orc", source, files, wanted)


def _plan(form: str, source: FileSet, files: list[SourceFile], wanted: ReadRequest) -> ReadPlan:
    """Returns a plan whose columns are chosen among those of all files and partition folders."""
    schemas = _schemas(form, files)
    own = list(dict.fromkeys(name for schema in schemas for name in schema))
    folders = list(dict.fromkeys(key for file in files for key in file.partition if key not in own))
    if source.location.is_folder():
        own, folders = [*own, *folders], []  # A whole table's partition columns are like any other.
    if wanted.attributes is not None and form == "parquet":
        wanted = replace(wanted, id_names=(*wanted.id_names, *_pandas_index(files[0])))
    choice = choose(own, wanted, str(source), folders)
    roles = choice.roles
    parts = []
    for file, schema in zip(files, schemas, strict=True):
        stored = {role: schema[name] for role, name in roles.items() if name in schema}
        constants = {role: file.partition.get(roles[role]) for role in roles if role not in stored}
        parts.append(ColumnarFile(file, stored, constants))
    constant_types = {
        role: _type_of({part.constants.get(role) for part in parts}) for role in roles
    }

    def types(role: str) -> list[pa.DataType]:
        stored = (part.stored[role].type for part in parts if role in part.stored)
        return [*dict.fromkeys(stored), constant_types[role]]

    label = "Parquet" if form == "parquet" else "ORC"
    return choice.plan(ColumnarScan(form, parts, constant_types), label, types)


def _pandas_index(file: SourceFile) -> list[str]:
    """Returns the name of the index of the pandas DataFrame that a Parquet file holds, if any."""
    with file.seekable() as stream:
        about = _schema(open_columnar("parquet", stream)).pandas_metadata or {}
    levels = about.get("index_columns", ())
    return [name for name in levels if isinstance(name, str) and not name.startswith("__")]


def _schemas(form: str, files: list[SourceFile]) -> list[dict[str, pa.Field]]:
    """Returns each file's fields by name, in the order of `files`.

    Names that differ only in case between files get the first spelling that was met. Raises
    InputError if a file has the same name twice.
    """
    distinct: dict[pa.Schema, dict[str, pa.Field]] = {}
    spellings: dict[str, str] = {}

    def read(file: SourceFile) -> pa.Schema:
        with file.seekable() as stream:
            schema = _schema(open_columnar(form, stream)).remove_metadata()
        file.forget_sample()
        return schema

    def by_name(file: SourceFile, schema: pa.Schema) -> dict[str, pa.Field]:
        if schema not in distinct:
            if len({*schema.names}) < len(schema):
                raise InputError(f"{file} has two columns of the same name. Rename one.")
            # Spark takes src in one file and SRC in another for one column.
            has_case_clash = len({name.lower() for name in schema.names}) < len(schema)
            distinct[schema] = {
                f.name if has_case_clash else spellings.setdefault(f.name.lower(), f.name): f
                for f in schema
            }
        return distinct[schema]

    return list(map(by_name, files, ahead_if_remote(read, files)))


def _type_of(values: set[str | None]) -> pa.DataType:
    """Returns the type of a partition column with these values: int64, string, or null if none.

    They are integers only if each is in canonical form, so that 007 does not become 7.
    """
    given = [value for value in values if value is not None]
    if not given:
        return pa.null()
    are_integers = all(re.fullmatch(r"0|-?[1-9][0-9]{0,18}", value) for value in given)
    return pa.int64() if are_integers and all(abs(int(v)) < 2**63 for v in given) else pa.string()


def open_columnar(form: str, stream: IO[bytes]) -> Any:
    """Returns Arrow's reader for a stream in the format "parquet" or "orc"."""
    if form == "orc":
        from pyarrow import orc

        return orc.ORCFile(stream)
    from pyarrow import parquet

    # Without a buffer, a row group of any size would be read in one piece.
    return parquet.ParquetFile(
        stream, buffer_size=1 << 20, pre_buffer=False, coerce_int96_timestamp_unit="us"
    )


def _schema(opened: Any) -> pa.Schema:
    return opened.schema_arrow if hasattr(opened, "schema_arrow") else opened.schema
