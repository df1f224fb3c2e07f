"""Finds what a graph's links were at an earlier time, so that no later row leaks into training."""

import numpy as np

from pe_spark._base.arrays import Floats, Ints
from pe_spark._base.native import entry
from pe_spark._graph.links import Links
from pe_spark._graph.weighing import link_weights
from pe_spark._tasks.blocks import Block
from pe_spark._tasks.held import Held
from pe_spark._tasks.space import piece_of


def rewound(links: Held[Links], time: "float | Held[Floats]") -> Held[Links]:
    """Returns the same links, with the events and weights of only their rows before this time.

    The time may also be one for each link, in the order of `keys`. A link that had no row yet
    stays, with no event and a weight of 0. Weights decay from the latest of the remaining rows.
    Links that keep no times of events are returned unchanged.
    """
    size, rows, is_weighted = links.ask(_describe)
    if not rows:
        return links
    tasks = links.task_count(rows)

    def count(given: tuple[Links, Floats | float], task: int, _: Block) -> Block:
        (held, cuts), piece = given, piece_of(size, task, tasks)
        assert held.events is not None and held.events.times is not None
        own = held.events.of(piece)
        counts = np.zeros(len(own.counts), np.int32)
        own_cuts = np.broadcast_to(cuts, size)[piece].astype(float)
        _count_before(held.events.times, own.starts, own.counts, own_cuts, counts)
        return {"counts": counts, "latest": np.array([own._replace(counts=counts).latest()])}

    def weigh(held: tuple[Links, float], task: int, _: Block) -> Block:
        graph, latest = held
        events = graph.events
        assert events is not None and events.times is not None
        own = events.of(piece_of(size, task, tasks))
        positions = own.rows()
        weights = None if events.weights is None else events.weights[positions]
        times = events.times[positions]
        return {"weights": link_weights(graph.kind, own.counts, weights, times, latest)}

    def with_counts(graph: Links, counted: Block) -> Links:
        assert graph.events is not None
        return graph._replace(events=graph.events._replace(counts=counted["counts"]))

    cuts: Held[Floats | float] = (
        links.derive(lambda _: time) if isinstance(time, float | int) else time
    )
    counted = links.beside(cuts).assemble(count, tasks)
    earlier = links.derive(with_counts, counted)
    if not is_weighted:
        return earlier
    latest = counted.derive(lambda block: float(block["latest"].max()))
    weighed = earlier.beside(latest).assemble(weigh, tasks)
    return earlier.derive(lambda graph, block: graph._replace(weights=block["weights"]), weighed)


def _describe(links: Links) -> tuple[int, int, bool]:
    """Returns the number of links, that of events with a time, and whether there are weights."""
    times = None if links.events is None else links.events.times
    return len(links.keys), 0 if times is None else len(times), links.kind.weighted


@entry
def _count_before(times: Floats, starts: Ints, counts: Ints, cuts: Floats, found: Ints) -> int:
    """Fills `found` with how many of each link's events are earlier than its cut."""
    for link in range(len(counts)):
        count = np.int64(counts[link])
        while count and times[starts[link] + count - 1] >= cuts[link]:
            count -= 1
        found[link] = count
    return 0
