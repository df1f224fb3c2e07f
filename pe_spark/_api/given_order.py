"""Puts the scores of given pairs into the order in which the pairs were given."""

from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from pe_spark._embedded.reading import batches_of
from pe_spark._graph.ids import as_type
from pe_spark._read.facts import Facts
from pe_spark._read.formats.objects import columns_and_levels
from pe_spark._read.rows import Rows
from pe_spark._search.request import PAIR


def given_pairs(rows: Rows, scores: pa.Schema) -> pa.Table:
    """Returns `src`, `dst` and any `type` in the order given, typed as in the scores."""
    given = pa.Table.from_batches(batches_of(rows), rows.conversion.schema)
    names = [*PAIR, *["type"] * rows.has_types]
    return pa.table({name: as_type(given[name], scores.field(name).type) for name in names})


def in_given_order(scores: pa.Table, rows: Rows) -> pa.Table:
    """Returns the scores, of which there is one for each of `rows`, in the order of those."""
    given = given_pairs(rows, scores.schema)
    by_pair = [(name, "ascending") for name in given.column_names]
    # Both tables hold the same pairs, so they line up when sorted.
    positions = np.empty(len(given), np.int64)
    positions[pc.sort_indices(given, by_pair).to_numpy()] = pc.sort_indices(scores, by_pair)
    return scores.take(positions)


def index_of(pairs: Any, facts: Facts) -> pd.Index:
    """Returns the index for the scores of these pairs: their own in pandas, less any bad rows."""
    if not isinstance(pairs, pd.DataFrame | pd.Series | pd.Index):
        return pd.RangeIndex(facts.count)
    index = pairs if isinstance(pairs, pd.Index) else pairs.index
    if not facts.skipped:
        return index
    # A row of pairs is bad only if it lacks an end.
    if isinstance(pairs, pd.DataFrame) or all(facts.end_names):
        columns, levels = columns_and_levels(pairs)
        by_name = dict(reversed([*columns, *levels]))
        ends = [by_name[name or str(n)] for n, name in enumerate(facts.end_names)]
        pairs = zip(*ends, strict=True)
    return index[[not any(pd.isna(end) or end == "" for end in pair) for pair in pairs]]
