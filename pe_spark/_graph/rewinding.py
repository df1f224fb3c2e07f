"""Finds what a graph's links were at an earlier time, so that no later row leaks into training."""

import numpy as np

from pe_spark._base.arrays import Floats, Ints
from pe_spark._base.native import entry
from pe_spark._graph.links import Links
from pe_spark._graph.weighing import link_weights
from pe_spark._tasks.blocks import Block
from pe_spark._tasks.held import Held
from pe_spark._tasks.space import piece_of


def rewound(links: Held[Links], time: float) -> Held[Links]:
    """Returns the same links, with the events and weights of only their rows before this time.

    A link that had no row yet stays, with no event and a weight of 0. Weights decay from the latest
    of the remaining rows. Links that keep no times of events are returned unchanged.
    """
    size, rows, is_weighted = links.ask(_describe)
    if not rows:
        return links
    tasks = links.task_count(rows)

    def count(held: Links, task: int, _: Block) -> Block:
        assert held.events is not None and held.events.times is not None
        own = held.events.of(piece_of(size, task, tasks))
        counts = np.zeros(len(own.counts), np.int32)
        _count_before(held.events.times, own.starts, own.counts, time, counts)
        return {"counts": counts, "latest": np.array([own._replace(counts=counts).latest()])}

    def weigh(held: tuple[Links, Block], task: int, _: Block) -> Block:
        (kind, events), counted = (held[0].kind, held[0].events), held[1]
        assert events is not None and events.times is not None
        own = events._replace(counts=counted["counts"]).of(piece_of(size, task, tasks))
        positions = own.rows()
        weights = None if events.weights is None else events.weights[positions]
        latest = float(counted["latest"].max())
        return {"weights": link_weights(kind, own.counts, weights, events.times[positions], latest)}

    def with_counts(held: tuple[Links, Block]) -> Links:
        assert held[0].events is not None
        return held[0]._replace(events=held[0].events._replace(counts=held[1]["counts"]))

    counted = links.beside(links.assemble(count, tasks))
    earlier = counted.derive(with_counts)
    if not is_weighted:
        return earlier
    return earlier.beside(counted.assemble(weigh, tasks)).derive(
        lambda held: held[0]._replace(weights=held[1]["weights"])
    )


def _describe(links: Links) -> tuple[int, int, bool]:
    """Returns the number of links, that of events with a time, and whether there are weights."""
    times = None if links.events is None else links.events.times
    return len(links.keys), 0 if times is None else len(times), links.kind.weighted


@entry
def _count_before(times: Floats, starts: Ints, counts: Ints, time: float, found: Ints) -> int:
    """Fills `found` with how many of each link's events are earlier than `time`."""
    for link in range(len(counts)):
        count = np.int64(counts[link])
        while count and times[starts[link] + count - 1] >= time:
            count -= 1
        found[link] = count
    return 0
