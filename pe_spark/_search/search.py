"""What every engine gives for a query: a forecast, and the scores in batches."""

from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

import pyarrow as pa

from pe_spark._write.table import Table

HUBS_SHOWN = 5
"""How many nodes `Search.hubs` returns at most."""


@dataclass(frozen=True)
class Estimate:
    """The size of a search, worked out before it runs."""

    paths: float
    """How many paths the degrees allow, or the cost of another kind of search, counted in paths."""
    rows: float
    """An upper bound on the rows of the output."""
    batches: int
    steps: float | None = None
    """The kernel's steps, from a sample, or else `paths` as a bound on them. None on joins."""


class Recall(NamedTuple):
    """How much of the exact answer an approximate search finds, for a sample of sources."""

    fraction: float
    """Of the exact answer's pairs, the fraction that the search found too."""
    sampled_nodes: int
    budget: int
    """The budget of each source's search, or 0 if the search is exact after all."""


class Search(Protocol):
    """An engine's answer to a query: its forecast, and its scores in batches of sources."""

    @property
    def schema(self) -> pa.Schema:
        """The columns of a batch."""

    @property
    def estimate(self) -> Estimate:
        """The number of paths, output rows and batches to expect."""

    def seconds(self) -> float | None:
        """Returns about how long the scoring takes, or None if a model must be trained first."""

    def needs(self) -> dict[str, str]:
        """Returns the lines of --dry-run about `memory`, `disk` and `spark-submit`."""

    def hubs(self) -> list[tuple[Any, int]]:
        """Returns the id and the degree of the nodes of highest degree, highest first."""

    def batch(self, number: int) -> Table:
        """Returns the rows of one batch, counting from 0.

        For a query with `top`, they include the batch's best pairs and perhaps others. The caller
        picks and ranks the best.
        """

    def everything(self) -> Table:
        """Returns the rows of all batches as one table. For `top`, the caller ranks them too."""

    def recall(self) -> Recall | None:
        """Measures the recall of an approximate search. Returns None if the query is exact."""
