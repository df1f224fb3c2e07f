"""Builds folds: copies of the graph with some links or events hidden, for the ranker to find."""

import math
from functools import partial
from typing import NamedTuple

import numpy as np

from pe_spark._base.arrays import Flags, Floats, Ints
from pe_spark._graph.csr import HUBS, Csr
from pe_spark._graph.csr_building import build_held_csr
from pe_spark._graph.degrees import Degrees
from pe_spark._graph.ids import RIGHT
from pe_spark._graph.kind import Kind
from pe_spark._graph.links import Links, unpacked
from pe_spark._graph.rewinding import rewound
from pe_spark._kernel.indices import CONTENT, FREQUENT, INDICES, RECENT, SEQUENCE
from pe_spark._kernel.path_search.scorer import Scorer
from pe_spark._kernel.path_search.spec import SOURCE, TARGET, SearchSpec
from pe_spark._kernel.scorers.partners import PartnerScorer
from pe_spark._ranker.candidates import Proposers, proposers_of, scorers_of
from pe_spark._ranker.last_events import last_times
from pe_spark._ranker.views import Views, ViewSpec, build_views
from pe_spark._tasks.held import Held

RIVALS = ("pe3", "ra", "l3", "p3", "rp3", "pa")
"""The single indices that a model is measured against. The first wins a tie."""
CUTOFF = 10
"""The length of the lists whose recall is measured on held-out sources."""

_PARTS = 10
"""A random fold hides one of this many equal parts of the links, or of the events."""
_NEWCOMERS, _FOR_NEWCOMERS = 0.02, 99
"""The fraction of nodes that a random fold makes newcomers, and the stream that draws them."""
_MOST_FOLDS = 20
_LINKS_IN_ALL_FOLDS = 200_000
_LINKS_IN_ALL_FOLDS_OF_EVENTS = 1_500_000
"""More than for links, as a period of events is short and so holds few examples."""
_LINKS_PER_HUB = 200
"""A small graph's folds have few hubs, since every index of every fold remembers rows for them."""


class FoldPlan(NamedTuple):
    """How many folds there are, and what they hide and show."""

    seed: int
    folds: int
    cuts: tuple[float, ...] = ()
    """The bounds of the periods that the folds hide, as in `Periods`. Empty for random folds."""
    views: ViewSpec = ViewSpec()
    hides_events: bool = False
    """Whether a fold hides events, so that a pair can be both shown and hidden."""
    proposes_by_walks: bool = False
    """As in `Model`."""
    next_item: bool = False
    """Whether fold n hides the n-th last events of each source, in place of a period."""
    hubs: int = HUBS
    """The most hubs that a fold's graph has."""

    @property
    def is_by_time(self) -> bool:
        """Whether what is hidden comes after what is shown."""
        return bool(self.cuts) or self.next_item

    def for_next_item(self, links: int) -> "FoldPlan":
        """Returns the plan that hides each source's last events, and perhaps the ones before."""
        folds = 2 if links <= _LINKS_IN_ALL_FOLDS_OF_EVENTS else 1
        return self._replace(folds=folds, cuts=(), next_item=True)

    @classmethod
    def of(
        cls, seed: int, links: int, cuts: tuple[float, ...], views: ViewSpec, hides_events: bool
    ) -> "FoldPlan":
        """Returns the plan for a graph with this many links. A smaller graph gets more folds."""
        if len(cuts) < 2:
            cuts, folds = (), min(max(_LINKS_IN_ALL_FOLDS // links, 1), _MOST_FOLDS)
        else:
            budget = _LINKS_IN_ALL_FOLDS_OF_EVENTS if hides_events else _LINKS_IN_ALL_FOLDS
            folds = min(max(budget // links, 1), len(cuts) - 1)
        hubs = min(links // _LINKS_PER_HUB + 1, HUBS)
        return cls(seed, folds, cuts, views, hides_events, hubs=hubs)

    def random(self, *purpose: int) -> np.random.Generator:
        """Returns a generator that depends only on the seed and on these numbers."""
        return np.random.default_rng([self.seed, *purpose])


class Fold(NamedTuple):
    """A graph with something hidden. All from `csr` on has only what is shown."""

    plan: FoldPlan
    number: int
    """Which of the plan's folds this is, counting from 0."""
    known: Links
    """The shown and the hidden links. A fold by time leaves out any that are later than both."""
    hidden: Ints
    """Shape (hidden links,): the keys of the links that are hidden or have a hidden event."""
    csr: Csr
    proposers: Proposers
    rivals: dict[str, Scorer]
    """By name: the single indices that the model is measured against."""
    views: Views

    def list_spec(self) -> SearchSpec:
        """Returns the spec of the lists in which the hidden links are sought."""
        return SearchSpec(
            np.full(self.csr.nodes, SOURCE | TARGET, np.int8),
            CUTOFF,
            includes_linked=self.plan.hides_events,
            first_right=self.known.ids.span(RIGHT).start,
        )


class _Hiding(NamedTuple):
    """What one fold hides. See `Fold` for `known` and `hidden`."""

    known: Links
    hidden: Ints
    shown: Links


def build_fold(links: Held[Links], kind: Kind, plan: FoldPlan, number: int) -> Held[Fold]:
    """Returns the fold of this number: the graph without what it hides, ready to be scored."""
    if plan.next_item:
        cuts = links.derive(partial(last_times, number, plan.hides_events))
        earlier = rewound(links, cuts)
        if plan.hides_events:
            ends = cuts.derive(lambda own: np.nextafter(own, np.inf))
            hiding = earlier.derive(_later_events, rewound(links.derive(_unweighted), ends))
        else:
            hiding = earlier.derive(_last_links, cuts)
    elif plan.cuts:
        end, start = plan.cuts[number : number + 2]
        earlier = rewound(links, math.nextafter(start, math.inf))
        if plan.hides_events:
            later = rewound(links.derive(_unweighted), math.nextafter(end, math.inf))
            hiding = earlier.derive(_later_events, later)
        else:
            hiding = earlier.derive(lambda held: _later_links(held, start, end))
    else:
        at_random = _random_events if plan.hides_events else _random_links
        hiding = links.derive(lambda held: at_random(held, plan, number))
    shown = hiding.derive(lambda held: held.shown)

    def fold_of(own: _Hiding, graph: tuple[Csr, Degrees], views: Views) -> Fold:
        rivals: dict[str, Scorer]
        if plan.hides_events:
            names = [FREQUENT, RECENT] if plan.is_by_time else [FREQUENT]
            rivals = {name: PartnerScorer.of(INDICES[name], own.shown, *graph) for name in names}
        else:
            rivals = {**scorers_of((INDICES[name] for name in RIVALS), kind, *graph)}
        proposers = proposers_of(kind, *graph, views, plan.hides_events, plan.proposes_by_walks)
        if proposers.content is not None and not plan.hides_events:
            rivals[CONTENT] = proposers.content
        if proposers.order is not None and not plan.hides_events:
            rivals[SEQUENCE] = proposers.order
        return Fold(plan, number, own.known, own.hidden, graph[0], proposers, rivals, views)

    graph = build_held_csr(shown, plan.hubs)
    return hiding.derive(fold_of, graph, build_views(shown, kind, plan.views))


def _unweighted(links: Links) -> Links:
    return links._replace(kind=links.kind.unweighted(), weights=None)


def _hiding_links(known: Links, is_hidden: Flags) -> _Hiding:
    return _Hiding(known, known.keys[is_hidden], known.only(~is_hidden))


def _random_links(links: Links, plan: FoldPlan, number: int) -> _Hiding:
    """Hides a random tenth of the links and, with attributes, all the links of a few nodes.

    The tenths of folds 0 to 9 together have each link once, as do those of folds 10 to 19. Nothing
    is hidden if everything would be.
    """
    shuffle, part = divmod(number, _PARTS)
    parts = (np.arange(len(links.keys), dtype=np.uint32) % _PARTS).astype(np.uint8)
    plan.random(shuffle).shuffle(parts)
    is_hidden = parts == part
    if plan.views.has_content:
        is_newcomer = plan.random(_FOR_NEWCOMERS, number).random(links.ids.nodes) < _NEWCOMERS
        is_newcomer &= links.attributed_nodes()
        for end in unpacked(links.keys):
            is_hidden |= is_newcomer[end]
    return _hiding_links(links, is_hidden & ~is_hidden.all())


def _later_links(links: Links, start: float, end: float) -> _Hiding:
    """Hides the links whose first event has start < time <= end, and leaves out any later."""
    assert links.times is not None
    is_known = links.times <= end
    return _hiding_links(links.only(is_known), links.times[is_known] > start)


def _last_links(links: Links, cuts: Floats) -> _Hiding:
    """Hides the links whose first event is at their cut, and leaves out any later."""
    assert links.times is not None
    is_known = links.times <= cuts
    return _hiding_links(links.only(is_known), (links.times == cuts)[is_known])


def _later_events(earlier: Links, later: Links) -> _Hiding:
    """Hides the events that the same links have in `later` but not yet in `earlier`."""
    assert earlier.events is not None and later.events is not None
    before, after = earlier.events.counts, later.events.counts
    return _Hiding(later.only(after > 0), later.keys[after > before], earlier.only(before > 0))


def _random_events(links: Links, plan: FoldPlan, number: int) -> _Hiding:
    """Hides each event with a chance of one in ten, but never all of the first link's.

    A weight stands for a number of events, as when rows hold counts. One event is the smallest
    weight, or a 16th of the mean if that is more.
    """
    assert links.events is not None
    rows = events = links.events.counts.astype(np.int64)
    if links.weights is not None and links.weights.any():
        unit = max(links.weights[links.weights > 0].min(), links.weights.mean() / 16)
        events = np.maximum(rows, np.rint(links.weights / unit).astype(np.int64))
    shown = events - plan.random(number).binomial(events, 1 / _PARTS)
    shown[0] = max(shown[0], 1)
    thinned = links._replace(
        events=links.events._replace(counts=(-(-rows * shown // events)).astype(np.int32)),
        weights=None if links.weights is None else links.weights * shown / events,
    )
    return _Hiding(links, links.keys[shown < events], thinned.only(shown > 0))
