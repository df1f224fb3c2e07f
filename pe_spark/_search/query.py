"""A request as an engine takes it: checked against the kind of graph, and without its inputs."""

from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import pyarrow as pa

from pe_spark._base.errors import InputError
from pe_spark._graph.ids import LEFT, RIGHT
from pe_spark._graph.kind import Kind
from pe_spark._kernel.indices import Index
from pe_spark._search.request import ALLOWED, Request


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
    """Which of "pairs", "nodes", "targets", `ALLOWED` and `BARRED` there are."""
    include_linked: bool
    side: str
    budget: int | None
    recall: float | None
    fill: bool
    similar: bool
    must_train: bool
    """Whether the index is the ranker, and no model was given."""
    reasons: int | None = None
    is_text: bool = False
    """Whether the reasons are to be text, as in a CSV file, and not lists."""
    spurious: bool = False
    at_most: int | None = None

    @classmethod
    def of(cls, request: Request, kind: Kind, lists: Iterable[str] = ()) -> "Query":
        """Returns the query with these lists. Raises if the request does not suit such a graph."""
        for name in ("similar", "side"):
            if getattr(request, name) and not (kind.two_sided or kind.typed):
                raise InputError(
                    f"--{name} applies to a two-sided graph. Add --bipartite, or drop it."
                )
        if request.reasons and kind.two_sided and request.side in ("right", "both"):
            raise InputError(
                "--reasons would name the nodes of the first column, such as other customers. "
                "It takes --side left only."
            )
        return cls(
            index=request.index_on(Kind(kind.two_sided) if kind.typed else kind),
            kind=kind,
            top_k=request.top_k,
            top=request.top,
            lists=frozenset(lists),
            include_linked=bool(request.include_linked),
            side=request.side or "left",
            budget=request.budget,
            recall=request.recall,
            must_train=request.described_index().is_learned and request.model is None,
            similar=bool(request.similar),
            fill=bool(request.fill),
            reasons=request.reasons,
            spurious=bool(request.spurious),
            at_most=request.at_most,
        )

    @property
    def key(self) -> Hashable:
        """A value that is equal for two queries if they are the same."""
        return tuple((vars(self) | {"index": self.index.key}).values())

    def most_kept(self, nodes: int) -> int:
        """Returns the most pairs in one list, on a graph of so many nodes."""
        return min(self.top_k, nodes) if self.top_k else self.top or nodes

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
        return name in ("targets", "exclude") or (name == "nodes" and not self.fill)

    @property
    def source_ends(self) -> tuple[int, ...]:
        """The ends of a link whose nodes get lists: the first, the second or both."""
        if self.kind.has_unordered_pairs or self.side == "both":
            return LEFT, RIGHT
        return self.sides[:1]

    @property
    def ranks_listed_pairs(self) -> bool:
        """Whether the lists are chosen from allowed pairs or from links, and not searched for."""
        return self.spurious or ALLOWED in self.lists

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

    def schema(self, id_types: Sequence[pa.DataType], neighbour_type: Any = None) -> pa.Schema:
        """Returns the columns of a batch, given the types of the ids in `src` and `dst`.

        `neighbour_type` is that of the ids in `reasons`. With `top`, a batch has no `rank`, as that
        is known only once all batches are scored.
        """
        columns = {"src": id_types[LEFT]} | ({"type": pa.string()} if self.kind.typed else {})
        columns |= {"dst": id_types[RIGHT], "score": pa.float64()}
        if self.top_k:
            columns["rank"] = pa.int32()
        if self.side != "left" and not (self.similar or self.kind.typed):
            columns["side"] = pa.string()
        if self.fill:
            columns["filled"] = pa.bool_()
        if self.reasons:
            columns["reasons"] = pa.string() if self.is_text else pa.list_(neighbour_type)
        return pa.schema(columns)
