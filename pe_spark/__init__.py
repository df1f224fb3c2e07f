"""Link prediction by Path Entropy. Only the names in `__all__` are public.

Start with `Graph`. The functions here ask one a single question on Spark, and those in
`pe_spark.local` in this process. Each name is imported on first use, so that importing the package
loads neither PySpark nor pandas.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from pe_spark._base.errors import InputError
from pe_spark._version import __version__

if TYPE_CHECKING:
    from pe_spark import local, ml
    from pe_spark._api.graph import Graph
    from pe_spark._api.on_spark import (
        evaluate,
        explain,
        score,
        stats,
        train,
        with_predicted_links,
    )
    from pe_spark._api.results import Evaluation, Explanation
    from pe_spark._ranker.model import Model

__all__ = [
    "Evaluation",
    "Explanation",
    "Graph",
    "InputError",
    "Model",
    "__version__",
    "evaluate",
    "explain",
    "local",
    "ml",
    "score",
    "stats",
    "train",
    "with_predicted_links",
]

_MODULES = {
    "Evaluation": "_api.results",
    "Explanation": "_api.results",
    "Graph": "_api.graph",
    "Model": "_ranker.model",
}


def __getattr__(name: str) -> Any:
    """Returns a public class, function or module, importing it on first use."""
    if name in ("local", "ml"):
        return import_module(f"pe_spark.{name}")
    if name in __all__:
        return getattr(import_module(f"pe_spark.{_MODULES.get(name, '_api.on_spark')}"), name)
    raise AttributeError(f"module 'pe_spark' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
