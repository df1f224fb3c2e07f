"""An input's checked rows, and the views of them that jobs take, on any runner."""

from collections import Counter
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple, Protocol, Self, TypeVar

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from pe_spark._base.arrays import Floats, Ints
from pe_spark._base.errors import InputError
from pe_spark._read.checks.tally import RowTally
from pe_spark._read.conversion import Conversion, Period
from pe_spark._read.dislikes import DislikeRule
from pe_spark._read.facts import Facts

Result = TypeVar("Result")
Batches = Iterable[pa.RecordBatch]
MOST_TYPES = 20_000


class Overlap(NamedTuple):
    """The numbers of distinct ids in both ends' columns, and in the one that has fewer."""

    shared: int
    fewest: int


class Store(Protocol):
    """Where a runner keeps checked rows."""

    @property
    def tally(self) -> RowTally:
        """What the checks saw in all rows."""

    def map(self, work: Callable[[Batches], Result]) -> list[Result]:
        """Returns what `work` gives for each part of the checked rows."""

    def overlap(self, conversion: Conversion) -> Overlap:
        """Returns how far the ids of the two ends overlap."""

    def settled(self, conversion: Conversion, rule: DislikeRule) -> "Store":
        """Returns a store of what `rule.settle` makes of the final links and dislikes."""


@dataclass(frozen=True)
class Rows:
    """An input's good rows: the wanted ends, then any `time`, `weight`, `type` or attributes."""

    facts: Facts
    store: Store
    conversion: Conversion

    def converted(self, **changes: Any) -> Self:
        """Returns the same rows under a conversion with these fields changed."""
        conversion = replace(self.conversion, **changes)
        facts = replace(self.facts, types=conversion.types, two_sided=conversion.two_sided)
        return replace(self, facts=facts, conversion=conversion)

    def recounted(self) -> Self:
        """Returns the rows with their counts and types from a pass over them.

        So a row that is left out, such as one after --until, has no say in the type of the ids.
        """
        conversion = self.conversion
        parts = self.store.map(partial(_survey, conversion))
        links, dislikes, *texts = np.sum(parts, axis=0).tolist()
        facts = replace(self.facts, count=links * (1 + conversion.mirrored), dislikes=dislikes)
        text_sides = frozenset(number % 2 for number, count in enumerate(texts) if count)
        return replace(self, facts=facts).converted(text_sides=text_sides)

    def during(self, period: Period) -> Self:
        """Returns the rows whose time is in the period, without reading the input again."""
        own = self.conversion.period
        both = Period(max(period.start, own.start), min(period.stop, own.stop))
        return self.converted(period=both).recounted()

    def without(self, column: str) -> Self:
        """Returns the rows without the column `time` or `type`, if they have it."""
        measures = [field for field in self.conversion.measures if field.name != column]
        return self.converted(measures=pa.schema(measures))

    @property
    def has_types(self) -> bool:
        """Whether the rows have the column `type`."""
        return "type" in self.conversion.measures.names

    def type_counts(self) -> Counter[str]:
        """Returns how many rows have each spelling of a type. Raises `InputError` for too many."""
        counts = sum(self.store.map(partial(_type_counts, self.conversion)), Counter[str]())
        if len(counts) > MOST_TYPES:
            raise InputError(
                f"{self.facts.source} has over {MOST_TYPES:,} types, which is the limit. Check "
                "that their column holds no ids."
            )
        return counts

    def links_and_dislikes(self, rule: DislikeRule) -> tuple[Self, Self | None]:
        """Returns the rows that no dislike cancels, and the disliked pairs, if there are any."""
        if not self.facts.dislikes:
            return self, None
        own = self.conversion
        final = Conversion(own.ends, own.measures, own.types, two_sided=own.two_sided)
        links = replace(self, store=self.store.settled(own, rule), conversion=final).recounted()
        pairs = replace(links, facts=replace(links.facts, count=links.facts.dislikes))
        pairs = pairs.converted(takes_dislikes=True, measures=pa.schema([]))
        links = replace(links, facts=replace(links.facts, dislikes=self.facts.dislikes))
        return links, pairs if pairs.facts.count else None

    def overlap(self) -> Overlap:
        """Returns how far the ids of the two ends overlap."""
        return self.store.overlap(replace(self.conversion, two_sided=False, mirrored=False))

    def first_row(self) -> dict[str, Any]:
        """Returns one of the rows, by column. There must be one."""
        conversion = self.conversion
        parts = self.store.map(
            lambda rows: next(conversion.apply(rows), pa.table({}))[:1].to_pylist()
        )
        return dict(next(row for rows in parts for row in rows))

    def time_span(self) -> tuple[float, float]:
        """Returns the earliest time and the latest. There must be a row."""
        conversion = self.conversion

        def spans(rows: Batches) -> list[float]:
            times = (batch["time"].to_numpy() for batch in conversion.apply(rows))
            return [float(time) for own in times for time in (own.min(), own.max())]

        times = [time for part in self.store.map(spans) for time in part]
        return min(times), max(times)

    def latest_times(self, most: int) -> tuple[Floats, Ints]:
        """Returns the `most` latest distinct times, ascending, and the number of rows at each."""
        conversion = self.conversion

        def of_part(rows: Batches) -> tuple[Floats, Ints]:
            times = (batch["time"].to_numpy() for batch in conversion.apply(rows))
            return _latest(((own, np.ones(len(own), np.int64)) for own in times), most)

        return _latest(self.store.map(of_part), most)


def _type_counts(conversion: Conversion, batches: Batches) -> Counter[str]:
    counts = Counter[str]()
    for rows in conversion.apply(batches):
        if len(counts) <= MOST_TYPES:
            counts.update(dict(it.values() for it in pc.value_counts(rows["type"]).to_pylist()))
    return counts


def _survey(conversion: Conversion, batches: Batches) -> Ints:
    """Returns the numbers of links and of dislikes, and then of each end's ids that are text."""
    totals = np.zeros(2 + len(conversion.ends), np.int64)
    for rows, is_dislike in map(conversion.select, batches):
        texts = [
            rows[end].null_count if end in rows.schema.names else len(rows)
            for end in conversion.ends
        ]
        totals += np.array([np.sum(~is_dislike), np.sum(is_dislike), *texts])
    return totals


def _latest(parts: Iterable[tuple[Floats, Ints]], most: int) -> tuple[Floats, Ints]:
    """Returns the `most` latest distinct times among all parts, with their summed counts."""
    latest, totals = np.zeros(0), np.zeros(0, np.int64)
    for times, counts in parts:
        is_late = times >= (latest[0] if len(latest) == most else -np.inf)
        latest, positions = np.unique(np.append(latest, times[is_late]), return_inverse=True)
        totals = np.bincount(positions, np.append(totals, counts[is_late])).astype(np.int64)
        latest, totals = latest[-most:], totals[-most:]
    return latest, totals
