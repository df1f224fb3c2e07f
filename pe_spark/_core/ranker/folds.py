"""Builds folds: copies of the graph with some links hidden, which the ranker learns to find."""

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
"""A fold hides one of this many equal parts of the links."""
_MOST_FOLDS, _MOST_FOLDS_IN_TIME = 20, 5
_LINKS_IN_ALL_FOLDS = 200_000


class FoldPlan(NamedTuple):
    """How many folds there are, and how their hidden links are chosen."""

    seed: int
    folds: int
    by_time: bool
    """Whether a fold hides its latest links. Otherwise it hides random ones."""

    @classmethod
    def of(cls, seed: int, links: int, periods: int) -> "FoldPlan":
        """Returns the plan for a graph with this many links. A smaller graph gets more folds.

        `periods` is what `periods_of` returns. If it is 0, the folds are random.
        """
        wanted = max(_LINKS_IN_ALL_FOLDS // links, 1)
        return cls(seed, min(wanted, periods or _MOST_FOLDS), periods > 0)

    def random(self, *purpose: int) -> np.random.Generator:
        """Returns a generator that depends only on the seed and on these numbers."""
        return np.random.default_rng([self.seed, *purpose])


class Fold(NamedTuple):
    """A graph with some links hidden. `csr`, `scorers` and `views` have only the shown links."""

    plan: FoldPlan
    number: int
    """Which of the plan's folds this is, counting from 0."""
    known: Links
    """The shown and the hidden links. A fold by time leaves out any that are later than both."""
    hidden: Ints
    """Shape (hidden links,): their keys, ascending."""
    csr: Csr
    scorers: dict[str, IndexScorer]
    """By name: the indices that propose candidates, and the `RIVALS`."""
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
    """Returns how many folds by time the links allow: 0 without times, or with too few distinct."""
    return len(_cuts(links)) - 1


def _at_random(links: Links, plan: FoldPlan, number: int) -> tuple[Links, Flags]:
    """Returns all the links, and flags for the random tenth that this fold hides.

    Folds 0 to 9 together hide each link once, and so do folds 10 to 19. A graph's only link is
    never hidden, since that would leave no graph.
    """
    shuffle, part = divmod(number, _PARTS)
    parts = (np.arange(len(links.keys), dtype=np.uint32) % _PARTS).astype(np.uint8)
    plan.random(shuffle).shuffle(parts)
    return links, (parts == part) & (len(parts) > 1)


def _latest(links: Links, _: FoldPlan, number: int) -> tuple[Links, Flags]:
    """Returns the links up to the end of this fold's period, and flags for those within it."""
    cuts = _cuts(links)
    assert links.times is not None
    is_known = links.times <= cuts[number]
    return links.only(is_known), links.times[is_known] > cuts[number + 1]


def _cuts(links: Links) -> list[float]:
    """Returns the times that bound the periods, latest first. Without times, returns [inf].

    They are the distinct values among the quantiles 1, 0.9, ..., 0.5 of the links' times. Fold n
    hides the links with cuts[n + 1] < time <= cuts[n], so links of one time stay together.
    """
    if links.times is None:
        return [np.inf]
    fractions = 1 - np.arange(_MOST_FOLDS_IN_TIME + 1) / _PARTS
    size = len(links.times)
    return sorted({nth_highest(links.times, size - int((size - 1) * q)) for q in fractions})[::-1]
