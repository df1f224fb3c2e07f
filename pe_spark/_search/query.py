"""A request as an engine takes it: checked against the kind of graph, and without its inputs."""

from collections.abc import Sequence
from dataclasses import dataclass

import pyarrow as pa

from pe_spark._base.errors import InputError
from pe_spark._graph.ids import LEFT, RIGHT
from pe_spark._graph.kind import Kind
from pe_spark._kernel.indices import Index
from pe_spark._search.request import Request


@dataclass(frozen=True)
class Query:
    """What an engine is to score. Fields that `Request` also has mean the same here.

    With no `top_k`, no `top` and no list of pairs, every candidate is written.
    """

    index: Index
    kind: Kind
    top_k: int | None
    top: int | None
    lists: frozenset[str]
    """Which of "pairs", "nodes", "targets" and "exclude" the request gave."""
    include_linked: bool
    side: str
    budget: int | None
    recall: float | None
    fill: bool
    similar: bool
    must_train: bool
    """Whether the index is the ranker, and no model was given."""

    @classmethod
    def of(cls, request: Request, kind: Kind) -> "Query":
        """Returns the query. Raises `InputError` if the request does not suit such a graph."""
        for name in ("similar", "side"):
            if getattr(request, name) and not kind.two_sided:
                raise InputError(
                    f"--{name} applies to a two-sided graph. Add --bipartite, or drop it."
                )
        return cls(
            index=request.index_on(kind),
            kind=kind,
            top_k=request.top_k,
            top=request.top,
            lists=frozenset(request.lists()),
            include_linked=bool(request.include_linked),
            side=request.side or "left",
            budget=request.budget,
            recall=request.recall,
            must_train=request.described_index().is_learned and request.model is None,
            similar=bool(request.similar),
            fill=bool(request.fill),
        )

    @property
    def sides(self) -> tuple[int, int]:
        """The side of the sources and that of the targets. For "both", left and then right."""
        own, other = (RIGHT, LEFT) if self.side == "right" else (LEFT, RIGHT)
        return own, own if self.similar else other

    @property
    def column_sides(self) -> tuple[int, int]:
        """The sides of the ids in `src` and in `dst`, in the output and in lists of pairs."""
        return self.sides if self.similar else (LEFT, RIGHT)

    def side_of(self, name: str) -> int:
        """Returns the side whose ids the list "nodes" or "targets" holds."""
        return self.sides[0] if name == "nodes" else self.sides[1]

    def needs_known_nodes(self, name: str) -> bool:
        """Returns whether the list of this name is an error if none of its ids is in the graph."""
        return name == "targets" or (name == "nodes" and not self.fill)

    @property
    def is_approximate(self) -> bool:
        """Whether each source's search has a budget."""
        return self.budget is not None or self.recall is not None

    @property
    def is_unrestricted(self) -> bool:
        """Whether no list limits the sources or the targets."""
        return not self.lists & {"nodes", "targets"}

    @property
    def lists_pairs_once(self) -> bool:
        """Whether a pair and its reverse count as one, and so are written as one row."""
        is_unordered = self.kind.has_unordered_pairs or self.similar
        return not self.top_k and is_unordered and self.index.is_symmetric

    def most_rows(self, candidates: float, kept_by_top_k: float) -> float:
        """Returns an upper bound on the number of rows in the output.

        Both arguments are upper bounds, summed over the sources: on a source's candidates, and on
        those of them that `top_k` keeps.
        """
        if self.top_k:
            return kept_by_top_k
        is_halved = self.lists_pairs_once and self.is_unrestricted
        return min(candidates / 2 if is_halved else candidates, self.top or candidates)

    def schema(self, id_types: Sequence[pa.DataType]) -> pa.Schema:
        """Returns the columns of a batch, given the types of the ids in `src` and `dst`.

        With `top`, a batch has no `rank`, as that is known only once all batches are scored.
        """
        columns = {"src": id_types[LEFT], "dst": id_types[RIGHT], "score": pa.float64()}
        if self.top_k:
            columns["rank"] = pa.int32()
        if self.side != "left" and not self.similar:
            columns["side"] = pa.string()
        if self.fill:
            columns["filled"] = pa.bool_()
        return pa.schema(columns)
