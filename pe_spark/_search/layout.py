"""Lays a graph out for a query: its neighbour lists, and which pairs to search among them.

A node's *number* is its index among the sorted ids, and its *place* is its index in the kernel's
arrays. `_graph/csr.py` explains the order of places, and docs/development.md has a glossary.
"""

from collections.abc import Hashable, Mapping
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from pe_spark._base.arrays import Flags, Ints
from pe_spark._base.kept import Kept
from pe_spark._graph.csr import HUBS, Csr
from pe_spark._graph.csr_building import build_held_csr
from pe_spark._graph.degrees import Degrees
from pe_spark._graph.ids import RIGHT, UNKNOWN, Ids
from pe_spark._graph.links import Links, packed, unpacked
from pe_spark._graph.lists import Listed
from pe_spark._kernel.indices import Index
from pe_spark._kernel.path_search.pairs import from_lower_degree
from pe_spark._kernel.path_search.spec import SOURCE, TARGET, Barred, SearchSpec
from pe_spark._search.query import Query
from pe_spark._search.request import BARRED
from pe_spark._tasks.blocks import Block
from pe_spark._tasks.held import Held
from pe_spark._tasks.sorting import distinct_keys, sort_in_tasks


class SearchLayout(NamedTuple):
    """The graph as the kernel reads it, and what to search for in it."""

    ids: Ids
    csr: Csr
    degrees: Degrees
    spec: SearchSpec
    sources: Ints
    """Shape (sources,): places, ascending unless `within_budget` has reordered them.

    Adjacent places have like degrees, so tasks that take every n-th source get about even work.
    """
    pairs: Listed | None = None
    """The given pairs, if any. Their `numbers` hold places in `csr`."""
    pair_order: Ints | None = None
    """Shape (pairs,): the positions of the pairs, sorted by the node that each is scored from."""


def lay_out(
    links: Held[Links],
    lists: Mapping[str, Held[Listed]],
    query: Query,
    kept: Kept,
    save_as: str | None = None,
) -> tuple[Held[SearchLayout], Hashable]:
    """Returns the layout for all the query's possible sources, and a key for its order of places.

    `lists` holds those of "targets" and `BARRED` that the query has. With `save_as`, a run that can
    be resumed saves the neighbour lists under that name, or restores them.
    """
    targets, barring = lists.get("targets"), [lists[name] for name in BARRED if name in lists]
    targets_key, *barred_key = (
        own.ask(lambda listed: listed.matches.digest) if own else None
        for own in (targets, *barring)
    )

    def make() -> tuple[Held[SearchLayout], Hashable]:
        ids = links.derive(lambda held: held.ids)
        sides = (None, None) if query.side == "both" else query.sides
        is_source, is_target = _node_flags(ids, None, sides[0]), _node_flags(ids, targets, sides[1])
        barred = kept.get(
            ("barred", *barred_key), lambda: _keys_of(barring, not query.kind.directed)
        )
        has_hubs = query.index.length > 2 and (query.is_approximate or not query.kind.weighted)
        hubs = HUBS if has_hubs else 0
        twins = _twins_kept(links, barred, query)
        order = hubs, twins, sides[1], targets_key
        graph = kept.get(order, lambda: build_held_csr(links, hubs, is_target, twins, save_as))
        layout = ids.derive(partial(_layout_of, query), graph, is_source, is_target)
        if barred is not None:
            layout = layout.derive(_with_barred, _by_place(layout, barred))
        return layout, order

    return kept.get(("layout", query.key, targets_key, *barred_key), make)


def _layout_of(
    query: Query, ids: Ids, graph: tuple[Csr, Degrees], is_source: Flags, is_target: Flags
) -> SearchLayout:
    """Returns the layout for the sources and targets that are flagged by number."""
    (csr, degrees), index, nodes = graph, query.index, ids.nodes
    are_sources = is_source[csr.numbers]
    roles = np.zeros(nodes, np.int8)
    roles[are_sources] = SOURCE
    roles[is_target[csr.numbers]] |= TARGET
    keep = query.most_kept(nodes)
    if query.top:
        candidates = csr.paths_from(index.length).sum() + 1 if index.needs_path else nodes**2
        candidates = nodes**2 if query.spurious else candidates
        keep = int(min(keep, candidates, nodes**2))
    spec = SearchSpec(
        roles=roles,
        keep=keep,
        pooled=query.top is not None,
        once=query.lists_pairs_once,
        unrestricted=query.is_unrestricted,
        includes_linked=query.include_linked or query.spurious,
        first_right=0 if query.similar else ids.span(RIGHT).start,
    )
    return SearchLayout(ids, csr, degrees, spec, np.flatnonzero(are_sources).astype(np.int32))


def _twins_kept(links: Held[Links], barred: Held[Ints] | None, query: Query) -> int | None:
    """Returns how many of each set of twins can be among a source's best, or None if all can."""
    index = query.index
    nodes, has_only_paths = links.ask(lambda held: (held.ids.nodes, _has_only_paths(index, held)))
    keep = query.most_kept(nodes)
    # Where each pair is listed once between chosen sources and targets, either end may keep it.
    from_either_end = query.lists_pairs_once and not query.is_unrestricted
    tells_twins_apart = not has_only_paths or query.ranks_listed_pairs or query.at_most
    if keep >= nodes or "pairs" in query.lists or from_either_end or tells_twins_apart:
        return None
    if index.is_learned:
        from pe_spark._ranker.scorer import depth_for  # the ranker is slow to load

        keep = depth_for(keep)
    if barred is not None:
        keep += barred.ask(lambda keys: int(np.diff(_offsets_in(keys, nodes)).max()))
    return keep + 1  # one of them may be the source


def _has_only_paths(index: Index, links: Links) -> bool:
    """Returns whether the index sees no more of two twins than their paths."""
    has_times = links.events is not None and links.events.times is not None
    sees_more = index.predicts_repeats or has_times or links.attributes
    return index.has_terms or (index.is_learned and not sees_more)


def with_sources(layout: SearchLayout, places: Ints, listed: Listed) -> SearchLayout:
    """Returns the layout with only the listed nodes as sources. `places` is `Csr.places`."""
    sources = np.sort(places[listed.numbers[listed.numbers != UNKNOWN]])
    roles = layout.spec.roles & TARGET
    roles[sources] |= SOURCE
    return layout._replace(spec=layout.spec._replace(roles=roles), sources=sources)


def _node_flags(ids: Held[Ids], listed: Held[Listed] | None, side: int | None) -> Held[Flags]:
    """Returns flags by number for the listed nodes or, without a list, for this side or all."""

    def flagged(own: Ids, numbers: slice | Ints) -> Flags:
        flags = np.zeros(own.nodes, bool)
        flags[numbers] = True
        return flags

    if listed is None:
        return ids.derive(lambda own: flagged(own, slice(None) if side is None else own.span(side)))
    return ids.derive(lambda own, it: flagged(own, it.numbers[it.numbers != UNKNOWN]), listed)


def _keys_of(lists: list[Held[Listed]], both_ways: bool) -> Held[Ints] | None:
    """Returns the lists' pairs of known nodes as distinct, ascending `packed` keys, or None."""

    def known_pairs(held: Listed, piece: slice) -> Block:
        a, b = held.ends(piece)
        is_known = np.minimum(a, b) != UNKNOWN
        a, b = a[is_known], b[is_known]
        return {"keys": np.append(packed(a, b), packed(b, a)) if both_ways else packed(a, b)}

    barred = None
    for listed in lists:
        size = listed.ask(lambda held: len(held.keys))
        keys = sort_in_tasks(listed, size, known_pairs, distinct_keys).derive(lambda it: it["keys"])
        barred = keys if barred is None else barred.derive(np.union1d, keys)
    return barred


def _offsets_in(keys: Ints, nodes: int) -> Ints:
    """Returns where each node's pairs begin among ascending keys, and where the last ones end."""
    return keys.searchsorted(np.arange(nodes + 1) << 32)


def _with_barred(layout: SearchLayout, barred: Barred) -> SearchLayout:
    return layout._replace(spec=layout.spec._replace(barred=barred))


def allowed_targets(layout: Held[SearchLayout], listed: Held[Listed], query: Query) -> Held[Barred]:
    """Returns each source's targets among the listed pairs, which on two sides serve either."""
    keys = _keys_of([listed], both_ways=query.kind.two_sided and not query.similar)
    assert keys is not None
    return _by_place(layout, keys)


def _by_place(layout: Held[SearchLayout], keys: Held[Ints]) -> Held[Barred]:
    """Returns the pairs of these keys as a list of targets for each source, all as places."""

    def placed(held: tuple[Ints, Ints], piece: slice) -> Block:
        own, places = held
        return {"keys": packed(*(places[end] for end in unpacked(own[piece])))}

    def lists_of(own: SearchLayout, block: Block) -> Barred:
        targets = space.zeros(len(block["keys"]), np.int32)
        np.copyto(targets, block["keys"], casting="unsafe")  # keeps each key's low half, the target
        return Barred(_offsets_in(block["keys"], own.csr.nodes), targets)

    places, space = layout.derive(lambda held: held.csr.places()), layout.space
    return layout.derive(lists_of, sort_in_tasks(keys.beside(places), keys.ask(len), placed))


def with_pairs(
    layout: Held[SearchLayout], listed: Held[Listed], is_symmetric: bool
) -> Held[SearchLayout]:
    """Returns the layout with the given pairs, their nodes as places, and an order to score in.

    `is_symmetric` says that a pair has the same score in both directions.
    """

    def with_places(own: SearchLayout, pairs: Listed) -> SearchLayout:
        return own._replace(pairs=pairs._replace(numbers=own.csr.places()[pairs.numbers]))

    def by_start(held: SearchLayout, piece: slice) -> Block:
        assert held.pairs is not None
        rows = np.arange(*piece.indices(len(held.pairs.keys)))
        return {"keys": packed(pair_ends(held, rows, is_symmetric)[0], rows)}

    placed = layout.derive(with_places, listed)
    order = sort_in_tasks(
        placed,
        listed.ask(lambda held: len(held.keys)),
        by_start,
        lambda _, block: {"rows": unpacked(np.sort(block["keys"]))[1]},
    )
    return placed.derive(lambda own, block: own._replace(pair_order=block["rows"]), order)


def pair_ends(layout: SearchLayout, rows: Ints, is_symmetric: bool) -> tuple[Ints, Ints]:
    """Returns the places from which and to which the given pairs at `rows` are scored."""
    assert layout.pairs is not None
    a, b = layout.pairs.ends(rows)
    return from_lower_degree(layout.csr, a, b) if is_symmetric else (a, b)


def highest_degrees(layout: SearchLayout, count: int) -> list[tuple[Any, int]]:
    """Returns the id and degree of the `count` nodes of highest degree, largest first.

    Ties go to the smaller number. On a directed graph, the degree counts arcs in and out.
    """
    csr = layout.csr
    degrees = csr.total_degrees()[csr.places()[:-1]]
    rivals = np.flatnonzero(degrees >= np.sort(degrees)[-count:][0])
    largest = rivals[np.argsort(-degrees[rivals], kind="stable")[:count]]
    return [(layout.ids.value(number), int(degrees[number])) for number in largest]
