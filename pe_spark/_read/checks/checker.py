"""Checks and tallies rows in one pass.

Some choices depend on all rows, such as whether ids are integers and whether dates have the day
first. A checked batch therefore keeps each alternative, and `Conversion` picks one afterwards.
"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import reduce
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from pe_spark._base.arrays import Array
from pe_spark._read.checks import ids, measures, times
from pe_spark._read.checks.attributes import as_attribute, role_of
from pe_spark._read.checks.tally import Example, Mark, Observation, RowTally

MARKS, DAY_FIRST_TIME = "marks", "day_first_time"
"""The names of two optional columns of a checked batch. See `RowChecker.check`."""
MARKED_COLUMN = {
    Mark.BAD_WEIGHT: "weight",
    Mark.NO_TIME_MONTH_FIRST: "time",
    Mark.NO_TIME_DAY_FIRST: "time",
    Mark.LABEL_UNCLEAR: "label",
}
"""The marks for which a message may need an example row, each with the column at fault."""


def as_text(end: str) -> str:
    """Returns the name of the column that holds an end's ids as text, in a checked batch."""
    return f"{end}_text"


class Cells(NamedTuple):
    """A batch of unchecked rows from one file, as a format gives them."""

    columns: dict[str, pa.Array]
    """Shape (rows,) each, by role: the ends, and `time`, `weight` and `label` if they are read."""
    file: str


@dataclass(frozen=True)
class RowChecker:
    """Parses the ids, times, weights and labels in batches of rows, and tallies what it finds."""

    ends: tuple[str, ...]
    id_types: tuple[pa.DataType, ...] | None
    """The type of each end's ids, or None for ids from text, which may prove to be integers."""
    watched: tuple[tuple[str, ...], ...] = ()
    """Groups of ids. `RowTally.uses` counts the rows that have an id of each group."""
    thousands: str = ""
    """As in `ReadPlan`."""
    attribute_types: Sequence[pa.DataType] = ()

    def check_all(self, batches: Iterable[Cells], tally: RowTally) -> Iterator[pa.RecordBatch]:
        """Yields what `check` returns for each batch that has a row with all its ends."""
        for cells in batches:
            if (rows := self.check(cells, tally)) is not None:
                yield rows

    def check(self, cells: Cells, tally: RowTally) -> pa.RecordBatch | None:
        """Returns the rows that have all their ends, or None if none do, and updates `tally`.

        The batch has a column for each end, and any `weight`, `time` (month first) and attributes.
        Ids from text are integers under the end's name, text under `as_text(end)`, or both. `MARKS`
        holds each row's `Mark` bits, and is left out if all are 0. `DAY_FIRST_TIME` is left out
        where the order of day and month cannot matter.
        """
        columns = self._with_both_ends(cells, tally)
        size = len(columns[self.ends[0]])
        if not size:
            return None
        checked = self._read_ids(columns, tally)
        for number, kind in enumerate(self.attribute_types):
            checked[role_of(number)] = values = as_attribute(columns[role_of(number)], kind)
            tally.attribute_bytes += values.nbytes
        marks: list[Array] = []
        if "weight" in columns:
            checked["weight"], weight_marks = measures.read_weights(
                columns["weight"], self.thousands, tally
            )
            marks.append(weight_marks)
        if "time" in columns:
            checked["time"], day_first = times.read_times(columns["time"], tally)
            marks.append(np.where(np.isnan(checked["time"]), Mark.NO_TIME_MONTH_FIRST, 0))
            marks.append(np.where(np.isnan(day_first), Mark.NO_TIME_DAY_FIRST, 0))
            if day_first is not checked["time"]:
                checked[DAY_FIRST_TIME] = day_first
        if "label" in columns:
            marks.append(measures.label_marks(columns["label"]))
        if any(found.any() for found in marks):
            checked[MARKS] = reduce(np.bitwise_or, marks).astype(np.int8)
            self._count_marks(checked[MARKS], Cells(columns, cells.file), tally)
        else:
            tally.rows[0] += size
        return pa.RecordBatch.from_pydict(checked)

    def _with_both_ends(self, cells: Cells, tally: RowTally) -> dict[str, pa.Array]:
        """Returns the columns without the rows that lack an end, which are noted in `tally`."""
        columns = {role: _plain(values) for role, values in cells.columns.items()}
        ends = [columns[end] for end in self.ends]
        if not any(end.null_count for end in ends):
            return columns
        is_missing = reduce(pc.or_, (end.is_null() for end in ends))
        tally.note(
            Observation.MISSING_END, _example(ends, is_missing), cells.file, is_missing.true_count
        )
        return {role: values.filter(pc.invert(is_missing)) for role, values in columns.items()}

    def _read_ids(self, columns: dict[str, pa.Array], tally: RowTally) -> dict[str, pa.Array]:
        """Returns the id columns of the checked batch, and tallies spellings and watched ids."""
        checked = {}
        for position, end in enumerate(self.ends):
            if self.id_types:
                checked[end] = columns[end].cast(self.id_types[position])
            else:
                checked[end], checked[as_text(end)] = ids.read_spellings(columns[end], end, tally)
        checked = {name: values for name, values in checked.items() if values is not None}
        for values in checked.values() if self.id_types else ():
            if values.type == pa.string():
                tally.text_bytes += pc.sum(pc.binary_length(values)).as_py()
        ends = [checked.get(as_text(end), checked.get(end)) for end in self.ends]
        for watched in self.watched:
            uses = reduce(pc.or_, (ids.spelled_as(end, watched) for end in ends))
            tally.uses[watched] += uses.true_count
        return checked

    def _count_marks(self, marks: Array, cells: Cells, tally: RowTally) -> None:
        """Tallies the rows by their marks, with an example for each mark in `MARKED_COLUMN`."""
        tally.rows.update({found: int(n) for found, n in enumerate(np.bincount(marks)) if n})
        for mark, role in MARKED_COLUMN.items():
            if (is_marked := (marks & int(mark)) != 0).any():
                shown = [cells.columns[name] for name in (*self.ends, role)]
                tally.show(mark, Example(_example(shown, pa.array(is_marked))[:200], cells.file))


def _plain(values: pa.Array) -> pa.Array:
    """Returns the values in a type that Arrow can compute on, with any text as `string`."""
    if pa.types.is_dictionary(values.type):
        values = values.dictionary_decode()
    if pa.types.is_float16(values.type):
        halves = values.to_numpy(zero_copy_only=False)
        return pa.array(halves.astype(np.float64), mask=np.asarray(values.is_null()))
    if pa.types.is_decimal(values.type) and values.type.bit_width < 128:
        return values.cast(pa.decimal128(values.type.precision, values.type.scale))
    if ids.is_text(values.type) and values.type != pa.string():
        # Copy first: a slice keeps the whole array's offsets, which may not fit 32 bits.
        return pa.concat_arrays([values]).cast(pa.string())
    return values


def _example(columns: list[pa.Array], where: pa.Array) -> str:
    """Returns one of the rows that `where` selects, as text for a message.

    It is the smallest as text, so that the example does not depend on the order of the rows.
    """
    texts = []
    for values in columns:
        try:
            texts.append(values.filter(where).cast(pa.string()).fill_null("null"))
        except pa.ArrowException:
            texts.append(pa.scalar(str(values.type)))
    return str(pc.min(pc.binary_join_element_wise(*texts, ", ")).as_py())
