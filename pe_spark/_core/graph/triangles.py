"""What LNB, MI and clustering need to know about a node's neighbours, in an undirected graph."""

import numpy as np

from pe_spark._core.arrays import Ints
from pe_spark._core.graph.csr import Arcs, Csr, row
from pe_spark._core.native import entry


def triangles_of(csr: Csr) -> Ints:
    triangles = np.zeros(csr.nodes, np.int64)
    _count_triangles(csr.out, np.full(csr.nodes, -1, np.int32), triangles)
    return triangles


def add_neighbour_entropy(csr: Csr, table: Ints, triangles: Ints, terms: Ints) -> None:
    """Add the mean link entropy between the neighbours of each node that is in a triangle."""
    # A list falls in degree three times: over contenders, the others, and dead ends.
    _add_neighbour_entropy(
        csr.out, table, triangles, np.empty((2, 3 * len(table)), np.int64), terms
    )


@entry
def _count_triangles(arcs: Arcs, marked_by: Ints, triangles: Ints) -> int:
    """Meet each triangle once, as w < v < u. Only links towards hubs are followed."""
    for u in range(len(triangles)):
        for v in row(arcs, u):
            if v > u:
                break
            marked_by[v] = u
            for w in row(arcs, v):
                if w > v:
                    break
                if marked_by[np.uint32(w)] == u:
                    triangles[u] += 1
                    triangles[v] += 1
                    triangles[w] += 1
    return 0


@entry
def _add_neighbour_entropy(
    arcs: Arcs, table: Ints, triangles: Ints, runs: Ints, terms: Ints
) -> int:
    """The mean is taken in two whole-number steps, as on joins, to stay within 64 bits."""
    classes, sizes = runs[0], runs[1]
    for z in range(len(triangles)):
        if triangles[z] == 0:
            continue
        near, found = row(arcs, z), 0
        for v in near:
            if found == 0 or classes[found - 1] != arcs.classes[v]:
                classes[found], sizes[found] = arcs.classes[v], 0
                found += 1
            sizes[found - 1] += 1
        total = 0
        for i in range(found):
            entropies = table[classes[i]]
            with_others = -entropies[classes[i]]
            for j in range(found):
                with_others += sizes[j] * entropies[classes[j]]
            total += sizes[i] * (with_others // (len(near) - 1))
        terms[z] += total // len(near)
    return 0
