"""Functions that ask a `Graph` in this process one question, and return pandas tables.

They need neither Spark nor Java. Each takes the keywords of `Graph` and those of its question.
"""

from typing import TYPE_CHECKING, Unpack

import pandas as pd

from pe_spark._api import keywords as K
from pe_spark._api.graph import Graph
from pe_spark._api.public import public
from pe_spark._api.results import Evaluation, Explanation
from pe_spark._evaluation.choices import without_choices

if TYPE_CHECKING:
    from pe_spark._ranker.model import Model

__all__ = ["evaluate", "explain", "score", "stats", "train"]


@public
def score(edges: K.LocalPairs, **options: Unpack[K.ScoreArguments]) -> pd.DataFrame:
    """Returns each node's best new links as `Graph.recommend` does, or the `top`, `pairs` or `all`.

    >>> score([("a", "b"), ("b", "c"), ("c", "d")], index="cn", top=1)
      src dst  score  rank
    0   a   c    1.0     1
    """
    with Graph._for_one_question(edges, None, options) as graph:
        return graph._scores(options)


@public
def evaluate(edges: K.LocalPairs, **options: Unpack[K.EvaluateArguments]) -> Evaluation:
    """Returns how well each index finds links that were held out, as `Graph.evaluate` does."""
    with Graph._for_one_question(edges, None, without_choices(options)) as graph:
        return Evaluation._of(graph._evaluated(options))


@public
def explain(
    edges: K.LocalPairs, a: K.Id, b: K.Id, **options: Unpack[K.ExplainArguments]
) -> Explanation:
    """Returns the contributions to the score of `a` and `b`, as `Graph.explain` does."""
    with Graph._for_one_question(edges, None, options) as graph:
        return Explanation._of(*graph._explained(a, b, options))


@public
def train(edges: K.LocalPairs, **options: Unpack[K.TrainArguments]) -> "Model":
    """Returns a ranker learned from the graph's own links, as `Graph.train` does."""
    with Graph._for_one_question(edges, None, options) as graph:
        return graph._trained(options)


@public
def stats(edges: K.LocalPairs, **options: Unpack[K.ReadKeywords]) -> pd.DataFrame:
    """Returns one row that describes the graph, as `Graph.stats` does."""
    with Graph._for_one_question(edges, None, options) as graph:
        return graph.stats()
