"""The options of an evaluation. `--help` imports this file, so it loads no library."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from pe_spark._base.durations import duration_text, parse_duration
from pe_spark._base.errors import InputError
from pe_spark._base.options import Options, check_choice, check_counts, check_seed
from pe_spark._evaluation.choices import choices_in, without_choices
from pe_spark._graph.kind import Kind
from pe_spark._kernel.indices import (
    CONTENT,
    DEFAULT_INDICES,
    DEFAULT_PATH_WEIGHT,
    LEARNED,
    RECENT,
    TAKING_BETA,
    TWO_SIDED_INDICES,
    TYPED_INDICES,
    Index,
    check_beta,
    index_named,
)
from pe_spark._search.request import ATTRIBUTE_TABLES, DEFAULT_TOP_K, Request

SPLITS = ("connected", "random", "temporal", "last")
DEFAULT_RUNS = 10
DEFAULT_TEST_FRACTION = 0.1

_OF_ONE_INDEX = ("index", "path_weight", "beta", "model", "seed", "top", "next_item")
"""Keywords kept out of the shared request: their meaning here is not `score`'s, or is by index."""


@dataclass(frozen=True)
class EvaluateOptions(Options):
    """What to measure, and on which test links. `test` and `negatives` are lists of pairs."""

    index: str | Sequence[str] = DEFAULT_INDICES
    path_weight: str = DEFAULT_PATH_WEIGHT
    split: str | None = None
    test: Any = None
    test_fraction: float = DEFAULT_TEST_FRACTION
    runs: int | None = None
    seed: int = 0
    top: int = 100
    negatives: Any = None
    hits: int = 50
    beta: float | None = None
    model: Any = None
    """A trained model. If it is given, `learned` is added to the indices."""
    sample_nodes: int | None = None
    next_item: bool | None = None
    """Whether the ranker trains on each source's last events. --split last implies it."""
    backtest: int | None = None
    """How many of the last periods to replay."""
    period: str | None = None
    """The length of each: a duration, or a bare number of rows."""
    choices: dict[str, list[Any]] | None = None
    """The values to choose from, of each option that was given a list."""
    request: Request = field(default_factory=lambda: Request.of({}))
    """The request whose lists are measured. `request_for` adds an index to it."""

    @classmethod
    def completed(cls, given: dict[str, Any]) -> dict[str, Any]:
        """Returns the keywords, with a `request` made from those that all indices share."""
        given = without_choices(given) | {"choices": choices_in(given) or None}
        shared = {name: value for name, value in given.items() if name not in _OF_ONE_INDEX}
        if any(index_named(name).ranks_partners for name in _names(given.get("index", ()))):
            shared["include_linked"] = True
        if "pairs" in shared:
            shared.setdefault("top_k", DEFAULT_TOP_K)
        if "type_column" in given or getattr(given.get("model"), "rules", None):
            # Each run trains a ranker, which takes far longer than an index does.
            given = {"index": TYPED_INDICES, "runs": None if "backtest" in given else 1} | given
        if "period" in given:
            given["period"] = duration_text(given["period"])
        return given | {"request": Request.of(shared)}

    def __post_init__(self) -> None:
        check_counts(runs=self.runs, top=self.top, hits=self.hits, sample_nodes=self.sample_nodes)
        check_choice("split", self.split, SPLITS)
        check_seed(self.seed)
        if not 0 < self.test_fraction < 1:
            raise InputError(f"--test-fraction must lie between 0 and 1, not {self.test_fraction}.")
        if self.test is not None and self.split is not None:
            raise InputError("--test brings its own test links, so drop --split.")
        self._check_backtest()
        if not self.indices():
            raise InputError("--index names no index.")
        if self.next_item and not any(index.is_learned for index in self.indices()):
            raise InputError("--next-item applies to --index learned. Add that, or drop it.")
        if self.index != DEFAULT_INDICES:
            check_beta(self.beta, self.indices())

    def _check_backtest(self) -> None:
        """Raises if the options of a backtest are incomplete, invalid, or conflict with others."""
        check_counts(backtest=self.backtest)
        if (self.backtest is None) != (self.period is None):
            raise InputError(
                "Give --backtest and --period together, as in --backtest 4 --period 7d."
            )
        if self.period is None:
            return
        amount, has_unit = parse_duration("period", self.period)
        if not has_unit and amount % 1:
            raise InputError(f"A bare --period counts rows, so it cannot be {self.period}.")
        for name in ("split", "test", "negatives", "runs"):
            if getattr(self, name) is not None:
                raise InputError(f"--backtest measures the lists once a period, so drop --{name}.")

    def recorded(self) -> dict[str, Any]:
        """Returns the options that a manifest lists, with the request's stated ones among them."""
        own = {name: value for name, value in vars(self).items() if name != "request"}
        return own | self.request.stated()

    @property
    def top_k(self) -> int:
        """The length of each node's list."""
        assert self.request.top_k is not None
        return self.request.top_k

    @property
    def protocol(self) -> str:
        """How the test links are chosen: one of `SPLITS`, "given" for `--test`, or "backtest".

        Without a `split`, it is "temporal" until the links prove to have no times.
        """
        if self.backtest:
            return "backtest"
        return "given" if self.test is not None else self.split or "temporal"

    def run_count(self, has_times: bool) -> int:
        """Returns how many splits to draw: 1 for a given test set, a period or a split by time."""
        is_fixed = self.protocol in ("given", "temporal", "backtest") or (
            self.protocol == "last" and has_times
        )
        return 1 if is_fixed else self.runs or DEFAULT_RUNS

    def request_for(self, name: str) -> Request:
        """Returns the request by which `score` gives the lists that are measured for an index."""
        choice: dict[str, Any] = {"index": name}
        if name.startswith("pe"):
            choice["path_weight"] = self.path_weight
        if name in TAKING_BETA:
            choice["beta"] = self.beta
        if name == RECENT:
            choice["include_linked"] = True  # also as a baseline beside lists of new links
        if name == LEARNED:
            choice |= {"model": self.model} if self.model else {"seed": self.seed or None}
            choice["next_item"] = None if self.model else self.next_item or None
        if name not in (CONTENT, LEARNED) and not (self.request.fill or self.request.per):
            choice |= dict.fromkeys([*ATTRIBUTE_TABLES, *ATTRIBUTE_TABLES.values()])
        return replace(self.request, **choice)

    def indices(self) -> list[Index]:
        """Returns the indices that were named, or else the default ones."""
        return self._named(_names(self.index))

    def indices_on(self, kind: Kind) -> list[Index]:
        """Returns the indices as they apply to this kind of graph.

        The default indices give way to those that suit it. Raises InputError if an index that the
        user named does not, or if none takes a `beta` that was given.
        """
        indices = self.indices()
        if self.index == DEFAULT_INDICES:
            usual = self._named(TWO_SIDED_INDICES) if kind.two_sided else indices
            indices = [index for index in usual if not index.obstacle(kind)]
            if self.request.has_attributes:
                indices.append(index_named(CONTENT))
        check_beta(self.beta, indices)
        return [index.on(kind) for index in indices]

    def _named(self, names: Sequence[str]) -> list[Index]:
        """Returns the indices of these names, each once, with `learned` if there is a model."""
        if self.model is not None:
            names = [*names, LEARNED]
        found = [index_named(name, self.path_weight, self.beta) for name in names]
        return list({index.name: index for index in found}.values())


def _names(index: str | Sequence[str]) -> Sequence[str]:
    return index.split(",") if isinstance(index, str) else index
