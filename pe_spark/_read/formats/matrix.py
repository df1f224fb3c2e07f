"""Turns a sparse adjacency matrix into links, whichever format it came in."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa

from pe_spark._base.errors import InputError
from pe_spark._read.formats.network import Links, both_ways
from pe_spark._read.table import Trait
from pe_spark._read.wanted import ReadRequest


@dataclass(frozen=True)
class Matrix:
    """A sparse matrix in which each entry other than 0 is a link from its row to its column."""

    entries: Any
    """A SciPy matrix in coordinate (COO) form, which `links` changes."""
    form: str
    wanted: ReadRequest
    first_id: int = 0
    """The id of the first row and of the first column."""
    has_values: bool = True
    is_triangle: bool = False
    """Whether one triangle of a symmetric matrix is stored, so that (i, j) implies (j, i)."""

    def links(self, source: str) -> Links:
        """Returns the entries as links, with any values as `weight`. Raises for an entry of NaN.

        A triangle is mirrored for a directed or two-sided reading. For an undirected reading with
        weights, a full symmetric matrix is cut to one triangle.
        """
        entries, options = self.entries, self.wanted.options
        entries.eliminate_zeros()
        rows, columns = (ids.astype(np.int64) + self.first_id for ids in (entries.row, entries.col))
        for first in np.flatnonzero(np.isnan(entries.data))[:1]:
            raise InputError(
                f"{source} has NaN in row {rows[first]}, column {columns[first]}. Make it a number."
            )
        table = pa.table({"src": rows, "dst": columns})
        uses_values = options.labels is not False or options.weight_column
        if self.has_values and entries.dtype.kind in "biuf" and uses_values:
            table = table.append_column("weight", [entries.data.astype(np.float64)])
        is_square = entries.shape[0] == entries.shape[1]
        is_symmetric = self.is_triangle or (is_square and self._equals_its_mirror())
        wants_both = self.wanted.arcs or options.bipartite
        if self.is_triangle and wants_both:
            table = both_ways(table, rows != columns)
        elif is_symmetric and not self.is_triangle and not wants_both and options.weight_column:
            # Repeated links add up, and an entry's mirror image is no repeat.
            table = table.filter(pa.array(rows <= columns))
        is_directed = not is_symmetric and (rows < columns).any() and (rows > columns).any()
        traits = Trait.DIRECTED if is_directed else Trait.NONE
        return Links(table, self.form, traits if is_square else Trait.TWO_SIDED)

    def _equals_its_mirror(self) -> bool:
        """Returns whether the matrix equals its transpose.

        It sorts the entries, as a compressed form would take memory for every declared row.
        """
        row, col, data = self.entries.row, self.entries.col, self.entries.data
        if row.sum(dtype=np.int64) != col.sum(dtype=np.int64):
            return False
        down, across = np.lexsort((data, col, row)), np.lexsort((data, row, col))
        pairs = ((row, col), (col, row), (data, data))
        return all(np.array_equal(one[down], other[across]) for one, other in pairs)


def of_scipy(matrix: Any, wanted: ReadRequest, source: str) -> Matrix:
    """Returns a `Matrix` with a copy of a SciPy matrix's entries."""
    if len(matrix.shape) != 2:
        raise InputError(f"{source} is no matrix: its shape is {matrix.shape}.")
    return Matrix(matrix.tocoo(copy=True), "SciPy matrix", wanted)
