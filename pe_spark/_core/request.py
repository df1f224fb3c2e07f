"""What a user asks for. `--help` imports this file, so it loads no library.

`score` answers a `Request`. `evaluate` measures the lists of one for each index, and prints the
best of them as the command to run, so an option that is added here serves both jobs.
"""

from dataclasses import dataclass
from typing import Any

from pe_spark._core.errors import InputError
from pe_spark._core.indices import DEFAULT_PATH_WEIGHT, LEARNED, Index, check_beta, index_named
from pe_spark._core.options import Options, check_choice, check_counts, check_seed, flag

SIDES = ("left", "right", "both")
DEFAULT_TOP_K = 10
DEFAULT_BUDGET = 4000
DEFAULT_MAX_ROWS = 10**8
DEFAULT_PATHS_SHOWN = 20

PAIR, NODE = ("src", "dst"), ("id",)
LIST_COLUMNS = {"pairs": PAIR, "nodes": NODE, "targets": NODE, "exclude": PAIR}
"""The options that name a list, with the columns of its rows."""


@dataclass(frozen=True)
class IndexChoice(Options):
    """Which index scores, with its parameters. `model` is a trained model or its path."""

    index: str = "pe3"
    path_weight: str = DEFAULT_PATH_WEIGHT
    beta: float | None = None
    model: Any = None
    seed: int | None = None

    @classmethod
    def completed(cls, given: dict[str, Any]) -> dict[str, Any]:
        return {"index": LEARNED} | given if "model" in given else given

    def __post_init__(self) -> None:
        index = self.described_index()
        if self.model is not None and not index.is_learned:
            raise InputError(f"--model applies to --index learned only, not to {self.index}.")
        if self.seed is not None:
            check_seed(self.seed)
            if self.model is not None or not index.is_learned:
                raise InputError("--seed applies to --index learned without a --model. Drop it.")
        check_beta(self.beta, [index])

    def described_index(self) -> Index:
        """Returns the description of the index that the engines read."""
        return index_named(self.index, self.path_weight, self.beta)


@dataclass(frozen=True)
class Request(IndexChoice):
    """Which pairs to score, and how. The `LIST_COLUMNS` are anything that the readers take.

    Options that came after the first release default to None, which manifests leave out.
    """

    top_k: int | None = None
    top: int | None = None
    pairs: Any = None
    all: bool = False
    nodes: Any = None
    targets: Any = None
    exclude: Any = None
    include_linked: bool | None = None
    side: str | None = None
    approximate: bool = False
    budget: int | None = None
    recall: float | None = None
    max_rows: int = DEFAULT_MAX_ROWS

    @classmethod
    def completed(cls, given: dict[str, Any]) -> dict[str, Any]:
        given = super().completed(given)
        if not given.get("include_linked"):
            given.pop("include_linked", None)
        if not given.get("all") and not {"top_k", "top", "pairs"} & given.keys():
            given["top_k"] = DEFAULT_TOP_K
        if "recall" in given:
            given["approximate"] = True
        elif given.get("approximate"):
            given.setdefault("budget", DEFAULT_BUDGET)
        return given

    def __post_init__(self) -> None:
        check_counts(top_k=self.top_k, top=self.top, budget=self.budget, max_rows=self.max_rows)
        check_choice("side", self.side, SIDES)
        selections = self._flags_among("top_k", "top", "pairs", "all")
        if len(selections) > 1:
            raise InputError(f"Give only one of {' and '.join(selections)}.")
        narrowing = self._flags_among("nodes", "targets", "exclude", "include_linked")
        if self.pairs is not None and narrowing:
            drop = " and ".join(narrowing)
            raise InputError(f"--pairs scores exactly the pairs given: drop {drop}.")
        if self.side not in (None, "left") and self.top_k is None:
            raise InputError(f"--side applies to --top-k only, not to {selections[0]}.")
        if self.side == "both" and (lists := self._flags_among("nodes", "targets")):
            raise InputError(f"{lists[0]} lists the ids of one side. Give --side left or right.")
        if self.recall is not None and not 0 < self.recall < 1:
            raise InputError(f"--recall must lie between 0 and 1, not {self.recall}.")
        if self.recall is not None and self.budget is not None:
            raise InputError("--recall chooses the budget, so drop --budget.")
        if self.budget is not None and not self.approximate:
            raise InputError("--budget applies to --approximate only. Add that, or drop it.")
        if self.approximate and self.top_k is None:
            raise InputError(f"--approximate applies to --top-k only, not to {selections[0]}.")
        super().__post_init__()

    def _flags_among(self, *names: str) -> list[str]:
        stated = self.stated()
        return [flag(name) for name in names if name in stated]

    def lists(self) -> dict[str, Any]:
        """Returns the sources of those `LIST_COLUMNS` that were given."""
        return {name: source for name, source in self.stated().items() if name in LIST_COLUMNS}


@dataclass(frozen=True)
class ExplainOptions(IndexChoice):
    """The index to explain, and how many paths or features to list."""

    top: int = DEFAULT_PATHS_SHOWN

    def __post_init__(self) -> None:
        check_counts(top=self.top)
        super().__post_init__()


@dataclass(frozen=True)
class TrainOptions(Options):
    """What decides a model, beside the graph."""

    seed: int = 0

    def __post_init__(self) -> None:
        check_seed(self.seed)
