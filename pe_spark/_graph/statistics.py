"""Computes the statistics of a network that the paper's Table 1 lists."""

import math
from typing import NamedTuple

import numpy as np

from pe_spark._base.arrays import Array, Ints
from pe_spark._base.native import LOOKAHEAD, entry, prefetch
from pe_spark._graph.csr import Arcs, Csr, row
from pe_spark._graph.csr_building import build_held_csr
from pe_spark._graph.kind import Kind
from pe_spark._graph.links import Links, undirected
from pe_spark._graph.triangles import triangles_of
from pe_spark._tasks.held import Held

_MOST_EXACT_WORK = 5 * 10**8
"""Up to this product of nodes and links, distances are measured from every node."""
_SAMPLED_SOURCES = 200
_AT_ONCE = 64
"""How many sources one breadth-first search takes: one for each bit of a word."""


class Statistics(NamedTuple):
    """One network's row in the output of `stats`. It ends with the `UndirectedStatistics`."""

    network: str
    nodes: int
    links: int
    mean_distance: float
    """The mean length of a shortest path, over the pairs that have one. NaN if none has."""
    distance_sampled: bool
    """Whether distances were measured from only a sample of the nodes."""
    mean_degree: float
    """In a directed graph, the mean out-degree."""
    heterogeneity: float
    clustering: float
    assortativity: float


class UndirectedStatistics(NamedTuple):
    """The statistics that ignore the direction of links."""

    heterogeneity: float
    """The mean squared degree, divided by the square of the mean degree."""
    clustering: float
    """The mean clustering coefficient of the nodes of degree 2 or more, or 0 if there are none."""
    assortativity: float
    """The correlation between the degrees at a link's two ends. NaN if all degrees are equal."""


class Census(NamedTuple):
    """The counts that are reported once a graph is built."""

    nodes: int
    links: int
    loops: int
    """The rows that were dropped because they link a node to itself."""
    looks_two_sided: bool
    """Whether no node is in both columns, which suggests that --bipartite is missing."""


class Distances(NamedTuple):
    """Totals over the shortest paths from some sources. Those of several tasks can be added."""

    total: int
    """The sum of the distances."""
    pairs: int
    """How many distances were summed: one for each source and each other node that it reaches."""
    sources: int


def statistics_of(
    network: str,
    size: tuple[int, int],
    kind: Kind,
    distances: Distances,
    shape: UndirectedStatistics,
) -> Statistics:
    """Returns the statistics of the network of this name, whose `size` is (nodes, links)."""
    nodes, links = size
    distance = distances.total / distances.pairs if distances.pairs else math.nan
    mean_degree = links / nodes if kind.directed else 2 * links / nodes
    return Statistics(network, *size, distance, distances.sources < nodes, mean_degree, *shape)


def unweighted_csr(links: Held[Links], kind: Kind, keeps_directions: bool) -> Held[Csr]:
    """Returns the graph without weights or hubs. It is undirected unless `keeps_directions`."""
    if kind.directed and not keeps_directions:
        plain = undirected(links)
    else:
        plain = links.derive(lambda held: held._replace(kind=Kind(directed=kind.directed)))
    return build_held_csr(plain, hubs=0).derive(lambda held: held[0])


def undirected_statistics(csr: Csr) -> UndirectedStatistics:
    """Returns the heterogeneity, clustering and assortativity of an undirected graph."""
    degrees = np.diff(csr.out.offsets).astype(float)
    inner = degrees > 1
    closed = 2 * triangles_of(csr)[inner] / (degrees * (degrees - 1))[inner]
    # Assortativity is a correlation over arcs, so each node counts as often as its degree.
    centred = degrees - (degrees**2).sum() / degrees.sum()
    variance, covariance = (
        (degrees * centred**2).sum(),
        (centred * csr.neighbour_sums(centred)).sum(),
    )
    return UndirectedStatistics(
        heterogeneity=float((degrees**2).mean() / degrees.mean() ** 2),
        clustering=float(closed.mean()) if inner.any() else 0.0,
        assortativity=float(covariance / variance) if variance else math.nan,
    )


def distances_from(csr: Csr, links: int, task: int, tasks: int) -> Distances:
    """Returns the totals of the distances from one task's sources, in a graph of `links` links.

    The tasks divide all nodes among them or, in a large graph, a fixed random sample.
    """
    numbers = np.arange(csr.nodes)
    if csr.nodes * links > _MOST_EXACT_WORK:
        numbers = np.random.default_rng(0).permutation(csr.nodes)[:_SAMPLED_SOURCES]
    sources, found = csr.places()[numbers], np.zeros(2, np.int64)
    own = sources[task::tasks]
    for start in range(0, len(own), _AT_ONCE):
        some = np.ascontiguousarray(own[start : start + _AT_ONCE])
        bits, queues = np.zeros((3, csr.nodes), np.uint64), np.empty((2, csr.nodes), np.int32)
        _search_breadth_first(csr.out, some, bits, queues, found)
    return Distances(int(found[0]), int(found[1]), len(own))


@entry
def _search_breadth_first(arcs: Arcs, sources: Ints, bits: Array, queues: Ints, found: Ints) -> int:
    """Adds the sum of the distances from `sources` to `found[0]`, and their count to `found[1]`.

    It searches from up to 64 places at once, with a bit for each. `bits` is zeroed scratch space of
    shape (3, nodes), by place. Its rows say which sources have reached a node at all, which did so
    at the last level, and which do at the next. `queues` is scratch space of shape (2, nodes) for
    the nodes of those two levels.
    """
    seen, fresh, coming = bits[0], bits[1], bits[2]
    level, following, size, distance = queues[0], queues[1], len(sources), 0
    for bit, source in enumerate(sources):
        level[bit] = source
        seen[source] = fresh[source] = np.uint64(1) << np.uint64(bit)
    while size:
        reached, distance = 0, distance + 1
        for position in range(size):
            prefetch(arcs.ends, arcs.offsets[level[min(position + LOOKAHEAD, size - 1)]])
            for other in row(arcs, level[position]):
                node = np.uint32(other)
                new = fresh[level[position]] & ~seen[node]
                if new:
                    if not coming[node]:
                        following[reached], reached = other, reached + 1
                    seen[node], coming[node] = seen[node] | new, coming[node] | new
        for position in range(reached):
            level[position] = last = following[position]
            fresh[last] = left = coming[last]
            coming[last] = 0
            while left:
                left &= left - np.uint64(1)
                found[0], found[1] = found[0] + distance, found[1] + 1
        size = reached
    return 0
