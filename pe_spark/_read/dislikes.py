"""Settles the pairs that have both dislikes and other rows, alike on both runners."""

from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from pe_spark._base.arrays import Flags, Floats, Ints
from pe_spark._read.checks.tally import Mark
from pe_spark._read.conversion import MARKS


class DislikeRule(NamedTuple):
    """A dislike cancels the other rows of its pair, or only those that are not later."""

    are_ordered: bool
    """Whether (a, b) and (b, a) are different pairs."""
    by_time: bool
    """Whether a later row cancels the dislike instead, as under --repeats last."""

    def settle(
        self, links: Iterable[pa.RecordBatch], dislikes: pa.Table
    ) -> Iterator[pa.RecordBatch]:
        """Yields the rows of `links` that stand and then, marked, the dislikes that stand.

        The two must hold all rows of the same pairs, in the same columns.
        """
        if not len(dislikes):
            yield from links
            return
        keys_of = self._numbering(dislikes)
        pairs, pair_of = np.unique(keys_of(dislikes), return_inverse=True)
        latest, is_cancelled = np.full(len(pairs), -np.inf), np.zeros(len(pairs), bool)
        np.maximum.at(latest, pair_of, self._times(dislikes))
        for batch in links:
            keys = keys_of(batch)
            at = pairs.searchsorted(keys).clip(max=len(pairs) - 1)
            is_disliked: Flags = pairs[at] == keys
            is_later = self._times(batch) > latest[at]
            is_cancelled[at[is_disliked & is_later]] = True
            yield batch.filter(~is_disliked | is_later)
        standing = dislikes.filter(~is_cancelled[pair_of])
        marks = np.full(len(standing), Mark.DISLIKE.value, np.uint16)
        yield from standing.append_column(MARKS, [marks]).to_batches()

    def _times(self, rows: pa.Table | pa.RecordBatch) -> Floats:
        return np.asarray(rows["time"]) if self.by_time else np.zeros(len(rows))

    def _numbering(self, dislikes: pa.Table) -> Callable[[pa.Table | pa.RecordBatch], Ints]:
        """Returns a function that gives each row's pair a key, or -1 if no dislike has its ids."""
        sides = [dislikes["src"], dislikes["dst"]]
        if not self.are_ordered:
            sides = [pa.chunked_array([*sides[0].chunks, *sides[1].chunks])] * 2
        known = dict(zip(("src", "dst"), map(pc.unique, sides), strict=True))

        def keys_of(rows: pa.Table | pa.RecordBatch) -> Ints:
            a, b = (
                np.asarray(pc.index_in(rows[end], ids).fill_null(-1), np.int64)
                for end, ids in known.items()
            )
            if not self.are_ordered:
                a, b = np.minimum(a, b), np.maximum(a, b)
            return np.where((a < 0) | (b < 0), -1, a << 32 | b)

        return keys_of
