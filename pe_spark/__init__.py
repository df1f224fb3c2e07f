"""Link prediction by Path Entropy. Only the names in `__all__` are public.

The functions here run on Spark, and those in `pe_spark.local` in this process. Each is imported
on first use, so that importing the package loads neither PySpark nor pandas.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from pe_spark._base.errors import InputError
from pe_spark._version import __version__

if TYPE_CHECKING:
    from pe_spark import local
    from pe_spark._api.on_spark import (
        evaluate,
        explain,
        score,
        stats,
        train,
        with_predicted_links,
    )

__all__ = [
    "InputError",
    "__version__",
    "evaluate",
    "explain",
    "local",
    "score",
    "stats",
    "train",
    "with_predicted_links",
]


def __getattr__(name: str) -> Any:
    """Returns a public function or the module `local`, importing it on first use."""
    if name == "local":
        return import_module("pe_spark.local")
    if name in __all__:
        return getattr(import_module("pe_spark._api.on_spark"), name)
    raise AttributeError(f"module 'pe_spark' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
