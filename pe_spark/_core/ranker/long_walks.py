"""Random walks from both ends of a pair, which meet in the middle.

They are what tells far pairs apart on a sparse graph. A step follows a bounded number of links:
once a walk has spread too far for that, a node passes its probability on only if each neighbour
would get a set minimum.
"""

from typing import NamedTuple

import numpy as np

from pe_spark._core.arrays import Floats, Ints
from pe_spark._core.graph.csr import Arcs, degree, row
from pe_spark._core.graph.ids import UNKNOWN
from pe_spark._core.native import compiled, entry

LONGEST_WALK = 20
_LINKS_PER_STEP = 4096


class Walks(NamedTuple):
    meetings: Floats
    """By length less one, and pair: over nodes, the two ends' probabilities over the degree."""
    spreads: Floats
    """By end and pair: the most nodes that its walk stood on at once."""


class _Fronts(NamedTuple):
    """Where the walk of each end stands."""

    nodes: Ints
    chances: Floats
    sizes: Ints
    least: Floats
    """What a neighbour must get."""
    arriving: Floats
    """By node, and zero between steps."""
    arrivals: Ints


def long_walks(arcs: Arcs, a: Ints, b: Ints) -> Walks:
    room = _LINKS_PER_STEP + 2
    fronts = _Fronts(
        np.zeros((2, room), np.int32),
        np.zeros((2, room)),
        np.zeros(2, np.int64),
        np.zeros(2),
        np.zeros(len(arcs.offsets)),
        np.zeros(room, np.int32),
    )
    walks = Walks(*(np.zeros((rows, len(a)), np.float32) for rows in (LONGEST_WALK, 2)))
    _walk(arcs, fronts, np.stack([a, b], axis=1).astype(np.int64), walks)
    return walks


@entry
def _walk(arcs: Arcs, fronts: _Fronts, pairs: Ints, walks: Walks) -> int:
    for pair in range(len(pairs)):
        for end in range(2):
            fronts.nodes[end, 0], fronts.chances[end, 0] = pairs[pair, end], 1.0
            fronts.sizes[end], fronts.least[end] = pairs[pair, end] != UNKNOWN, 0.0
        for step in range(LONGEST_WALK):
            end = step & 1
            # The first step of each walk does not take the pair's own link.
            avoided = pairs[pair, 1 - end] if step < 2 else UNKNOWN
            walks.meetings[step, pair] = _step(arcs, fronts, end, avoided)
            walks.spreads[end, pair] = max(walks.spreads[end, pair], fronts.sizes[end])
    return 0


@compiled
def _step(arcs: Arcs, fronts: _Fronts, end: int, avoided: int) -> float:
    """Move one end's walk on. Returns how much of the other's it meets."""
    nodes, chances, sizes, least, arriving, arrivals = fronts
    size = links = 0
    for u in nodes[end][: sizes[end]]:
        links += degree(arcs, u)
    if links > _LINKS_PER_STEP:
        least[end] = 1 / _LINKS_PER_STEP
    for position in range(sizes[end]):
        u = nodes[end, position]
        chance = chances[end, position] / max(degree(arcs, u), 1)
        if chance > least[end]:
            for v in row(arcs, u):
                arrivals[np.uint32(size)] = v
                size += arriving[np.uint32(v)] == 0
                arriving[np.uint32(v)] += chance
    arriving[avoided] = 0  # an unknown node has the spare last entry
    met = 0.0
    for position in range(sizes[1 - end]):
        v = nodes[1 - end, position]
        met += chances[1 - end, position] * arriving[v] / max(degree(arcs, v), 1)
    for position, v in enumerate(arrivals[:size]):
        nodes[end, position], chances[end, position] = v, arriving[np.uint32(v)]
        arriving[np.uint32(v)] = 0
    sizes[end] = size
    return met
