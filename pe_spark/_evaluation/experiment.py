"""An evaluation as an engine takes it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

from pe_spark._evaluation.options import EvaluateOptions
from pe_spark._read.rows import Rows
from pe_spark._search.query import Query
from pe_spark._search.request import DISLIKES

if TYPE_CHECKING:
    from pe_spark._ranker.model import Model


@dataclass(frozen=True)
class Experiment:
    """An evaluation as an engine gets it, with the user's files read."""

    options: EvaluateOptions
    run_count: int
    """How many splits to draw and measure."""
    queries: Sequence[Query]
    """One for each index. They differ in nothing else."""
    lists: Mapping[str, Rows]
    """The rows of each list that the queries name, such as "nodes" or "exclude"."""
    test: Rows | None
    """The test links of --test, if the user gave them."""
    negatives: Rows | None
    """The pairs of --negatives, if the user gave them."""
    negatives_by_link: Rows | None
    """The negatives again, with `pos_src` and `pos_dst`, if their file has those columns."""
    trained: "Model | None" = None
    """For a backtest, the model that was trained before its first period."""
    validates: bool = False
    """Whether to split the training links again, so that the test links play no part."""

    def with_dislikes(self, dislikes: Rows | None) -> "Experiment":
        """Returns the same experiment with these disliked pairs, in place of its own."""
        lists = {name: rows for name, rows in self.lists.items() if name != DISLIKES}
        lists |= {DISLIKES: dislikes} if dislikes else {}
        queries = [replace(query, lists=frozenset(lists)) for query in self.queries]
        return replace(self, lists=lists, queries=queries)
