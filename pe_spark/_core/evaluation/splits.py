"""Splits of the links into training and test: those of highest priority or time are held out.

A link's priority is a hash of its ids, the seed and the run, so it does not depend on the order
of rows or on who computes it. The join engine gives the same splits.
"""

import logging
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from pe_spark._core.arrays import Array, Flags, Ints
from pe_spark._core.blocks import Block, concatenated
from pe_spark._core.errors import InputError
from pe_spark._core.graph.building import Cleaning, build_links
from pe_spark._core.graph.components import forest_of
from pe_spark._core.graph.hashing import SPARKS_SEED, hash_bytes, hash_word, spellings
from pe_spark._core.graph.ids import UNKNOWN, Ids, as_type
from pe_spark._core.graph.kind import Kind
from pe_spark._core.graph.links import Links, contains, unpacked
from pe_spark._core.held import Held, RowSource
from pe_spark._core.native import entry
from pe_spark._core.sorting import firsts, nth_highest, sort_in_tasks, sorted_by_keys
from pe_spark._core.space import piece_of, pieces

log = logging.getLogger(__name__)

BITS_BEYOND_A_DOUBLE = 11


class Split(NamedTuple):
    links: Links
    """Training and test."""
    is_test: Flags


def links_to_hold_out(links: int, fraction: float) -> int:
    wanted = int(links * fraction + 0.5)
    if not 0 < wanted < links:
        empty = "training graph" if wanted else "test set"
        raise InputError(
            f"The {empty} would be empty: {fraction:.0%} of {links:,} links is {wanted:,}. "
            "Change --test-fraction."
        )
    return wanted


def no_spare_links() -> InputError:
    return InputError(
        "The test set is empty: this graph has no spare links, as each one holds it together. "
        "Use --split random."
    )


def no_span_of_time() -> InputError:
    return InputError("All links have the same time, so a temporal test set would be empty.")


def check_given(given: int, new: int) -> None:
    """Of `given` distinct test links, `new` are not in the training graph."""
    if not given:
        raise InputError("The test set is empty: --test lists no link between two nodes.")
    if not new:
        raise InputError(
            f"All {given:,} test links are in the training graph. Remove them from it."
        )
    if new < given:
        log.warning(
            f"{given - new:,} of {given:,} test links are in the training graph and are left out."
        )


def random_split(
    links: Held[Links], connected: bool, fraction: float, seed: int, run: int
) -> Held[Split]:
    """Returns the split that holds out the links of highest priority.

    Removing links from the highest priority down, and skipping each that would cut the graph,
    leaves the minimum spanning forest. So a connected split draws from the other links.
    """
    size = links.ask(lambda held: len(held.keys))
    wanted, tasks = links_to_hold_out(size, fraction), links.task_count(size)

    def draw(held: Links, task: int, _: Block) -> Block:
        priorities = fingerprints(held, held.keys[piece_of(size, task, tasks)])
        _draw_priorities(priorities, seed, run)
        return {"priorities": priorities}

    drawn = links.assemble(draw, tasks)
    priorities = drawn.derive(lambda block: block["priorities"])
    if connected:
        priorities = _without_forest(links, priorities, size)

    def split_of(held: tuple[Links, Ints]) -> Split:
        is_test = _at_least(held[0], held[1], max(nth_highest(held[1], wanted), 0))
        if not is_test.any():
            raise no_spare_links()
        return Split(held[0], is_test)

    return links.beside(priorities).derive(split_of)


def _without_forest(links: Held[Links], priorities: Held[Ints], size: int) -> Held[Ints]:
    """Returns the priorities, with -1 for the links of the minimum spanning forest."""
    by_priority = sort_in_tasks(
        priorities,
        size,
        lambda held, piece: {"keys": held[piece], "links": np.arange(*piece.indices(size))},
        lambda _, block: {"links": sorted_by_keys(block, ties="links")["links"]},
    )

    def lowered(held: tuple[tuple[Links, Ints], Block]) -> Ints:
        (graph, drawn), order = held
        in_forest, found = forest_of(graph, order["links"]), graph.space.zeros(size, np.int64)
        for piece in pieces(size):
            found[piece] = np.where(in_forest[piece], -1, drawn[piece])
        return found

    return links.beside(priorities).beside(by_priority).derive(lowered)


def _at_least(links: Links, values: Array, bound: float) -> Flags:
    return np.greater_equal(values, bound, out=links.space.zeros(len(values), bool))


def temporal_split(links: Links, fraction: float) -> Split:
    """Returns the split that holds out the latest links. Those of one time stay on one side."""
    assert links.times is not None
    cut = nth_highest(links.times, links_to_hold_out(len(links.keys), fraction))
    is_test = _at_least(links, links.times, max(cut, np.nextafter(links.times.min(), np.inf)))
    if not is_test.any():
        raise no_span_of_time()
    return Split(links, is_test)


def with_earlier_weights(split: Held[Split], rows: RowSource) -> Held[Split]:
    """Returns the split with weights from the rows before its first test link alone."""

    def describe(held: Split) -> tuple[Kind, int, float]:
        assert held.links.times is not None
        first_test = np.min(held.links.times, where=held.is_test, initial=np.inf)
        return held.links.kind, len(held.is_test), float(first_test)

    kind, size, first_test = split.ask(describe)
    earlier, tasks = build_links(rows, kind, Cleaning(before=first_test)), split.task_count(size)
    matched = split.beside(earlier).derive(
        lambda held: (held[0].links, held[1], _numbers_in(held[1].ids, held[0].links.ids))
    )

    def look_up(held: tuple[Links, Links, Ints], task: int, _: Block) -> Block:
        links, known, numbers = held
        assert known.weights is not None
        a, b = unpacked(links.keys[piece_of(size, task, tasks)])
        keys = known.key_of(numbers[a], numbers[b])
        weights, is_known = np.zeros(len(keys)), contains(known.keys, keys)
        weights[is_known] = known.weights[known.keys.searchsorted(keys[is_known])]
        return {"weights": weights}

    return split.beside(matched.assemble(look_up, tasks)).derive(
        lambda held: Split(held[0].links._replace(weights=held[1]["weights"]), held[0].is_test)
    )


def given_split(train: Held[Links], listed: RowSource) -> Held[Split]:
    """Returns the split whose test links are the listed ones. Those may bring new nodes."""
    kind, trained = train.ask(lambda held: (held.kind, len(held.keys)))
    test = build_links(listed, replace(kind, weight_power=None))
    given = test.ask(lambda held: len(held.keys))
    if not given:
        check_given(0, 0)

    def with_all_ids(held: tuple[Links, Links]) -> _Both:
        ids = _union(held[0].ids, held[1].ids)
        return _Both(ids, held, [_numbers_in(ids, links.ids) for links in held])

    def rows_in(held: _Both, piece: slice) -> Block:
        rows = np.arange(*piece.indices(trained + given))
        is_listed = rows >= trained
        return concatenated(
            [
                _renumbered(held, 0, rows[~is_listed]),
                _renumbered(held, 1, rows[is_listed] - trained),
            ]
        )

    def merge(_: _Both, block: Block) -> Block:
        # A listed link that the training graph has too stays a training link.
        block = sorted_by_keys(block, ties="is_test")
        is_first = firsts(block["keys"])
        return {name: values[is_first] for name, values in block.items()}

    def split_of(held: tuple[_Both, Block]) -> Split:
        both, block = held
        links = both.links[0]._replace(
            ids=both.ids, keys=block["keys"], times=block.get("times"), weights=block.get("weights")
        )
        return Split(links, block["is_test"])

    both = train.beside(test).derive(with_all_ids)
    split = both.beside(sort_in_tasks(both, trained + given, rows_in, merge)).derive(split_of)
    check_given(given, split.ask(lambda held: int(np.count_nonzero(held.is_test))))
    return split


class _Both(NamedTuple):
    """Training and test links, each with numbers of their own, and the ids of both together."""

    ids: Ids
    links: tuple[Links, Links]
    numbers: list[Ints]
    """For each of the two, by its own numbers: those among `ids`."""


def _renumbered(both: _Both, which: int, rows: Ints) -> Block:
    """Returns some training links (0) or test links (1), with the numbers that they share."""
    train, numbers = both.links[0], both.numbers[which]
    a, b = unpacked(both.links[which].keys[rows])
    block = {
        "keys": train.key_of(numbers[a], numbers[b]),
        "is_test": np.full(len(rows), which == 1),
    }
    for name, values, of_a_test_link in (
        ("times", train.times, np.inf),
        ("weights", train.weights, 0.0),
    ):
        if values is not None:
            block[name] = np.full(len(rows), of_a_test_link) if which else values[rows]
    return block


def _union(graph: Ids, listed: Ids) -> Ids:
    """Returns all ids, in the graph's type or, on a side where one does not fit that, as text."""
    sides = []
    for side, (known, given) in enumerate(zip(graph.sides, listed.sides, strict=True)):
        if as_type(given, known.type).null_count:
            known = known.cast(pa.large_string())
        new = as_type(given, known.type).filter(graph.numbers(side, given) == UNKNOWN)
        if len(new) or known.type != graph.of(side).type:
            known = pa.concat_arrays([known, new]).sort()
        sides.append(known)
    return Ids(tuple(sides))


def _numbers_in(ids: Ids, others: Ids) -> Ints:
    """Returns, by the numbers of `others`, the numbers among `ids`."""
    return np.concatenate([ids.numbers(side, own) for side, own in enumerate(others.sides)])


def fingerprints(links: Links, keys: Ints) -> Ints:
    """Returns a hash of each link's two ids. It is of their spelling, and so of any type alike."""
    found = np.empty(len(keys), np.int64)
    for piece in pieces(len(keys)):
        ends = [
            spellings(links.ids.of(side).take(numbers - links.ids.span(side).start))
            for side, numbers in enumerate(unpacked(keys[piece]))
        ]
        _fingerprint(*ends[0], *ends[1], found[piece])
    return found


@entry
def _fingerprint(
    starts: Ints, text: Array, other_starts: Ints, other_text: Array, found: Ints
) -> int:
    for link in range(len(found)):
        state = hash_bytes(text, starts[link], starts[link + 1], SPARKS_SEED)
        found[link] = hash_bytes(other_text, other_starts[link], other_starts[link + 1], state)
    return 0


@entry
def _draw_priorities(values: Ints, seed: int, run: int) -> int:
    """From fingerprints, in place."""
    for link in range(len(values)):
        state = SPARKS_SEED
        for word in (values[link], seed, run):
            state = hash_word(np.uint64(word), state)
        values[link] = state >> np.uint64(BITS_BEYOND_A_DOUBLE)
    return 0
