"""Breaks a score of `sequence` down by the source's recent items."""

from typing import Any

import numpy as np
import pyarrow as pa

from pe_spark._graph.csr_building import build_csr
from pe_spark._graph.ids import UNKNOWN
from pe_spark._graph.links import Links
from pe_spark._kernel.explaining import FEATURE_SCHEMA, numbers_of
from pe_spark._kernel.sequence.scorer import SequenceScorer
from pe_spark._kernel.sequence.table import Sequences


def sequence_explanation(a: Any, b: Any, links: Links, sequences: Sequences) -> pa.Table:
    """Returns a row of `FEATURE_SCHEMA` for each item of `a` that leads to `b`, largest first."""
    (csr, degrees), ends = build_csr(links, hubs=0), np.array(numbers_of(links.ids, a, b))
    scorer = SequenceScorer(sequences, csr, csr.places())
    [items], [values] = scorer.reasons(ends[:1], ends[1:], int(degrees.values[-1]))
    rows = []
    for item, value in zip(items[items != UNKNOWN], values, strict=False):
        name = links.ids.value(item)
        figures = dict.fromkeys(("value", "contribution", "pair_value", "pair_contribution"), value)
        meaning = f"others had it close to {name}"
        rows.append({"kind": "feature", "feature": str(name), "meaning": meaning, **figures})
    return pa.Table.from_pylist(rows, FEATURE_SCHEMA)
