"""Forecasts a search's work and time, by running it for a sample of its sources or pairs.

Counting paths overstates the work, often a thousandfold, since the kernel skips most of them.
"""

import time

import numpy as np

from pe_spark._base.arrays import Floats, Ints
from pe_spark._kernel.path_search.scorer import IndexScorer
from pe_spark._kernel.path_search.spec import SearchSpec
from pe_spark._search.layout import SearchLayout, pair_ends
from pe_spark._search.plan import SearchPlan, in_runs

_MOST_OF_A_STRATUM, _ONE_IN = 128, 64
_STEPS_PER_SOURCE = 100
"""What starting and ending a source's search costs, counted in steps."""
_SAMPLED_ITEMS = 1000
_SECONDS_PER_ROW = 1e-7
"""About how long a core takes to look up a row's ids and write it."""


def sampled_steps(plan: SearchPlan) -> float:
    """Returns the steps of a search by an `IndexScorer`, which are the same on any machine."""
    assert isinstance(plan.scorer, IndexScorer)
    sample, weights = _sample_of_sources(plan.layout)
    return float(weights @ _steps_of(plan.scorer, plan.layout.spec, sample))


def sampled_seconds(plan: SearchPlan) -> float:
    """Returns how long the plan's search takes on one core."""
    layout, scorer = plan.layout, plan.scorer
    if layout.pairs is not None:
        return _seconds_for_pairs(plan)
    if not len(layout.sources):
        return 0.0
    if not isinstance(scorer, IndexScorer):
        sample = layout.sources[:: max(len(layout.sources) // _SAMPLED_ITEMS, 1)]
        list(scorer.best(layout.spec, sample[-2:]))  # loads the compiled loops
        started = time.perf_counter()
        rows = sum(len(kept.src) for kept in scorer.best(layout.spec, sample))
        seconds = time.perf_counter() - started + rows * _SECONDS_PER_ROW
        return seconds * len(layout.sources) / len(sample)

    sample, weights = _sample_of_sources(layout)
    scorer.steps(layout.spec, sample)  # fills the memo, which a whole search pays for only once
    started = time.perf_counter()
    steps = _steps_of(scorer, layout.spec, sample)
    seconds, total = time.perf_counter() - started, float(weights @ steps)
    written = 0 if layout.spec.pooled else min(layout.spec.keep * len(layout.sources), total)
    return float(seconds * total / steps.sum() + written * _SECONDS_PER_ROW)


def _steps_of(scorer: IndexScorer, spec: SearchSpec, sources: Ints) -> Ints:
    """Returns the steps that the search from each source takes, with its start and end."""
    return scorer.steps(spec, sources) + _STEPS_PER_SOURCE


def _sample_of_sources(layout: SearchLayout) -> tuple[Ints, Floats]:
    """Returns a stratified sample of ascending places, and how many sources each stands for.

    Each stratum is twice as long as the one before, so that the few heavy sources are all seen. For
    the best pairs of all sources, enough of the first sources are taken to find a realistic floor.
    """
    sources, pooled_keep = np.sort(layout.sources), layout.spec.keep if layout.spec.pooled else 0
    start = min(2 * int(np.sqrt(2 * pooled_keep)) + 1, len(sources))
    samples, weights = [sources[:start]], [np.ones(start)]
    while start < len(sources):
        stratum = sources[start : 2 * start]
        size = min(max(len(stratum) // _ONE_IN, 1), _MOST_OF_A_STRATUM)
        samples.append(stratum[(2 * np.arange(size) + 1) * len(stratum) // (2 * size)])
        weights.append(np.full(size, len(stratum) / size))
        start *= 2
    return np.concatenate(samples), np.concatenate(weights)


def _seconds_for_pairs(plan: SearchPlan) -> float:
    """Returns the time for the given pairs, from runs of adjacent ones, which share their work."""
    pairs, order = plan.layout.pairs, plan.layout.pair_order
    assert pairs is not None and order is not None
    if not len(order):
        return 0.0
    rows = in_runs(order, 32, 0, max(len(order) // (4 * _SAMPLED_ITEMS), 1))
    a, b = pair_ends(plan.layout, rows, plan.layout.spec.once)
    plan.scorer.pairs(a[:1], b[:1])  # loads the compiled loops
    started = time.perf_counter()
    plan.scorer.pairs(a, b)
    return ((time.perf_counter() - started) / len(rows) + _SECONDS_PER_ROW) * len(order)
