"""The ways in which the ranker looks at one graph. Every view gives the same path features."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from pe_spark._core.arrays import Floats, Ints
from pe_spark._core.graph.csr import Arcs, Csr, build_csr
from pe_spark._core.graph.kind import Kind
from pe_spark._core.graph.links import Links, packed, unpacked
from pe_spark._core.graph.triangles import triangles_of

PLAIN, ARROWS, WEIGHTS, RECENT = "plain", "arrows", "weights", "recent"


class View(NamedTuple):
    """Arrays by node go by place, and have a last entry for an unknown node."""

    out: Arcs
    into: Arcs
    scale: float
    """Turns quanta into weights whose mean is 1, so that a model outlives a change of unit."""
    places: Ints
    leaving: Floats
    arriving: Floats
    """Degrees, or sums of weights."""
    clustering: Floats
    """Of the plain view. Zero in the others."""


class Views(NamedTuple):
    by_name: dict[str, View]
    neighbour_degree: Floats
    """The mean over a node's neighbours, by place in the plain view."""
    pull: Floats
    """The sum of one over their degrees."""
    first_right: int
    """The first number of the right side. With one set of nodes, 0."""

    @classmethod
    def of(cls, links: Links, names: Iterable[str]) -> "Views":
        csr = build_csr(_as_seen(links, PLAIN))[0]
        plain = _view_of(csr)
        degree = plain.leaving[:-1].astype(float).clip(min=1)
        plain.clustering[:-1] = 2 * triangles_of(csr) / (degree * (degree - 1)).clip(min=1)
        others = {n: _view_of(build_csr(_as_seen(links, n))[0]) for n in names if n != PLAIN}
        return cls(
            {PLAIN: plain, **others},
            _with_unknown(csr.neighbour_sums(degree) / degree),
            _with_unknown(csr.neighbour_sums(1 / degree)),
            len(links.ids.sides[0]) * links.kind.two_sided,
        )


def view_names(kind: Kind, has_times: bool) -> tuple[str, ...]:
    has = {PLAIN: True, ARROWS: kind.directed, WEIGHTS: kind.weighted, RECENT: has_times}
    return tuple(name for name in has if has[name])


def _as_seen(links: Links, name: str) -> Links:
    keys, weights = links.keys, links.weights if name == WEIGHTS else None
    if name == PLAIN and links.kind.directed:
        a, b = unpacked(keys)
        keys = np.unique(packed(np.minimum(a, b), np.maximum(a, b)))
    if name == RECENT:
        assert links.times is not None
        # Age is the share of links that are later, so no unit of time enters.
        age = 1 - np.sort(links.times).searchsorted(links.times, "right") / len(keys)
        weights = 1 / np.square(1 + 20 * age)
    directed = links.kind.directed and name != PLAIN
    kind = Kind(links.kind.two_sided, directed, None if weights is None else 1.0)
    return links._replace(kind=kind, keys=keys, weights=weights)


def _view_of(csr: Csr) -> View:
    scale = 1 / max(csr.out.weights.mean(), 1) if len(csr.out.weights) else 1.0
    leaving = _strengths(csr.out, scale)
    arriving = _strengths(csr.into, scale) if csr.is_directed else leaving
    clustering = np.zeros(csr.nodes + 1, np.float32)
    return View(csr.out, csr.into, float(scale), csr.places(), leaving, arriving, clustering)


def _strengths(arcs: Arcs, scale: float) -> Floats:
    if not len(arcs.weights):
        return _with_unknown(np.diff(arcs.offsets))
    # A running sum may wrap, but its differences over one node do not.
    running = np.concatenate([[0], np.cumsum(arcs.weights)])
    return _with_unknown(np.diff(running[arcs.offsets]) * scale)


def _with_unknown(values: Floats | Ints) -> Floats:
    return np.append(values, 0).astype(np.float32)
