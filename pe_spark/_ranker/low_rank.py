"""Embeds the rows and columns of a sparse matrix in its leading singular directions.

The directions come from subspace iteration. BLAS adds in an order that depends on its threads, so
it is given only whole numbers whose sums stay below 2^53. Its products are then exact, and the
result has the same bits on any number of cores.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from pe_spark._base.arrays import Array, Floats, Ints
from pe_spark._base.native import entry

_UNIT = 2**14
"""The length of a row of `Embedding.directions`."""
_COLUMN_LENGTH, _FACTOR_LENGTH = 2.0**22, 2.0**24
_SMALLEST_PIVOT = 1e-9


class Embedding(NamedTuple):
    """A short vector for each node. The arrays have a last row of zeros, for an unknown node."""

    directions: Array
    """Shape (nodes + 1, dimensions), as 16-bit integers, whose dot products are exact and quick."""
    lengths: Floats
    """Shape (nodes + 1,)."""

    @classmethod
    def of(cls, vectors: Floats) -> "Embedding":
        """Returns the embedding of vectors with shape (nodes, dimensions)."""
        lengths = np.append(lengths_of(vectors), np.float32(0))
        directions = np.zeros((len(lengths), vectors.shape[1]), np.int16)
        directions[:-1] = np.rint(vectors * (_UNIT / lengths[:-1].clip(min=1e-20))[:, None])
        return cls(directions, lengths)

    def combined(self, rows: Ints, scales: Floats) -> "Embedding":
        """Returns the embedding of one vector: the sum of these rows, each times its scale."""
        vectors = self.directions[rows] * (scales * self.lengths[rows] / _UNIT)[:, None]
        return self.of(vectors.sum(axis=0, keepdims=True))

    def cosines(self, other: "Embedding", a: Ints, b: Ints, ranks: Sequence[int] = ()) -> Floats:
        """Returns the cosines of the rows `a` here and `b` of `other`. Shape (ranks, pairs).

        Each counts only the dimensions below its rank. By default there is one, of them all.
        """
        stops = np.array(ranks or [self.directions.shape[1]], np.int64)
        found = np.zeros((len(stops), len(a)), np.float32)
        _dots(
            self.directions, other.directions, a.astype(np.int64), b.astype(np.int64), stops, found
        )
        return found / np.float32(_UNIT**2)


def lengths_of(vectors: Floats) -> Floats:
    """Returns the length of each row, in single precision. The squares are added in order."""
    lengths = np.zeros(len(vectors), np.float32)
    _lengths(np.ascontiguousarray(vectors, np.float32), lengths)
    return lengths


def leading_directions(matrix: sparse.csr_array, rank: int, rounds: int) -> Floats:
    """Returns orthonormal columns that nearly span the leading right singular vectors.

    The shape is (columns of the matrix, rank). For any smaller rank, the first columns do the same.
    """
    transposed = matrix.T.tocsr()
    start = np.random.default_rng(0).random((matrix.shape[1], rank), np.float32)
    directions = start - np.float32(0.5)
    for done in range(1, rounds + 1):
        directions = transposed @ (matrix @ directions)
        if done % 2 == 0 or done == rounds:
            directions = _orthonormal(directions)
    return directions


def _orthonormal(vectors: Floats) -> Floats:
    """Returns what Gram and Schmidt's process gives for the columns, by Cholesky's factorisation.

    A column that depends on the earlier ones becomes zero.
    """
    whole = _as_whole_numbers(vectors, _COLUMN_LENGTH)[0]
    gram, size = whole.T @ whole / _COLUMN_LENGTH**2, whole.shape[1]
    factor = np.eye(size)
    for column in range(size):
        pivot, later = gram[column, column], slice(column + 1, size)
        scale = 1 / np.sqrt(pivot) if pivot > _SMALLEST_PIVOT else 0.0
        overlaps = gram[column, later] * scale
        factor[:, column] *= scale
        factor[: column + 1, later] -= np.outer(factor[: column + 1, column], overlaps)
        gram[later, later] -= np.outer(overlaps, overlaps)
    whole_factor, scales = _as_whole_numbers(factor, _FACTOR_LENGTH)
    return np.asarray(whole @ whole_factor / (scales * _COLUMN_LENGTH), np.float32)


def _as_whole_numbers(vectors: Floats, length: float) -> tuple[Floats, Floats]:
    """Returns the columns scaled to this length and rounded, and the scale of each."""
    scales = length / np.sqrt(np.square(vectors, dtype=float).sum(axis=0)).clip(min=1e-100)
    return np.rint(vectors * scales), scales


@entry
def _lengths(vectors: Floats, lengths: Floats) -> int:
    for row in range(len(vectors)):
        squares = 0.0
        for value in vectors[row]:
            squares += np.float64(value) * value
        lengths[row] = np.sqrt(squares)
    return 0


@entry
def _dots(left: Array, right: Array, a: Ints, b: Ints, stops: Ints, found: Floats) -> int:
    """Fills `found`, of shape (stops, pairs), with the dot products up to each stop."""
    for pair in range(len(a)):
        total, start = np.int32(0), 0
        for rank, stop in enumerate(stops):
            x, y = left[a[pair]][start:stop], right[b[pair]][start:stop]
            for position in range(len(x)):
                total = np.int32(total + np.int32(x[position]) * np.int32(y[position]))
            found[rank, pair], start = total, stop
    return 0
