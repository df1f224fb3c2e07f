"""What LNB and MI need to know about a node's neighbours."""

from pe_spark._core.arrays import Ints
from pe_spark._engine.kernel.csr import Csr
from pe_spark._engine.kernel.jit import compiled


@compiled
def count_triangles(csr: Csr, marked_by: Ints, triangles: Ints) -> None:
    """Meet each triangle once, as w < v < u. Only links towards hubs are followed."""
    offsets, neighbours = csr.offsets, csr.neighbours
    for u in range(len(triangles)):
        for v in neighbours[offsets[u] : offsets[u + 1]]:
            if v > u:
                break
            marked_by[v] = u
            for w in neighbours[offsets[v] : offsets[v + 1]]:
                if w > v:
                    break
                if marked_by[w] == u:
                    triangles[u] += 1
                    triangles[v] += 1
                    triangles[w] += 1


@compiled
def add_neighbour_entropy(csr: Csr, table: Ints, triangles: Ints, runs: Ints, terms: Ints) -> None:
    """Add the mean link entropy between the neighbours of each node that is in a triangle.

    The mean is taken in two whole-number steps, as in the join engine, to stay within 64 bits.
    """
    classes, sizes = runs[0], runs[1]
    for z in range(len(triangles)):
        if triangles[z] == 0:
            continue
        degree = csr.offsets[z + 1] - csr.offsets[z]
        found = 0
        for v in csr.neighbours[csr.offsets[z] : csr.offsets[z + 1]]:
            if found == 0 or classes[found - 1] != csr.degree_class[v]:
                classes[found], sizes[found] = csr.degree_class[v], 0
                found += 1
            sizes[found - 1] += 1
        total = 0
        for i in range(found):
            row = table[classes[i]]
            with_others = -row[classes[i]]
            for j in range(found):
                with_others += sizes[j] * row[classes[j]]
            total += sizes[i] * (with_others // (degree - 1))
        terms[z] += total // degree
