"""Turns the weights and times of a link's rows into the link's weight, alike on both engines."""

import math
from typing import Any, TypeVar

import numpy as np

from pe_spark._base.arrays import Floats, Ints
from pe_spark._graph.kind import Kind
from pe_spark._tasks.sorting import sort_runs

Numbers = TypeVar("Numbers")

MOST_HALVINGS = 900.0
"""An older row decays no further, which keeps its weight a normal double."""
_TAYLOR_TERMS = [(-math.log(2)) ** n / math.factorial(n) for n in range(11)]
_ROWS_AT_ONCE = 1 << 15
"""So few that the temporary arrays stay in the processor's cache."""


def half_to_the(fraction: Numbers) -> Numbers:
    """Returns 0.5 ** fraction, to 12 digits, for an array or a Spark column within ±0.5.

    It only adds and multiplies, because NumPy's and Java's own powers differ in the last bit.
    """
    total: Any = _TAYLOR_TERMS[-1]
    for term in reversed(_TAYLOR_TERMS[:-1]):
        total = total * fraction + term
    return total  # type: ignore[no-any-return]


def decay_factors(times: Floats, latest: float, half_life: float) -> Floats:
    """Returns 0.5 ** (age / half_life) for each time, where the age counts back from `latest`."""
    factors = np.empty(len(times))
    for start in range(0, len(times), _ROWS_AT_ONCE):
        some = slice(start, start + _ROWS_AT_ONCE)
        halvings = np.minimum((latest - times[some]) / half_life, MOST_HALVINGS)
        whole = np.rint(halvings)
        factors[some] = np.ldexp(half_to_the(halvings - whole), -whole.astype(np.int32))
    return factors


def link_weights(
    kind: Kind, counts: Ints, weights: Floats | None, times: Floats | None, latest: float
) -> Floats:
    """Returns each link's weight: the sum of its rows' decayed weights, raised to the kind's power.

    `weights` and `times` have shape (rows,), with the `counts[i]` rows of link i adjacent. Without
    `weights`, each row weighs 1. Rows decay only if the kind has a half-life. They are added from
    the smallest, as the join engine adds them, so that both round alike. A link with no row gets 0.
    If the kind `takes_last`, the latest row's weight stands in place of the sum.
    """
    values = np.ones(int(counts.sum())) if weights is None else weights.copy()
    if kind.half_life is not None:
        assert times is not None
        values *= decay_factors(times, latest, kind.half_life)
    if kind.takes_last:
        assert times is not None
        summed = latest_of_runs(values, times, counts)
    else:
        summed = sums_of_runs(values, counts)
    if kind.weight_power == 1:
        return summed
    with np.errstate(all="ignore"):
        return np.where(counts > 0, summed ** (kind.weight_power or 0), 0.0)


def latest_of_runs(values: Floats, times: Floats, counts: Ints) -> Floats:
    """Returns the value with the latest time in each run, the largest of equals, or 0 for none."""
    found, runs = np.zeros(len(counts)), np.repeat(np.arange(len(counts)), counts)
    latest = np.full(len(counts), -np.inf)
    np.maximum.at(latest, runs, times)
    is_latest = times == latest[runs]
    np.maximum.at(found, runs[is_latest], values[is_latest])
    return found


def sums_of_runs(values: Floats, counts: Ints) -> Floats:
    """Returns the sum of each run of `counts[i]` adjacent values, whatever their order in it.

    It sorts each run in place.
    """
    sort_runs(values, counts)
    return np.bincount(np.repeat(np.arange(len(counts)), counts), values, len(counts)).astype(float)
