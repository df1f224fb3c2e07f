"""A graph's distinct degrees: all that the driver needs to know to tabulate an index."""

from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from pe_spark._core.arrays import Array, Floats, Ints
from pe_spark._core.graph.entropy import link_entropies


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
