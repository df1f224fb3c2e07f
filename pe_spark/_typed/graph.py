"""Lays out a graph with types for the loops: each node's arcs, in a group for each relation."""

from functools import partial
from typing import NamedTuple

import numpy as np

from pe_spark._base.arrays import Floats, Ints
from pe_spark._base.native import entry, inlined
from pe_spark._graph.csr import lower_bound_in
from pe_spark._graph.ids import UNKNOWN
from pe_spark._tasks.blocks import Block
from pe_spark._tasks.held import Held
from pe_spark._tasks.sorting import assemble_ranges, firsts, sampled_splitters, sorted_by_keys
from pe_spark._typed.links import Packing, TypedLinks

_HALF_FRESH = 1 / 50
"""The age, as a fraction of the graph's span of time, at which an arc's freshness is a half."""


class Overlaps(NamedTuple):
    """A sparse matrix of how many nodes have both of two relations."""

    offsets: Ints
    relations: Ints
    counts: Ints


class TypedGraph(NamedTuple):
    """Every link as an arc in each direction. A *group* is a node's arcs of one relation."""

    packing: Packing
    offsets: Ints
    """Shape (nodes + 1,): where each node's groups begin. They are in the order of relations."""
    relations: Ints
    """Shape (groups,)."""
    starts: Ints
    """Shape (groups + 1,): where each group's arcs begin."""
    group_freshness: Floats
    """Shape (groups,): the sum over its arcs."""
    ends: Ints
    """Shape (arcs,), ascending within a group."""
    events: Ints
    """Shape (arcs,): how many rows the link has."""
    freshness: Floats
    """Shape (arcs,): 1 for the latest link, and less with age. All are 1 without times."""
    degrees: Ints
    """Shape (nodes,)."""
    lengths: Floats
    """Shape (nodes,): the root of the sum of its groups' sizes' roots, which scales a likeness."""
    link_counts: Ints
    """Shape (relations,): how many arcs each has."""
    source_offsets: Ints
    """Shape (relations + 1,): where each relation's nodes begin in `sources`."""
    sources: Ints
    """Shape (groups,): the nodes that have each relation, those with most arcs of it first."""
    overlaps: Overlaps

    def sources_of(self, relation: int) -> Ints:
        """Returns the nodes that have a relation, those with most arcs of it first."""
        return self.sources[self.source_offsets[relation] : self.source_offsets[relation + 1]]

    def answer_ranges(self, questions: Ints) -> Ints:
        """Returns where the arcs of each question begin and end. Shape (questions, 2)."""
        ranges = np.empty((len(questions), 2), np.int64)
        _find_answers(self, questions, ranges)
        return ranges


def build_graph(links: Held[TypedLinks]) -> Held[TypedGraph]:
    """Returns the graph of these links, sorted in tasks."""
    packing, size, span = links.ask(_outline)
    # No group may be cut between two tasks.
    splitters = sampled_splitters(links, size, _arcs) // packing.nodes * packing.nodes
    block = assemble_ranges(links, size, _arcs, splitters, partial(_grouped, packing, span))
    return block.derive(partial(_graph_of, packing))


def _outline(links: TypedLinks) -> tuple[Packing, int, tuple[float, float]]:
    times = np.zeros(1) if links.times is None else links.times
    return links.packing, len(links.keys), (float(times.min()), float(times.max()))


def _arcs(links: TypedLinks, piece: slice) -> Block:
    block: Block = {"keys": links.packing.both_ways(links.keys[piece])}
    return block if links.times is None else block | {"times": np.tile(links.times[piece], 2)}


def _grouped(packing: Packing, span: tuple[float, float], _: object, __: int, rows: Block) -> Block:
    """Returns one range's distinct arcs and its groups."""
    rows, (earliest, latest) = sorted_by_keys(rows), span
    distinct = np.flatnonzero(firsts(rows["keys"]))
    questions, ends = np.divmod(rows["keys"][distinct], packing.nodes)
    groups, freshness = np.flatnonzero(firsts(questions)), np.ones(len(ends))
    if latest > earliest:
        ages = latest - np.maximum.reduceat(rows["times"], distinct)
        freshness = 1 / (1 + ages / ((latest - earliest) * _HALF_FRESH))
    sizes = np.diff(groups, append=len(ends))
    # Unlike `reduceat`, this adds in one order on any processor.
    sums = np.bincount(np.repeat(np.arange(len(groups)), sizes), freshness, len(groups))
    return {
        "ends": ends.astype(np.int32),
        "events": np.diff(distinct, append=len(rows["keys"])).astype(np.int32),
        "freshness": freshness.astype(np.float32),
        "questions": questions[groups],
        "sizes": sizes,
        "group_freshness": sums.astype(np.float32),
    }


def _graph_of(packing: Packing, block: Block) -> TypedGraph:
    from scipy.sparse import csr_array  # SciPy is slow to load

    nodes, relations = np.divmod(block["questions"], packing.relations)
    sizes, shape = block["sizes"], (packing.nodes, packing.relations)
    offsets = nodes.searchsorted(np.arange(packing.nodes + 1))
    starts = np.append(0, np.cumsum(sizes))
    has_relation = csr_array((np.ones(len(nodes), np.int32), relations, offsets), shape)
    both = (has_relation.T @ has_relation).tocsr()
    return TypedGraph(
        packing,
        offsets,
        relations.astype(np.int32),
        starts,
        block["group_freshness"],
        block["ends"],
        block["events"],
        block["freshness"],
        np.diff(starts[offsets]),
        np.sqrt(np.bincount(nodes, np.sqrt(sizes), packing.nodes)),
        np.bincount(relations, sizes, packing.relations).astype(np.int64),
        np.append(0, np.cumsum(np.bincount(relations, minlength=packing.relations))),
        nodes[np.argsort((relations << 32) - sizes, kind="stable")].astype(np.int32),
        Overlaps(*(own.astype(np.int64) for own in (both.indptr, both.indices, both.data))),
    )


@inlined
def position_in(values: Ints, first: int, stop: int, wanted: int) -> int:
    """Returns the position of `wanted` in a range of ascending values, or `UNKNOWN`."""
    position = lower_bound_in(values, first, stop, wanted)
    return position if position < stop and values[position] == wanted else UNKNOWN


@inlined
def group_of(graph: TypedGraph, node: int, relation: int) -> int:
    """Returns the node's group of this relation, or `UNKNOWN`."""
    return position_in(graph.relations, graph.offsets[node], graph.offsets[node + 1], relation)


@inlined
def arcs_of(graph: TypedGraph, node: int, relation: int) -> tuple[int, int]:
    """Returns the range of the node's arcs of this relation, which may be empty."""
    group = group_of(graph, node, relation)
    return (0, 0) if group == UNKNOWN else (graph.starts[group], graph.starts[group + 1])


@entry
def _find_answers(graph: TypedGraph, questions: Ints, ranges: Ints) -> int:
    for row, question in enumerate(questions):
        source, asked = divmod(question, graph.packing.relations)
        ranges[row, 0], ranges[row, 1] = arcs_of(graph, source, asked)
    return 0
