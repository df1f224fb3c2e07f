"""A graph's degree histogram: all that the driver needs to know to tabulate an index."""

from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np

from pe_spark._core.arrays import Array, Floats, Ints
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


@dataclass(frozen=True)
class Degrees:
    """The degrees that occur in a graph. A *class* is a place in `values`, and class 0 is 0."""

    values: Ints
    nodes: int
    """Those with a link."""
    links: int

    @classmethod
    def of(cls, degrees: Ints, nodes: int, links: int) -> "Degrees":
        return cls(np.union1d(degrees, 0).astype(np.int64), int(nodes), int(links))

    @property
    def start(self) -> Floats:
        """The degree at the start of a link or pair, down the rows of a table over classes."""
        return self.values.astype(float)[:, None]

    @property
    def end(self) -> Floats:
        return self.start.T

    @property
    def entropies(self) -> Floats:
        return _entropies(self.values.tobytes(), self.links)

    def classes_of(self, degrees: Ints) -> Ints:
        return self.values.searchsorted(degrees)


@lru_cache(maxsize=1)
def _entropies(degrees: bytes, links: int) -> Floats:
    """Kept outside the object, which travels to tasks and must stay small."""
    return link_entropies(np.frombuffer(degrees, np.int64), links)


class InnerNodes(NamedTuple):
    """Inner nodes of paths, each of degree 2 or more."""

    degree: Ints
    triangles: Ints
    graph: Degrees

    @property
    def neighbour_pairs(self) -> Ints:
        return self.degree * (self.degree - 1) // 2

    def log(self, values: Array) -> Floats:
        return np.asarray(np.log(values))

    def log2(self, values: Array) -> Floats:
        return np.asarray(np.log2(values))
