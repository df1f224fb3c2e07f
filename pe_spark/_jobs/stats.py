"""The job that describes a graph."""

from typing import Any

from pe_spark._graph.statistics import Statistics, statistics_of
from pe_spark._jobs.built_graph import JobContext, LoadedGraph
from pe_spark._jobs.needs import Needs, reason_for_joins


def describe_network(edges: Any, network: str, context: JobContext) -> Statistics:
    """Returns the figures of the paper's Table 1 for the input `edges`, named `network`."""
    graph = LoadedGraph(edges, context, Needs(reason_for_joins([], context.running)))
    return statistics_of(network, graph.size, graph.kind, *graph.engine.figures())
