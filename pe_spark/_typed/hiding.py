"""Hides some links of the predicted types: for the ranker to learn from, or for a test."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pe_spark._base.arrays import Floats, Ints
from pe_spark._graph.links import contains
from pe_spark._tasks.sorting import firsts
from pe_spark._typed.links import TypedLinks


class Hiding(NamedTuple):
    """The links that remain, and the ascending keys of those that are to be found."""

    shown: TypedLinks
    hidden: Ints


def predicted_links(links: TypedLinks, asked: Sequence[int]) -> tuple[Ints, Floats]:
    """Returns the distinct links that these relations ask for, and their first times, or zeros."""
    starts, (nodes, relations, _) = np.flatnonzero(firsts(links.keys)), links.packing
    times = np.zeros(len(starts))
    if links.times is not None and len(starts):
        times = np.minimum.reduceat(links.times, starts)
    is_asked = np.isin(links.keys[starts] // nodes % relations // 2, np.array(asked) // 2)
    return links.keys[starts[is_asked]], times[is_asked]


def at_random(links: TypedLinks, asked: Sequence[int], count: int, seed: list[int]) -> Hiding:
    """Hides so many random links, with all their rows."""
    keys, _ = predicted_links(links, asked)
    return _without(links, np.random.default_rng(seed).permutation(keys)[:count])


def latest(links: TypedLinks, asked: Sequence[int], count: int) -> Hiding:
    """Hides about so many of the latest links, and leaves out all rows from their time on.

    Links of one time stay together, and the earliest are never hidden.
    """
    keys, times = predicted_links(links, asked)
    if links.times is None or not len(keys):
        return Hiding(links, keys[:0])
    cut = max(np.sort(times)[-min(count, len(keys))], np.nextafter(times.min(), np.inf))
    return Hiding(links.only(links.times < cut), keys[times >= cut])


def last_of_each(links: TypedLinks, asked: Sequence[int], seed: list[int]) -> Hiding:
    """Hides the latest link of each source that has two or more, or among equals a random one.

    With times, the source's other rows from that time on are left out too.
    """
    (keys, times), packing = predicted_links(links, asked), links.packing
    end = -1 if asked[0] % 2 else 0  # a backward relation's sources are the links' targets
    sources = packing.parts(keys)[end]
    order = np.lexsort((np.random.default_rng(seed).random(len(keys)), -times, sources))
    last = order[firsts(sources[order]) & (np.bincount(sources)[sources[order]] > 1)]
    if links.times is not None:
        cuts = np.full(packing.nodes, np.inf)
        cuts[sources[last]] = times[last]
        links = links.only(links.times < cuts[packing.parts(links.keys)[end]])
    return _without(links, keys[last])


def _without(links: TypedLinks, hidden: Ints) -> Hiding:
    hidden = np.sort(hidden)
    return Hiding(links.only(~contains(hidden, links.keys)), hidden)


def asked_arcs(hiding: Hiding, asked: Sequence[int]) -> Ints:
    """Returns the hidden links as ascending arcs, in each direction that is asked for."""
    packing = hiding.shown.packing
    arcs = packing.both_ways(hiding.hidden)
    return np.sort(arcs[np.isin(packing.parts(arcs)[1], asked)])
