"""The options that say what to score, explain or train, with the checks on them.

`score` answers a `Request`. `evaluate` measures the suggestions of one request for each index, and
prints the best request as the command to run, so an option that is added here serves both jobs.
`--help` imports this file, so it loads no third-party library.
"""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any

from pe_spark._base.errors import InputError
from pe_spark._base.options import Options, check_choice, check_counts, check_seed, flag
from pe_spark._graph.kind import Kind
from pe_spark._kernel.indices import (
    CONTENT,
    DEFAULT_PATH_WEIGHT,
    INDICES,
    LEARNED,
    SEQUENCE,
    Index,
    check_beta,
    index_named,
)
from pe_spark._read.attribute_columns import choices_text, parse_choices

SIDES = ("left", "right", "both")
DEFAULT_TOP_K = 10
DEFAULT_BUDGET = 4000
DEFAULT_MAX_ROWS = 10**8
DEFAULT_PATHS_SHOWN = 20

_SWITCHES = ("include_linked", "fill", "similar", "spurious", "next_item")
"""Options that are dropped when false, so that they are recorded like absent ones."""

PAIR, NODE = ("src", "dst"), ("id",)
LIST_COLUMNS = {"pairs": PAIR, "nodes": NODE, "targets": NODE, "exclude": PAIR}
"""The options that give a list of nodes or pairs, each with the columns of its rows."""
DISLIKES = "dislikes"
"""The name of the list of pairs that the links' own rows mark as disliked."""
ALLOWED = "allowed"
"""The name of the list of --pairs, where --top-k ranks each source's own."""
BARRED = ("exclude", DISLIKES)
"""The lists whose pairs are never suggested."""


ATTRIBUTE_TABLES = {
    "attributes": "attribute_columns",
    "target_attributes": "target_attribute_columns",
}
"""The options that give attributes, by side, each with the option that chooses its columns."""
DEFAULT_SIMILARITY = "cosine"


@dataclass(frozen=True, kw_only=True)
class AttributeOptions(Options):
    """The tables of attributes, which may be any input that the readers take, and their columns."""

    attributes: Any = None
    attribute_columns: str | None = None
    target_attributes: Any = None
    """On a two-sided graph, the attributes of the second column's nodes."""
    target_attribute_columns: str | None = None

    @classmethod
    def completed(cls, given: dict[str, Any]) -> dict[str, Any]:
        """Returns the keywords in one spelling, and without `_SWITCHES` that are off."""
        for name in {*ATTRIBUTE_TABLES.values()} & given.keys():
            given[name] = choices_text(given[name])
        if "predict" in given:
            names = given["predict"]
            is_one = isinstance(names, str) or not isinstance(names, Iterable)
            given["predict"] = tuple(map(str, [names] if is_one else names)) or None
        return {name: own for name, own in given.items() if name not in _SWITCHES or own}

    def __post_init__(self) -> None:
        for table, columns in ATTRIBUTE_TABLES.items():
            parse_choices(getattr(self, columns))
            if getattr(self, table) is None and getattr(self, columns) is not None:
                raise InputError(f"{flag(columns)} needs {flag(table)}.")

    @property
    def has_attributes(self) -> bool:
        """Whether either table is given."""
        return self.attributes is not None or self.target_attributes is not None


@dataclass(frozen=True)
class IndexChoice(AttributeOptions):
    """The index to score with, and its parameters."""

    index: str = "pe3"
    path_weight: str = DEFAULT_PATH_WEIGHT
    beta: float | None = None
    model: Any = None
    """For the learned index: a trained model, or its path."""
    seed: int | None = None
    """For the learned index without a `model`: the seed to train one with."""
    include_linked: bool | None = None
    """Whether linked pairs may be candidates too. The learned index then predicts repeats."""
    next_item: bool | None = None
    """For the learned index without a `model`: whether to train on each source's last events."""
    predict: tuple[str, ...] | None = None
    """The types of link to suggest. An entry may hold several, with commas."""

    @classmethod
    def completed(cls, given: dict[str, Any]) -> dict[str, Any]:
        """Returns the keywords, in which a `model` or types make the learned index the default."""
        given = super().completed(given)
        return {"index": LEARNED} | given if given.keys() & {"model", "type_column"} else given

    def __post_init__(self) -> None:
        super().__post_init__()
        index = self.described_index()
        if index.name == CONTENT and not self.has_attributes:
            raise InputError(
                "The index content compares nodes' attributes. Give --attributes, or for a second "
                "side --target-attributes."
            )
        if self.model is not None and not index.is_learned:
            raise InputError(f"--model applies to --index learned only, not to {self.index}.")
        if self.seed is not None:
            check_seed(self.seed)
            if self.model is not None or not index.is_learned:
                raise InputError("--seed applies to --index learned without a --model. Drop it.")
        if self.next_item and (self.model is not None or not index.is_learned):
            raise InputError("--next-item applies to --index learned without a --model. Drop it.")
        check_beta(self.beta, [index])

    def described_index(self) -> Index:
        """Returns the description of the index that the engines read."""
        index = index_named(self.index, self.path_weight, self.beta)
        if index.is_learned and self.include_linked:
            return replace(index, predicts_repeats=True)
        return index


@dataclass(frozen=True)
class Request(IndexChoice):
    """Which pairs to score, and how.

    At most one of `top_k`, `top`, `pairs` and `all` is given, but `top_k` may rank `pairs`. The
    options in `LIST_COLUMNS` may be any input that the readers take.

    A new option must default to None. Manifests leave such options out, so an output that was
    written without the option still counts as up to date.
    """

    top_k: int | None = None
    """How many of each source's best candidates to keep."""
    top: int | None = None
    """How many of the whole graph's best candidates to keep."""
    pairs: Any = None
    """The pairs to score, whether or not they are candidates."""
    all: bool = False
    """Whether to keep every candidate."""
    nodes: Any = None
    """The nodes that may be sources."""
    targets: Any = None
    """The nodes that may be suggested."""
    exclude: Any = None
    """Pairs that are never candidates."""
    side: str | None = None
    """Which side of a two-sided graph gets suggestions: one of `SIDES`, or None for the left."""
    fill: bool | None = None
    """Whether to top up short lists with popular targets."""
    similar: bool | None = None
    """Whether to pair the nodes of one side of a two-sided graph with each other."""
    approximate: bool = False
    budget: int | None = None
    """With `approximate`, the limit on the work of each source's search."""
    recall: float | None = None
    """With `approximate`, the fraction of the exact suggestions to find. It chooses the budget."""
    max_rows: int = DEFAULT_MAX_ROWS
    """The job is refused if its output could have more rows than this."""
    reasons: int | None = None
    """How many of the source's own neighbours to name, as those that bring most of a score."""
    spurious: bool | None = None
    """Whether to list the existing links of lowest score, in place of candidates."""
    at_most: int | None = None
    """How many targets in a list may have one value in the column `per` of their attributes."""
    per: str | None = None

    @classmethod
    def completed(cls, given: dict[str, Any]) -> dict[str, Any]:
        """Returns the keywords with those that they imply, such as `top_k` and `budget`."""
        given = super().completed(given)
        if "similar" in given:
            given.setdefault("index", DEFAULT_SIMILARITY)
        makes_lists = "pairs" not in given or "top_k" in given
        if makes_lists and index_named(given.get("index", cls.index)).ranks_partners:
            given["include_linked"] = True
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
        if selections == ["--top-k", "--pairs"]:
            selections.pop()
        if len(selections) > 1:
            raise InputError(f"Give only one of {' and '.join(selections)}.")
        narrowing = self._flags_among("nodes", "targets", "exclude")
        if self.described_index().has_terms:
            narrowing += self._flags_among("include_linked")
        if self.scores_pairs and narrowing:
            drop = " and ".join(narrowing)
            raise InputError(f"--pairs scores exactly the pairs given: drop {drop}.")
        if self.similar:
            self._check_similar()
        elif self.side not in (None, "left") and self.top_k is None:
            raise InputError(f"--side applies to --top-k only, not to {selections[0]}.")
        if self.fill and self.top_k is None:
            raise InputError(f"--fill applies to --top-k only, not to {selections[0]}.")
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
        self._check_rules(selections)
        super().__post_init__()
        if self.reasons:
            self._check_reasons()

    def _check_rules(self, selections: list[str]) -> None:
        check_counts(reasons=self.reasons, at_most=self.at_most)
        if (self.at_most is None) != (self.per is None):
            raise InputError("Give --at-most and --per together, as in --at-most 2 --per genre.")
        if not isinstance(self.per, str | None):
            raise InputError(f"--per takes the name of a column, not {self.per!r}.")
        if self.per is not None and not self.has_attributes:
            raise InputError(
                "--per names a column of the targets' attributes. Give --attributes, or for a "
                "second side --target-attributes."
            )
        if self.at_most and self.top_k is None:
            raise InputError(f"--at-most applies to --top-k only, not to {selections[0]}.")
        if self.at_most and self.side == "both":
            raise InputError("--per groups the nodes of one side. Give --side left or right.")
        of_searches = self._flags_among("approximate", "fill")
        if self.pairs is not None and of_searches:
            raise InputError(f"--pairs ranks exactly the pairs given: drop {of_searches[0]}.")
        index = self.described_index()
        if self.spurious and not (index.needs_path or index.name == SEQUENCE):
            raise InputError(
                f"Under {index.name} a link adds to its own score, so --spurious cannot use it. "
                "Give an --index over paths, sequence or learned."
            )
        others = self._flags_among("pairs", "all", "similar", "include_linked", "at_most")
        if self.spurious and (others := others + of_searches):
            raise InputError(f"--spurious ranks links, with --top or --top-k: drop {others[0]}.")

    def _check_reasons(self) -> None:
        index = self.described_index()
        if index.ranks_partners or (index.has_terms and not any(index.weights.values())):
            raise InputError(f"No neighbour brings a score of {index.name}, so drop --reasons.")
        if index.name == SEQUENCE and self.similar:
            raise InputError("What follows an item has no reason but that item. Drop --reasons.")
        if index.name == CONTENT and (self.target_attributes is None or self.similar):
            raise InputError(
                "The reasons of content are a source's own items, which takes two sides and "
                "--target-attributes. For the attributes that two nodes share, use explain."
            )

    @property
    def scores_pairs(self) -> bool:
        """Whether every given pair gets a row, as it does unless `top_k` ranks them."""
        return self.pairs is not None and self.top_k is None

    @property
    def target_side(self) -> int:
        """On a two-sided graph, the side of the targets: 0 for the left and 1 for the right."""
        return int((self.side == "right") == bool(self.similar))

    @property
    def kernel_flag(self) -> str | None:
        """The flag of an option that only the kernel engine has, if any is given."""
        flags = self._flags_among("approximate", "reasons", "spurious", "at_most")
        ranks_pairs = self.pairs is not None and self.top_k is not None
        return "--pairs with --top-k" if ranks_pairs else next(iter(flags), None)

    def _check_similar(self) -> None:
        if self.side == "both":
            raise InputError("--similar pairs the nodes of one side. Give --side left or right.")
        own = self.target_attributes if self.side == "right" else self.attributes
        if self.described_index().name == CONTENT and own is None:
            raise InputError(
                "--similar compares the attributes of the nodes of --side. Give --attributes for "
                "the left side, or --target-attributes with --side right."
            )
        if not self.described_index().finds_similar:
            names = ", ".join(name for name, index in INDICES.items() if index.finds_similar)
            raise InputError(
                f"--similar takes an index over two links, content or sequence. "
                f"Give --index one of: {names}."
            )

    def _flags_among(self, *names: str) -> list[str]:
        """Returns the flags of those of these options that differ from their defaults."""
        stated = self.stated()
        return [flag(name) for name in names if name in stated]

    def index_on(self, kind: Kind) -> Index:
        """Returns the index as it applies to this kind of graph, or raises `InputError`."""
        return self.described_index().on(kind.one_sided() if self.similar else kind)

    def lists(self) -> dict[str, Any]:
        """Returns the input of each list that was given, by its name in `LIST_COLUMNS`."""
        return {name: source for name, source in self.stated().items() if name in LIST_COLUMNS}


@dataclass(frozen=True)
class ExplainOptions(IndexChoice):
    """The index to explain, and how many paths or features to list."""

    top: int = DEFAULT_PATHS_SHOWN

    def __post_init__(self) -> None:
        check_counts(top=self.top)
        super().__post_init__()


@dataclass(frozen=True)
class TrainOptions(AttributeOptions):
    """The options that determine a trained model, apart from the graph."""

    seed: int = 0
    include_linked: bool | None = None
    """Whether to learn only the next events, repeats included, and use that for every purpose."""
    next_item: bool | None = None
    predict: tuple[str, ...] | None = None

    def __post_init__(self) -> None:
        check_seed(self.seed)
        super().__post_init__()
