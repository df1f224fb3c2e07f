"""What searches learn about the walks u-v-b from a node u. They are the same for every source.

The threads of a process share this. Two that work out the same entry write the same values.
"""

from typing import NamedTuple

import numpy as np

from pe_spark._core.arrays import Array, Flags, Floats, Ints
from pe_spark._core.graph.csr import Csr

ROW_BYTES = 32 << 20
"""The memory for rows, or `ROW_BYTES_PER_NODE` if that is more."""
ROW_BYTES_PER_NODE = 32
_FEWEST_PEAKS = 1 << 18
MASKED_HUBS = 48
"""The bits of a mask that stand for hubs. The 16 above them hold the node's degree class."""


class Memo(NamedTuple):
    has_row: Flags
    counts: Ints
    sums: Ints
    """For each of the first nodes u and each hub b: the walks, and the sum of their terms."""
    asks: Array
    peak_counts: Floats
    peak_sums: Floats
    """The most that any b gets from u, and any b past the hubs, plus one. Zero until known."""
    hub_masks: Array
    """By node: the hubs that it leads to, as bits. Empty if there are too many hubs for that."""

    @classmethod
    def of(cls, csr: Csr) -> "Memo":
        rows = (min(csr.nodes, _entries(csr) // max(csr.hubs, 1)), csr.hubs)
        peaks = (2, min(csr.nodes, max(_FEWEST_PEAKS, csr.nodes // 8)))
        return cls(
            np.zeros(rows[0], bool),
            np.zeros(rows, np.int32),
            np.zeros(rows, np.int64),
            np.zeros(peaks, np.uint8),
            np.zeros(peaks),
            np.zeros(peaks),
            _hub_masks(csr),
        )


def _hub_masks(csr: Csr) -> Array:
    """On a large graph, one word for each node spares a walk three reads from main memory."""
    if csr.is_directed or not 0 < csr.hubs <= MASKED_HUBS or csr.out.classes.itemsize > 2:
        return np.zeros(0, np.uint64)
    masks = csr.out.classes.astype(np.uint64) << np.uint64(MASKED_HUBS)
    for hub in range(csr.hubs):
        neighbours = csr.out.ends[csr.out.offsets[hub] : csr.out.offsets[hub + 1]]
        masks[neighbours] |= np.uint64(1 << hub)
    return masks


def longest_row(csr: Csr, rows: int) -> int:
    """The most hubs that leave room for so many rows."""
    return _entries(csr) // rows


def _entries(csr: Csr) -> int:
    return max(ROW_BYTES, ROW_BYTES_PER_NODE * csr.nodes) // 12
