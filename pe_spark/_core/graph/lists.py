"""Users' lists of nodes and of pairs, set against a graph's ids."""

import logging
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from pe_spark._core.arrays import Ints
from pe_spark._core.errors import InputError
from pe_spark._core.graph.ids import LEFT, RIGHT, UNKNOWN, Ids, as_type

log = logging.getLogger(__name__)

_PAIR = ("src", "dst")


class Matches(NamedTuple):
    """Of the distinct ids in a list."""

    total: int
    unknown: int
    example: Any
    """The least unknown id."""

    def report(self, name: str, needs_any: bool = False) -> None:
        if needs_any and self.unknown == self.total:
            such = f", such as {self.example!r}" if self.total else ""
            raise InputError(
                f"{name} lists {self.total:,} nodes{such}, and none of them is in the graph."
            )
        if self.unknown:
            log.warning(
                f"{name}: {self.unknown:,} of {self.total:,} nodes are not in the graph, "
                f"such as {self.example!r}."
            )


class Listed(NamedTuple):
    numbers: tuple[Ints, ...]
    """For each column, with `UNKNOWN` for an id outside the graph."""
    given: pa.Table
    """The ids, in the graph's type where every one of them fits it."""
    matches: Matches


def table_of(batches: Iterable[pa.RecordBatch], types: Sequence[pa.DataType]) -> pa.Table:
    schema = pa.schema(zip(_PAIR if len(types) == 2 else ["id"], types, strict=True))
    return pa.Table.from_batches([b.select(schema.names).cast(schema) for b in batches], schema)


def match(table: pa.Table, ids: Ids, sides: Sequence[int]) -> Listed:
    """`sides` says on which side the ids of each column are."""
    numbers = tuple(ids.numbers(side, table[n]) for n, side in enumerate(sides))
    strangers = [table[n].filter(found == UNKNOWN) for n, found in enumerate(numbers)]
    if len(ids.sides) == 1:
        strangers = [pa.chunked_array([c for s in strangers for c in s.chunks], table[0].type)]
    distinct = [pc.unique(column) for column in strangers]
    is_listed = np.zeros(ids.nodes + 1, bool)
    for found in numbers:
        is_listed[found] = True
    unknown = sum(map(len, distinct))
    example = next((pc.min(column).as_py() for column in distinct if len(column)), None)
    matches = Matches(int(is_listed[:UNKNOWN].sum()) + unknown, unknown, example)
    return Listed(
        numbers, common_types(table, ids, False)[0] if len(sides) == 2 else table, matches
    )


def common_types(
    pairs: pa.Table, ids: Ids, or_text: bool = True
) -> tuple[pa.Table, tuple[pa.DataType, ...]]:
    """The pairs in the graph's types. Where an id does not fit, as text or else as they are."""
    columns = [as_type(pairs[side], ids.types[side]) for side in (LEFT, RIGHT)]
    misfits = [column.null_count > 0 for column in columns]
    for side in (LEFT, RIGHT):
        if misfits[side] or (len(ids.sides) == 1 and any(misfits)):
            columns[side] = pairs[side].cast(pa.string()) if or_text else pairs[side]
    return pa.table(columns, names=_PAIR), tuple(column.type for column in columns)


def distinct_pairs(pairs: pa.Table, unordered: bool) -> pa.Table:
    if unordered:
        turned = pc.greater(pairs["src"], pairs["dst"])
        ends = (pc.if_else(turned, pairs[1 - side], pairs[side]) for side in (LEFT, RIGHT))
        pairs = pa.table([*ends], names=_PAIR)
    return pairs.group_by(_PAIR, use_threads=False).aggregate([]).select(_PAIR)
