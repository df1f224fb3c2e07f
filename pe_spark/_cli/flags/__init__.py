"""The flags of each command. One that is not given is None, so that the default applies."""

from pe_spark import _options as options
from pe_spark._cli.flags.option import option
from pe_spark._cli.flags.output import SCORES_OUTPUT, WRITING
from pe_spark._cli.flags.reading import READING, TIMES
from pe_spark._indices import INDICES, PATH_WEIGHTS

_INDEX = option("--index", f"One of {', '.join(INDICES)}. Default: pe3.", metavar="NAME")
_PATH_WEIGHT = option(
    "--path-weight", "PE's weight for paths of length i. Default: 1/(i-1).", tuple(PATH_WEIGHTS)
)
_MAX_PATHS = option(
    "--max-paths", "Refuse a job with more paths. Default: 1e12 on the kernel, 2e9 on joins.", int
)
_ENGINE = [
    option("--engine", "Default: auto, which takes the kernel where it can run.", options.ENGINES),
    _MAX_PATHS,
    option("--batch-paths", "Paths in a batch. Default: 5e10 on the kernel, 5e7 on joins.", int),
]

SCORE = [
    _INDEX,
    _PATH_WEIGHT,
    option("--top-k", "Each node's K best candidates. This is the default, with 10.", int, "K"),
    option("--top", "The graph's L best candidates.", int, "L"),
    option("--pairs", "Score exactly the pairs in this file.", metavar="FILE"),
    option("--all", "Every candidate.", bool),
    option("--nodes", "Suggest only for these nodes.", metavar="FILE"),
    option("--targets", "Suggest only these nodes.", metavar="FILE"),
    *SCORES_OUTPUT,
    option("--approximate/--exact", "Bound the work per node, and report the recall.", bool),
    option(
        "--budget", f"Steps per node for --approximate. Default: {options.DEFAULT_BUDGET}.", int
    ),
    option("--dry-run", "Forecast the job's size, and score nothing.", bool),
    *_ENGINE,
    option("--max-rows", "Refuse a job that could write more rows. Default: 1e8.", int),
]
EVALUATE = [
    option(
        "--index", "The indices to compare. Default: the paper's eight.", metavar="NAME,NAME..."
    ),
    _PATH_WEIGHT,
    option("--split", "Default: connected, as in the paper.", options.SPLITS),
    option("--test", "Test links of your own, instead of a split.", metavar="FILE"),
    option("--test-fraction", "The share of links to hold out. Default: 0.1.", float, "SHARE"),
    option("--runs", f"How many splits to draw. Default: {options.DEFAULT_RUNS}.", int),
    option("--seed", "The same seed gives the same splits. Default: 0.", int),
    option("--top", "The L of Precision at L. Default: 100.", int, "L"),
    option("--top-k", "The k of Recall@k and MRR. Default: 10.", int, "K"),
    option("--negatives", "Pairs known not to link, for Hits@K.", metavar="FILE"),
    option("--hits", "The K of Hits@K. Default: 50.", int, "K"),
    *TIMES,
    option("--output", "A folder for report.html and metrics.csv.", metavar="DIR"),
    *WRITING,
    *_ENGINE,
]
EXPLAIN = [
    _INDEX,
    _PATH_WEIGHT,
    option("--top", f"How many paths to list. Default: {options.DEFAULT_PATHS_SHOWN}.", int),
    _MAX_PATHS,
]
COMMON = [
    option(
        "--largest-component/--whole-graph", "Keep the largest connected component alone.", bool
    ),
    *READING,
    option("--run-date", "Fills {date} in paths: YYYY-MM-DD, today or yesterday.", metavar="DATE"),
    option("--master", "Where Spark runs. Default: on all local cores.", metavar="URL"),
    option("--driver-links", "The most links that may come to one host. Default: 3e7.", int),
    option("--cache/--no-cache", "Whether Spark may cache. Default: on.", bool),
    option(
        "--scratch", "A shared folder for the rounds of loops, instead of the cache.", metavar="DIR"
    ),
    option("--log-format", "Default: text.", ("text", "json")),
    option("--verbose", "Show Spark's own log, and stack traces.", bool),
    option("--config", "Options from a TOML file. Flags win.", metavar="FILE"),
]
