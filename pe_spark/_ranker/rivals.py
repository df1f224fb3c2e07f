"""Measures a fold's rivals, the single indices, on what the ranker holds out."""

import numpy as np

from pe_spark._base.arrays import Floats, Ints
from pe_spark._graph.links import contains, packed, unpacked
from pe_spark._ranker.folds import Fold

_BUDGET = 2_000_000
"""So large that a search is exact on all but very large graphs."""


def rival_recalls(wanted: Ints, fold: Fold) -> dict[str, Floats]:
    """Returns by rival the recall of its list for each source, in the order of their numbers.

    `wanted` has the ascending keys of those sources' hidden links.
    """
    sources, counts = np.unique(unpacked(wanted)[0], return_counts=True)
    spec, places = fold.list_spec()._replace(budget=_BUDGET), fold.csr.places()[sources]
    recalls = dict[str, Floats]()
    for name, scorer in fold.rivals.items():
        hits = np.zeros(len(sources))
        for kept in scorer.best(spec, places):
            found = kept.src[contains(wanted, packed(kept.src, kept.dst))]
            np.add.at(hits, sources.searchsorted(found), 1)
        recalls[name] = hits / counts
    return recalls


def rival_scores(a: Ints, b: Ints, fold: Fold) -> dict[str, Floats]:
    """Returns by rival its score for each pair of numbers."""
    places = fold.csr.places()
    return {name: scorer.pairs(places[a], places[b]) for name, scorer in fold.rivals.items()}
