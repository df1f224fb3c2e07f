"""A request as an engine gets it: fitted to the kind of graph, and without the user's files."""

from collections.abc import Sequence
from dataclasses import dataclass

import pyarrow as pa

from pe_spark._core.errors import InputError
from pe_spark._core.graph.ids import LEFT, RIGHT
from pe_spark._core.graph.kind import Kind
from pe_spark._core.indices import Index
from pe_spark._core.request import Request


@dataclass(frozen=True)
class Query:
    """See `Request` for the fields. With none of `top_k`, `top` and pairs, all candidates count."""

    index: Index
    kind: Kind
    top_k: int | None
    top: int | None
    lists: frozenset[str]
    """The names of the lists that come with it."""
    include_linked: bool
    side: str
    budget: int | None
    recall: float | None

    @classmethod
    def of(cls, request: Request, kind: Kind) -> "Query":
        """Returns the query, or raises if the request has no meaning on this kind of graph."""
        if request.side and not kind.two_sided:
            raise InputError("--side applies to a two-sided graph. Add --bipartite, or drop it.")
        return cls(
            index=request.described_index().on(kind),
            kind=kind,
            top_k=request.top_k,
            top=request.top,
            lists=frozenset(request.lists()),
            include_linked=bool(request.include_linked),
            side=request.side or "left",
            budget=request.budget,
            recall=request.recall,
        )

    @property
    def sides(self) -> tuple[int, int]:
        """The side of the sources and `nodes`, and that of the targets and `targets`."""
        return (RIGHT, LEFT) if self.side == "right" else (LEFT, RIGHT)

    def side_of(self, name: str) -> int:
        """Returns the side whose ids the list "nodes" or "targets" holds."""
        return self.sides[0] if name == "nodes" else self.sides[1]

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
        """Whether a pair and its reverse are one row."""
        return not self.top_k and self.kind.has_unordered_pairs and self.index.is_symmetric

    def most_rows(self, candidates: float, kept_by_top_k: float) -> float:
        """Returns a bound on the output's rows, from bounds that are summed over the sources."""
        if self.top_k:
            return kept_by_top_k
        is_halved = self.lists_pairs_once and self.is_unrestricted
        return min(candidates / 2 if is_halved else candidates, self.top or candidates)

    def schema(self, id_types: Sequence[pa.DataType]) -> pa.Schema:
        """Returns the columns of a batch. Those for `top` get their `rank` afterwards."""
        columns = {"src": id_types[LEFT], "dst": id_types[RIGHT], "score": pa.float64()}
        if self.top_k:
            columns["rank"] = pa.int32()
        if self.side != "left":
            columns["side"] = pa.string()
        return pa.schema(columns)
