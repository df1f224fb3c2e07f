"""The public functions that run in this process and return pandas DataFrames.

They need neither Spark nor Java. They take the arguments of the functions of the same names in
`pe_spark`, and their results are identical to the last bit.
"""

import os
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any, Unpack, cast

import pandas as pd
import pyarrow as pa

from pe_spark._api.given_order import in_given_order, index_of
from pe_spark._api.keywords import (
    AttributeColumns,
    Common,
    Duration,
    FilePath,
    Id,
    LocalNodes,
    LocalPairs,
    LocalTable,
    ModelOrPath,
    PathWeight,
    Side,
    SplitName,
    options_from,
    table_of,
    with_model,
)
from pe_spark._base.files import local_location
from pe_spark._embedded.reading import EmbeddedRows
from pe_spark._embedded.runner import EmbeddedRunner
from pe_spark._evaluation.options import EvaluateOptions
from pe_spark._jobs.built_graph import JobContext
from pe_spark._jobs.evaluate import evaluate_network
from pe_spark._jobs.explain import explain_pair
from pe_spark._jobs.score import ScoreJob
from pe_spark._jobs.stats import describe_network
from pe_spark._kernel.indices import PAPER_INDICES
from pe_spark._read.sources import network_name
from pe_spark._search.request import (
    DEFAULT_MAX_ROWS,
    DEFAULT_PATHS_SHOWN,
    DEFAULT_TOP_K,
    ExplainOptions,
    Request,
    TrainOptions,
)

if TYPE_CHECKING:
    from pe_spark._ranker.model import Model

__all__ = ["evaluate", "explain", "score", "stats", "train"]


def score(
    edges: LocalPairs,
    *,
    index: str | None = None,
    path_weight: PathWeight = "1/(i-1)",
    beta: float | None = None,
    top_k: int | None = None,
    top: int | None = None,
    pairs: LocalPairs | None = None,
    all: bool = False,
    nodes: LocalNodes | None = None,
    targets: LocalNodes | None = None,
    exclude: LocalPairs | None = None,
    include_linked: bool = False,
    side: Side | None = None,
    fill: bool = False,
    similar: bool = False,
    approximate: bool = False,
    budget: int | None = None,
    recall: float | None = None,
    max_rows: int = DEFAULT_MAX_ROWS,
    model: ModelOrPath | None = None,
    seed: int | None = None,
    dry_run: bool = False,
    attributes: LocalTable | None = None,
    attribute_columns: AttributeColumns | None = None,
    target_attributes: LocalTable | None = None,
    target_attribute_columns: AttributeColumns | None = None,
    **common: Unpack[Common],
) -> pd.DataFrame:
    """Returns the scores of missing links, by default each node's ten best by Path Entropy.

    `edges` is a path, a pandas or Arrow table, a NetworkX graph, a SciPy sparse matrix or a list
    of pairs. `pe_spark.score` describes the other arguments.

    Returns:
        The columns `src`, `dst`, `score` and, for `top_k` and `top`, `rank`. Rows are sorted by
        node and rank for `top_k`, by rank for `top`, and by `src` and `dst` for `all`. For `pairs`
        they are in the order given, with the index of a pandas input.

    Example:
        >>> score([("a", "b"), ("b", "c"), ("c", "d")], index="cn", top=1)
          src dst  score  rank
        0   a   c    1.0     1
    """
    request = Request.of(locals())
    with _set_up(common) as context:
        job = ScoreJob(edges, with_model(request, local_location), context)
        if dry_run:
            return job.forecast_table().to_pandas()
        rows: pa.Table = job.checked_scores().collect()
        if job.pairs is not None:
            scores = in_given_order(rows, cast(EmbeddedRows, job.pairs)).to_pandas()
            return scores.set_axis(index_of(pairs, job.pairs.facts))
        return rows.sort_by([(name, "ascending") for name in job.order]).to_pandas()


def evaluate(
    edges: LocalPairs,
    *,
    index: str | Sequence[str] = PAPER_INDICES,
    path_weight: PathWeight = "1/(i-1)",
    beta: float | None = None,
    split: SplitName | None = None,
    test: LocalPairs | None = None,
    test_fraction: float = 0.1,
    runs: int | None = None,
    backtest: int | None = None,
    period: Duration | None = None,
    seed: int = 0,
    top: int = 100,
    top_k: int = DEFAULT_TOP_K,
    negatives: LocalPairs | None = None,
    hits: int = 50,
    sample_nodes: int | None = None,
    nodes: LocalNodes | None = None,
    targets: LocalNodes | None = None,
    exclude: LocalPairs | None = None,
    include_linked: bool = False,
    side: Side | None = None,
    fill: bool = False,
    approximate: bool = False,
    budget: int | None = None,
    recall: float | None = None,
    model: ModelOrPath | None = None,
    attributes: LocalTable | None = None,
    attribute_columns: AttributeColumns | None = None,
    target_attributes: LocalTable | None = None,
    target_attribute_columns: AttributeColumns | None = None,
    **common: Unpack[Common],
) -> pd.DataFrame:
    """Returns how well each index finds links that were held out of the graph.

    There is a row for each index and metric, with `mean`, `std` and `runs`. `pe_spark.evaluate`
    describes the arguments.
    """
    options = EvaluateOptions.of(locals())
    with _set_up(common) as context:
        options = with_model(options, local_location)
        results = evaluate_network(edges, network_name(edges), options, context)
    return table_of(results.rows()).to_pandas()


def explain(
    edges: LocalPairs,
    a: Id,
    b: Id,
    *,
    index: str | None = None,
    path_weight: PathWeight = "1/(i-1)",
    beta: float | None = None,
    top: int = DEFAULT_PATHS_SHOWN,
    model: ModelOrPath | None = None,
    seed: int | None = None,
    include_linked: bool = False,
    plot: FilePath | None = None,
    attributes: LocalTable | None = None,
    attribute_columns: AttributeColumns | None = None,
    target_attributes: LocalTable | None = None,
    target_attribute_columns: AttributeColumns | None = None,
    **common: Unpack[Common],
) -> pd.DataFrame:
    """Returns the paths behind the score of `a` and `b`, or the learned ranker's features.

    The column `contribution` adds up to the score. `pe_spark.explain` describes the rows and the
    arguments.
    """
    options = ExplainOptions.of(locals())
    with _set_up(common) as context:
        options = with_model(options, local_location)
        file = None if plot is None else local_location(os.fspath(plot))
        return explain_pair(edges, a, b, options, context, file).to_pandas()


def train(
    edges: LocalPairs,
    *,
    output: FilePath | None = None,
    seed: int = 0,
    include_linked: bool = False,
    attributes: LocalTable | None = None,
    attribute_columns: AttributeColumns | None = None,
    target_attributes: LocalTable | None = None,
    target_attribute_columns: AttributeColumns | None = None,
    **common: Unpack[Common],
) -> "Model":
    """Returns a ranker learned from the graph's own links, as `pe_spark.train` does."""
    from pe_spark._jobs.train import train_model

    options = TrainOptions.of(locals())
    with _set_up(common) as context:
        file = None if output is None else local_location(os.fspath(output))
        model = train_model(edges, options, context)
    if file is not None:
        model.write(file)
    return model


def stats(edges: LocalPairs, **common: Unpack[Common]) -> pd.DataFrame:
    """Returns one row that describes the graph, with the figures of the paper's Table 1."""
    with _set_up(common) as context:
        return table_of([describe_network(edges, network_name(edges), context)]).to_pandas()


@contextmanager
def _set_up(common: Mapping[str, Any]) -> Iterator[JobContext]:
    """Yields a job's context on an embedded runner, which is closed when the block ends."""
    reading, running = options_from(common)
    with EmbeddedRunner(running) as runner:
        yield JobContext(runner, reading, running)
