"""The graph with some links hidden, which are then what the ranker learns to find."""

from typing import NamedTuple

import numpy as np

from pe_spark._core.arrays import Flags, Ints
from pe_spark._core.graph.csr import Csr
from pe_spark._core.graph.csr_building import build_held_csr
from pe_spark._core.graph.degrees import Degrees
from pe_spark._core.graph.kind import Kind
from pe_spark._core.graph.links import Links
from pe_spark._core.held import Held
from pe_spark._core.indices import INDICES
from pe_spark._core.path_search.scorer import IndexScorer
from pe_spark._core.ranker.candidates import PROPOSING, scorers_of
from pe_spark._core.ranker.views import Views, build_views
from pe_spark._core.sorting import nth_highest

RIVALS = ("pe3", "ra", "l3", "p3", "rp3", "pa")
"""The single indices that a model is measured against. The first wins a tie."""

_PARTS = 10
"""A fold hides one part in so many."""
_MOST_FOLDS, _MOST_FOLDS_IN_TIME = 20, 5
_LINKS_IN_ALL_FOLDS = 200_000


class FoldPlan(NamedTuple):
    seed: int
    folds: int
    by_time: bool

    @classmethod
    def of(cls, seed: int, links: int, periods: int) -> "FoldPlan":
        """A small graph is used several times over."""
        wanted = max(_LINKS_IN_ALL_FOLDS // links, 1)
        return cls(seed, min(wanted, periods or _MOST_FOLDS), periods > 0)

    def random(self, *purpose: int) -> np.random.Generator:
        return np.random.default_rng([self.seed, *purpose])


class Fold(NamedTuple):
    plan: FoldPlan
    number: int
    known: Links
    """The links that are shown or hidden. In time, the later ones are neither."""
    hidden: Ints
    csr: Csr
    scorers: dict[str, IndexScorer]
    views: Views


def build_fold(links: Held[Links], kind: Kind, plan: FoldPlan, number: int) -> Held[Fold]:
    """Returns the fold of this number: the graph without its hidden links, ready to be scored."""
    hiding = links.derive(
        lambda held: (_latest if plan.by_time else _at_random)(held, plan, number)
    )
    shown = hiding.derive(lambda held: held[0].only(~held[1]))

    def fold_of(held: tuple[tuple[Links, Flags], tuple[tuple[Csr, Degrees], Views]]) -> Fold:
        (known, is_hidden), ((csr, degrees), views) = held
        indices = [*PROPOSING, *(INDICES[name] for name in RIVALS)]
        scorers = scorers_of(indices, kind, csr, degrees)
        return Fold(plan, number, known, known.keys[is_hidden], csr, scorers, views)

    graph = build_held_csr(shown).beside(build_views(shown, kind, plan.by_time))
    return hiding.beside(graph).derive(fold_of)


def last_time_shown(links: Links, number: int) -> float:
    """Returns the time of the latest link that a fold by time shows."""
    return _cuts(links)[number + 1]


def periods_of(links: Links) -> int:
    """How many folds can go by time."""
    return len(_cuts(links)) - 1


def _at_random(links: Links, plan: FoldPlan, number: int) -> tuple[Links, Flags]:
    """In ten folds, each link is hidden once. A lone link stays, to leave a graph."""
    shuffle, part = divmod(number, _PARTS)
    parts = (np.arange(len(links.keys), dtype=np.uint32) % _PARTS).astype(np.uint8)
    plan.random(shuffle).shuffle(parts)
    return links, (parts == part) & (len(parts) > 1)


def _latest(links: Links, _: FoldPlan, number: int) -> tuple[Links, Flags]:
    cuts = _cuts(links)
    assert links.times is not None
    is_known = links.times <= cuts[number]
    return links.only(is_known), links.times[is_known] > cuts[number + 1]


def _cuts(links: Links) -> list[float]:
    """The last time, and those before each further tenth. Links of one time stay together."""
    if links.times is None:
        return [np.inf]
    fractions = 1 - np.arange(_MOST_FOLDS_IN_TIME + 1) / _PARTS
    size = len(links.times)
    return sorted({nth_highest(links.times, size - int((size - 1) * q)) for q in fractions})[::-1]
