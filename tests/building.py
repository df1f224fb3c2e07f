"""The product's own structures, built in this process, for the tests that look inside it."""

from pe_spark._graph.building import Cleaning, build_links
from pe_spark._graph.kind import PLAIN
from pe_spark._tasks.held import InProcess, LocalRows, RowSource


def held_links(batch, kind=PLAIN, threads=1, keeps_events=False):
    types = tuple(batch.schema.types[:2])
    rows = RowSource(InProcess(None, threads), LocalRows(lambda: [batch]), len(batch), types)
    return build_links(rows, kind, Cleaning(keeps_events=keeps_events))
