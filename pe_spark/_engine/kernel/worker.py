"""What a Spark task does with the kernel. Numba is loaded only by the processes that search."""

import gc
from collections.abc import Iterator
from functools import cache, cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pyarrow as pa

from pe_spark._core.arrays import Floats, Ints
from pe_spark._engine.kernel.csr import Csr
from pe_spark._engine.kernel.state import Goal
from pe_spark._engine.kernel.terms import Terms
from pe_spark._graph.local import places
from pe_spark._runners.spark.shipping import Shipment

if TYPE_CHECKING:
    from pe_spark._engine.kernel.search import Searcher

_PAIRS_AT_ONCE = 1 << 20


class Cargo(NamedTuple):
    csr: Csr
    terms: Terms
    goal: Goal
    sources: Ints
    """In the order of falling work, so that every n-th makes an even share."""
    ids: pa.Array | None = None


class Worker:
    def __init__(self, cargo: Cargo) -> None:
        self.cargo = cargo

    @cached_property
    def searcher(self) -> "Searcher":
        from pe_spark._engine.kernel.search import Searcher

        return Searcher(self.cargo.csr, self.cargo.terms)

    def score(self, a: Ints, b: Ints) -> Floats:
        from pe_spark._engine.kernel.pairs import score_pairs

        return score_pairs(self.cargo.csr, self.cargo.terms, a, b)

    def rows(self, share: int, shares: int, ranked: bool) -> Iterator[pa.RecordBatch]:
        ids: pa.Array = self.cargo.ids
        for [kept] in self.searcher.run(self.cargo.sources[share::shares], self.cargo.goal):
            columns = {"src": ids.take(kept.src), "dst": ids.take(kept.dst), "score": kept.score}
            yield pa.record_batch(columns | ({"rank": kept.rank} if ranked else {}))
        _exempt_libraries_from_collection()

    def recall(self, sources: Ints, exact: Goal) -> tuple[int, int]:
        """How many of the exact answer's pairs the cargo's goal finds, and how many there are."""
        found, wanted = (self._keys(sources, goal) for goal in (self.cargo.goal, exact))
        return int(np.isin(wanted, found).sum()), len(wanted)

    def _keys(self, sources: Ints, goal: Goal) -> Ints:
        keys = [kept.src << 32 | kept.dst for [kept] in self.searcher.run(sources, goal)]
        return np.concatenate([np.empty(0, np.int64), *keys])

    def scored_pairs(self, batches: Any) -> Iterator[pa.RecordBatch]:
        """From `src`, `dst` and the same two as the graph's ids, to `src`, `dst` and `score`."""
        positions = np.append(self.cargo.csr.positions(), -1)
        for pairs in _gathered(batches):
            a, b = (positions[places(self.cargo.ids, column)] for column in pairs.columns[2:])
            scores = pa.array(self.score(a, b)[0])
            yield from pairs.select(["src", "dst"]).append_column("score", scores).to_batches()


@cache
def _exempt_libraries_from_collection() -> None:
    """Spark collects garbage between tasks, and walking Numba's objects takes 0.1 s each time."""
    gc.collect()
    gc.freeze()


def _gathered(batches: Any) -> Iterator[pa.Table]:
    """Looking up ids hashes all of them, so do it for many pairs at once."""
    waiting: list[pa.RecordBatch] = []
    for batch in batches:
        waiting.append(batch)
        if sum(map(len, waiting)) >= _PAIRS_AT_ONCE:
            yield pa.Table.from_batches(waiting)
            waiting = []
    if waiting:
        yield pa.Table.from_batches(waiting)


_latest: dict[str, Worker] = {}


def worker_for(shipment: Shipment[Cargo]) -> Worker:
    """Spark reuses a Python process, so its next task finds the hubs' rows worked out."""
    if shipment.name not in _latest:
        _latest.clear()
        _latest[shipment.name] = Worker(shipment.open())
    return _latest[shipment.name]
