"""Reads the links of --test, and stops the job if their events are among the training rows."""

from functools import partial

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from pe_spark._base.errors import InputError
from pe_spark._evaluation.list_metrics import NEW, REPEAT
from pe_spark._evaluation.metrics import Run
from pe_spark._evaluation.options import EvaluateOptions
from pe_spark._jobs.built_graph import BuiltGraph
from pe_spark._read.clock import Clock
from pe_spark._read.conversion import Conversion
from pe_spark._read.rows import Batches, Rows
from pe_spark._read.wanted import Times
from pe_spark._search.request import PAIR

_EVENTS = pa.schema({"src": pa.string(), "dst": pa.string(), "time": pa.float64()})
_MOST_SOUGHT = 100_000
"""About so many events, spread over the test set, are looked for among the training rows."""


def read_test_links(graph: BuiltGraph, options: EvaluateOptions) -> tuple[Rows | None, bool]:
    """Returns the pairs of --test or None, and whether their times show them to be new events.

    Where repeats count, a test link may be a training link too. It must then be another event, and
    so have another time. Raises `InputError` if it has the same.
    """
    has_repeats = graph.has_times and options.request.include_linked
    times = Times.IF_FOUND if has_repeats else Times.UNUSED
    test = graph.read_list(options.test, PAIR, are_links=True, times=times)
    if test is None or test.facts.time_column is None:
        return test, False
    training, clock = graph.read.rows, graph.read.clock
    unit = Clock(test.facts.has_dates, *test.time_span()).unit if test.facts.count else None
    if unit and clock.unit and unit != clock.unit:
        raise InputError(
            f"--test has times in {unit}, and the links in {clock.unit}. Use one unit."
        )
    step = test.facts.count // _MOST_SOUGHT + 1
    sought = pa.concat_tables(test.store.map(partial(_sampled_events, test.conversion, step)))
    if graph.kind.has_unordered_pairs:
        reversed_events = sought.select(["dst", "src", "time"]).rename_columns(_EVENTS.names)
        sought = pa.concat_tables([sought, reversed_events])
    parts = training.store.map(partial(_shared_events, training.conversion, sought))
    for event in pa.concat_tables(parts)[:1].to_pylist():
        raise InputError(
            f"--test has events that are among the training rows, such as {event['src']}, "
            f"{event['dst']} at {clock.shown(event['time'])}. Cut the training rows "
            "before the test with --until."
        )
    return test.without("time"), True


def refuse_only_repeats(run: Run) -> None:
    """Raises `InputError` if no test link is new, as when the training rows have the test's own."""
    if REPEAT in run.metrics and NEW not in run.metrics:
        raise InputError(
            "All test links are in the training graph, which seems to have the test's own rows. "
            "Cut those off with --until. If they are repeats, give both inputs their times."
        )


def _as_events(rows: pa.RecordBatch) -> pa.Table:
    return pa.table([rows[name] for name in _EVENTS.names], _EVENTS.names).cast(_EVENTS)


def _sampled_events(conversion: Conversion, step: int, batches: Batches) -> pa.Table:
    """Returns every `step`-th of some checked rows, with their ids as text."""
    samples = (rows.take(np.arange(0, len(rows), step)) for rows in conversion.apply(batches))
    return pa.concat_tables([_EVENTS.empty_table(), *map(_as_events, samples)])


def _shared_events(conversion: Conversion, sought: pa.Table, batches: Batches) -> pa.Table:
    """Returns the first of some checked rows that is among the `sought` events, if any is."""
    for rows in conversion.apply(batches):
        at_those_times = _as_events(rows.filter(pc.is_in(rows["time"], sought["time"])))
        found = at_those_times.filter(pc.is_in(_keys(at_those_times), _keys(sought)))
        if len(found):
            return found[:1]
    return _EVENTS.empty_table()


def _keys(events: pa.Table) -> pa.Array:
    times = events["time"].cast(pa.string())
    return pc.binary_join_element_wise(events["src"], events["dst"], times, "\0").combine_chunks()
