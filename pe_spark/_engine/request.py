"""What an engine is asked for, and what it answers before it starts."""

from dataclasses import dataclass
from typing import Any, Protocol

from pyspark.sql import DataFrame

from pe_spark._indices import Index

HUBS_SHOWN = 5


@dataclass(frozen=True)
class Request:
    """With none of `top_k`, `top` and `pairs`, every candidate is wanted."""

    index: Index
    top_k: int | None = None
    top: int | None = None
    pairs: DataFrame | None = None
    pair_count: int = 0
    nodes: DataFrame | None = None
    targets: DataFrame | None = None
    budget: int | None = None

    def rows(self, reachable: float, kept_per_node: float) -> float:
        """Output rows at most, given the sums over sources of their reach and their top k."""
        if self.pairs is not None:
            return self.pair_count
        if self.top_k:
            return kept_per_node
        pairs = reachable if self.nodes is not None or self.targets is not None else reachable / 2
        return min(pairs, self.top or pairs)


@dataclass(frozen=True)
class Estimate:
    """Upper bounds, from degrees alone."""

    paths: float
    rows: float
    batches: int
    memory: str


class Engine(Protocol):
    name: str
    default_max_paths: int

    def estimate(self) -> Estimate: ...

    def hubs(self) -> list[tuple[Any, int]]:
        """The nodes of highest degree, with their degrees."""

    def batch(self, number: int) -> DataFrame:
        """One batch's rows. For `top`, they include its best, unranked."""
