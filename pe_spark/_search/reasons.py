"""Gives a list's rows their `reasons`, by whatever makes the index's scores."""

import json
from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING, NamedTuple, cast

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from pe_spark._base.arrays import Ints
from pe_spark._graph.ids import RIGHT, UNKNOWN, Ids
from pe_spark._graph.links import Links
from pe_spark._kernel.indices import CONTENT, INDICES, SEQUENCE
from pe_spark._kernel.path_search.scorer import IndexScorer, Scorer
from pe_spark._kernel.reasons import Reasons, path_reasons
from pe_spark._kernel.sequence.scorer import SequenceScorer
from pe_spark._search.layout import SearchLayout
from pe_spark._search.query import Query

if TYPE_CHECKING:
    from pe_spark._ranker.scorer import LearnedScorer

Finder = Callable[[Ints, Ints, int], Reasons]
"""Returns so many reasons for pairs of numbers, which are sorted by their start."""

_WALK = INDICES["srw"]
"""For the ranker, which gives no path a value, a path counts by the chance that a walk takes it."""
_as_json = json.JSONEncoder(ensure_ascii=False).encode


class Reasoner(NamedTuple):
    """Finds `count` reasons for each pair. Each of the `finders` adds to those of the earlier."""

    finders: tuple[Finder, ...]
    count: int  # type: ignore[assignment]  # tuple.count is not needed

    @classmethod
    def of(cls, query: Query, layout: SearchLayout, links: Links, scorer: Scorer) -> "Reasoner":
        """Returns the reasoner for a query's scorer, whose remembered rows it uses again."""
        index, csr, places = query.index, layout.csr, layout.csr.places()
        finders: list[Finder] = []
        if index.name == SEQUENCE:
            finders.append(cast(SequenceScorer, scorer).reasons)
        elif index.has_terms:
            finders.append(partial(path_reasons, cast(IndexScorer, scorer), places))
        elif index.is_learned:
            order = cast("LearnedScorer", scorer).views.order
            walks = IndexScorer.of(_WALK.on(query.kind), csr, layout.degrees)
            finders += [*([order.reasons] if order else []), partial(path_reasons, walks, places)]
        if index.name == CONTENT or index.is_learned:
            from pe_spark._attributes.reasons import content_finder  # SciPy is slow to load

            finders += filter(None, [content_finder(links, csr, places)])
        return cls(tuple(finders), min(query.reasons or 0, int(layout.degrees.values[-1])))

    def column(self, ids: Ids, a: Ints, b: Ints, kind: pa.DataType) -> pa.Array:
        """Returns the reasons for pairs of numbers, in the type `kind`: lists of ids, or text."""
        nodes = np.full((len(a), self.count), UNKNOWN)
        is_known = (a != UNKNOWN) & (b != UNKNOWN) & (a != b)
        for find in self.finders:
            short = np.flatnonzero(is_known & (nodes[:, -1] == UNKNOWN))
            pairs, rows = np.unique(a[short].astype(np.int64) << 32 | b[short], return_inverse=True)
            found = find(pairs >> 32, pairs & 0xFFFFFFFF, self.count).nodes[rows]
            nodes[short] = _topped_up(nodes[short], found)
        is_reason = nodes != UNKNOWN
        offsets = np.append(0, np.cumsum(is_reason.sum(axis=1))).astype(np.int32)
        return as_column(offsets, ids.take(RIGHT, nodes[is_reason]), kind)


def _topped_up(earlier: Ints, later: Ints) -> Ints:
    """Returns each row of `earlier`, with its empty places filled from new nodes of `later`."""
    if (earlier == UNKNOWN).all():
        return later
    is_new = (later[:, :, None] != earlier[:, None, :]).all(axis=2)
    both = np.hstack([earlier, np.where(is_new, later, UNKNOWN)])
    order = np.argsort(both == UNKNOWN, axis=1, kind="stable")[:, : earlier.shape[1]]
    return np.take_along_axis(both, order, axis=1)


def as_column(offsets: Ints, values: pa.Array, kind: pa.DataType) -> pa.Array:
    """Returns the lists in the type `kind`. As text they are JSON, which no spreadsheet runs."""
    if kind != pa.string():
        return pa.ListArray.from_arrays(offsets, values, kind)
    texts = values.cast(pa.string())
    if values.type == pa.string():
        texts = pa.array(map(_as_json, texts.to_pylist()), pa.string())
    joined = pc.binary_join(pa.ListArray.from_arrays(offsets, texts), ", ")
    return pc.binary_join_element_wise("[", joined, "]", "")
