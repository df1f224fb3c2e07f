"""The kernel's graph: compressed sparse rows, with nodes numbered by falling degree.

Every neighbour list is ascending, so it starts with the hubs, and the neighbours within any
range of degrees are one slice of it. It takes 8 bytes a link and 18 a node.

The leaves of one node are *twins*: as targets they tie, so only those of smallest id can win.
Leaves are therefore numbered with every node's first leaf first, then every second, and so on.
"""

from typing import NamedTuple

import numpy as np

from pe_spark._core.arrays import Array, Floats, Ints
from pe_spark._core.graph.degrees import DegreeClasses

HUBS = 1024
"""How many nodes of highest degree count as hubs."""


class Csr(NamedTuple):
    offsets: Ints
    neighbours: Ints
    hub_neighbours: Ints
    """How many of each node's neighbours are hubs."""
    degree_class: Ints
    id_rank: Ints
    """Each node's place among the user's ids, which is what breaks ties."""

    @property
    def nodes(self) -> int:
        return len(self.id_rank)

    @property
    def degrees(self) -> Ints:
        return np.diff(self.offsets)

    def positions(self) -> Ints:
        """The inverse of `id_rank`."""
        return _inverse(self.id_rank)

    def contenders(self, keep: int) -> int:
        """Only targets before this one can be among the `keep` best. One twin may be the source."""
        leaves = self.degrees == 1
        twins = np.bincount(self.neighbours[self.offsets[:-1][leaves]])
        return int((self.degrees > 1).sum() + np.minimum(twins, keep + 1).sum())

    def neighbour_sums(self, values: Floats) -> Floats:
        sums = np.zeros(self.nodes)
        starts = self.offsets[:-1][self.degrees > 0]
        sums[: len(starts)] = np.add.reduceat(values[self.neighbours], starts)
        return sums

    def paths_from(self, length: int) -> Floats:
        """Per node, the walks of 2 to `length` (2 or 3) links that never turn straight back."""
        degrees = self.degrees.astype(float)
        two = self.neighbour_sums(degrees - 1)
        return two if length == 2 else two + self.neighbour_sums(two) - degrees * (degrees - 1)


def build_csr(a: Ints, b: Ints, nodes: int) -> tuple[Csr, DegreeClasses]:
    """From distinct links between nodes that are numbered in the order of their ids."""
    degrees = np.bincount(a, minlength=nodes) + np.bincount(b, minlength=nodes)
    id_rank = np.lexsort((_earlier_twins(a, b, degrees), -degrees)).astype(np.int32)
    position = _inverse(id_rank)

    arcs = np.empty((2, len(a)), np.int64)
    for half, (start, end) in zip(arcs, ((a, b), (b, a)), strict=True):
        half[:] = position[start]
        half <<= 32
        half |= position[end]
    ordered = arcs.reshape(-1)
    ordered.sort()

    classes = DegreeClasses.of(*np.unique(degrees, return_counts=True))
    offsets = np.concatenate([[0], np.cumsum(degrees[id_rank])])
    neighbours = ordered.astype(np.int32)
    beside_hubs = neighbours[: offsets[min(HUBS, nodes)]]
    csr = Csr(
        offsets=read_only(offsets),
        neighbours=read_only(neighbours),
        hub_neighbours=read_only(np.bincount(beside_hubs, minlength=nodes).astype(np.int16)),
        degree_class=read_only(np.searchsorted(classes.degrees, degrees[id_rank]).astype(np.int32)),
        id_rank=read_only(id_rank),
    )
    return csr, classes


def read_only(array: Array) -> Array:
    """Mapped arrays are read-only, and Numba would compile a second time for writable ones."""
    array.flags.writeable = False
    return array


def _earlier_twins(a: Ints, b: Ints, degrees: Ints) -> Ints:
    beside = np.empty(len(degrees), np.int32)
    beside[a], beside[b] = b, a
    leaves = np.flatnonzero(degrees == 1)
    leaves = leaves[np.argsort(beside[leaves], kind="stable")]
    earlier = np.zeros(len(degrees), np.int32)
    earlier[leaves] = np.arange(len(leaves)) - np.searchsorted(beside[leaves], beside[leaves])
    return earlier


def _inverse(permutation: Ints) -> Ints:
    inverse = np.empty_like(permutation)
    inverse[permutation] = np.arange(len(permutation))
    return inverse
