"""Matches the lists that a query names, of nodes and of pairs, to a graph's ids."""

from collections.abc import Mapping

from pe_spark._graph.ids import LEFT, Ids
from pe_spark._graph.links import Links
from pe_spark._graph.lists import Listed, list_nodes, list_pairs, rematched
from pe_spark._graph.newcomers import on_side, with_nodes
from pe_spark._read.rows import Rows
from pe_spark._search.query import Query
from pe_spark._search.request import ALLOWED, DISLIKES, LIST_COLUMNS, NODE
from pe_spark._search.runner import Runner
from pe_spark._tasks.held import Held


def sides_of_list(name: str, query: Query) -> list[int]:
    """Returns the side of the graph on which each set of a list's ids is."""
    if LIST_COLUMNS.get(name) == NODE:
        return [query.side_of(name)]
    return [*query.column_sides] if query.kind.two_sided else [LEFT]


def match_lists(
    runner: Runner, ids: Held[Ids], query: Query, lists: Mapping[str, Rows]
) -> dict[str, Held[Listed]]:
    """Returns the lists by name, set against these ids, after reporting those that they lack."""
    matched = {}
    for name, rows in lists.items():
        if LIST_COLUMNS.get(name) == NODE:
            matched[name] = list_nodes(runner.source(rows), ids, *sides_of_list(name, query))
        else:
            is_set = name not in ("pairs", ALLOWED)  # those two keep each pair's direction
            matched[name] = list_pairs(
                runner.source(rows), ids, query.kind, is_set, query.column_sides
            )
        if name != DISLIKES:
            matches = matched[name].ask(lambda held: held.matches)
            option = "--pairs" if name == ALLOWED else f"--{name}"
            matches.report(option, query.kind, needs_any=query.needs_known_nodes(name))
    return matched


def with_listed_sources(
    links: Held[Links], lists: Mapping[str, Held[Listed]], query: Query
) -> tuple[Held[Links], dict[str, Held[Listed]]]:
    """Returns the graph with every id of `nodes` as a node, and the lists matched to that."""
    side = query.side_of("nodes")
    listed = links.derive(
        lambda graph, own: on_side(graph.ids, side, own.ids.of(LEFT)), lists["nodes"]
    )
    links = with_nodes(links, listed)
    ids = links.derive(lambda held: held.ids)
    return links, {name: matched_to(ids, own, name, query) for name, own in lists.items()}


def matched_to(ids: Held[Ids], listed: Held[Listed], name: str, query: Query) -> Held[Listed]:
    """Returns the list that the option `name` gave, matched to the ids of another graph."""
    sides = sides_of_list(name, query)
    return listed.derive(lambda own, graph: rematched(own, graph, sides), ids)
