"""The one pass over all rows. It tallies them, and keeps every reading that may prove right."""

from dataclasses import dataclass
from functools import reduce
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from pe_spark._core.arrays import Array
from pe_spark._core.reading.rows import ids, measures, times
from pe_spark._core.reading.rows.tally import Example, Mark, RowTally, Sign

MARKS, DAY_FIRST_TIME = "marks", "day_first_time"
MARKED_COLUMN = {
    Mark.BAD_WEIGHT: "weight",
    Mark.NO_TIME_MONTH_FIRST: "time",
    Mark.NO_TIME_DAY_FIRST: "time",
    Mark.LABEL_UNCLEAR: "label",
}
"""The marks that a message may have to show, with the column at fault."""


def as_text(end: str) -> str:
    """The column that holds an end's spellings, beside the one with its numbers."""
    return f"{end}_text"


class Cells(NamedTuple):
    """Rows as a format gives them: the ends, and `time`, `weight` and `label` if they are read."""

    columns: dict[str, pa.Array]
    file: str


@dataclass(frozen=True)
class RowChecker:
    ends: tuple[str, ...]
    id_types: tuple[pa.DataType, ...] | None
    """None for text, whose ids are spellings: they are normalised, and may prove to be numbers."""
    watched: tuple[tuple[str, ...], ...] = ()

    def check(self, cells: Cells, tally: RowTally) -> pa.RecordBatch | None:
        """The rows that have their ends, if any do. A column that would say nothing is left out."""
        columns = self._with_both_ends(cells, tally)
        size = len(columns[self.ends[0]])
        if not size:
            return None
        checked = self._read_ids(columns, tally)
        marks: list[Array] = []
        if "weight" in columns:
            checked["weight"], weight_marks = measures.read_weights(columns["weight"], tally)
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
        columns = {role: _plain(values) for role, values in cells.columns.items()}
        ends = [columns[end] for end in self.ends]
        if not any(end.null_count for end in ends):
            return columns
        is_missing = reduce(pc.or_, (end.is_null() for end in ends))
        tally.note(Sign.MISSING_END, _least(ends, is_missing), cells.file, is_missing.true_count)
        return {role: values.filter(pc.invert(is_missing)) for role, values in columns.items()}

    def _read_ids(self, columns: dict[str, pa.Array], tally: RowTally) -> dict[str, pa.Array]:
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
        tally.rows.update({found: int(n) for found, n in enumerate(np.bincount(marks)) if n})
        for mark, role in MARKED_COLUMN.items():
            if (is_marked := (marks & int(mark)) != 0).any():
                shown = [cells.columns[name] for name in (*self.ends, role)]
                tally.show(mark, Example(_least(shown, pa.array(is_marked))[:200], cells.file))


def _plain(values: pa.Array) -> pa.Array:
    if pa.types.is_dictionary(values.type):
        values = values.dictionary_decode()
    if ids.is_text(values.type) and values.type != pa.string():
        # A slice of a long array keeps offsets that would not fit, until it is copied.
        return pa.concat_arrays([values]).cast(pa.string())
    return values


def _least(columns: list[pa.Array], where: pa.Array) -> str:
    """One of some rows, the same whatever their order."""
    texts = []
    for values in columns:
        try:
            texts.append(values.filter(where).cast(pa.string()).fill_null("null"))
        except pa.ArrowException:
            texts.append(pa.scalar(str(values.type)))
    return str(pc.min(pc.binary_join_element_wise(*texts, ", ")).as_py())
