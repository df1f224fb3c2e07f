"""Index descriptions turned into the arrays that the compiled loops read."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pe_spark._core.arrays import Flags, Floats, Ints
from pe_spark._core.graph.degrees import DegreeClasses
from pe_spark._engine.kernel.csr import Csr, read_only
from pe_spark._indices import UNIT, Index, entropy, quantised_table


class Terms(NamedTuple):
    """One entry per index, except in the two stacks of tables, which indices share."""

    link_tables: Ints
    ends_tables: Floats
    outer: Ints
    """Which link table gives a path's first and last link."""
    middle: Ints
    """Which link table gives the middle link of a path of length 3."""
    ends: Ints
    node: Ints
    unit: Floats
    weight2: Floats
    weight3: Floats
    reach: Ints
    """Bit 1: a path of length 2 makes a candidate. Bit 2: one of length 3 does."""
    is_overlap: Flags


def tabulate(indices: Sequence[Index], csr: Csr, classes: DegreeClasses) -> Terms:
    outer = [(index.link, None, index.unit if index.link else UNIT) for index in indices]
    middle = [
        (index.link, index.middle, index.unit) if index.middle else key
        for index, key in zip(indices, outer, strict=True)
    ]
    link_keys = list(dict.fromkeys(outer + middle))
    by_ends = {index.ends: index for index in indices}
    terms = Terms(
        link_tables=np.stack(
            [
                quantised_table(x, classes, unit) + quantised_table(y, classes, unit)
                for x, y, unit in link_keys
            ]
        ),
        ends_tables=np.stack([index.ends_table(classes) for index in by_ends.values()]),
        outer=np.array([link_keys.index(key) for key in outer]),
        middle=np.array([link_keys.index(key) for key in middle]),
        ends=np.array([list(by_ends).index(index.ends) for index in indices]),
        node=_node_terms(indices, csr, classes),
        unit=np.array([index.unit for index in indices]),
        weight2=np.array([index.weights.get(2, 0) for index in indices], float),
        weight3=np.array([index.weights.get(3, 0) for index in indices], float),
        reach=np.array([sum(length - 1 for length in index.weights) for index in indices]),
        is_overlap=np.array([index.is_overlap for index in indices]),
    )
    return Terms(*map(read_only, terms))


def _node_terms(indices: Sequence[Index], csr: Csr, classes: DegreeClasses) -> Ints:
    triangles = np.zeros(csr.nodes, np.int64)
    if any(index.needs_triangles for index in indices):
        # Loading Numba takes a second, which the driver spends only when it must.
        from pe_spark._engine.kernel import neighbourhoods

        neighbourhoods.count_triangles(csr, np.full(csr.nodes, -1, np.int32), triangles)
    terms = np.stack([index.node_terms(csr.degrees, triangles, classes) for index in indices])
    for row, index in zip(terms, indices, strict=True):
        if index.adds_neighbour_entropy:
            runs = np.empty((2, len(classes.degrees)), np.int64)
            table = quantised_table(entropy, classes)
            neighbourhoods.add_neighbour_entropy(csr, table, triangles, runs, row)
    return terms
