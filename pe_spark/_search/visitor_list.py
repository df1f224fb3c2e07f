"""Makes the list of a visitor, which is a node outside the graph, from a kept layout."""

from collections.abc import Mapping
from functools import partial
from typing import TYPE_CHECKING, NamedTuple, cast

import numpy as np
import pyarrow as pa

from pe_spark._base.arrays import Array, Flags, Floats, Ints
from pe_spark._base.kept import Kept
from pe_spark._graph.csr import Csr
from pe_spark._graph.ids import LEFT, UNKNOWN, Ids
from pe_spark._graph.links import Links
from pe_spark._graph.lists import Listed, Matches
from pe_spark._kernel.indices import INDICES, POPULAR, SEQUENCE, Index
from pe_spark._kernel.path_search.spec import TARGET
from pe_spark._kernel.path_search.terms import tabulate
from pe_spark._kernel.sequence.scorer import visitor_scores
from pe_spark._kernel.sequence.table import Sequences
from pe_spark._kernel.visitor import Visitor, VisitorTerms
from pe_spark._search.layout import SearchLayout
from pe_spark._search.planning import Planner
from pe_spark._search.query import Query
from pe_spark._tasks.held import Held
from pe_spark._tasks.sorting import distinct, ranks_within

if TYPE_CHECKING:
    from pe_spark._ranker.model import Model
    from pe_spark._ranker.scorer import LearnedScorer

_DEEPER_FOR_CAPS = 8
"""Under --at-most, the ranker takes so many times the candidates."""


class Visit(NamedTuple):
    """What is known of a visitor."""

    ids: pa.Array
    """The other end of each of its rows, the earliest first."""
    weights: Floats
    """The weight of each row."""
    excluded: pa.Array
    """The ids never to suggest to it."""


class _Known(NamedTuple):
    """A visit's ids as numbers of the graph."""

    neighbours: Ints
    """Distinct."""
    weights: Floats
    """Of the link to each neighbour."""
    history: Ints
    """The other end of each row, with `UNKNOWN` for those that the graph lacks."""
    excluded: Ints
    matches: Matches


class _Ranker(NamedTuple):
    """The ranker, and the terms of the indices that propose its candidates."""

    scorer: "LearnedScorer"
    proposing: tuple[VisitorTerms, ...]


def visitor_list(
    links: Held[Links],
    lists: Mapping[str, Held[Listed]],
    query: Query,
    visit: Visit,
    model: "Model | None",
    kept: Kept,
    kept_terms: Kept,
) -> pa.Table:
    """Returns the visitor's best candidates, with the columns of a query's rows but its own id.

    Warns of ids that the graph lacks.
    """
    known, index = links.ask(lambda graph: _known(graph.ids, query, visit)), query.index
    known.matches.report("links", query.kind)
    planner = Planner(links, lists, query, lambda: model, kept)

    def terms_of(own: Index) -> Held[VisitorTerms]:
        degree = VisitorTerms.degree_served(own, len(known.neighbours))
        make = partial(_terms_of, own, degree)
        return kept_terms.get((planner.order, own.key, degree), lambda: planner.layout.derive(make))

    basis: Held[VisitorTerms | Sequences | _Ranker]
    if index.is_learned:
        from pe_spark._ranker.candidates import PROPOSING  # the ranker is slow to load

        terms = [terms_of(own.on(query.kind)) for own in PROPOSING if not own.obstacle(query.kind)]
        basis = planner.scorer.derive(
            lambda it, *own: _Ranker(cast("LearnedScorer", it), own), *terms
        )
    else:
        basis = planner.sequences if index.name == SEQUENCE else terms_of(index)
    popular = INDICES[POPULAR].on(query.kind)
    popularity = planner.keeping(
        POPULAR, lambda it: tabulate(popular, it.csr, it.degrees).popularity
    )
    groups = kept.get("groups", lambda: links.derive(lambda it: it.groups and it.group_numbers()))
    rows = planner.layout.derive(
        partial(_rows, query, known), planner.places, basis, popularity, groups
    )
    return rows.ask(lambda table: table)


def _terms_of(index: Index, degree: int, layout: SearchLayout) -> VisitorTerms:
    return VisitorTerms.of(index, layout.csr, layout.degrees, degree)


def _rows(
    query: Query,
    known: _Known,
    layout: SearchLayout,
    places: Ints,
    basis: VisitorTerms | Sequences | _Ranker,
    popularity: Floats,
    groups: Ints | None,
) -> pa.Table:
    csr, keep, is_popular = layout.csr, layout.spec.keep, query.index.name == POPULAR
    is_allowed = layout.spec.roles & TARGET > 0
    is_allowed[places[np.append(known.neighbours, known.excluded)]] = False
    targets: Ints = np.zeros(0, np.int64)
    scores: Floats = np.zeros(0)
    if isinstance(basis, Sequences):
        targets, scores = visitor_scores(basis, known.history)
        targets = places[targets]
    elif isinstance(basis, _Ranker):
        wanted = keep * (_DEEPER_FOR_CAPS if query.at_most else 1)
        if len(known.neighbours):
            targets, scores = _by_ranker(basis, known, is_allowed, wanted)
    elif len(known.neighbours) and not is_popular:
        targets, scores = Visitor(csr, basis, places[known.neighbours], known.weights).scores()
    depth = csr.nodes if query.at_most else keep
    targets, scores = _best(csr, targets, scores, is_allowed, depth)
    is_filled = np.zeros(len(targets), bool)
    if (query.fill or is_popular) and len(targets) < depth:
        is_allowed[targets] = False
        others, degrees = _best(
            csr, np.flatnonzero(popularity), popularity[popularity > 0], is_allowed, depth
        )
        targets, scores = np.append(targets, others), np.append(scores, degrees)
        is_filled = np.append(is_filled, np.full(len(others), not is_popular))
    numbers, rows = csr.numbers[targets], np.arange(len(targets))
    if query.at_most and groups is not None:
        order = np.argsort(groups[numbers], kind="stable")
        is_within = ranks_within(groups[numbers][order], order) < query.at_most
        rows = np.sort(order[is_within | (groups[numbers][order] < 0)])
    rows, side = rows[:keep], query.sides[1]
    name = "src" if query.kind.two_sided and side == LEFT else "dst"
    columns = {name: layout.ids.take(side, numbers[rows]), "score": scores[rows]}
    columns["rank"] = np.arange(1, len(rows) + 1, dtype=np.int32)
    return pa.table(columns | ({"filled": is_filled[rows]} if query.fill else {}))


def _by_ranker(ranker: _Ranker, known: _Known, is_allowed: Flags, keep: int) -> tuple[Ints, Floats]:
    """Returns the places that `Proposers` would give a node of the graph, and their scores."""
    from pe_spark._ranker.candidates import BY_ORDER
    from pe_spark._ranker.scorer import depth_for

    scorer, depth = ranker.scorer, depth_for(keep)
    csr, places, views = scorer.csr, scorer.places, scorer.views
    near, events = places[known.neighbours], known.history[known.history != UNKNOWN]
    proposed = [
        _best(csr, *Visitor(csr, terms, near, known.weights).scores(), is_allowed, depth)[0]
        for terms in ranker.proposing
    ]
    if views.history is not None and views.history.has_times:
        activity = views.history.arriving["partners_medium"][:-1]
        proposed.append(_best(csr, places[:-1], activity, is_allowed, depth)[0])
    if views.order is not None:
        numbers, scores = visitor_scores(views.order.sequences, events)
        proposed.append(_best(csr, places[numbers], scores, is_allowed, max(depth, BY_ORDER))[0])
    targets = distinct(*proposed)
    return targets, scorer.of_visitor(known.neighbours, known.weights, events, csr.numbers[targets])


def _known(ids: Ids, query: Query, visit: Visit) -> _Known:
    side = query.sides[1]
    numbers, excluded = ids.numbers(side, visit.ids), ids.numbers(side, visit.excluded)
    is_known = numbers != UNKNOWN
    neighbours, links = np.unique(numbers[is_known], return_inverse=True)
    weights: Array = np.bincount(links, visit.weights[is_known])
    if query.kind.takes_last:
        weights[links] = visit.weights[is_known]
    if query.kind.weight_power is not None:
        weights = weights**query.kind.weight_power
    unknown = [] if is_known.all() else visit.ids.filter(~is_known).unique().to_pylist()
    matches = Matches(len(neighbours) + len(unknown), len(unknown), min(unknown, default=None))
    return _Known(neighbours, weights, numbers, excluded[excluded != UNKNOWN], matches)


def _best(
    csr: Csr, targets: Ints, scores: Floats, is_allowed: Flags, keep: int
) -> tuple[Ints, Floats]:
    """Returns the best of the allowed places, and their scores. Ties go to the smaller number."""
    rows = np.flatnonzero(is_allowed[targets])
    if len(rows) > keep:
        rows = rows[scores[rows] >= np.partition(scores[rows], -keep)[-keep]]
    rows = rows[np.lexsort((csr.numbers[targets[rows]], -scores[rows]))[:keep]]
    return targets[rows], scores[rows]
