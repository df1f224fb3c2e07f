"""How sifted rows get their last form. It is data, so that Spark can apply it without Python."""

from collections.abc import Iterator
from dataclasses import dataclass

import pyarrow as pa
import pyarrow.compute as pc

from pe_spark._core.reading.rows.checker import DAY_FIRST_TIME, MARKS, as_text


@dataclass(frozen=True)
class End:
    name: str
    type: pa.DataType
    keeps_spelling: bool = False
    prefix: str = ""


@dataclass(frozen=True)
class Conversion:
    ends: tuple[End, ...]
    measures: tuple[str, ...]
    """`time` and `weight`, if they are wanted."""
    dropped: int
    """The marks that cost a row its place."""
    day_first: bool
    mirrored: bool
    """Each link gives an arc either way."""

    def apply(self, checked: pa.RecordBatch) -> Iterator[pa.RecordBatch]:
        if MARKS in checked.schema.names:
            checked = checked.filter(pc.equal(pc.bit_wise_and(checked[MARKS], self.dropped), 0))
        present = dict(zip(checked.schema.names, checked.columns, strict=True))
        if self.day_first and DAY_FIRST_TIME in present:
            present["time"] = present[DAY_FIRST_TIME]
        ends = [_ids(end, present) for end in self.ends]
        measures = [present[name] for name in self.measures]
        names = [*(end.name for end in self.ends), *self.measures]
        yield pa.RecordBatch.from_arrays([*ends, *measures], names)
        if self.mirrored:
            yield pa.RecordBatch.from_arrays([*reversed(ends), *measures], names)


def _ids(end: End, present: dict[str, pa.Array]) -> pa.Array:
    is_spelled = end.keeps_spelling and as_text(end.name) in present
    ids = present[as_text(end.name) if is_spelled else end.name].cast(end.type)
    return pc.binary_join_element_wise(end.prefix, ids, "") if end.prefix else ids
