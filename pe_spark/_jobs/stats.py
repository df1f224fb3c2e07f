"""The job that describes a graph."""

from pe_spark._graph.statistics import Statistics, statistics_of
from pe_spark._jobs.graph import LoadedGraph
from pe_spark._jobs.needs import Needs


def describe_network(loaded: LoadedGraph, network: str) -> Statistics:
    """Returns the figures of the paper's Table 1 for the graph, under the name `network`."""
    graph = loaded.built(Needs())
    return statistics_of(network, graph.size, graph.kind, *graph.engine.figures())
