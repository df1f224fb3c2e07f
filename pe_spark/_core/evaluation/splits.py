"""Splits of the links into training and test: those of highest priority or time are held out.

A link's priority is a hash of its ids, the seed and the run, so it does not depend on the order
of rows or on who computes it. The join engine gives the same splits.
"""

import logging
from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import chain
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from pe_spark._core.arrays import Array, Flags, Floats, Ints
from pe_spark._core.errors import InputError
from pe_spark._core.graph.components import in_forest
from pe_spark._core.graph.csr import ends_of
from pe_spark._core.graph.hashing import SPARKS_SEED, hash_bytes, hash_word, spellings
from pe_spark._core.graph.ids import LEFT, RIGHT, UNKNOWN
from pe_spark._core.graph.links import Links, build_links, contains, unpacked
from pe_spark._core.graph.lists import common_types
from pe_spark._core.graph.space import pieces
from pe_spark._core.native import entry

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


def random_split(links: Links, connected: bool, fraction: float, seed: int, run: int) -> Split:
    """Removing links from the highest priority down, and skipping each that would cut the graph,
    leaves the minimum spanning forest. So a connected split draws from the other links."""
    wanted = links_to_hold_out(len(links.keys), fraction)
    priority = fingerprints(links, links.keys)
    _draw_priorities(priority, seed, run)
    if connected:
        priority[in_forest(links.keys, priority, links.ids.nodes)] = -1
    is_test = priority >= max(_nth_highest(priority, wanted), 0)
    if not is_test.any():
        raise no_spare_links()
    return Split(links, is_test)


def temporal_split(links: Links, fraction: float) -> Split:
    """The latest links. Those that share a time stay on one side."""
    assert links.times is not None
    cut = _nth_highest(links.times, links_to_hold_out(len(links.keys), fraction))
    is_test = (links.times >= cut) & (links.times > links.times.min())
    if not is_test.any():
        raise no_span_of_time()
    return Split(links, is_test)


def with_earlier_weights(split: Split, rows: Iterable[pa.RecordBatch], count: int) -> Split:
    """A training link's repeats in the time of the test must not add to its weight."""
    links = split.links
    assert links.times is not None
    cut = links.times[split.is_test].min()
    earlier = (batch.filter(pc.less(batch["time"], cut)) for batch in rows)
    known = build_links(earlier, count, links.ids.types, links.kind, links.space)
    assert known.weights is not None
    keys, weights = _keys_in(links, known), np.zeros(len(links.keys))
    inside = contains(links.keys, keys)
    weights[links.keys.searchsorted(keys[inside])] = known.weights[inside]
    return Split(links._replace(weights=weights), split.is_test)


def given_split(train: Links, listed: pa.Table) -> tuple[Split, int]:
    """The split, and how many distinct links were listed. Those may bring new nodes."""
    listed, types = common_types(listed, train.ids)
    kind = replace(train.kind, weight_power=1.0 if train.kind.weighted else None)
    test = build_links(
        listed.to_batches(), len(listed), types, replace(kind, weight_power=None), train.space
    )
    rows = chain(
        _as_rows(train, types, 0.0, kind.weighted), _as_rows(test, types, 1.0, kind.weighted)
    )
    both = build_links(rows, len(train.keys) + len(test.keys), types, kind, train.space)
    assert both.times is not None
    is_test, times = both.times > 0, None
    if train.times is not None:
        times = np.full(len(both.keys), np.inf)
        times[both.keys.searchsorted(_keys_in(both, train))] = train.times
    return Split(both._replace(kind=train.kind, times=times), is_test), len(test.keys)


def fingerprints(links: Links, keys: Ints) -> Ints:
    """Hashing the spelling makes a link's fingerprint the same for every integer type."""
    names = pa.concat_arrays([side.cast(pa.large_string()) for side in links.ids.sides])
    found = np.empty(len(keys), np.int64)
    _fingerprint(keys, *spellings(names), found)
    return found


def _as_rows(
    links: Links, types: tuple[pa.DataType, ...], time: float, weighted: bool
) -> Iterator[pa.RecordBatch]:
    for piece in pieces(len(links.keys)):
        a, b = unpacked(links.keys[piece])
        columns = {
            "src": links.ids.take(LEFT, a).cast(types[LEFT]),
            "dst": links.ids.take(RIGHT, b).cast(types[RIGHT]),
            "time": np.full(len(a), time),
        }
        if weighted:
            columns["weight"] = np.zeros(len(a)) if links.weights is None else links.weights[piece]
        yield pa.record_batch(columns)


def _keys_in(links: Links, others: Links) -> Ints:
    """The links of `others`, by the numbers of `links`. One with an unknown end matches none."""
    numbers = np.concatenate([links.ids.numbers(n, ids) for n, ids in enumerate(others.ids.sides)])
    a, b = (numbers[end] for end in unpacked(others.keys))
    return np.where(np.minimum(a, b) == UNKNOWN, UNKNOWN, links.key_of(a, b))


def _nth_highest(values: Ints | Floats, n: int) -> float:
    return np.partition(values, len(values) - n)[len(values) - n].item()  # type: ignore[no-any-return]


@entry
def _fingerprint(keys: Ints, starts: Ints, text: Array, found: Ints) -> int:
    for link, key in enumerate(keys):
        state = SPARKS_SEED
        for end in ends_of(key):
            state = hash_bytes(text, starts[end], starts[end + 1], state)
        found[link] = state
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
