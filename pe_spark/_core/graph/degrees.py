"""A graph's degree histogram: all that the driver needs to know to tabulate an index."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pe_spark._core.arrays import Floats, Ints
from pe_spark._core.graph.entropy import link_entropies


@dataclass(frozen=True)
class DegreeClasses:
    """Nodes grouped by degree. Class 0 is always degree 0, even when it is empty."""

    degrees: Ints
    sizes: Ints

    @classmethod
    def of(cls, degrees: Ints, sizes: Ints) -> "DegreeClasses":
        """From distinct degrees in any order, and the number of nodes that have each."""
        if 0 not in degrees:
            degrees, sizes = np.append(degrees, 0), np.append(sizes, 0)
        order = np.argsort(degrees)
        return cls(degrees[order].astype(np.int64), sizes[order].astype(np.int64))

    @property
    def links(self) -> int:
        return int(self.degrees @ self.sizes) // 2

    @property
    def linked_nodes(self) -> int:
        return int(self.sizes[1:].sum())

    @cached_property
    def entropies(self) -> Floats:
        return link_entropies(self.degrees, self.links)

    @property
    def first_positions(self) -> Ints:
        """Where each class starts when nodes are numbered by falling degree."""
        return np.asarray(self.sizes.sum() - np.cumsum(self.sizes))

    def at(self, positions: Ints) -> Ints:
        """The classes of the nodes at these places in the order of falling degree."""
        return np.searchsorted(-self.first_positions, -positions)
