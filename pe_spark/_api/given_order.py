"""Puts the scores of given pairs into the order in which the pairs were given."""

from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from pe_spark._embedded.reading import EmbeddedRows
from pe_spark._graph.ids import as_type
from pe_spark._read.facts import Facts
from pe_spark._read.formats.pandas_columns import columns_and_levels
from pe_spark._search.request import PAIR


def given_pairs(rows: EmbeddedRows, scores: pa.Schema) -> pa.Table:
    """Returns `src` and `dst` in the order given, in the types that they have in the scores."""
    given = pa.Table.from_batches(rows.batches(), rows.schema)
    return pa.table({end: as_type(given[end], scores.field(end).type) for end in PAIR})


def in_given_order(scores: pa.Table, rows: EmbeddedRows) -> pa.Table:
    """Returns the scores, of which there is one for each of `rows`, in the order of those."""
    given, by_pair = given_pairs(rows, scores.schema), [(end, "ascending") for end in PAIR]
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
    if facts.end_names:
        columns, levels = columns_and_levels(pairs)
        by_name = dict(reversed([*columns, *levels]))
        is_missing = np.any([pd.isna(by_name[name]) for name in facts.end_names], axis=0)
    else:
        is_missing = np.array([any(map(pd.isna, pair)) for pair in pairs])
    return index[~is_missing]
