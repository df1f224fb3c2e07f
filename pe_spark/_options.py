"""The options that the command line and the Python functions share, checked on creation."""

import numbers
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from pe_spark._core.errors import InputError
from pe_spark._core.options import check_choice, check_counts, flag
from pe_spark._indices import DEFAULT_PATH_WEIGHT, PAPER_INDICES, Index, index_named

ENGINES = ("auto", "kernel", "join")
SPLITS = ("connected", "random", "temporal")

DEFAULT_TOP_K = 10
DEFAULT_BUDGET = 4000
DEFAULT_MAX_ROWS = 10**8
DEFAULT_DRIVER_LINKS = 3 * 10**7
DEFAULT_RUNS = 10
DEFAULT_PATHS_SHOWN = 20


@dataclass(frozen=True)
class Running:
    largest_component: bool = False
    engine: str = "auto"
    driver_links: int = DEFAULT_DRIVER_LINKS
    max_paths: int | None = None
    batch_paths: int | None = None
    cache: bool = True
    scratch: str | None = None

    def __post_init__(self) -> None:
        check_choice("engine", self.engine, ENGINES)
        check_counts(self, "driver_links", "max_paths", "batch_paths")


@dataclass(frozen=True)
class Scoring:
    """`pairs`, `nodes` and `targets` are anything that the readers take."""

    index: str = "pe3"
    path_weight: str = DEFAULT_PATH_WEIGHT
    top_k: int | None = None
    top: int | None = None
    pairs: Any = None
    all: bool = False
    nodes: Any = None
    targets: Any = None
    approximate: bool = False
    budget: int | None = None
    max_rows: int = DEFAULT_MAX_ROWS

    def __post_init__(self) -> None:
        check_counts(self, "top_k", "top", "budget", "max_rows")
        chosen = [name for name in ("top_k", "top", "pairs") if getattr(self, name) is not None]
        chosen += ["all"] if self.all else []
        if len(chosen) > 1:
            raise InputError(f"Give only one of {' and '.join(map(flag, chosen))}.")
        if not chosen:
            object.__setattr__(self, "top_k", DEFAULT_TOP_K)
        if self.pairs is not None and (self.nodes is not None or self.targets is not None):
            raise InputError("--pairs scores exactly the pairs given: drop --nodes and --targets.")
        if self.budget is not None and not self.approximate:
            raise InputError("--budget applies to --approximate only. Add that, or drop it.")
        if self.approximate and self.top_k is None:
            raise InputError(f"--approximate applies to --top-k only, not to {flag(chosen[0])}.")
        if self.approximate and self.budget is None:
            object.__setattr__(self, "budget", DEFAULT_BUDGET)
        self.described_index()

    def described_index(self) -> Index:
        return index_named(self.index, self.path_weight)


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

    def __post_init__(self) -> None:
        check_counts(self, "runs", "top", "top_k", "hits")
        check_choice("split", self.split, SPLITS)
        if not isinstance(self.seed, numbers.Integral) or not 0 <= int(self.seed) < 2**63:
            raise InputError(f"--seed takes a whole number from 0 to 2^63 - 1, not {self.seed!r}.")
        if not 0 < self.test_fraction < 1:
            raise InputError(f"--test-fraction must lie between 0 and 1, not {self.test_fraction}.")
        if self.test is not None and self.split is not None:
            raise InputError("--test brings its own test links, so drop --split.")
        if not self.described_indices():
            raise InputError("--index names no index.")

    @property
    def protocol(self) -> str:
        return "given" if self.test is not None else self.split or "connected"

    @property
    def run_count(self) -> int:
        """A temporal or given test set is the same every time, so it is run once."""
        return 1 if self.protocol in ("given", "temporal") else self.runs or DEFAULT_RUNS

    def described_indices(self) -> list[Index]:
        names = self.index.split(",") if isinstance(self.index, str) else self.index
        found = [index_named(name, self.path_weight) for name in names]
        return list({index.name: index for index in found}.values())


@dataclass(frozen=True)
class Explaining:
    index: str = "pe3"
    path_weight: str = DEFAULT_PATH_WEIGHT
    top: int = DEFAULT_PATHS_SHOWN

    def __post_init__(self) -> None:
        check_counts(self, "top")
        self.described_index()

    def described_index(self) -> Index:
        return index_named(self.index, self.path_weight)
