"""A graph that fits on the driver, as arrays."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from pe_spark._core.arrays import Flags, Ints


@dataclass(frozen=True)
class LocalGraph:
    """Distinct links a < b, in order. A node's number is its place among the sorted ids."""

    ids: pa.Array
    a: Ints
    b: Ints

    @classmethod
    def of(cls, first: pa.ChunkedArray, second: pa.ChunkedArray) -> "LocalGraph":
        """From the two ends of links without loops, in any direction and with any repeats."""
        ids = sorted_ids(first, second)
        x, y = places(ids, first), places(ids, second)
        keys = np.minimum(x, y).astype(np.int64) << 32 | np.maximum(x, y)
        keys.sort()
        keys = keys[np.concatenate([[True], keys[1:] != keys[:-1]])]
        return cls(ids, (keys >> 32).astype(np.int32), keys.astype(np.int32))

    def matrix(self) -> Any:
        from scipy.sparse import csr_array

        size = len(self.ids)
        return csr_array((np.ones(len(self.a)), (self.a, self.b)), shape=(size, size))

    def largest_component(self) -> "LocalGraph":
        """Of two with as many nodes, the one with the smallest id."""
        from scipy.sparse.csgraph import connected_components

        _, labels = connected_components(self.matrix(), directed=False)
        inside: Flags = labels == labels[np.argmax(np.bincount(labels)[labels])]
        renumbered = (np.cumsum(inside) - 1).astype(np.int32)
        kept = inside[self.a]
        return LocalGraph(
            self.ids.filter(inside), renumbered[self.a[kept]], renumbered[self.b[kept]]
        )


def sorted_ids(*columns: pa.ChunkedArray) -> pa.Array:
    """Arrow orders text by its UTF-8 bytes, as Spark does."""
    ids = pc.unique(pa.chunked_array([chunk for column in columns for chunk in column.chunks]))
    return ids.take(pc.sort_indices(ids))


def places(ids: pa.Array, values: pa.Array | pa.ChunkedArray) -> Ints:
    """Where each value stands among `ids`, or -1."""
    return np.asarray(pc.index_in(values.cast(ids.type), ids).fill_null(-1).to_numpy())
