"""The flags of each command, in the groups that `--help` shows.

A flag that is not given is None, so that the --config file or the option's default applies.
"""

from collections.abc import Mapping
from typing import Any

import click

from pe_spark._base.run_options import ENGINES, RUNNERS
from pe_spark._cli.flags.option import option, taking_lists
from pe_spark._cli.flags.output import OVERWRITE, SCORES_OUTPUT, WRITING
from pe_spark._cli.flags.reading import ATTRIBUTES, KINDS, READING, TIMES
from pe_spark._evaluation.choices import TUNED
from pe_spark._evaluation.options import DEFAULT_RUNS, SPLITS
from pe_spark._kernel.indices import INDICES, LEARNED, PATH_WEIGHTS
from pe_spark._search.request import DEFAULT_BUDGET, DEFAULT_PATHS_SHOWN, SIDES

Groups = dict[str, list[click.Option]]

_TUNING = [
    option(
        "--path-weight", "PE's weight for paths of length i. Default: 1/(i-1).", tuple(PATH_WEIGHTS)
    ),
    option("--beta", "The exponent of rp3 (0.3), or the discount of katz (0.05).", float, "X"),
]
_INDEX = [
    option(
        "--index",
        f"One of {', '.join([*INDICES, LEARNED])}. Default: pe3, or learned with types.",
        metavar="NAME",
    ),
    *_TUNING,
]
_MODEL = option("--model", "Use this model, from train, as the learned ranker.", metavar="FILE")
_SEED = option("--seed", "The same seed gives the same model. Default: 0.", int)
_REPEATS = option(
    "--include-linked/--unlinked-only",
    "Let the ranker predict next events, repeats included.",
    bool,
)
_NEXT_ITEM = option(
    "--next-item", "Train on each source's last events, not the latest period.", bool
)
_PREDICT = option(
    "--predict", "The types of link to suggest. Default: all.", metavar="TYPE,...", multiple=True
)
_MAX_PATHS = option(
    "--max-paths", "Refuse a job with more paths. Default: one that would take hours.", int
)
_ENGINE = [
    option("--engine", "Default: auto, which takes the kernel where it can run.", ENGINES),
    _MAX_PATHS,
    option("--batch-paths", "Paths in a batch. Default: about a minute's work.", int),
]
# `score` and `evaluate` share these two groups, as they share the `Request` that holds them.
_CANDIDATES = [
    _PREDICT,
    option("--nodes", "Suggest only for these nodes.", metavar="FILE"),
    option("--targets", "Suggest only these nodes.", metavar="FILE"),
    option("--exclude", "Never suggest these pairs.", metavar="FILE"),
    option("--include-linked/--unlinked-only", "Keep linked pairs as candidates.", bool),
    option(
        "--side", "Which column gets suggestions, with two sides or types. Default: left.", SIDES
    ),
    option("--fill/--no-fill", "Top up short lists with popular targets, for newcomers too.", bool),
    option("--at-most", "The most targets in a list that share their value of --per.", int),
    option("--per", "A column of the targets' attributes, such as a category.", metavar="COLUMN"),
]
_APPROXIMATION = [
    option("--approximate/--exact", "Bound the work per node. Some candidates are missed.", bool),
    option("--budget", f"Steps per node for --approximate. Default: {DEFAULT_BUDGET}.", int),
    option("--recall", "Approximate, with a budget to reach this recall.", float, "FRACTION"),
]
_COMMON: Groups = {
    "The graph": [
        *KINDS,
        option(
            "--largest-component/--whole-graph", "Keep the largest connected component alone.", bool
        ),
    ],
    "Reading": READING,
    "Where it runs": [
        option("--runner", "Default: auto, which is embedded unless the job needs Spark.", RUNNERS),
        option("--threads", "Of the embedded runner. Default: one a core.", int),
        option(
            "--memory", "For building the graph; the rest goes to disk. As in 8g.", metavar="SIZE"
        ),
        option("--master", "Run on Spark, there.", metavar="URL"),
        option("--driver-links", "Use joins for a graph of more links. Default: no limit.", int),
        option("--cache/--no-cache", "Whether Spark may cache. Default: on.", bool),
        option("--scratch", "A folder for what does not fit memory or the cache.", metavar="DIR"),
    ],
    "Scheduling": [
        option(
            "--run-date",
            "Fills {date} in paths and --until: YYYY-MM-DD, today or yesterday.",
            metavar="DATE",
        ),
        option("--log-format", "Default: text.", ("text", "json")),
        option("--verbose", "Show Spark's own log, and stack traces.", bool),
        option("--config", "Options from a TOML file. Flags win.", metavar="FILE"),
    ],
}

_SCORE: Groups = {
    "What to score": [
        *_INDEX,
        option("--top-k", "Each node's K best candidates. This is the default, with 10.", int, "K"),
        option("--top", "The graph's L best candidates.", int, "L"),
        option("--pairs", "Score exactly these pairs, or rank them by --top-k.", metavar="FILE"),
        option("--all", "Every candidate.", bool),
        option(
            "--similar", "Pair the nodes of --side with each other, by default by cosine.", bool
        ),
        option("--spurious", "List the existing links that are least expected.", bool),
        *_CANDIDATES,
        option("--reasons", "Name so many of the source's neighbours that bring the score.", int),
    ],
    "The learned ranker": [_MODEL, _SEED, _NEXT_ITEM],
    "Times": TIMES,
    "Attributes": ATTRIBUTES,
    "Output": SCORES_OUTPUT,
    "Large graphs": [
        *_APPROXIMATION,
        option("--dry-run", "Forecast the job's size, and score nothing.", bool),
        *_ENGINE,
        option("--max-rows", "Refuse a job that could write more rows. Default: 1e8.", int),
    ],
}
_EVALUATE: Groups = {
    "What to measure": [
        option(
            "--index",
            "The indices to compare. "
            "Default: the paper's eight, l3 and srw, or those that suit the graph.",
            metavar="NAME,NAME...",
        ),
        *_TUNING,
        _MODEL,
        _NEXT_ITEM,
        option("--top", "The L of Precision at L. Default: 100.", int, "L"),
        option(
            "--negatives", "Pairs known not to link, to rank test links against.", metavar="FILE"
        ),
        option(
            "--hits", "The K of Hits@K, and of the hit rate among negatives. Default: 50.", int, "K"
        ),
    ],
    "The lists, as for score": [
        option("--top-k", "The length of each node's list. Default: 10.", int, "K"),
        option("--pairs", "Rank only these pairs for each source.", metavar="FILE"),
        *_CANDIDATES,
    ],
    "Test links": [
        option(
            "--split",
            "Default: temporal if there are times, or else random. connected is the paper's.",
            SPLITS,
        ),
        option("--test", "Test links of your own, instead of a split.", metavar="FILE"),
        option(
            "--test-fraction", "The fraction of links to hold out. Default: 0.1.", float, "FRACTION"
        ),
        option("--runs", f"How many splits to draw. Default: {DEFAULT_RUNS}.", int),
        option("--seed", "The same seed gives the same splits. Default: 0.", int),
        option("--backtest", "Replay so many of the last periods, instead of a split.", int),
        option("--period", "The length of each: 7d, or a number of rows.", metavar="DURATION"),
    ],
    "Times": TIMES,
    "Attributes": ATTRIBUTES,
    "Output": [
        option("--output", "A folder for report.html and metrics.csv.", metavar="DIR"),
        *WRITING,
    ],
    "Large graphs": [
        option("--sample-nodes", "Measure the lists of so many random nodes, not of all.", int),
        *_APPROXIMATION,
        *_ENGINE,
    ],
}
_EXPLAIN: Groups = {
    "What to explain": [
        *_INDEX,
        option(
            "--top", f"How many paths or features to list. Default: {DEFAULT_PATHS_SHOWN}.", int
        ),
        option("--plot", "Also draw the paths, to this .svg file.", metavar="FILE"),
        OVERWRITE,
        _MAX_PATHS,
    ],
    "The learned ranker": [_MODEL, _SEED, _REPEATS, _NEXT_ITEM, _PREDICT],
    "Times": TIMES,
    "Attributes": ATTRIBUTES,
}
_TRAIN: Groups = {
    "Training": [_SEED, _REPEATS, _NEXT_ITEM, _PREDICT],
    "Times": TIMES,
    "Attributes": ATTRIBUTES,
    "Output": [
        option("--output", "The file for the model.", metavar="MODEL"),
        OVERWRITE,
    ],
}

GROUPS = {
    "score": _SCORE | _COMMON,
    "evaluate": _EVALUATE | _COMMON,
    "train": _TRAIN | _COMMON,
    "explain": _EXPLAIN | _COMMON,
    "stats": _COMMON,
}
GROUPS["evaluate"] = {
    title: [taking_lists(flag) if flag.name in TUNED else flag for flag in flags]
    for title, flags in GROUPS["evaluate"].items()
}
FLAGS = {name: [flag for own in groups.values() for flag in own] for name, groups in GROUPS.items()}


def arguments_for(command: str, stated: Mapping[str, Any]) -> list[str]:
    """Returns the command-line words that give a command these options, in the order of --help."""
    words = []
    for flag in FLAGS[command]:
        if flag.name not in stated:
            continue
        value = stated[flag.name]
        if flag.is_flag:
            words += flag.opts if value else flag.secondary_opts
        else:
            for own in value if flag.multiple else [value]:
                words += [flag.opts[0], "tab" if own == "\t" else str(own)]
    return words
