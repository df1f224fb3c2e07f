"""Builds the *views* of a graph, each of which gives the ranker the same set of path features.

The plain view ignores directions, weights and times. A graph that has them also gets a view that
follows its arcs (`arrows`), one with its weights (`weights`), and one in which later links weigh
more (`recent`). On a directed graph the last two follow arcs too.
"""

from functools import partial
from typing import NamedTuple

import numpy as np

from pe_spark._base.arrays import Floats, Ints
from pe_spark._graph.csr import Arcs, Csr
from pe_spark._graph.csr_building import build_held_csr
from pe_spark._graph.kind import Kind
from pe_spark._graph.links import Links, undirected
from pe_spark._graph.triangles import triangles_of
from pe_spark._kernel.sequence.scorer import SequenceScorer
from pe_spark._kernel.sequence.table import build_sequences, source_ends
from pe_spark._ranker.content_features import ContentView, build_content
from pe_spark._ranker.factors import Factors
from pe_spark._ranker.history import History, build_history
from pe_spark._tasks.blocks import Block
from pe_spark._tasks.held import Held
from pe_spark._tasks.sorting import sort_in_tasks
from pe_spark._tasks.space import piece_of

PLAIN, ARROWS, WEIGHTS, RECENT = "plain", "arrows", "weights", "recent"


class ViewSpec(NamedTuple):
    """What the ranker takes from a graph, beyond the paths that its kind has."""

    has_times: bool = False
    has_history: bool = False
    """Whether the links' events are summed up. Models before format version 3 have no history."""
    time_scale: float | None = None
    """The unit of the history's half-lives, if it has times."""
    has_content: bool = False
    """Whether the nodes' attributes are used."""
    has_latent: bool = False
    """Whether they are also used as latent vectors."""
    ranks: tuple[int, ...] = ()
    """The ranks at which a two-sided graph's matrix is reconstructed."""
    has_order: bool = False
    """Whether the order of each source's events is used."""


class View(NamedTuple):
    """One view's graph. It has places of its own.

    Each array by node has shape (nodes + 1,), with a last entry for an unknown node.
    """

    out: Arcs
    into: Arcs
    firsts: Arcs
    """The arcs that a source's paths start with: `out`, or those of a visitor."""
    weight_unit: float
    """As in `Csr`."""
    scale: float
    """Turns quanta into weights whose mean is 1, so that a model survives a change of unit."""
    places: Ints
    """By number: the place in this view."""
    leaving: Floats
    """By place: the out-degree or, with weights, the sum of the outgoing weights."""
    arriving: Floats
    """By place: the same for incoming arcs."""
    clustering: Floats
    """By place: the clustering coefficient in the plain view, and zero in the others."""


class Views(NamedTuple):
    """All the views of a graph, and facts about its nodes that only the plain view gives."""

    by_name: dict[str, View]
    neighbour_degree: Floats
    """Shape (nodes + 1,), by place in the plain view: the mean degree of the node's neighbours."""
    pull: Floats
    """Shape (nodes + 1,), by place in the plain view: the sum of 1 / degree over its neighbours."""
    first_right: int
    """The number of the first node of the right side, or 0 unless the graph is two-sided."""
    history: History | None = None
    content: ContentView | None = None
    factors: Factors | None = None
    order: SequenceScorer | None = None


def build_views(links: Held[Links], kind: Kind, spec: ViewSpec) -> Held[Views]:
    """Returns the plain view, one for any directions, weights and times, and what `spec` adds."""
    plain = undirected(links) if kind.directed else links.derive(partial(_seen_as, Kind(), None))
    weighted = Kind(directed=kind.directed, weight_power=1.0)
    others: dict[str, Held[Links]] = {}
    if kind.directed:
        others[ARROWS] = links.derive(partial(_seen_as, Kind(directed=True), None))
    if kind.weighted:
        others[WEIGHTS] = links.derive(lambda held: _seen_as(weighted, held.weights, held))
    if spec.has_times:
        others[RECENT] = links.derive(
            lambda held, recency: _seen_as(weighted, recency["weights"], held),
            _recency(links, spec.has_history),
        )
    first_right = links.ask(lambda held: len(held.ids.sides[0])) if kind.two_sided else 0
    csr = build_held_csr(plain).derive(lambda held: held[0])
    views = csr.derive(lambda held: _plain_views(held, first_right))
    for name, seen in others.items():
        views = views.derive(partial(_with_view, name), build_held_csr(seen))
    if spec.has_history:
        history = build_history(links, spec.time_scale)
        views = views.derive(lambda held, made: held._replace(history=made), history)
    if spec.has_content:
        content = build_content(links, csr, spec.has_latent)
        views = views.derive(lambda held, made: held._replace(content=made), content)
    if spec.has_order:
        order = build_sequences(links, source_ends(kind), has_parts=True)
        order_in_plain = order.derive(lambda own, it: SequenceScorer(own, it, it.places()), csr)
        views = views.derive(lambda held, made: held._replace(order=made), order_in_plain)
    if spec.ranks:
        factors = links.derive(lambda held: Factors.of(held, spec.ranks))
        views = views.derive(lambda held, made: held._replace(factors=made), factors)
    return views


def _plain_views(csr: Csr, first_right: int) -> Views:
    """Returns `Views` that hold only the plain view."""
    plain = _view_of(csr)
    degree = plain.leaving[:-1].astype(float).clip(min=1)
    plain.clustering[:-1] = 2 * triangles_of(csr) / (degree * (degree - 1)).clip(min=1)
    return Views(
        {PLAIN: plain},
        _with_unknown(csr.neighbour_sums(degree) / degree),
        _with_unknown(csr.neighbour_sums(1 / degree)),
        first_right,
    )


def _with_view(name: str, views: Views, graph: tuple[Csr, object]) -> Views:
    csr, _ = graph
    return views._replace(by_name=views.by_name | {name: _view_of(csr)})


def _seen_as(kind: Kind, weights: Floats | None, links: Links) -> Links:
    return links._replace(kind=kind, weights=weights)


def _recency(links: Held[Links], by_last_event: bool) -> Held[Block]:
    """Returns a block whose `weights` fall with age. Shape (links,), in the order of `keys`.

    A link's age is the fraction of all links that are later, so the unit of time does not matter.
    Its time is that of its last event if `by_last_event`, and otherwise that of its first.
    """
    size = links.ask(lambda held: len(held.keys))
    tasks = links.task_count(size)

    def times_in(held: Links, piece: slice) -> Block:
        if by_last_event:
            assert held.events is not None
            return {"keys": held.events.of(piece).last_times()}
        assert held.times is not None
        return {"keys": held.times[piece]}

    def weigh(held: tuple[Links, Block], task: int, _: Block) -> Block:
        graph, in_order = held
        times = times_in(graph, piece_of(size, task, tasks))["keys"]
        age = 1 - in_order["keys"].searchsorted(times, "right") / size
        return {"weights": 1 / np.square(1 + 20 * age)}

    return links.beside(sort_in_tasks(links, size, times_in)).assemble(weigh, tasks)


def _view_of(csr: Csr) -> View:
    scale = 1 / max(csr.out.weights.mean(), 1) if len(csr.out.weights) else 1.0
    leaving = _strengths(csr.out, scale)
    arriving = _strengths(csr.into, scale) if csr.is_directed else leaving
    clustering = np.zeros(csr.nodes + 1, np.float32)
    arcs, units = (csr.out, csr.into, csr.out), (float(csr.weight_unit), float(scale))
    return View(*arcs, *units, csr.places(), leaving, arriving, clustering)


def _strengths(arcs: Arcs, scale: float) -> Floats:
    """Returns by place each node's degree or, with weights, its scaled sum of weights."""
    if not len(arcs.weights):
        return _with_unknown(np.diff(arcs.offsets))
    return _with_unknown(arcs.summed_weights() * scale)


def _with_unknown(values: Floats | Ints) -> Floats:
    """Returns the values in single precision, with a last entry of 0 for an unknown node."""
    return np.append(values, 0).astype(np.float32)
