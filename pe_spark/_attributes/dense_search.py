"""Finds the targets that may be nearest to a source, where vectors have a dense part.

A few targets are all compared, by matrix products. Many are clustered by Faiss, and a source is
compared only with those of its nearest clusters. This is the only module that imports Faiss.
"""

import math
import threading
import uuid
from typing import Any, NamedTuple

import numpy as np

from pe_spark._base.arrays import Array, Floats, Ints
from pe_spark._graph.ids import UNKNOWN
from pe_spark._graph.vectors import Vectors

_CELLS_AT_ONCE = 1 << 24
_CLUSTERS_PER_ROOT, _TRAINED_PER_CLUSTER, _ROUNDS = 2, 40, 8

_loading = threading.Lock()
_loaded: dict[str, Any] = {}
"""The Faiss indexes that this process used last, by their names."""
_MOST_LOADED = 2


class Nearest(NamedTuple):
    """Some targets of each source. Both arrays have shape (sources, count), in no fixed order."""

    targets: Ints
    """Numbers, or `UNKNOWN` where there are no more."""
    cosines: Floats
    """In single precision, and so only roughly."""


def compare_all(vectors: Vectors, targets: Ints, sources: Ints, count: int) -> Nearest:
    """Returns the `count` targets of highest cosine to each source. All nodes are numbers."""
    count, step = min(count, len(targets)), max(_CELLS_AT_ONCE // max(len(targets), 1), 1)
    is_all = len(targets) == len(vectors.dense)
    dense, matrix = vectors.dense if is_all else vectors.dense[targets], vectors.matrix()
    by_feature = matrix[targets].T.tocsr() if len(vectors.features) else None
    found = Nearest(np.empty((len(sources), count), np.int64), np.empty((len(sources), count)))
    for first in range(0, len(sources), step):
        some = slice(first, first + step)
        cosines = vectors.dense[sources[some]] @ dense.T
        if by_feature is not None:
            cosines += (matrix[sources[some]] @ by_feature).toarray()
        best = np.argpartition(cosines, -count, axis=1)[:, -count:]
        found.targets[some], found.cosines[some] = (
            targets[best],
            np.take_along_axis(cosines, best, 1),
        )
    return found


class Clusters(NamedTuple):
    """An inverted-file index of Faiss over the targets' dense parts."""

    name: str
    data: Array
    """The index as bytes, so that it is stored and shipped as any other array."""
    targets: Ints
    clusters: int

    @classmethod
    def of(cls, vectors: Vectors, targets: Ints) -> "Clusters":
        """Returns the clusters of the targets, which are numbers."""
        import faiss

        dense, count = vectors.dense[targets], math.isqrt(len(targets)) * _CLUSTERS_PER_ROOT
        count = max(min(count, len(targets) // _TRAINED_PER_CLUSTER), 1)
        index: Any = faiss.index_factory(
            dense.shape[1], f"IVF{count},Flat", faiss.METRIC_INNER_PRODUCT
        )
        index.cp.niter, index.cp.max_points_per_centroid = _ROUNDS, _TRAINED_PER_CLUSTER
        index.train(dense)
        index.add(dense)
        return cls(uuid.uuid4().hex, faiss.serialize_index(index), targets, count)

    def nearest(self, vectors: Vectors, sources: Ints, count: int, budget: int) -> Nearest:
        """Returns each source's `count` nearest targets, of about `budget` that are tried."""
        import faiss

        faiss.omp_set_num_threads(1)  # for this thread alone, as the tasks already use every core
        with _loading:
            if self.name not in _loaded:
                for name in [*_loaded][: 1 - _MOST_LOADED]:
                    del _loaded[name]
                _loaded[self.name] = faiss.deserialize_index(self.data)
            index = _loaded[self.name]
        probed = math.ceil(max(budget, 2 * count) * self.clusters / len(self.targets))
        setting = faiss.SearchParametersIVF()
        setting.nprobe = min(probed, self.clusters)
        cosines, found = index.search(vectors.dense[sources], count, params=setting)
        return Nearest(np.where(found < 0, UNKNOWN, self.targets[found]), cosines)
