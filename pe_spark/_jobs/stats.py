"""The job that describes a graph."""

from typing import Any

from pe_spark._core.graph.statistics import Statistics, statistics_of
from pe_spark._jobs.loading import Graph, Setting, kernel_obstacle


def describe_network(edges: Any, network: str, setting: Setting) -> Statistics:
    graph = Graph(edges, setting, kernel_obstacle([], setting.running))
    return statistics_of(network, graph.size, graph.kind, *graph.engine.figures())
