"""The job that describes a graph."""

from typing import Any

from pe_spark._core.graph.statistics import Statistics, statistics_of
from pe_spark._jobs.loading import JobContext, LoadedGraph, reason_for_joins


def describe_network(edges: Any, network: str, context: JobContext) -> Statistics:
    """Returns the figures of the paper's Table 1 for the input `edges`, named `network`."""
    graph = LoadedGraph(edges, context, reason_for_joins([], context.running), lambda kind: None)
    return statistics_of(network, graph.size, graph.kind, *graph.engine.figures())
