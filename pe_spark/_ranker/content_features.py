"""Computes the ranker's features from nodes' attributes. Nodes are numbers.

The two sides of a two-sided graph share no attribute. There the features that count are those that
compare one end with the other's neighbours.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from pe_spark._attributes.on_graph import NEIGHBOURS_READ, comparable_vectors, own_vectors
from pe_spark._attributes.scorer import ContentScorer
from pe_spark._base.arrays import Floats, Ints
from pe_spark._base.native import compiled, entry, widened
from pe_spark._graph.csr import Csr, row
from pe_spark._graph.ids import RIGHT, UNKNOWN
from pe_spark._graph.links import Links, unpacked
from pe_spark._graph.vectors import Vectors, side_by_side
from pe_spark._kernel.path_search.spec import SOURCE, TARGET, SearchSpec
from pe_spark._ranker.low_rank import Embedding, leading_directions, lengths_of
from pe_spark._tasks.blocks import Block
from pe_spark._tasks.held import Held
from pe_spark._tasks.space import piece_of

BUDGET = 4000
"""The budget of the ranker's searches by content."""
LATENT_UP_TO = 2_000_000
"""A model for a graph of more nodes has no features from latent vectors."""
_DIMENSIONS, _ROUNDS, _HOPS = 64, 4, 3
_NEAREST = 10
_GROUPS = 8
"""How many attributes get a feature of their own. Any others share the last."""


class ContentView(NamedTuple):
    """The attributes of one graph's nodes, as the features need them."""

    scorer: ContentScorer
    """Scores by the index `content`, on the graph without directions."""
    own: Vectors
    """By number: each node's own attributes."""
    nearness: Floats
    """Shape (nodes + 1,), by number: the mean cosine of the node's ten nearest."""
    latent: tuple[Embedding, ...]
    """The attributes in a few dimensions, and then averaged over 1, 2 and 3 hops, or nothing."""


def build_content(links: Held[Links], plain: Held[Csr], has_latent: bool) -> Held[ContentView]:
    """Returns the view of links that have attributes. `plain` is their graph without directions."""

    def view_of(graph: Links, csr: Csr) -> ContentView:
        scorer = ContentScorer.of(comparable_vectors(graph, csr), csr, graph.ids.span(RIGHT).start)
        scorer = scorer.with_clusters()
        own = side_by_side(own_vectors(graph)) if graph.kind.two_sided else scorer.vectors
        latent = _latent(graph, own) if has_latent else ()
        return ContentView(scorer, own, np.zeros(0), latent)

    def sum_nearest(view: ContentView, task: int, _: Block) -> Block:
        scorer, nodes = view.scorer, view.scorer.csr.nodes
        roles, own = np.full(nodes, SOURCE | TARGET, np.int8), piece_of(nodes, task, tasks)
        spec = SearchSpec(roles, _NEAREST, budget=BUDGET, includes_linked=True)
        sums = np.zeros(own.stop - own.start)
        for kept in scorer.best(spec, scorer.places[own]):
            np.add.at(sums, kept.src - own.start, kept.score)
        return {"nearness": (sums / _NEAREST).astype(np.float32)}

    view, tasks = links.derive(view_of, plain), links.cores
    return view.derive(
        lambda own, sums: own._replace(nearness=np.append(sums["nearness"], np.float32(0))),
        view.assemble(sum_nearest, tasks),
    )


def _latent(links: Links, vectors: Vectors) -> tuple[Embedding, ...]:
    """Returns `ContentView.latent`. A hop mixes each node with its neighbours, as a GCN does."""
    matrix = vectors.matrix()
    if vectors.dense.shape[1]:
        matrix = sparse.hstack([matrix, sparse.csr_array(vectors.dense)], format="csr")
    if matrix.shape[1] <= _DIMENSIONS:
        points = matrix.toarray()
    else:
        points = matrix @ leading_directions(matrix, _DIMENSIONS, _ROUNDS)
    points /= lengths_of(points).clip(min=1e-20)[:, None]
    nodes, (a, b) = links.ids.nodes, unpacked(links.keys)
    arcs = sparse.csr_array((np.ones(len(a), np.float32), (a, b)), (nodes, nodes))
    steps = (arcs + arcs.T + sparse.eye_array(nodes, dtype=np.float32)).tocsr()
    scales = (1 / np.sqrt(np.diff(steps.indptr))).astype(np.float32)[:, None]
    embeddings = [Embedding.of(points)]
    for _ in range(_HOPS):
        points = scales * (steps @ (scales * points))
        embeddings.append(Embedding.of(points))
    return tuple(embeddings)


def content_features(view: ContentView, a: Ints, b: Ints) -> dict[str, Floats]:
    """Returns the features of these pairs by name, each with shape (pairs,)."""
    cosine, own = view.scorer.vectors.cosines(a, b), view.own
    near_a, near_b = view.nearness[a], view.nearness[b]
    features = {
        "content": cosine,
        "content_of_source": cosine / near_a.clip(min=1e-3),
        "content_of_target": cosine / near_b.clip(min=1e-3),
        "source_content_nearness": near_a,
        "target_content_nearness": near_b,
    }
    groups = int(min(own.groups.max(initial=-1) + 1, _GROUPS))
    by_group, scratch = np.zeros((groups + 1, len(a))), np.zeros(len(own.groups), np.float32)
    ends = {"source": a.astype(np.int64), "target": b.astype(np.int64)}
    for end, other in (("source", "target"), ("target", "source")):
        found, order = np.zeros((2, len(a))), np.argsort(ends[end], kind="stable")
        graph = view.scorer.csr, view.scorer.places
        _compare(own, *graph, scratch, ends[end], ends[other], order, found, by_group)
        features[f"content_{end}_to_partners_mean"], features[f"content_{end}_to_partners_best"] = (
            found
        )
    if groups + min(own.dense.shape[1], 1) > 1 and not view.scorer.first_right:
        features |= {f"content_part{n + 1}": values for n, values in enumerate(by_group[:-1])}
        features["content_vectors"] = by_group[-1]

    for hops, embedding in enumerate(view.latent):
        [features[f"content_hops{hops}"]] = embedding.cosines(embedding, a, b)
        if hops:
            [features[f"content_source_to_hops{hops}"]] = view.latent[0].cosines(embedding, a, b)
            [features[f"content_target_to_hops{hops}"]] = embedding.cosines(view.latent[0], a, b)
    return features


@entry
def _compare(
    vectors: Vectors,
    csr: Csr,
    places: Ints,
    scratch: Floats,
    starts: Ints,
    ends: Ints,
    order: Ints,
    found: Floats,
    by_group: Floats,
) -> int:
    """Compares each pair's start with its end, and with the end's neighbours other than the start.

    `found` has shape (2, pairs), and gets the mean and the best cosine to those neighbours.
    `by_group` gets the parts of the two ends' own cosine, with that of the dense vectors last.
    `order` sorts the pairs by start. `scratch` is by feature, and is zero before and after.
    """
    offsets, features, values, _, groups, _ = vectors
    current = UNKNOWN
    for pair in order:
        a, b = starts[pair], ends[pair]
        if a == UNKNOWN or b == UNKNOWN:
            continue
        if a != current:
            if current != UNKNOWN:
                _spread(vectors, scratch, current, 0.0)
            _spread(vectors, scratch, a, 1.0)
            current = a
        total, best, count = 0.0, 0.0, 0
        neighbours = row(csr.out, places[b])
        for place in neighbours[max(len(neighbours) - NEIGHBOURS_READ, 0) :]:
            other = widened(csr.numbers[place])
            if other != a:
                cosine = _dense_dot(vectors, a, other)
                for at in range(offsets[other], offsets[other + 1]):
                    cosine += scratch[np.uint32(features[np.uint64(at)])] * values[np.uint64(at)]
                total, best, count = total + cosine, max(best, cosine), count + 1
        found[0, pair], found[1, pair] = total / max(count, 1), best
        for group in range(len(by_group)):
            by_group[group, pair] = 0
        by_group[-1, pair] = _dense_dot(vectors, a, b)
        for at in range(offsets[b], offsets[b + 1]):
            if scratch[features[at]]:
                group = min(groups[features[at]], len(by_group) - 2)
                by_group[group, pair] += scratch[features[at]] * values[at]
    if current != UNKNOWN:
        _spread(vectors, scratch, current, 0.0)
    return 0


@compiled
def _spread(vectors: Vectors, scratch: Floats, node: int, factor: float) -> None:
    """Writes the node's sparse part, times `factor`, into `scratch`."""
    for at in range(vectors.offsets[node], vectors.offsets[node + 1]):
        scratch[vectors.features[at]] = factor * vectors.values[at]


@compiled
def _dense_dot(vectors: Vectors, a: int, b: int) -> float:
    total = 0.0
    for position in range(vectors.dense.shape[1]):
        total += vectors.dense[a, position] * vectors.dense[b, position]
    return total
