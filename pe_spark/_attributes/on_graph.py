"""Attaches tables of attributes to a graph, and gives its nodes' vectors by number."""

from collections.abc import Sequence
from functools import partial

import numpy as np
import pyarrow.compute as pc
from scipy import sparse

from pe_spark._attributes.scorer import ContentScorer
from pe_spark._base.arrays import Flags
from pe_spark._base.errors import InputError
from pe_spark._base.wording import logger
from pe_spark._graph.attributes import AttributeTable
from pe_spark._graph.csr import Csr
from pe_spark._graph.ids import RIGHT, UNKNOWN, Ids
from pe_spark._graph.links import Links
from pe_spark._graph.lists import lost_zeros, refuse_lost_zeros
from pe_spark._graph.newcomers import on_side, with_nodes
from pe_spark._graph.vectors import Vectors, side_by_side
from pe_spark._kernel.path_search.spec import SearchSpec
from pe_spark._tasks.held import Held
from pe_spark._tasks.sorting import ranges_of, ranks_within

log = logger(__name__)

NEIGHBOURS_READ = 32
"""How many of a node's neighbours describe it: those of lowest degree, which say most."""
_FEATURES_KEPT = 64
"""How many features the sum of those neighbours keeps: the heaviest."""
_NODES_AT_ONCE = 1 << 13


def report_matches(links: Held[Links], table: Held[AttributeTable], side: int, source: str) -> None:
    """Logs how many nodes the table covers. Raises `InputError` if its ids do not match."""

    def count(held: tuple[Links, AttributeTable]) -> tuple[int, int, int, object, object, bool]:
        graph, rows = held
        ids, own = graph.ids, rows.ids
        matched = int(np.count_nonzero(ids.numbers(side, own) != UNKNOWN))
        examples = pc.min(own).as_py(), ids.of(side)[0].as_py()
        return matched, len(own), len(ids.of(side)), *examples, graph.kind.two_sided

    unpadded = links.derive(lambda graph, rows: lost_zeros(graph.ids, side, rows.ids), table)
    refuse_lost_zeros(source, unpadded.ask(lambda found: found))
    matched, rows, nodes, given, known, two_sided = links.beside(table).ask(count)
    if not matched:
        sides = " --attributes is for the sources, and --target-attributes for the targets."
        raise InputError(
            f"{source} matches no node: its ids are like {given!r}, the graph's like {known!r}. "
            f"If they are in another column, name it as COLUMN:id.{sides if two_sided else ''}"
        )
    log.info(
        f"{source} has rows for {matched:,} of {nodes:,} linked nodes, and for "
        f"{rows - matched:,} others."
    )


def with_attributes(
    links: Held[Links], tables: Sequence[Held[AttributeTable] | None], adds_newcomers: bool
) -> Held[Links]:
    """Returns the links with each side's table and, if `adds_newcomers`, with all their ids."""

    def ids_of(side: int, graph: Links, table: AttributeTable) -> Ids:
        return on_side(graph.ids, side, table.ids)

    def attached(side: int, graph: Links, table: AttributeTable) -> Links:
        if not table.layout:
            return graph._replace(declared=(*graph.declared, (side, table.ids)))
        own = [*(graph.attributes or [None] * len(graph.ids.sides))]
        own[side] = table
        return graph._replace(attributes=tuple(own))

    for side, table in enumerate(tables):
        if table is not None:
            if adds_newcomers:
                links = with_nodes(links, links.derive(partial(ids_of, side), table))
            links = links.derive(partial(attached, side), table)
    return links


def own_vectors(links: Links) -> list[Vectors]:
    """Returns for each table of attributes the vectors of all the graph's nodes, by number."""
    found = []
    for side, table in enumerate(links.attributes):
        if table is None:
            continue
        numbers, vectors = links.ids.numbers(side, table.ids), table.vectors
        if not np.array_equal(numbers, np.arange(links.ids.nodes)):
            rows = np.flatnonzero(numbers != UNKNOWN)
            ones, shape = np.ones(len(rows), np.float32), (links.ids.nodes, len(numbers))
            vectors = _mixed(sparse.csr_array((ones, (numbers[rows], rows)), shape), vectors)
        found.append(vectors)
    return found


def content_scorer(links: Links, csr: Csr, spec: SearchSpec | None) -> ContentScorer:
    """Returns the scorer of the index `content`, for the targets of `spec` or for all.

    A spec that pairs the nodes of one side compares only their own attributes.
    """
    if spec is None:
        return ContentScorer.of(comparable_vectors(links, csr), csr, links.ids.span(RIGHT).start)
    if spec.first_right or not links.kind.two_sided:
        return ContentScorer.of(comparable_vectors(links, csr), csr, spec.first_right, spec.roles)
    return ContentScorer.of(side_by_side(own_vectors(links)), csr, 0, spec.roles)


def comparable_vectors(links: Links, csr: Csr) -> Vectors:
    """Returns vectors by number whose cosines are the scores of `content`.

    The two sides of a two-sided graph share no features. So there a node's vector also holds the
    sum of its neighbours' vectors: a user is described by their items, and an item by its users.
    """
    own = own_vectors(links)
    if not links.kind.two_sided:
        return own[0]
    places = csr.places()[:-1]
    sizes = np.diff(csr.out.offsets)[places].clip(max=NEIGHBOURS_READ)
    neighbours = csr.numbers[csr.out.ends[ranges_of(csr.out.offsets[places + 1] - sizes, sizes)]]
    ones, offsets = np.ones(len(neighbours), np.float32), np.append(0, np.cumsum(sizes))
    # With its own entry, a row gives a node of the table's side its own vector.
    shape = (csr.nodes, csr.nodes)
    around = sparse.csr_array((ones, neighbours, offsets), shape) + sparse.eye_array(csr.nodes)
    around = around.tocsr().astype(np.float32)
    around.sort_indices()
    described = [
        _mixed(around, vectors, is_cut=~vectors.is_present()).normalised() for vectors in own
    ]
    return side_by_side(described).normalised()


def _mixed(weights: sparse.csr_array, vectors: Vectors, is_cut: Flags | None = None) -> Vectors:
    """Returns `weights @ vectors`. A row that `is_cut` flags keeps only its heaviest features."""
    matrix, parts = vectors.matrix(), []
    for start in range(0, weights.shape[0], _NODES_AT_ONCE):
        part = weights[start : start + _NODES_AT_ONCE] @ matrix
        sizes = np.diff(part.indptr)
        if is_cut is not None and sizes.max() > _FEATURES_KEPT:
            part.sort_indices()
            rows = np.repeat(np.arange(len(sizes)), sizes)
            is_light = ranks_within(rows, -np.abs(part.data)) >= _FEATURES_KEPT
            part.data[is_light & is_cut[start + rows]] = 0
            part.eliminate_zeros()
        parts.append(part)
    return Vectors.of(
        sparse.vstack(parts, format="csr"), weights @ vectors.dense, vectors.groups, vectors.keys
    )
