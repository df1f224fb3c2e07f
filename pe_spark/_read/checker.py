"""Checks and tallies rows in one pass, in the same way on both runners.

Some choices depend on all rows, such as whether ids are integers and whether dates have the day
first. A checked batch therefore keeps each alternative, and a `Conversion` picks one afterwards.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import reduce

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from pe_spark._base.arrays import Array, Flags
from pe_spark._base.csv_text import FORMULA_START
from pe_spark._read.checks import ids
from pe_spark._read.checks.attributes import as_attribute, role_of
from pe_spark._read.checks.comparing import truth_of
from pe_spark._read.checks.numbers import numbers
from pe_spark._read.checks.tally import MOST_VALUES, NO_TIME, Example, Mark, RowTally
from pe_spark._read.checks.texts import (
    as_texts,
    composed,
    each_distinct,
    flags,
    is_text,
    plain_array,
    present,
)
from pe_spark._read.checks.times import joined_time, read_times
from pe_spark._read.conversion import MARKS, text_column, time_column
from pe_spark._read.roles import Roles
from pe_spark._read.table import Cells, Chunk
from pe_spark._tasks.threads import map_on_threads

Columns = dict[int, pa.Array]

_ESCAPED = f"^'({FORMULA_START[1:]})"


@dataclass(frozen=True)
class RowChecker:
    """Parses the columns that have a role, and marks the rows that may be no links."""

    ends: tuple[str, ...]
    roles: Roles

    def check_all(
        self, chunks: Iterable[Chunk], tally: RowTally, threads: int = 1
    ) -> Iterator[pa.RecordBatch]:
        """Yields the checked rows in their order, and adds what they show to `tally`."""

        def checked(chunk: Chunk) -> tuple[pa.RecordBatch, RowTally]:
            own = RowTally()
            return self.check(chunk(own), own), own

        for rows, own in map_on_threads(checked, chunks, threads):
            tally.add(own)
            if len(rows):
                yield rows

    def check(self, cells: Cells, tally: RowTally) -> pa.RecordBatch:
        """Returns the rows that --keep allows, and updates `tally`.

        Ids from text are integers under the end's name, text under its `text_column`, or both.
        Each order of dates that gives other times than the first has its `time_column`. `MARKS`
        has each row's `Mark` bits, and is left out if all are 0.
        """
        roles = self.roles
        columns = {position: plain_array(values) for position, values in cells.columns.items()}
        columns, marks = self._selected(columns, tally)
        if not len(marks):
            return pa.record_batch({})
        checked = self._read_ids(columns, marks, cells.file, tally)
        for number, (position, kind) in enumerate(roles.attributes.items()):
            checked[role_of(number)] = values = as_attribute(columns[position], kind)
            tally.text_bytes += values.nbytes
        if roles.time:
            times = read_times(joined_time(*(columns[at] for at in roles.time)), tally)
            checked["time"] = first = next(iter(times.values()))
            for order, own in times.items():
                _mark(marks, np.isnan(own), NO_TIME[order])
                checked |= {} if own is first else {time_column(order): own}
        if roles.weight is not None:
            checked["weight"] = numbers(columns[roles.weight], roles.decimal_marks[roles.weight])
            is_link = marks & Mark.DISLIKE.value == 0
            is_fit = np.isfinite(checked["weight"]) & (checked["weight"] >= 0)
            _mark(marks, is_link & ~is_fit, Mark.BAD_WEIGHT)
        if roles.link_type is not None:
            checked["type"] = composed(present(self._unescaped(as_texts(columns[roles.link_type]))))
            _mark(marks, flags(checked["type"].is_null()), Mark.MISSING_TYPE)
        if roles.label is not None:
            truths = each_distinct(as_texts(columns[roles.label]), truth_of, pa.float64())
            _mark(marks, ~flags(pc.equal(truths, 1)), Mark.UNLABELLED)
        self._count(marks, Cells(columns, cells.file), tally)
        return pa.record_batch(checked | ({MARKS: marks} if marks.any() else {}))

    def _selected(self, columns: Columns, tally: RowTally) -> tuple[Columns, Array]:
        """Returns the rows that --keep allows, and their marks for dislikes and bad comparisons.

        A dislike need not meet --keep in the column that makes it a dislike.
        """
        roles, size = self.roles, len(columns[self.roles.ends[0]])
        marks, is_kept = np.zeros(size, np.uint16), np.ones(size, bool)
        for position in roles.counted:
            counts = pc.value_counts(columns[position])[:MOST_VALUES]
            texts = as_texts(counts.field("values")).fill_null("").to_pylist()
            for text, count in zip(texts, counts.field("counts").to_pylist(), strict=True):
                tally.count_values(position, {text: count})

        dislikes = {at: numbers(columns[at], roles.decimal_marks[at]) < 0 for at in roles.signs}
        for own in roles.dislike:
            meets, is_bad = own.apply(columns[own.position])
            dislikes[own.position] = meets | dislikes.get(own.position, False)
            _mark(marks, is_bad, Mark.NOT_COMPARABLE)
        for own in roles.keep:
            meets, is_bad = own.apply(columns[own.position])
            is_kept &= meets | is_bad | dislikes.get(own.position, False)
            _mark(marks, is_bad, Mark.NOT_COMPARABLE)
        if dislikes:
            _mark(marks, reduce(np.logical_or, dislikes.values()), Mark.DISLIKE)
        if is_kept.all():
            return columns, marks
        tally.note(Mark.NOT_KEPT, int(np.count_nonzero(~is_kept)))
        return {at: values.filter(is_kept) for at, values in columns.items()}, marks[is_kept]

    def _read_ids(
        self, columns: Columns, marks: Array, file: str, tally: RowTally
    ) -> dict[str, pa.Array]:
        """Returns the id columns of the checked batch, and marks the rows with bad ids."""
        checked = {}
        for number, (end, position) in enumerate(zip(self.ends, self.roles.ends, strict=True)):
            values = self._unescaped(columns[position])
            if self.roles.id_types:
                values = checked[end] = ids.stored_ids(values, self.roles.id_types[number], file)
                tally.text_bytes += values.nbytes if values.type == pa.string() else 0
            else:
                found = ids.spelled_ids(values, number % 2, tally)
                checked |= {end: found.integers, text_column(end): found.texts}
                marks |= found.marks
            if values.null_count:
                _mark(marks, flags(values.is_null()), Mark.MISSING_END)
        return {name: ids.narrowed(own) for name, own in checked.items() if own is not None}

    def _unescaped(self, values: pa.Array) -> pa.Array:
        """Returns the values without the apostrophes that our own CSV puts before formulas."""
        if not (self.roles.has_escaped_ids and is_text(values.type)):
            return values
        return pc.replace_substring_regex(values, _ESCAPED, r"\1", max_replacements=1)

    def _count(self, marks: Array, cells: Cells, tally: RowTally) -> None:
        """Tallies the rows by their marks, with the first row that has each."""
        if not marks.any():
            tally.rows[0] += len(marks)
            return
        counts = np.bincount(marks)
        tally.rows.update({int(found): int(counts[found]) for found in np.flatnonzero(counts)})
        shown = [
            cells.columns[at] for at in sorted(cells.columns) if at not in self.roles.attributes
        ]
        for mark in Mark(int(np.bitwise_or.reduce(marks))):
            row = int(np.argmax(marks & mark.value))
            content = ", ".join(
                as_texts(values[row : row + 1])[0].as_py() or "" for values in shown
            )
            tally.examples.setdefault(mark, Example(content[:200], cells.file))


def _mark(marks: Array, where: Flags, mark: Mark) -> None:
    marks[where] |= mark.value
