"""Matches lists of nodes and of pairs, which may have types, to a graph with types."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from pe_spark._base.arrays import Ints
from pe_spark._base.errors import InputError
from pe_spark._base.wording import logger
from pe_spark._graph.building import Cleaning, build_ids, build_links
from pe_spark._graph.ids import LEFT, RIGHT, UNKNOWN
from pe_spark._graph.kind import Kind
from pe_spark._graph.lists import Listed, matched
from pe_spark._read.rows import Rows
from pe_spark._search.request import BARRED, DISLIKES
from pe_spark._search.runner import Runner
from pe_spark._tasks.held import Held
from pe_spark._tasks.sorting import distinct
from pe_spark._typed.graph import TypedGraph
from pe_spark._typed.limits import Limits
from pe_spark._typed.links import TypedLinks, build_typed_links, type_numbers

log = logger(__name__)


class TypedList(NamedTuple):
    """A list in its own numbers for nodes and types, and those of the graph for each."""

    rows: TypedLinks
    listed: Listed
    types: Ints
    """By the list's own number: the graph's, or `UNKNOWN`."""

    def ends(self, rows: slice = slice(None)) -> tuple[Ints, Ints, Ints]:
        """Returns the graph's numbers of these rows' starts, types and ends, or `UNKNOWN`."""
        a, relations, b = self.rows.packing.parts(self.rows.keys[rows])
        numbers = self.listed.numbers.astype(np.int64)
        return numbers[a], self.types[relations // 2], numbers[b]

    def known_ends(self) -> Ints:
        """Returns the `ends` of the rows that have nothing unknown. Shape (3, rows)."""
        ends = np.array(self.ends())
        return ends[:, (ends != UNKNOWN).all(axis=0)]


def match_list(
    runner: Runner, links: Held[TypedLinks], name: str, rows: Rows, side: int, otherwise: int
) -> Held[TypedList]:
    """Returns the list that the option `name` gave, after reporting what the graph lacks.

    A list of nodes is on this `side`. Rows without a type get the type `otherwise`.
    """
    kind, types = links.ask(lambda held: (held.kind, held.types))
    spellings: tuple[str, ...] = ("",)
    numbers = np.array([otherwise])
    if rows.has_types:
        spellings = tuple(sorted(rows.type_counts()))
        numbers = type_numbers(types, spellings)
        _report_types(name, spellings, numbers)
    if rows.conversion.ends == ("id",):
        own_kind, sides, ids = Kind(directed=True), [side], build_ids(runner.source(rows))
    else:
        own_kind = Kind(kind.two_sided, directed=True)
        sides = [LEFT, RIGHT] if kind.two_sided else [LEFT]
        pairs = build_links(runner.source(rows.without("type")), own_kind, Cleaning(True))
        ids = pairs.derive(lambda held: held.ids)
    by_spelling = {spelling: number for number, spelling in enumerate(spellings)}
    own = build_typed_links(runner.source(rows), ids, own_kind, spellings, by_spelling, True)

    def with_numbers(graph: TypedLinks, found: TypedLinks) -> TypedList:
        return TypedList(found, matched(graph.ids, found.ids, sides, found.keys[:0]), numbers)

    held = links.derive(with_numbers, own)
    if name != DISLIKES:
        matches = held.ask(lambda it: it.listed.matches)
        matches.report(f"--{name}", kind, needs_any=name != "pairs")
    return held


def _report_types(name: str, spellings: tuple[str, ...], numbers: Ints) -> None:
    if unknown := [it for it, number in zip(spellings, numbers, strict=True) if number == UNKNOWN]:
        if len(unknown) == len(spellings):
            raise InputError(
                f"No type in --{name} is in the graph, such as {unknown[0]!r}. If that is no "
                "type, give the file a header."
            )
        log.warning(
            f"--{name}: {len(unknown):,} of {len(spellings):,} types are not in the graph, such as "
            f"{unknown[0]!r}."
        )


def only_type(name: str, rows: Rows, predicted: list[int]) -> int:
    """Returns the type of listed pairs that have none. Raises `InputError` if that is open."""
    if len(predicted) > 1 and not rows.has_types:
        raise InputError(
            f"The pairs in --{name} have no types. Add a column named type, or give one --predict."
        )
    return predicted[0]


def limits_of(
    runner: Runner,
    links: Held[TypedLinks],
    graph: Held[TypedGraph],
    lists: Mapping[str, Rows],
    target_side: int,
) -> Held[Limits]:
    """Returns the limits that `targets` and the `BARRED` lists set.

    A barred pair without a type is barred for all.
    """
    any_type = links.ask(lambda held: len(held.types))
    names = [name for name in ("targets", *BARRED) if name in lists]

    def limits(own: TypedGraph, *found: TypedList) -> Limits:
        is_target, barred = None, []
        for name, listed in zip(names, found, strict=True):
            a, types, b = listed.known_ends()
            if name == "targets":
                is_target = np.bincount(a, minlength=own.packing.nodes) > 0
            else:
                barred.append(own.packing.both_ways(own.packing.keys(a, 2 * types, b)))
        return Limits.of(own, is_target, distinct(*barred))

    held = [match_list(runner, links, it, lists[it], target_side, any_type) for it in names]
    return graph.derive(limits, *held)
