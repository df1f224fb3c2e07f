"""Which targets a question's list may hold."""

from typing import Any, NamedTuple

import numpy as np

from pe_spark._base.arrays import Flags, Ints
from pe_spark._base.native import compiled, entry, inlined, widened
from pe_spark._graph.ids import UNKNOWN
from pe_spark._tasks.sorting import distinct, ranges_of
from pe_spark._typed.graph import TypedGraph, arcs_of, position_in


class Limits(NamedTuple):
    """The user's limits on the lists. No list holds its source or a known answer, either."""

    is_target: Flags
    """Shape (nodes,)."""
    barred: Ints
    """The keys of the arcs that are never suggested, ascending. Some stand for any type."""
    popular_offsets: Ints
    """Shape (relations + 1,)."""
    popular: Ints
    """For each relation, the targets that it leads to most often, first."""

    @classmethod
    def of(
        cls, graph: TypedGraph, is_target: Flags | None = None, barred: Ints | None = None
    ) -> "Limits":
        """Returns the limits on this graph. By default there are none."""
        is_target = np.ones(graph.packing.nodes, bool) if is_target is None else is_target
        popular = [
            own[is_target[own]]
            for relation in range(graph.packing.relations)
            for own in [graph.sources_of(relation ^ graph.packing.flip)]
        ]
        offsets = np.cumsum([0, *map(len, popular)])
        barred = np.zeros(0, np.int64) if barred is None else barred
        return cls(is_target, barred, offsets, np.concatenate(popular))

    def allows(self, graph: TypedGraph, keys: Ints) -> Flags:
        """Returns for each arc whether its question's list may hold it."""
        flags = np.empty(len(keys), bool)
        _flag_allowed(graph, self, *graph.packing.parts(keys), flags)
        return flags

    def ruled_out(self, graph: TypedGraph, questions: Ints) -> Ints:
        """Returns the keys of the questions' known answers and barred targets, ascending."""
        nodes, relations, _ = graph.packing
        ranges = graph.answer_ranges(questions)
        sizes = ranges[:, 1] - ranges[:, 0]
        keys = [np.repeat(questions * nodes, sizes) + graph.ends[ranges_of(ranges[:, 0], sizes)]]
        of_any_type = questions // relations * relations + _of_any_type(relations, questions)
        for own in (questions, of_any_type):
            first, stop = self.barred.searchsorted([own * nodes, (own + 1) * nodes])
            targets = self.barred[ranges_of(first, stop - first)] % nodes
            keys.append(np.repeat(questions * nodes, stop - first) + targets)
        return distinct(*keys)


@inlined
def _of_any_type(relations: int, asked: Any) -> Any:
    """Returns the relation that stands for any type, in the direction of `asked`."""
    return relations - 2 + asked % 2


@compiled
def is_allowed(graph: TypedGraph, limits: Limits, source: int, asked: int, target: int) -> bool:
    """Returns whether the list of a question may hold the target."""
    (nodes, relations, _), barred = graph.packing, limits.barred
    for relation in (asked, _of_any_type(relations, asked)):
        key = (source * relations + relation) * nodes + target
        if position_in(barred, widened(0), len(barred), key) != UNKNOWN:
            return False
    first, stop = arcs_of(graph, source, asked)
    is_new = position_in(graph.ends, first, stop, target) == UNKNOWN
    return is_new and target != source and limits.is_target[target]


@entry
def _flag_allowed(
    graph: TypedGraph, limits: Limits, sources: Ints, relations: Ints, targets: Ints, flags: Flags
) -> int:
    for arc in range(len(flags)):
        flags[arc] = is_allowed(graph, limits, sources[arc], relations[arc], targets[arc])
    return 0
