"""Link prediction by Path Entropy on Apache Spark. Only the names in `__all__` are public."""

from pe_spark._api import evaluate, explain, score, stats, with_predicted_links
from pe_spark._core.errors import InputError
from pe_spark._version import __version__

__all__ = [
    "InputError",
    "__version__",
    "evaluate",
    "explain",
    "score",
    "stats",
    "with_predicted_links",
]
