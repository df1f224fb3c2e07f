"""Breaks a pair's two learned scores down into the contribution of each feature."""

from typing import Any

import numpy as np
import pyarrow as pa

from pe_spark._core.explaining import numbers_of
from pe_spark._core.graph.csr_building import build_csr
from pe_spark._core.graph.links import Links
from pe_spark._core.held import InProcess, value_here
from pe_spark._core.ranker.model import LISTS, PAIRS, Model
from pe_spark._core.ranker.scorer import LearnedScorer
from pe_spark._core.ranker.views import build_views

_COLUMNS = {LISTS: "contribution", PAIRS: "pair_contribution"}
_SCHEMA = pa.schema(
    {"kind": pa.string(), "feature": pa.string()}
    | dict.fromkeys(("value", "contribution", "pair_value", "pair_contribution"), pa.float64())
)


def feature_contributions(model: Model, a: Any, b: Any, links: Links) -> pa.Table:
    """Returns a row for each feature that contributes, largest first, and one for the baseline.

    `a` and `b` are ids. The column `contribution` adds up to the score of b among a's suggestions,
    and `pair_contribution` to the score of (a, b) as a given pair. In the second, the source of an
    unordered pair is its end of lower degree.
    """
    views = build_views(InProcess(links, space=links.space), model.kind, model.uses_times)
    scorer = LearnedScorer.of(model, value_here(views), *build_csr(links))
    ends = scorer.places[[*numbers_of(links.ids, a, b)]]
    rows: dict[str, dict[str, Any]] = {}
    baseline: dict[str, Any] = {"kind": "baseline"}
    for purpose, column in _COLUMNS.items():
        found = scorer.contributions(purpose, *ends)
        baseline[column] = found.baseline
        for feature in np.flatnonzero(found.contributions):
            name = found.features[feature]
            row = rows.setdefault(name, {"kind": "feature", "feature": name})
            row[column] = float(found.contributions[feature])
            row[column.replace("contribution", "value")] = float(found.values[feature])
    largest = sorted(
        rows.values(), key=lambda row: [-abs(row.get(c, 0)) for c in _COLUMNS.values()]
    )
    zeros = dict.fromkeys(_COLUMNS.values(), 0.0)
    return pa.Table.from_pylist([zeros | row for row in (*largest, baseline)], _SCHEMA)
