"""A cache of what the walks u-v-b from a node u add up to, which is the same for every source.

The threads of a process share it without locks. Two that compute the same entry write the same
values.
"""

from typing import NamedTuple

import numpy as np

from pe_spark._base.arrays import Array, Flags, Floats, Ints
from pe_spark._graph.csr import Csr
from pe_spark._kernel.path_search.terms import Terms

ROW_BYTES = 32 << 20
"""The memory for the rows, unless `ROW_BYTES_PER_NODE` for every node comes to more."""
ROW_BYTES_PER_NODE = 32
ROW_BYTES_PER_LINK = 4
"""Under a budget, the rows may take this much instead. A row saves most where lists are long."""
_BYTES_PER_ENTRY = 12
"""A count and a sum."""
_FEWEST_PEAKS = 1 << 18
"""There is room for the peaks of this many nodes, or of an eighth of all if that is more."""
_BANDS = AMONG_HUBS, RUNNERS_UP, PAST_HUBS = 0, 1, 2
"""The targets that peaks cover: the hubs, the nodes of next highest degree, or all past the hubs.

The runners-up are cheap to cover, and are all that `--top` needs for a source of high degree,
because it takes each pair from the end at the later place.
"""
MASKED_HUBS = 48
"""How many low bits of a mask stand for hubs. The 16 above them hold the node's degree class."""


class Memo(NamedTuple):
    """The rows of `hubs.py` and the peaks of `bounds.py`, filled as searches need them.

    Only the nodes at the first places, which have the highest degrees, get a row or peaks.
    """

    has_row: Flags
    """Shape (rows,), by place: whether the node's row has been computed."""
    counts: Ints
    """Shape (rows, hubs), by the places of u and b: the number of walks u-v-b."""
    sums: Ints
    """Shape (rows, hubs): the sum of those walks' terms, as the last two links of a path."""
    asks: Array
    """Shape (nodes with peaks,): how often a node's peaks past the hubs were wanted in vain."""
    peak_counts: Floats
    """Shape (bands, nodes with peaks): one plus a bound on the walks u-v-b to any one b.

    It is zero until known.
    """
    peak_sums: Floats
    """Shaped as `peak_counts`: one plus a bound on those walks' sum of terms at any one b."""
    hub_masks: Array
    """Shape (nodes,), by place: a bit for each hub that the node is linked to, and its class.

    Empty if the graph is directed, has no hubs, or has more hubs or classes than fit in a mask.
    """
    links_to_hubs: Ints
    """Shape (classes, hubs and padding): the term of a last link, from a class to a hub.

    It is empty if the masks are.
    """
    weighted: Ints
    """Shape (rows, hubs, 5): the rows of `weighted_hubs.py`. Without a budget there are none."""

    @classmethod
    def of(cls, csr: Csr, terms: Terms, has_budget: bool = False) -> "Memo":
        """Returns a memo for the graph, with its masks but with no rows or peaks yet."""
        entries = _entries(csr)
        if has_budget:
            links = len(csr.out.ends) if csr.is_directed else len(csr.out.ends) // 2
            entries = max(entries, ROW_BYTES_PER_LINK * links // _BYTES_PER_ENTRY)
        rows = (min(csr.nodes, entries // max(csr.hubs, 1)), csr.hubs)
        plain, weighted = ((0, 0), rows) if csr.weight_unit else (rows, (0, 0))
        peaks = (len(_BANDS), min(csr.nodes, max(_FEWEST_PEAKS, csr.nodes // 8)))
        masks = _hub_masks(csr)
        return cls(
            np.zeros(rows[0], bool),
            np.zeros(plain, np.int32),
            np.zeros(plain, np.int64),
            np.zeros(peaks[1], np.uint8),
            np.zeros(peaks),
            np.zeros(peaks),
            masks,
            _links_to_hubs(csr, terms) if len(masks) else np.zeros((0, 0), np.int64),
            np.zeros((*(weighted if has_budget else (0, 0)), 5), np.int64),
        )


def _hub_masks(csr: Csr) -> Array:
    """Returns `Memo.hub_masks`.

    On a large graph, one word for each node spares a walk three reads from main memory.
    """
    if csr.is_directed or not 0 < csr.hubs <= MASKED_HUBS or csr.out.classes.itemsize > 2:
        return np.zeros(0, np.uint64)
    masks = csr.out.classes.astype(np.uint64) << np.uint64(MASKED_HUBS)
    for hub in range(csr.hubs):
        neighbours = csr.out.ends[csr.out.offsets[hub] : csr.out.offsets[hub + 1]]
        masks[neighbours] |= np.uint64(1 << hub)
    return masks


def _links_to_hubs(csr: Csr, terms: Terms) -> Ints:
    """Returns `Memo.links_to_hubs`. The padding lets a vectorised loop do without a remainder."""
    table = terms.outer[:, csr.into.classes[: csr.hubs]]
    return np.ascontiguousarray(np.pad(table, [(0, 0), (0, -csr.hubs % 16)]))


def most_hubs_for_rows(csr: Csr, rows: int) -> int:
    """Returns the most hubs with which a memo has room for this many rows."""
    return _entries(csr) // rows


def _entries(csr: Csr) -> int:
    """Returns how many entries fit in all rows together."""
    return max(ROW_BYTES, ROW_BYTES_PER_NODE * csr.nodes) // _BYTES_PER_ENTRY
