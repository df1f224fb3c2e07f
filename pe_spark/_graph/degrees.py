"""A graph's distinct degrees, which are all that the driver needs to tabulate an index."""

from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from pe_spark._base.arrays import Array, Floats, Ints
from pe_spark._graph.entropy import link_entropies


@dataclass(frozen=True)
class Degrees:
    """The degrees that occur in a graph, with its numbers of nodes and links.

    A *degree class* is a position in `values`. Class 0 is always degree 0.
    """

    values: Ints
    """Shape (classes,), ascending. In a directed graph it has both in- and out-degrees."""
    nodes: int
    """How many nodes have a link."""
    links: int

    @classmethod
    def of(cls, degrees: Ints, nodes: int, links: int) -> "Degrees":
        """Returns the distinct values of `degrees`, which may repeat, with 0 added."""
        return cls(np.union1d(degrees, 0).astype(np.int64), int(nodes), int(links))

    @property
    def start(self) -> Floats:
        """The degree at the start of a link or pair. Shape (classes, 1)."""
        return self.values.astype(float)[:, None]

    @property
    def end(self) -> Floats:
        """The degree at the end of a link or pair. Shape (1, classes)."""
        return self.start.T

    @property
    def entropies(self) -> Floats:
        """The link entropy for every two degree classes. Shape (classes, classes)."""
        return _entropies(self.values.tobytes(), self.links)

    def classes_of(self, degrees: Ints) -> Ints:
        """Returns the class of each degree. Every one of them must be in `values`."""
        return self.values.searchsorted(degrees)


@lru_cache(maxsize=1)
def _entropies(degrees: bytes, links: int) -> Floats:
    """Returns the entropy table. Caching it here keeps `Degrees` small enough to send to tasks."""
    return link_entropies(np.frombuffer(degrees, np.int64), links)


class InnerNodes(NamedTuple):
    """The nodes that can be inside a path, those of degree 2 or more, as a node term reads them."""

    degree: Ints
    """Shape (inner nodes,)."""
    triangles: Ints
    """Shape (inner nodes,). The triangles at each node, if the index needs them."""
    graph: Degrees

    @property
    def neighbour_pairs(self) -> Ints:
        """How many pairs of neighbours each node has. Shape (inner nodes,)."""
        return self.degree * (self.degree - 1) // 2

    def log(self, values: Array) -> Floats:
        """Returns the natural logarithms. It spares `indices.py` an import of NumPy."""
        return np.asarray(np.log(values))

    def log2(self, values: Array) -> Floats:
        """Returns the logarithms to base 2. It spares `indices.py` an import of NumPy."""
        return np.asarray(np.log2(values))
