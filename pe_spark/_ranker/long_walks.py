"""Runs random walks from both ends of a pair, and measures how much they meet in the middle.

On a sparse graph, these tell apart pairs that no short path joins. A walk is a probability for each
node, so nothing is drawn at random. The two ends take steps in turn.

A step follows at most `_LINKS_PER_STEP` links. Once a walk has spread too far for that, a node
passes its probability on only if each neighbour would get more than 1 / `_LINKS_PER_STEP`. The
probabilities add up to at most 1, so the limit then holds.
"""

from typing import NamedTuple

import numpy as np

from pe_spark._base.arrays import Floats, Ints
from pe_spark._base.native import compiled, entry
from pe_spark._graph.csr import Arcs, degree, row
from pe_spark._graph.ids import UNKNOWN

LONGEST_WALK = 20
"""The steps of the two ends together."""
_LINKS_PER_STEP = 4096


class Walks(NamedTuple):
    """What the walks from the two ends of each pair found."""

    meetings: Floats
    """Shape (LONGEST_WALK, pairs). Row i is after i + 1 steps in all: the sum over nodes of the
    product of the two walks' probabilities, divided by the node's degree."""
    spreads: Floats
    """Shape (2, pairs), by end: the most nodes that its walk reached in one step."""


class _Fronts(NamedTuple):
    """The state of the two walks of one pair, and scratch arrays for a step."""

    nodes: Ints
    """Shape (2, capacity), by end: the places that its walk is on."""
    chances: Floats
    """Shape (2, capacity): the probability of each of those."""
    sizes: Ints
    """Shape (2,), by end: how many entries of `nodes` are in use."""
    least: Floats
    """Shape (2,), by end: a node passes probability on only if each neighbour gets more."""
    arriving: Floats
    """Shape (nodes + 1,), by place: the probability that arrives in a step. Zero between steps."""
    arrivals: Ints
    """Shape (capacity,): the places that a step reaches."""


def long_walks(arcs: Arcs, a: Ints, b: Ints) -> Walks:
    """Returns the walks between each pair of places in `a` and `b`, which may be `UNKNOWN`."""
    capacity = _LINKS_PER_STEP + 2
    fronts = _Fronts(
        np.zeros((2, capacity), np.int32),
        np.zeros((2, capacity)),
        np.zeros(2, np.int64),
        np.zeros(2),
        np.zeros(len(arcs.offsets)),
        np.zeros(capacity, np.int32),
    )
    walks = Walks(*(np.zeros((rows, len(a)), np.float32) for rows in (LONGEST_WALK, 2)))
    _walk(arcs, fronts, np.stack([a, b], axis=1).astype(np.int64), walks)
    return walks


@entry
def _walk(arcs: Arcs, fronts: _Fronts, pairs: Ints, walks: Walks) -> int:
    """Fills `walks` for `pairs`, which has shape (pairs, 2)."""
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
    """Moves one end's walk on by a step, and returns its entry of `Walks.meetings`.

    Any probability that arrives at `avoided` is dropped.
    """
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
    arriving[avoided] = 0  # UNKNOWN is -1, which indexes the spare last entry
    met = 0.0
    for position in range(sizes[1 - end]):
        v = nodes[1 - end, position]
        met += chances[1 - end, position] * arriving[v] / max(degree(arcs, v), 1)
    for position, v in enumerate(arrivals[:size]):
        nodes[end, position], chances[end, position] = v, arriving[np.uint32(v)]
        arriving[np.uint32(v)] = 0
    sizes[end] = size
    return met
