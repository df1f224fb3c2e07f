"""Lists the paths between two nodes, and what each contributes to their score."""

import math
import unicodedata
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from pe_spark._base.arrays import Floats, Ints
from pe_spark._base.errors import InputError
from pe_spark._base.limits import check_paths
from pe_spark._graph.csr import Arcs, Csr
from pe_spark._graph.csr_building import build_csr
from pe_spark._graph.ids import LEFT, RIGHT, UNKNOWN, Ids
from pe_spark._graph.links import Links
from pe_spark._kernel.indices import OVERLAP, SUM, Index
from pe_spark._kernel.path_search.terms import Terms, tabulate

_PATHS_AT_ONCE = 1 << 18

FEATURE_SCHEMA = pa.schema(
    {"kind": pa.string(), "feature": pa.string()}
    | dict.fromkeys(("value", "contribution", "pair_value", "pair_contribution"), pa.float64())
    | {"meaning": pa.string()}
)
"""The columns of `explain` for an index whose score is no sum over paths."""


class ScoredPath(NamedTuple):
    """A path that adds `value * weight` to the sum over paths."""

    ids: list[Any]
    """The ids of its nodes, from the source to the target."""
    value: float
    """The sum of its terms."""
    weight: float
    """The index's weight for its length, times its links' mean weight if the graph has weights."""


class Paths(NamedTuple):
    """The paths that an engine finds between two nodes: the largest, and totals over all."""

    ends: list[Any]
    """The ids of the two nodes."""
    largest: list[ScoredPath]
    """The paths of highest value times weight, in falling order."""
    number: int
    """How many paths there are in all."""
    total: float
    """The sum of value times weight over all paths."""
    unweighted_total: float
    """The same sum without the links' weights."""
    ends_term: float
    """The index's term from the degrees of the two nodes."""


def explanation(paths: Paths, index: Index, types: tuple[pa.DataType, pa.DataType]) -> pa.Table:
    """Returns the table of `explain`, whose column `contribution` adds up to the score.

    Its `kind` is "path" for each of the largest paths, "rest" for the sum of any others, and "ends"
    for the term from the two degrees. Where the index divides by that term, the division goes into
    the paths' weights and "ends" contributes 0. `types` are the types of the left and the right
    ids. If they differ, the paths are given as text.
    """
    divisor = paths.ends_term
    if index.form == OVERLAP:
        divisor -= paths.unweighted_total
    scale = 1 / divisor if index.form != SUM and paths.number else 1.0
    rows: list[tuple[Any, ...]] = [
        ("path", ids, 1, value, weight * scale, value * weight * scale)
        for ids, value, weight in paths.largest
    ]
    if paths.number > len(rows):
        rest = paths.total - sum(path.value * path.weight for path in paths.largest)
        rows.append(("rest", None, paths.number - len(rows), None, None, rest * scale))
    rows.append(("ends", paths.ends, 0, None, None, paths.ends_term if index.form == SUM else 0.0))
    id_type = types[LEFT]
    if types[LEFT] != types[RIGHT]:
        id_type = pa.string()
        rows = [(kind, ids and [*map(str, ids)], *figures) for kind, ids, *figures in rows]
    fields = {"kind": pa.string(), "path": pa.list_(id_type), "paths": pa.int64()}
    fields |= dict.fromkeys(("entropy", "weight", "contribution"), pa.float64())
    named = [dict(zip(fields, row, strict=True)) for row in rows]
    return pa.Table.from_pylist(named, pa.schema(fields))


def spellings_of(node: Any) -> list[str]:
    """Returns the spellings to look a node up by: as typed, then in NFC, as text input is read."""
    return [str(node), unicodedata.normalize("NFC", str(node))]


def no_such_node(node: Any, side: int, two_sided: bool) -> InputError:
    """Returns the error for a node that the graph lacks on this side."""
    where = f" in its {('first', 'second')[side]} column" if two_sided else ""
    order = ", and name the source first" if two_sided else ""
    return InputError(f"The graph has no node {node!r}{where}. Check its spelling{order}.")


def same_node(a: Any, b: Any) -> InputError:
    """Returns the error for two ids that name one node."""
    return InputError(f"{a!r} and {b!r} are the same node. Name two different ones.")


def numbers_of(ids: Ids, a: Any, b: Any) -> tuple[int, int]:
    """Returns the numbers of the left node `a` and the right node `b`.

    Raises `InputError` if the graph lacks either, or if they are the same node.
    """
    numbers = []
    for side, node in ((LEFT, a), (RIGHT, b)):
        found = ids.numbers(side, pa.array(spellings_of(node), pa.string()))
        if (found == UNKNOWN).all():
            raise no_such_node(node, side, len(ids.sides) == 2)
        numbers.append(int(found[found != UNKNOWN][0]))
    if numbers[0] == numbers[1]:
        raise same_node(a, b)
    return numbers[0], numbers[1]


def find_paths(links: Links, a: Any, b: Any, index: Index, top: int, max_paths: int) -> Paths:
    """Returns the `top` largest simple paths from id `a` to id `b`, with totals over all of them.

    It follows every path from `a` that is at most one link shorter than the index's longest, and
    adds a last link to `b` where there is one. Raises `InputError` if that would be more than
    `max_paths` paths, or unless `a` and `b` are two different nodes of the graph.
    """
    numbers = numbers_of(links.ids, a, b)
    csr, degrees = build_csr(links, hubs=0)
    terms, (src, dst) = tabulate(index, csr, degrees), csr.places()[[*numbers]]
    onward = np.diff(csr.out.offsets).astype(float)
    for _ in range(index.length - 2):
        onward = csr.neighbour_sums(onward)
    check_paths(onward[src], max_paths, ["a shorter --index"])

    # By place: the position in `csr.into` of the node's arc to `dst`, if it has one.
    last_arcs = np.full(csr.nodes, UNKNOWN)
    arcs = np.arange(*csr.into.offsets[dst : dst + 2])
    last_arcs[csr.into.ends[arcs]] = arcs
    largest: list[ScoredPath] = []
    number, totals, plain_totals = 0, [], []
    for nodes, weights in _walks(csr, np.array([[src]]), np.zeros(1), dst, index.length - 1):
        length, closing = nodes.shape[1], last_arcs[nodes[:, -1]]
        ending = closing != UNKNOWN
        if length not in index.weights or not ending.any():
            continue
        nodes = np.column_stack([nodes[ending], np.full(ending.sum(), dst)])
        values, factors = (
            _values(csr, terms, nodes),
            np.full(len(nodes), index.weights[length], float),
        )
        plain_totals.append((values * factors).sum())
        if links.kind.weighted:
            factors *= (weights[ending] + _weights_of(csr, csr.into, closing[ending])) / length
        number += len(nodes)
        totals.append((values * factors).sum())
        named = csr.numbers[nodes]
        best = np.lexsort((*named.T[::-1], -values * factors))[:top]
        largest += [
            ScoredPath(named[n].tolist(), float(values[n]), float(factors[n])) for n in best
        ]
        largest = sorted(largest, key=lambda p: (-p.value * p.weight, len(p.ids), p.ids))[:top]
    ends_term = terms.ends[csr.out.classes[src], csr.into.classes[dst]]
    return Paths(
        [*map(links.ids.value, numbers)],
        [path._replace(ids=[*map(links.ids.value, path.ids)]) for path in largest],
        number,
        math.fsum(totals),
        math.fsum(plain_totals),
        float(ends_term if index.needs_path else terms.popularity[dst]),
    )


def _walks(
    csr: Csr, nodes: Ints, weights: Floats, dst: int, longest: int
) -> Iterator[tuple[Ints, Floats]]:
    """Yields the simple paths that extend the given ones by 1 to `longest` links and avoid `dst`.

    `nodes` holds places and has shape (paths, nodes in each path). `weights` has shape (paths,),
    and is the sum of each path's link weights. The longer paths come in the same form,
    about `_PATHS_AT_ONCE` at a time.
    """
    starts, fans = csr.out.offsets[nodes[:, -1]], csr.out.offsets[nodes[:, -1] + 1]
    fans = fans - starts
    cuts = np.flatnonzero(np.diff(np.cumsum(fans) // _PATHS_AT_ONCE)) + 1
    for rows in np.split(np.arange(len(nodes)), cuts):
        parents = np.repeat(rows, fans[rows])
        arcs = starts[parents] + np.arange(len(parents)) - np.searchsorted(parents, parents)
        ends = csr.out.ends[arcs]
        simple = (ends != dst) & (nodes[parents] != ends[:, None]).all(axis=1)
        parents, arcs = parents[simple], arcs[simple]
        longer = np.column_stack([nodes[parents], ends[simple]])
        summed = weights[parents] + (_weights_of(csr, csr.out, arcs) if csr.weight_unit else 0)
        yield longer, summed
        if longest > 1:
            yield from _walks(csr, longer, summed, dst, longest - 1)


def _weights_of(csr: Csr, arcs: Arcs, positions: Ints) -> Floats:
    """Returns the weights of some arcs, as exactly as the graph has them."""
    if len(arcs.exact_weights):
        return arcs.exact_weights[positions]
    return arcs.weights[positions] / csr.weight_unit


def _values(csr: Csr, terms: Terms, nodes: Ints) -> Floats:
    """Returns the sum of each path's terms. Each row of `nodes` is a path, as places."""
    starts, ends = csr.out.classes[nodes[:, :-1]], csr.into.classes[nodes[:, 1:]]
    quanta = terms.outer[starts, ends]
    if nodes.shape[1] == 3:
        quanta[:, 0] += terms.node[nodes[:, 1]]
    elif nodes.shape[1] == 4:
        quanta[:, 1] = terms.middle[starts[:, 1], ends[:, 1]]
    return np.asarray(quanta.sum(axis=1) / terms.unit)
