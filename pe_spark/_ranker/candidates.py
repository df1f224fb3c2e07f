"""Finds the candidates that the ranker orders: the best targets under a few different indices.

The kernel finds those or, on a large graph, `walk_candidates.py` estimates them.

With a history, they also include what is popular now and, for repeats, the source's own partners.
With attributes, they include the source's nearest by content, and with times its likeliest next.
"""

from collections.abc import Iterable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pe_spark._attributes.scorer import ContentScorer
from pe_spark._base.arrays import Flags, Floats, Ints
from pe_spark._graph.csr import Csr
from pe_spark._graph.degrees import Degrees
from pe_spark._graph.kind import Kind
from pe_spark._graph.links import Links, packed, unpacked
from pe_spark._kernel.indices import INDICES, POPULAR, QUOTIENT, Index
from pe_spark._kernel.path_search.allowed import allowed
from pe_spark._kernel.path_search.scorer import IndexScorer
from pe_spark._kernel.path_search.spec import SearchSpec
from pe_spark._kernel.sequence.scorer import SequenceScorer
from pe_spark._ranker.content_features import BUDGET
from pe_spark._ranker.history import History
from pe_spark._ranker.views import ARROWS, PLAIN, Views
from pe_spark._ranker.walk_candidates import Walker
from pe_spark._tasks.sorting import distinct, ranks_within

DEPTH = 30
"""The least number of targets that each index is asked to propose for a source."""
BY_ORDER = 100
"""The same for the index `sequence`."""
_PARTNERS = 100
"""The least number of a source's latest partners, and of its most frequent, that are candidates."""
_STEPS_IN_ALL, _LEAST_BUDGET = 2 * 10**10, 20_000
"""For a search spec without a budget: the steps that are divided among all nodes, and the fewest
that one source gets."""
_WALKED_IN_ALL = 16 * 10**8
"""The steps in all for a `Walker`, which makes better use of them."""
_WALKED_FROM_LINKS = 100_000
"""Below this, searching for the candidates takes little time."""

_L3_COSINE = replace(INDICES["l3"], name="l3-cosine", ends=lambda k: k.end**0.5, form=QUOTIENT)
PROPOSING = (INDICES["ra"], INDICES["p3"], _L3_COSINE)
"""The indices that propose candidates."""


def scorers_of(
    indices: Iterable[Index], kind: Kind, csr: Csr, degrees: Degrees
) -> dict[str, IndexScorer]:
    """Returns a scorer, by index name, for each index that is defined on this kind of graph."""
    fitting = {index.name: index.on(kind) for index in indices if not index.obstacle(kind)}
    return {name: IndexScorer.of(index, csr, degrees) for name, index in fitting.items()}


class Proposers(NamedTuple):
    """Proposes candidates on one graph."""

    csr: Csr
    scorers: tuple[IndexScorer, ...]
    """The indices that propose."""
    walker: Walker | None
    """If there is one, `scorers` serve only the sources for which it finds too few targets."""
    popular: IndexScorer | None
    """With a history: proposes the targets that are popular now."""
    history: History | None
    content: ContentScorer | None
    order: SequenceScorer | None

    def for_budget(self, budget: int) -> "Proposers":
        """Returns these proposers, with each index prepared for the budget."""
        return self._replace(scorers=tuple(own.for_budget(budget) for own in self.scorers))

    def candidates(self, spec: SearchSpec, sources: Ints, depth: int = DEPTH) -> tuple[Ints, Ints]:
        """Returns the sources and targets of the candidate pairs, as numbers. Each is (pairs,).

        `sources` are places, and each index proposes up to `depth` targets for each. The pairs are
        distinct, allowed by `spec`, and sorted by source and then by target.
        """
        budget = spec.budget or max(_STEPS_IN_ALL // self.csr.nodes, _LEAST_BUDGET)
        each = spec._replace(keep=depth, pooled=False, once=False, budget=budget)
        keys = [self._reverse_arcs(each, sources)] if self.csr.is_directed else []
        if self.history is not None and spec.includes_linked:
            keys.append(self._partners(self.history, each, sources))
            each = each._replace(includes_linked=False)
        searched = sources
        # A walk to a neighbour may cross the link to it, which would flatter linked targets.
        if self.walker is not None and not each.includes_linked:
            steps = spec.budget or max(_WALKED_IN_ALL // self.csr.nodes, _LEAST_BUDGET)
            walked, is_short = self.walker.candidates(each._replace(budget=steps), sources)
            keys.append(walked)
            searched = sources[is_short]
        keys += [packed(k.src, k.dst) for own in self.scorers for k in own.best(each, searched)]
        if self.popular is not None:
            keys += [packed(kept.src, kept.dst) for kept in self.popular.best(each, sources)]
        if self.content is not None:
            by_content = self.content.best(each._replace(budget=min(budget, BUDGET)), sources)
            keys += [packed(kept.src, kept.dst) for kept in by_content]
        if self.order is not None:
            by_order = self.order.best(each._replace(keep=max(depth, BY_ORDER)), sources)
            keys += [packed(kept.src, kept.dst) for kept in by_order]
        return unpacked(distinct(*keys))

    def knows(self, sources: Ints) -> Flags:
        """Returns whether each of these places has a link or an attribute to go by."""
        out, into = self.csr.out, self.csr.into
        has_link = (out.classes[sources] > 0) | (into.classes[sources] > 0)
        if self.content is None:
            return np.asarray(has_link)
        return np.asarray(has_link | self.content.is_present[self.csr.numbers[sources]])

    def _partners(self, history: History, spec: SearchSpec, sources: Ints) -> Ints:
        """Returns the keys, by number, of each source's latest and most frequent partners."""
        csr = self.csr
        a, b = csr.out.of_nodes(sources)
        is_allowed = allowed(csr, spec, a, b)
        a, b = unpacked(np.sort(packed(csr.numbers[a[is_allowed]], csr.numbers[b[is_allowed]])))
        links, by_link = history.links.positions_of(a, b), history.by_link
        ranks = ranks_within(a, -by_link.get("weight", by_link["events"])[links])
        if history.has_times:
            ranks = np.minimum(ranks, ranks_within(a, by_link["age"][links]))
        return packed(a, b)[ranks < max(spec.keep, _PARTNERS)]

    def _reverse_arcs(self, spec: SearchSpec, sources: Ints) -> Ints:
        """Returns the keys, by number, of the reverses of the arcs that arrive at the sources.

        Such an arc is likely even if no path leads to its target. Each source gets at most
        `spec.keep` of those that `spec` allows: the latest, if the history has times.
        """
        csr, history = self.csr, self.history
        a, b = csr.into.of_nodes(np.sort(sources))
        is_allowed = allowed(csr, spec, a, b)
        lists, a, b = a[is_allowed], csr.numbers[a[is_allowed]], csr.numbers[b[is_allowed]]
        ages: Floats = np.zeros(len(a))
        if history is not None and history.has_times:
            ages = history.by_link["age"][history.links.positions_of(b, a)]
        return packed(a, b)[ranks_within(lists, ages) < spec.keep]


def suits_walks(links: Links) -> bool:
    """Returns whether a model of this graph is to take its candidates from a `Walker`."""
    return not links.kind.weighted and len(links.keys) >= _WALKED_FROM_LINKS


def proposers_of(
    kind: Kind, csr: Csr, degrees: Degrees, views: Views, for_repeats: bool, by_walks: bool
) -> Proposers:
    """Returns the proposers. A history takes part if it has times, or for repeats.

    `by_walks` asks for a `Walker`, which is never used for repeats.
    """
    scorers, history = scorers_of(PROPOSING, kind, csr, degrees).values(), views.history
    walker, popular = None, None
    if by_walks and not for_repeats:
        walker = Walker.of(views.by_name[ARROWS if kind.directed else PLAIN], csr)
    if history is not None and (history.has_times or for_repeats):
        activity = history.arriving["partners_medium" if history.has_times else "events"]
        popular = IndexScorer.of(INDICES[POPULAR], csr, degrees)
        popular = popular.with_popularity(activity[csr.numbers].astype(float))
    else:
        history = None
    content = views.content and views.content.scorer._replace(csr=csr, places=csr.places())
    order = views.order and views.order._replace(csr=csr, places=csr.places())
    return Proposers(csr, tuple(scorers), walker, popular, history, content, order)
