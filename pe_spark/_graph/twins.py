"""Finds the runs of twins in a graph whose twins have adjacent places."""

import numpy as np

from pe_spark._base.arrays import Ints
from pe_spark._base.native import compiled, entry
from pe_spark._graph.csr import Arcs, Csr, row


def first_twins(csr: Csr) -> Ints:
    """Returns for each place the first of its run of nodes with the same neighbours.

    The shape is (nodes + 1,), and the last entry is -1, for an unknown node. With weights, every
    node is a run of its own.
    """
    firsts = np.append(np.arange(csr.nodes), -1)
    if not csr.weight_unit:
        _mark_twins(csr, firsts)
    return firsts


@entry
def _mark_twins(csr: Csr, firsts: Ints) -> int:
    for place in range(1, len(csr.numbers)):
        if _repeats_list(csr.out, place) and _repeats_list(csr.into, place):
            firsts[place] = firsts[place - 1]
    return 0


@compiled
def _repeats_list(arcs: Arcs, place: int) -> bool:
    """Returns whether a node's list equals that of the place before it."""
    own, before = row(arcs, place), row(arcs, place - 1)
    same = 0
    while same < min(len(own), len(before)) and own[same] == before[same]:
        same += 1
    return same == len(own) == len(before)
