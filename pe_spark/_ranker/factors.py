"""Features of a two-sided graph from low-rank reconstructions of its degree-normalised matrix."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from pe_spark._base.arrays import Floats, Ints
from pe_spark._graph.ids import RIGHT
from pe_spark._graph.links import Links, unpacked
from pe_spark._ranker.low_rank import Embedding, leading_directions

_RANKS = (32, 128, 384)
_NODES_PER_RANK = 16
"""A rank is used only if each side has so many nodes for every dimension."""
_MOST_NODES, _MOST_LINKS = 300_000, 5_000_000
"""A model for a larger graph has none of these features, which one core computes on each host."""
_ROUNDS = 6


def ranks_for(links: Links) -> tuple[int, ...]:
    """Returns the ranks that a new model uses on this graph, which may be none."""
    if not links.kind.two_sided or links.ids.nodes > _MOST_NODES or len(links.keys) > _MOST_LINKS:
        return ()
    return tuple(
        rank for rank in _RANKS if rank * _NODES_PER_RANK <= min(map(len, links.ids.sides))
    )


class Factors(NamedTuple):
    """The two factors of the reconstruction, in one embedding by number."""

    embedding: Embedding
    ranks: tuple[int, ...]
    visitor: Embedding | None = None
    """If there is one, its only vector is that of every source."""

    @classmethod
    def of(cls, links: Links, ranks: tuple[int, ...]) -> "Factors":
        """Returns the factors of the matrix that has 1 / sqrt(ka kb) for each link."""
        (a, b), first_right = unpacked(links.keys), links.ids.span(RIGHT).start
        degrees = np.bincount(np.append(a, b), minlength=links.ids.nodes)
        # Nodes without a link get no column, so that they change nothing for the others.
        targets = first_right + np.flatnonzero(degrees[first_right:])
        values = (1 / np.sqrt(degrees[a] * degrees[b])).astype(np.float32)
        matrix = sparse.csr_array(
            (values, (a, targets.searchsorted(b))), (first_right, len(targets))
        )
        vectors = np.zeros((links.ids.nodes, max(ranks)), np.float32)
        vectors[targets] = leading_directions(matrix, max(ranks), _ROUNDS)
        vectors[:first_right] = matrix @ vectors[targets]
        return cls(Embedding.of(vectors), ranks)

    def for_visitor(self, near: Ints, degrees: Floats) -> "Factors":
        """Returns the factors for a source whose neighbours have these numbers and degrees."""
        scales = 1 / np.sqrt(len(near) * degrees)
        return self._replace(visitor=self.embedding.combined(near, scales))

    def features(self, a: Ints, b: Ints, degrees_a: Floats, degrees_b: Floats) -> dict[str, Floats]:
        """Returns the features of pairs of numbers by name, given the degrees of their ends."""
        sources, a = (self.visitor, np.zeros_like(a)) if self.visitor else (self.embedding, a)
        cosines, features = sources.cosines(self.embedding, a, b, self.ranks), {}
        for rank, cosine in zip(self.ranks, cosines, strict=True):
            entry = cosine * sources.lengths[a] * self.embedding.lengths[b]
            features[f"rank{rank}"] = entry * np.sqrt(degrees_a * degrees_b)
            features[f"rank{rank}_of_source"] = entry * np.sqrt(degrees_b / degrees_a.clip(min=1))
            features[f"rank{rank}_cosine"] = cosine
        return features
