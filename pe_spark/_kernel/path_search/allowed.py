"""Tests whether a search spec lets a target be suggested to a source."""

import numpy as np

from pe_spark._base.arrays import Flags, Ints
from pe_spark._base.native import compiled, entry, inlined, widened
from pe_spark._graph.csr import Csr, lower_bound, row
from pe_spark._kernel.path_search.spec import TARGET, SearchSpec


def allowed(csr: Csr, spec: SearchSpec, a: Ints, b: Ints) -> Flags:
    """Returns for each pair of places whether `is_allowed` holds for it."""
    found = np.zeros(len(a), bool)
    _flag_allowed(csr, spec, a.astype(np.int32), b.astype(np.int32), found)
    return found


@entry
def _flag_allowed(csr: Csr, spec: SearchSpec, a: Ints, b: Ints, found: Flags) -> int:
    for pair in range(len(found)):
        found[pair] = is_allowed(csr, spec, widened(a[pair]), widened(b[pair]))
    return 0


@inlined
def is_allowed(csr: Csr, spec: SearchSpec, a: int, b: int) -> bool:
    """Returns whether the place b is a target of the right side, and not barred or linked to a."""
    first_right, (offsets, barred) = spec.first_right, spec.barred
    is_across = (csr.numbers[a] < first_right) != (csr.numbers[b] < first_right)
    if a == b or not spec.roles[b] & TARGET or (first_right > 0 and not is_across):
        return False
    if not spec.includes_linked and _holds(row(csr.out, a), b):
        return False
    return len(offsets) == 0 or not _holds(barred[offsets[a] : offsets[a + 1]], b)


@compiled
def _holds(ascending: Ints, node: int) -> bool:
    position = lower_bound(ascending, node)
    return position < len(ascending) and bool(ascending[position] == node)
