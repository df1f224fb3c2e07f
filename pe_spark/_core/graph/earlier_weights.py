"""Finds the weights that links had at an earlier time, so no later row leaks into training."""

from collections.abc import Callable

import numpy as np

from pe_spark._core.arrays import Ints
from pe_spark._core.blocks import Block
from pe_spark._core.graph.building import Cleaning, build_links
from pe_spark._core.graph.ids import numbers_in
from pe_spark._core.graph.links import Links, contains, unpacked
from pe_spark._core.held import Held, RowSource
from pe_spark._core.space import piece_of

WeightsBefore = Callable[[Held[Links], float], Held[Links]]
"""`with_weights_before`, with `rows` bound to the rows that the graph was built from."""


def with_weights_before(rows: RowSource, links: Held[Links], time: float) -> Held[Links]:
    """Returns the links, weighted by their rows before this time alone, or 0 if they had none.

    Links without weights are returned unchanged.
    """
    kind, size = links.ask(lambda held: (held.kind, len(held.keys)))
    if not kind.weighted:
        return links
    earlier, tasks = build_links(rows, kind, Cleaning(before=time)), links.task_count(size)
    matched = links.beside(earlier).derive(
        lambda held: (*held, numbers_in(held[1].ids, held[0].ids))
    )

    def look_up(held: tuple[Links, Links, Ints], task: int, _: Block) -> Block:
        own, known, numbers = held
        assert known.weights is not None
        a, b = unpacked(own.keys[piece_of(size, task, tasks)])
        keys = known.key_of(numbers[a], numbers[b])
        weights, is_known = np.zeros(len(keys)), contains(known.keys, keys)
        weights[is_known] = known.weights[known.keys.searchsorted(keys[is_known])]
        return {"weights": weights}

    return links.beside(matched.assemble(look_up, tasks)).derive(
        lambda held: held[0]._replace(weights=held[1]["weights"])
    )
