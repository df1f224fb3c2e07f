"""Finds the candidates that the ranker orders: the best targets under a few different indices."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pe_spark._core.arrays import Ints
from pe_spark._core.graph.csr import Csr
from pe_spark._core.graph.degrees import Degrees
from pe_spark._core.graph.kind import Kind
from pe_spark._core.graph.links import contains, packed, unpacked
from pe_spark._core.indices import INDICES, QUOTIENT, Index
from pe_spark._core.path_search.scorer import IndexScorer
from pe_spark._core.path_search.spec import TARGET, SearchSpec

DEPTH = 30
"""The least number of targets that each index is asked to propose for a source."""
_STEPS_IN_ALL, _LEAST_BUDGET = 2 * 10**10, 20_000
"""For a search spec without a budget: the steps that are divided among all nodes, and the fewest
that one source gets."""

_L3_COSINE = replace(INDICES["l3"], name="l3-cosine", ends=lambda k: k.end**0.5, form=QUOTIENT)
PROPOSING = (INDICES["ra"], INDICES["p3"], _L3_COSINE)
"""The indices that propose candidates."""


def scorers_of(
    indices: Iterable[Index], kind: Kind, csr: Csr, degrees: Degrees
) -> dict[str, IndexScorer]:
    """Returns a scorer, by index name, for each index that is defined on this kind of graph."""
    fitting = {index.name: index.on(kind) for index in indices if not index.obstacle(kind)}
    return {name: IndexScorer.of(index, csr, degrees) for name, index in fitting.items()}


class Proposers(NamedTuple):
    """The scorers of the indices that propose candidates on one graph."""

    csr: Csr
    scorers: tuple[IndexScorer, ...]

    @classmethod
    def of(cls, csr: Csr, scorers: Mapping[str, IndexScorer]) -> "Proposers":
        """Returns the proposers, from those of `scorers` that are named in `PROPOSING`."""
        return cls(csr, tuple(scorers[index.name] for index in PROPOSING if index.name in scorers))

    def candidates(self, spec: SearchSpec, sources: Ints, depth: int = DEPTH) -> tuple[Ints, Ints]:
        """Returns the sources and targets of the candidate pairs, as numbers. Each is (pairs,).

        `sources` are places, and each index proposes up to `depth` targets for each. The pairs are
        distinct, allowed by `spec`, and sorted by source and then by target.
        """
        budget = spec.budget or max(_STEPS_IN_ALL // self.csr.nodes, _LEAST_BUDGET)
        each = spec._replace(keep=depth, pooled=False, once=False, budget=budget)
        keys = [packed(k.src, k.dst) for scorer in self.scorers for k in scorer.best(each, sources)]
        if self.csr.is_directed:
            keys.append(self._reverse_arcs(each, sources))
        found = np.sort(np.concatenate([np.zeros(0, np.int64), *keys]))
        return unpacked(found[np.diff(found, prepend=-1) != 0])

    def _reverse_arcs(self, spec: SearchSpec, sources: Ints) -> Ints:
        """Returns the keys, by number, of the reverses of the arcs that arrive at the sources.

        Such an arc is likely even if no path leads to its target. Each source gets at most
        `spec.keep` of those that `spec` allows.
        """
        out, into, numbers = self.csr.out, self.csr.into, self.csr.numbers
        sources = np.sort(sources)
        keys = _listed(into.offsets, into.ends, sources)
        allowed = spec.roles[unpacked(keys)[1]] & TARGET > 0
        if not spec.includes_linked:
            allowed &= ~contains(_listed(out.offsets, out.ends, sources), keys)
        if len(spec.barred.offsets):
            allowed &= ~contains(_listed(*spec.barred, sources), keys)
        a, b = unpacked(keys[allowed])
        few = np.arange(len(a)) - a.searchsorted(a) < spec.keep
        return packed(numbers[a[few]], numbers[b[few]])


def _listed(offsets: Ints, ends: Ints, sources: Ints) -> Ints:
    """Returns a packed (source, end) key for each entry in the sources' lists."""
    sizes = offsets[sources + 1] - offsets[sources]
    arcs = np.arange(sizes.sum()) + np.repeat(offsets[sources + 1] - np.cumsum(sizes), sizes)
    return packed(np.repeat(sources, sizes), ends[arcs])
