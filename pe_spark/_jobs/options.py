"""The options of scoring and explaining. `--help` imports this file, so it loads no library."""

from dataclasses import dataclass
from typing import Any

from pe_spark._core.errors import InputError
from pe_spark._core.evaluation.options import DEFAULT_TOP_K
from pe_spark._core.indices import DEFAULT_PATH_WEIGHT, LEARNED, Index, check_beta, index_named
from pe_spark._core.options import check_choice, check_counts, check_seed, flag

SIDES = ("left", "right", "both")
DEFAULT_BUDGET = 4000
DEFAULT_MAX_ROWS = 10**8
DEFAULT_PATHS_SHOWN = 20


@dataclass(frozen=True)
class Scoring:
    """`pairs`, `nodes`, `targets` and `exclude` are anything that the readers take.

    Options that came after the first release default to None, which manifests leave out.
    """

    index: str | None = None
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
    recall: float | None = None
    beta: float | None = None
    side: str | None = None
    exclude: Any = None
    include_linked: bool | None = None
    model: Any = None
    seed: int | None = None

    def __post_init__(self) -> None:
        check_counts(self, "top_k", "top", "budget", "max_rows")
        check_choice("side", self.side, SIDES)
        object.__setattr__(self, "include_linked", self.include_linked or None)
        chosen = self._given("top_k", "top", "pairs") + ["all"] * bool(self.all)
        if len(chosen) > 1:
            raise InputError(f"Give only one of {' and '.join(map(flag, chosen))}.")
        if not chosen:
            object.__setattr__(self, "top_k", DEFAULT_TOP_K)
        narrowing = self._given("nodes", "targets", "exclude", "include_linked")
        if self.pairs is not None and narrowing:
            drop = " and ".join(map(flag, narrowing))
            raise InputError(f"--pairs scores exactly the pairs given: drop {drop}.")
        if self.side not in (None, "left") and self.top_k is None:
            raise InputError(f"--side applies to --top-k only, not to {flag(chosen[0])}.")
        if self.side == "both" and (lists := self._given("nodes", "targets")):
            raise InputError(
                f"{flag(lists[0])} lists the ids of one side. Give --side left or right."
            )
        self._settle_approximation(chosen)
        _settle_index(self)
        self.described_index()

    def _settle_approximation(self, chosen: list[str]) -> None:
        if self.recall is not None:
            if not 0 < self.recall < 1:
                raise InputError(f"--recall must lie between 0 and 1, not {self.recall}.")
            if self.budget is not None:
                raise InputError("--recall chooses the budget, so drop --budget.")
            object.__setattr__(self, "approximate", True)
        if self.budget is not None and not self.approximate:
            raise InputError("--budget applies to --approximate only. Add that, or drop it.")
        if self.approximate and self.top_k is None:
            raise InputError(f"--approximate applies to --top-k only, not to {flag(chosen[0])}.")
        if self.approximate and self.budget is None and self.recall is None:
            object.__setattr__(self, "budget", DEFAULT_BUDGET)

    def _given(self, *names: str) -> list[str]:
        return [name for name in names if getattr(self, name) is not None]

    def described_index(self) -> Index:
        return _described(str(self.index), self.path_weight, self.beta)


@dataclass(frozen=True)
class Explaining:
    index: str | None = None
    path_weight: str = DEFAULT_PATH_WEIGHT
    top: int = DEFAULT_PATHS_SHOWN
    beta: float | None = None
    model: Any = None
    seed: int | None = None

    def __post_init__(self) -> None:
        check_counts(self, "top")
        _settle_index(self)
        self.described_index()

    def described_index(self) -> Index:
        return _described(str(self.index), self.path_weight, self.beta)


@dataclass(frozen=True)
class Training:
    seed: int = 0

    def __post_init__(self) -> None:
        check_seed(self.seed)


def _settle_index(options: Scoring | Explaining) -> None:
    """A model stands for the ranker, and nothing for PE3."""
    has_model = options.model is not None
    if options.index is None:
        object.__setattr__(options, "index", LEARNED if has_model else "pe3")
    is_learned = index_named(str(options.index)).is_learned
    if has_model and not is_learned:
        raise InputError(f"--model applies to --index learned only, not to {options.index}.")
    if options.seed is not None:
        check_seed(options.seed)
        if has_model or not is_learned:
            raise InputError("--seed applies to --index learned without a --model. Drop it.")


def _described(name: str, path_weight: str, beta: float | None) -> Index:
    index = index_named(name, path_weight, beta)
    check_beta(beta, [index])
    return index
