"""Finds a node's cell in the scratch arrays of a search.

An exact search may reach every node, so its arrays have a cell for each, at the node's place. An
approximate search reaches few nodes. On a large graph its cells are those of a small hash table,
which stays in the processor's cache and does not grow with the graph.
"""

from typing import NamedTuple

import numpy as np

from pe_spark._base.arrays import Array, Ints
from pe_spark._base.native import compiled, inlined
from pe_spark._graph.numbering import GOLDEN_RATIO


class NodeTable(NamedTuple):
    """A hash table of nodes, with linear probing. The caller keeps the values, in arrays by cell.

    If every node has a cell at its own place, `owners` and `taken` are empty. The table never grows
    and checks no limit, so the caller must not take more cells than its capacity.
    """

    owners: Ints
    """Shape (cells,): each cell's node plus one, or zero if free. `cells` is a power of two."""
    taken: Ints
    """Shape (capacity,): the cells in use, in the first `size[0]` entries."""
    size: Ints
    """Shape (1,): how many cells are in use."""

    @classmethod
    def of(cls, capacity: int | None) -> "NodeTable":
        """Returns an empty table for `capacity` nodes or, for None, one whose cells are places."""
        cells = 0 if capacity is None else 2 << capacity.bit_length()
        taken = np.zeros(capacity or 0, np.int32)
        return cls(np.zeros(cells, np.int32), taken, np.zeros(1, np.int64))

    def cells(self, nodes: int) -> int:
        """Returns the length that an array needs to be indexed by this table's cells."""
        return len(self.owners) or nodes + 1


@inlined
def is_hashed(table: NodeTable) -> bool:
    """Returns whether cells are hashed, and so must be freed after each source."""
    return len(table.owners) > 0


@inlined
def find_cell(table: NodeTable, node: int) -> np.uint32:
    """Returns the node's cell or, if it has none, a free one, whose value is zero."""
    if not is_hashed(table):
        return np.uint32(node)
    mask = np.uint32(len(table.owners) - 1)
    cell = np.uint32(np.uint32(np.uint64(node) * GOLDEN_RATIO >> np.uint64(32)) & mask)
    while table.owners[cell] and table.owners[cell] != node + 1:
        cell = np.uint32(cell + np.uint32(1) & mask)
    return cell


@inlined
def take_cell(table: NodeTable, node: int) -> np.uint32:
    """Returns the node's cell, and gives it one if it has none."""
    cell = find_cell(table, node)
    if is_hashed(table) and not table.owners[cell]:
        table.owners[cell] = node + 1
        table.taken[table.size[0]] = cell
        table.size[0] += 1
    return cell


@compiled
def free_cells(table: NodeTable, values: Array) -> None:
    """Empties a hashed table, and sets the values of its cells back to zero."""
    for cell in table.taken[: table.size[0]]:
        table.owners[np.uint32(cell)] = values[np.uint32(cell)] = 0
    table.size[0] = 0
