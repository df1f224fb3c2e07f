"""Breaks a pair's two learned scores down into the contribution of each feature."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pyarrow as pa

from pe_spark._graph.csr_building import build_csr
from pe_spark._graph.links import Links
from pe_spark._kernel.explaining import FEATURE_SCHEMA, numbers_of
from pe_spark._ranker.feature_words import is_length_of_time, meaning_of
from pe_spark._ranker.history import NEVER
from pe_spark._ranker.model import LISTS, PAIRS, Model
from pe_spark._ranker.scorer import LearnedScorer
from pe_spark._ranker.views import build_views
from pe_spark._tasks.held import InProcess, value_here

_COLUMNS = {LISTS: "contribution", PAIRS: "pair_contribution"}


def feature_contributions(
    model: Model,
    predicts_repeats: bool,
    length_shown: Callable[[float], str],
    a: Any,
    b: Any,
    links: Links,
) -> pa.Table:
    """Returns a row for each feature that contributes, largest first, and one for the baseline.

    `a` and `b` are ids. The column `contribution` adds up to the score of b among a's suggestions,
    and `pair_contribution` to the score of (a, b) as a given pair. In the second, the source of an
    unordered pair is its end of lower degree. `length_shown` puts a length of time into words.
    """
    held = InProcess(links, space=links.space)
    views = value_here(build_views(held, model.kind, model.view_spec(predicts_repeats)))
    scorer = LearnedScorer.of(model, views, *build_csr(links), predicts_repeats)
    ends = scorer.places[[*numbers_of(links.ids, a, b)]]
    rows: dict[str, dict[str, Any]] = {}
    baseline: dict[str, Any] = {"kind": "baseline"}
    for purpose, column in _COLUMNS.items():
        found = scorer.contributions(purpose, *ends)
        baseline[column] = found.baseline
        for feature in np.flatnonzero(found.contributions):
            name, value = found.features[feature], float(found.values[feature])
            meaning = _meaning(name, value, model, length_shown)
            row = rows.setdefault(name, {"kind": "feature", "feature": name, "meaning": meaning})
            row[column] = float(found.contributions[feature])
            if not (meaning and abs(value) > NEVER / 2):
                row[column.replace("contribution", "value")] = value
    largest = sorted(
        rows.values(), key=lambda row: [-abs(row.get(c, 0)) for c in _COLUMNS.values()]
    )
    zeros = dict.fromkeys(_COLUMNS.values(), 0.0)
    return pa.Table.from_pylist([zeros | row for row in (*largest, baseline)], FEATURE_SCHEMA)


def _meaning(
    feature: str, value: float, model: Model, length_shown: Callable[[float], str]
) -> str | None:
    """Returns the feature's meaning, if it has words for it, with a length of time spelled out."""
    words = meaning_of(feature, lambda scales: length_shown(scales * (model.time_scale or 0)))
    if words and abs(value) > NEVER / 2:
        return f"{words}: none"
    return f"{words}: {length_shown(value)}" if words and is_length_of_time(feature) else words
