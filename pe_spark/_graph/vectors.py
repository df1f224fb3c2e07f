"""Vectors with a sparse and a dense part, scaled so that a dot product is a cosine."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from pe_spark._base.arrays import Flags, Floats, Ints
from pe_spark._base.native import compiled, entry, widened
from pe_spark._graph.ids import UNKNOWN


class Vectors(NamedTuple):
    """One vector for each row, of length 1 or, for a row without attributes, 0."""

    offsets: Ints
    """Shape (rows + 1,): where each row's entries begin in `features` and `values`."""
    features: Ints
    """Ascending within a row. Features are numbered from the rarest to the commonest."""
    values: Floats
    dense: Floats
    """Shape (rows, dimensions), which may be 0."""
    groups: Ints
    """Shape (features,): the number of the attribute that each feature comes from."""
    keys: Ints
    """Shape (features,): each feature's `feature_keys`, by which `explain` finds its name."""

    @classmethod
    def of(cls, matrix: sparse.csr_array, dense: Floats, groups: Ints, keys: Ints) -> "Vectors":
        """Returns the vectors whose sparse part is this matrix, of shape (rows, features)."""
        matrix.sort_indices()
        return cls(
            matrix.indptr.astype(np.int64, copy=False),
            matrix.indices.astype(np.int32, copy=False),
            matrix.data.astype(np.float32, copy=False),
            np.ascontiguousarray(dense, np.float32),
            groups,
            keys,
        )

    def matrix(self) -> sparse.csr_array:
        """Returns the sparse part, with shape (rows, features)."""
        shape = len(self.dense), len(self.groups)
        offsets = self.offsets.astype(np.int32) if self.offsets[-1] < 2**31 else self.offsets
        return sparse.csr_array((self.values, self.features, offsets), shape)

    def is_present(self) -> Flags:
        """Returns whether each row has any attribute."""
        return np.asarray((np.diff(self.offsets) > 0) | self.dense.any(axis=1))

    def normalised(self) -> "Vectors":
        """Returns the same vectors, scaled to a length of 1."""
        values, dense = self.values.copy(), self.dense.copy()
        normalise(self.offsets, values, dense)
        return self._replace(values=values, dense=dense)

    def cosines(self, a: Ints, b: Ints) -> Floats:
        """Returns the cosine between the rows of each pair, or 0 if either is `UNKNOWN`."""
        found = np.zeros(len(a))
        _cosines(self, a.astype(np.int64), b.astype(np.int64), found)
        return found


def side_by_side(parts: list[Vectors]) -> Vectors:
    """Returns each row's vectors joined into one, unscaled. The parts share no feature."""
    if len(parts) == 1:
        return parts[0]
    first_groups = np.cumsum([0, *(own.groups.max(initial=-1) + 1 for own in parts)])
    groups = np.concatenate([own.groups + first_groups[n] for n, own in enumerate(parts)])
    matrix = sparse.hstack([own.matrix() for own in parts], format="csr")
    order = np.argsort(np.bincount(matrix.indices, minlength=len(groups)), kind="stable")
    dense = np.hstack([own.dense for own in parts])
    keys = np.concatenate([own.keys for own in parts])
    return Vectors.of(matrix[:, order], dense, groups[order].astype(np.int32), keys[order])


@entry
def normalise(offsets: Ints, values: Floats, dense: Floats) -> int:
    """Scales in place the rows of these three arrays of `Vectors` to a length of 1."""
    for row in range(len(dense)):
        squares = 0.0
        for part in (values[offsets[row] : offsets[row + 1]], dense[row]):
            for value in part:
                squares += np.float64(value) * value
        if squares:
            length = np.sqrt(squares)
            for part in (values[offsets[row] : offsets[row + 1]], dense[row]):
                for position in range(len(part)):
                    part[position] /= length
    return 0


@entry
def _cosines(vectors: Vectors, a: Ints, b: Ints, found: Floats) -> int:
    for pair in range(len(found)):
        if a[pair] != UNKNOWN and b[pair] != UNKNOWN:
            found[pair] = cosine(vectors, widened(a[pair]), widened(b[pair]))
    return 0


@compiled
def cosine(vectors: Vectors, a: int, b: int) -> float:
    """Returns the cosine of two rows. It adds in one order, so it is the same either way."""
    offsets, features, values, dense, _, _ = vectors
    i, j, total = offsets[a], offsets[b], 0.0
    while i < offsets[a + 1] and j < offsets[b + 1]:
        first, second = features[np.uint64(i)], features[np.uint64(j)]
        if first == second:
            total += np.float64(values[i]) * values[j]
        i += first <= second
        j += second <= first
    for position in range(dense.shape[1]):
        total += np.float64(dense[a, position]) * dense[b, position]
    return min(total, 1.0)
