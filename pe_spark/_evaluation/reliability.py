"""Compares the chances that the ranker states with how often its suggestions are test links."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pe_spark._base.arrays import Flags, Floats

_BANDS = 5


class Reliability(NamedTuple):
    """Sums over some pairs, by band of stated chance. Each array has shape (bands,)."""

    pairs: Floats
    stated: Floats
    """The sum of their stated chances."""
    observed: Floats
    """How many of them are test links."""

    @classmethod
    def of(cls, log_odds: Floats, is_test: Flags) -> "Reliability":
        """Returns the sums for pairs with these scores."""
        chances = (1 + np.tanh(log_odds / 2)) / 2
        bands = (chances * _BANDS).astype(int).clip(max=_BANDS - 1)
        values = np.ones(len(bands)), chances, is_test
        return cls(*(np.bincount(bands, own, _BANDS).astype(float) for own in values))

    @classmethod
    def total(cls, parts: Sequence["Reliability"]) -> "Reliability":
        """Returns the sums over several runs."""
        return cls(*np.sum(parts, axis=0))
