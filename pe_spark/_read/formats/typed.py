"""Shared code for inputs with typed columns: Parquet, ORC, Delta, DataFrames and tables."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import NamedTuple

import pyarrow as pa

from pe_spark._base.errors import InputError
from pe_spark._read.checks.attributes import attribute_type, role_of
from pe_spark._read.checks.checker import Cells
from pe_spark._read.checks.ids import common_type, id_type
from pe_spark._read.columns import Columns, choose_by_name
from pe_spark._read.plan import BATCH_ROWS, ReadPlan, Scan, Trait, cells_of, traits
from pe_spark._read.wanted import ReadRequest


class ChosenColumns(NamedTuple):
    """The columns of a typed input, and which of them plays each role (src, dst, time...)."""

    names: Sequence[str]
    """The names of all columns: the input's own, then those of partition folders."""
    columns: Columns
    wanted: ReadRequest
    source: str
    """The input's name, for messages."""

    @property
    def positions(self) -> dict[str, int]:
        """By role, the column's position in `names`."""
        return self.columns.by_role(self.wanted)

    @property
    def roles(self) -> dict[str, str]:
        """The name of the column that plays each role."""
        return {role: self.names[position] for role, position in self.positions.items()}

    def plan(
        self, scan: Scan, form: str, types: Callable[[str], Iterable[pa.DataType]]
    ) -> ReadPlan:
        """Returns the plan that reads these columns with `scan`. `form` is the format's name.

        `types` takes a role, and returns the types that it has in the input's parts.
        Raises InputError if one of them cannot be that of an id, or of an attribute.
        """
        id_types = tuple(
            common_type(id_type(kind, self.roles[end], self.source) for kind in types(end))
            for end in self.wanted.ends
        )
        attribute_types = []
        for role in map(role_of, range(len(self.columns.attributes))):
            stored = [kind for kind in types(role) if not pa.types.is_null(kind)] or [pa.string()]
            found = {attribute_type(kind, self.roles[role], self.source) for kind in stored}
            if len(found) > 1:
                raise InputError(
                    f"{self.source}: column {self.roles[role]!r} differs between files."
                )
            attribute_types.append(found.pop())
        return ReadPlan(
            scan,
            f"{form}, {self.columns.describe(self.names)}",
            id_types,
            self.columns.header(self.names),
            traits=traits({Trait.UNUSED_WEIGHTS: self.columns.ignores_weights}),
            attribute_types=tuple(attribute_types),
        )


def choose(
    own: Sequence[str], wanted: ReadRequest, source: str, folders: Sequence[str] = ()
) -> ChosenColumns:
    """Returns the columns to read, chosen by name among `own` and the partition `folders`.

    Raises InputError if the names do not settle the choice.
    """
    return ChosenColumns(
        [*own, *folders], choose_by_name(own, wanted, source, folders), wanted, source
    )


def in_larger_batches(batches: Iterable[tuple[pa.RecordBatch, str]]) -> Iterator[Cells]:
    """Yields the rows of (batch, file name) pairs, combining small batches to check them faster.

    A batch with nulls is never combined, so that a bad row can be traced to its file. The rows keep
    their order.
    """
    small: list[pa.RecordBatch] = []
    size, file = 0, ""
    for batch, file in batches:
        if len(batch) > BATCH_ROWS // 16 or any(column.null_count for column in batch.columns):
            yield from _joined(small, file)
            small, size = [], 0
            yield from cells_of(batch, file)
            continue
        if small and (size > 1 << 22 or small[0].schema != batch.schema):
            yield from _joined(small, file)
            small, size = [], 0
        small.append(batch)
        size += batch.nbytes
    yield from _joined(small, file)


def _joined(batches: list[pa.RecordBatch], file: str) -> Iterator[Cells]:
    """Yields the rows of batches of one schema, concatenated and attributed to `file`."""
    for batch in pa.Table.from_batches(batches).combine_chunks().to_batches() if batches else ():
        yield from cells_of(batch, file)
