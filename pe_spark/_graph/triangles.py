"""Counts the triangles at each node of an undirected graph, for LNB, MI and clustering.

It also computes MI's mean link entropy between a node's neighbours.
"""

import numpy as np

from pe_spark._base.arrays import Ints
from pe_spark._base.native import entry
from pe_spark._graph.csr import Arcs, Csr, row


def triangles_of(csr: Csr) -> Ints:
    """Returns how many triangles each node is in. Shape (nodes,), by place."""
    triangles = np.zeros(csr.nodes, np.int64)
    _count_triangles(csr.out, np.full(csr.nodes, -1, np.int32), triangles)
    return triangles


def add_neighbour_entropy(csr: Csr, table: Ints, triangles: Ints, terms: Ints) -> None:
    """Adds to the term of each node in a triangle the mean link entropy between its neighbours.

    `table` holds link entropies in quanta, and has shape (classes, classes). `triangles` and
    `terms` have shape (nodes,), by place, and `terms` is changed in place.
    """
    # A list has up to three runs of each class: among contenders, other nodes and dead ends.
    _add_neighbour_entropy(
        csr.out, table, triangles, np.empty((2, 3 * len(table)), np.int64), terms
    )


@entry
def _count_triangles(arcs: Arcs, marked_by: Ints, triangles: Ints) -> int:
    """Adds each triangle to the counts of its three nodes. `marked_by` is scratch space of -1s.

    Each triangle is found once, as places w < v < u. Only arcs to smaller places are followed,
    which as a rule lead to higher degrees, so little of a long list is read.
    """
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
    """Does the work of `add_neighbour_entropy`, on runs of neighbours of one degree class.

    `runs` is scratch space for the class and the size of each run. The mean is taken in two integer
    divisions, as the join engine takes it, to stay within 64 bits.
    """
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
