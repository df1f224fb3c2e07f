"""Splits the links into training and test, by holding out those of highest priority or time.

A link's priority is a hash of its ids, the seed and the run, so it depends neither on the order of
rows nor on the runner. The join engine gives the same splits.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from pe_spark._base.arrays import Array, Flags, Ints
from pe_spark._base.errors import InputError
from pe_spark._base.native import entry
from pe_spark._graph.components import forest_of
from pe_spark._graph.fingerprints import fingerprints
from pe_spark._graph.hashing import SPARKS_SEED, hash_word
from pe_spark._graph.links import Links, unpacked
from pe_spark._tasks.blocks import Block
from pe_spark._tasks.held import Held
from pe_spark._tasks.sorting import nth_highest, sort_in_tasks, sorted_by_keys
from pe_spark._tasks.space import piece_of, pieces

BITS_BEYOND_A_DOUBLE = 11
"""A priority drops this many of its hash's 64 bits, so that a double holds it exactly."""


class Split(NamedTuple):
    """The training and test links together, with flags that tell them apart."""

    links: Links
    is_test: Flags
    """Shape (links,), in the order of `links.keys`."""
    is_repeat: Flags | None = None
    """Shape (links,): the training links that a given test set lists too. None in other splits."""


def links_to_hold_out(links: int, fraction: float) -> int:
    """Returns `fraction` of `links`, rounded. Raises InputError if that is none or all of them."""
    wanted = int(links * fraction + 0.5)
    if not 0 < wanted < links:
        empty = "training graph" if wanted else "test set"
        raise InputError(
            f"The {empty} would be empty: {fraction:.0%} of {links:,} links is {wanted:,}. "
            "Change --test-fraction."
        )
    return wanted


def no_spare_links_error() -> InputError:
    """Returns the error for a connected split of a graph that has no cycle."""
    return InputError(
        "The test set is empty: this graph has no spare links, as each one holds it together. "
        "Use --split random."
    )


def no_span_of_time_error() -> InputError:
    """Returns the error for a temporal split of links that all have the same time."""
    return InputError(
        "All links have the same time, so a temporal test set would be empty. Give --split random."
    )


def random_split(
    links: Held[Links], connected: bool, fraction: float, seed: int, run: int
) -> Held[Split]:
    """Returns the split that holds out the links of highest priority.

    If `connected`, no component may be cut in two. Removing links from the highest priority down,
    and skipping each that would cut one, leaves the minimum spanning forest. So a connected split
    draws from the links outside that forest, and holds out fewer than `fraction` if they run out.
    Raises InputError if either part would be empty.
    """
    size = links.ask(lambda held: len(held.keys))
    wanted, priorities = links_to_hold_out(size, fraction), _priorities(links, size, seed, run)
    if connected:
        priorities = _without_forest(links, priorities, size)

    def split_of(graph: Links, drawn: Ints) -> Split:
        is_test = _at_least(graph, drawn, max(nth_highest(drawn, wanted), 0))
        if not is_test.any():
            raise no_spare_links_error()
        return Split(graph, is_test)

    return links.derive(split_of, priorities)


def _priorities(links: Held[Links], size: int, seed: int, run: int) -> Held[Ints]:
    """Returns each link's priority in this run. Shape (links,), in the order of `keys`."""
    tasks = links.task_count(size)

    def draw(held: Links, task: int, _: Block) -> Block:
        priorities = fingerprints(held.ids, held.keys[piece_of(size, task, tasks)])
        _draw_priorities(priorities, seed, run)
        return {"priorities": priorities}

    return links.assemble(draw, tasks).derive(lambda block: block["priorities"])


def _without_forest(links: Held[Links], priorities: Held[Ints], size: int) -> Held[Ints]:
    """Returns the priorities, with -1 for the links of the minimum spanning forest."""
    by_priority = sort_in_tasks(
        priorities,
        size,
        lambda held, piece: {"keys": held[piece], "links": np.arange(*piece.indices(size))},
        lambda _, block: {"links": sorted_by_keys(block, ties="links")["links"]},
    )

    def lowered(graph: Links, drawn: Ints, order: Block) -> Ints:
        in_forest, found = forest_of(graph, order["links"]), graph.space.zeros(size, np.int64)
        for piece in pieces(size):
            found[piece] = np.where(in_forest[piece], -1, drawn[piece])
        return found

    return links.derive(lowered, priorities, by_priority)


def _at_least(links: Links, values: Array, bound: float) -> Flags:
    """Returns `values >= bound`, in an array that is allocated in the links' space."""
    return np.greater_equal(values, bound, out=links.space.zeros(len(values), bool))


def temporal_split(links: Links, fraction: float) -> Split:
    """Returns the split that holds out the latest links.

    Links of one time stay together, and the earliest are always for training, so the test set may
    differ from `fraction`. Raises InputError if either part would be empty.
    """
    assert links.times is not None
    cut = nth_highest(links.times, links_to_hold_out(len(links.keys), fraction))
    is_test = _at_least(links, links.times, max(cut, np.nextafter(links.times.min(), np.inf)))
    if not is_test.any():
        raise no_span_of_time_error()
    return Split(links, is_test)


def first_test_time(split: Split) -> float:
    """Returns the time of the earliest test link."""
    assert split.links.times is not None
    return float(np.min(split.links.times, where=split.is_test, initial=np.inf))


def last_split(links: Held[Links], ends: tuple[int, ...], seed: int, run: int) -> Held[Split]:
    """Returns the split that holds out the latest link of each source that has two or more.

    `ends` is `Query.source_ends`. Among links of one time, or without times, it takes the
    one of highest priority. Raises InputError if either part would be empty.
    """
    priorities = _priorities(links, links.ask(lambda held: len(held.keys)), seed, run)
    return links.derive(lambda graph, drawn: _last_split(graph, drawn, ends), priorities)


def _last_split(links: Links, priorities: Ints, ends: tuple[int, ...]) -> Split:
    size, nodes = len(links.keys), links.ids.nodes
    times = np.broadcast_to(0.0, size) if links.times is None else links.times

    def by_source() -> Iterator[tuple[slice, Ints]]:
        return ((piece, unpacked(links.keys[piece])[end]) for piece in pieces(size) for end in ends)

    degrees, latest, highest = np.zeros(nodes, int), np.full(nodes, -np.inf), np.full(nodes, -1)
    for piece, sources in by_source():
        np.add.at(degrees, sources, 1)
        np.maximum.at(latest, sources, times[piece])
    for piece, sources in by_source():
        is_latest = times[piece] == latest[sources]
        np.maximum.at(highest, sources[is_latest], priorities[piece][is_latest])
    is_test = links.space.zeros(size, bool)
    for piece, sources in by_source():
        is_test[piece] |= (priorities[piece] == highest[sources]) & (degrees[sources] > 1)
    check_last_split(int(np.count_nonzero(is_test)), size)
    return Split(links, is_test)


def check_last_split(test_links: int, links: int) -> None:
    """Raises InputError if a split by each source's last link left either part empty."""
    if not test_links:
        raise InputError("The test set is empty: --split last needs a source with two links.")
    if test_links == links:
        raise InputError("The training graph is empty: every link is the last of one of its ends.")


@entry
def _draw_priorities(values: Ints, seed: int, run: int) -> int:
    """Replaces each link's fingerprint in `values` by its priority for this seed and run."""
    for link in range(len(values)):
        state = SPARKS_SEED
        for word in (values[link], seed, run):
            state = hash_word(np.uint64(word), state)
        values[link] = state >> np.uint64(BITS_BEYOND_A_DOUBLE)
    return 0
