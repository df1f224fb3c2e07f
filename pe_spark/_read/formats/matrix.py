"""Turns a sparse adjacency matrix into links, whichever format it came in."""

import logging
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pyarrow as pa

from pe_spark._base.errors import InputError
from pe_spark._base.words import counted
from pe_spark._read.formats.network import (
    LinkTable,
    asks_for_value,
    both_ways,
    no_times_error,
)
from pe_spark._read.plan import Trait, traits
from pe_spark._read.wanted import ReadRequest

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Matrix:
    """A sparse matrix in which each entry is a link from its row to its column."""

    entries: Any
    """A SciPy matrix in coordinate (COO) form."""
    form: str
    """The format's name, for the plan's description."""
    wanted: ReadRequest
    first_id: int = 0
    """The id of the first row and of the first column."""
    has_values: bool = True
    """Whether the entries have values that could serve as weights."""
    is_triangle: bool = False
    """Whether one triangle of a symmetric matrix is stored, so that (i, j) implies (j, i)."""

    def links(self, source: str) -> LinkTable:
        """Returns the entries as links. `source` names the input in messages.

        A triangle is mirrored for a directed or two-sided reading. For an undirected reading with
        weights, a full symmetric matrix is cut to one triangle. Raises InputError if times are
        wanted, or weights that the matrix does not have.
        """
        if self.wanted.time:
            raise no_times_error(source)
        return self._without_dislikes(source)._as_links(source)

    def _without_dislikes(self, source: str) -> "Matrix":
        """Returns the matrix without its negative entries, if --labels says that they are no links.

        With neither --labels nor --no-labels they stay, with a warning. Read as weights, they are
        bad rows instead. In a list of pairs, the values do not matter.
        """
        entries, wanted = self.entries, self.wanted
        if not wanted.labels or entries.dtype.kind not in "if":
            return self
        is_negative = entries.data < 0
        if not is_negative.any() or (wanted.weight and wanted.options.labels is None):
            return self
        count = f"{counted(int(is_negative.sum()), 'negative value')} in {entries.nnz:,} entries"
        if wanted.options.labels is None:
            first = is_negative.argmax()
            row, column = (int(ids[first]) + self.first_id for ids in (entries.row, entries.col))
            log.warning(
                f"{source} has {count}, such as {entries.data[first]} in row {row}, column "
                f"{column}. They are taken as links. If they mean dislikes, --labels leaves them "
                "out. --no-labels silences this."
            )
            return self
        log.warning(f"{source} has {count}. They were left out, as pairs that are no links.")
        data, rows, columns = (of[~is_negative] for of in (entries.data, entries.row, entries.col))
        return replace(self, entries=type(entries)((data, (rows, columns)), shape=entries.shape))

    def _as_links(self, source: str) -> LinkTable:
        """Returns a link for every entry."""
        entries, wanted = self.entries, self.wanted
        columns = {
            end: ids.astype(np.int64) + self.first_id
            for end, ids in (("src", entries.row), ("dst", entries.col))
        }
        if wanted.weight:
            columns["weight"] = self._weights(source)
        table = pa.table(columns)
        is_square = entries.shape[0] == entries.shape[1]
        is_symmetric = self.is_triangle or (is_square and self._equals_its_mirror())
        wants_both = wanted.arcs or wanted.options.bipartite
        if self.is_triangle and wants_both:
            table = both_ways(table, entries.row != entries.col)
        elif is_symmetric and not self.is_triangle and not wants_both and wanted.weight:
            # Repeated links add up, and an entry's mirror image is no repeat.
            table = table.filter(pa.array(entries.row <= entries.col))
        description = self.form
        if not is_square and not wanted.options.bipartite:
            description += ", not square, so ids are marked left: and right:"
        return LinkTable(
            table,
            description,
            traits(
                {
                    Trait.NUMBERED_BY_SIDE: not is_square,
                    Trait.DIRECTED: is_square and not is_symmetric and self._has_both_triangles(),
                    Trait.UNUSED_WEIGHTS: self.has_values,
                }
            ),
        )

    def _weights(self, source: str) -> Any:
        """Returns the values as doubles. Shape (entries,), in the order of `entries`."""
        if not self.has_values or self.entries.dtype.kind not in "biuf":
            raise InputError(
                f"{source} has no real numbers for weights. Leave --weight-column out."
            )
        if not asks_for_value(self.wanted.weight):
            raise InputError(f"{source} is a matrix. Its values are --weight-column weight, or 3.")
        return self.entries.data.astype(np.float64)

    def _has_both_triangles(self) -> bool:
        row, col = self.entries.row, self.entries.col
        return bool((row < col).any() and (row > col).any())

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


def of_scipy(matrix: Any, form: str, wanted: ReadRequest, source: str) -> Matrix:
    """Returns a `Matrix` with a copy of a SciPy matrix's entries. Stored zeros are not links."""
    if len(matrix.shape) != 2:
        raise InputError(f"{source} is no matrix: its shape is {matrix.shape}.")
    entries = matrix.tocoo(copy=True)
    entries.eliminate_zeros()
    return Matrix(
        entries, form, wanted, has_values=bool(wanted.weight or (entries.data != 1).any())
    )
