"""The options of an evaluation. `--help` imports this file, so it loads no library."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from pe_spark._core.errors import InputError
from pe_spark._core.graph.kind import Kind
from pe_spark._core.indices import (
    DEFAULT_PATH_WEIGHT,
    LEARNED,
    PAPER_INDICES,
    TWO_SIDED_INDICES,
    Index,
    check_beta,
    index_named,
)
from pe_spark._core.options import check_choice, check_counts, check_seed

SPLITS = ("connected", "random", "temporal")
DEFAULT_RUNS = 10
DEFAULT_TOP_K = 10


@dataclass(frozen=True)
class Evaluating:
    """`test` and `negatives` are anything that the readers take."""

    index: str | Sequence[str] = PAPER_INDICES
    path_weight: str = DEFAULT_PATH_WEIGHT
    split: str | None = None
    test: Any = None
    test_fraction: float = 0.1
    runs: int | None = None
    seed: int = 0
    top: int = 100
    top_k: int = DEFAULT_TOP_K
    negatives: Any = None
    hits: int = 50
    beta: float | None = None
    model: Any = None
    """If given, the ranker is among the indices."""
    sample_nodes: int | None = None

    def __post_init__(self) -> None:
        check_counts(self, "runs", "top", "top_k", "hits", "sample_nodes")
        check_choice("split", self.split, SPLITS)
        check_seed(self.seed)
        if not 0 < self.test_fraction < 1:
            raise InputError(f"--test-fraction must lie between 0 and 1, not {self.test_fraction}.")
        if self.test is not None and self.split is not None:
            raise InputError("--test brings its own test links, so drop --split.")
        if not self.indices():
            raise InputError("--index names no index.")
        if self.index != PAPER_INDICES:
            check_beta(self.beta, self.indices())

    @property
    def protocol(self) -> str:
        return "given" if self.test is not None else self.split or "connected"

    @property
    def run_count(self) -> int:
        """A temporal or given test set is the same every time, so it is run once."""
        return 1 if self.protocol in ("given", "temporal") else self.runs or DEFAULT_RUNS

    def indices(self) -> list[Index]:
        return self._named(self.index.split(",") if isinstance(self.index, str) else self.index)

    def indices_on(self, kind: Kind) -> list[Index]:
        """Unless the user chose them, only those that have a meaning on this kind of graph."""
        indices = self.indices()
        if self.index == PAPER_INDICES:
            usual = self._named(TWO_SIDED_INDICES) if kind.two_sided else indices
            indices = [index for index in usual if not index.obstacle(kind)]
        check_beta(self.beta, indices)
        return [index.on(kind) for index in indices]

    def _named(self, names: Sequence[str]) -> list[Index]:
        found = [
            index_named(name, self.path_weight, self.beta)
            for name in (*names, *[LEARNED] * (self.model is not None))
        ]
        return list({index.name: index for index in found}.values())
