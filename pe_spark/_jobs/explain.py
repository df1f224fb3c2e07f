"""The job that lists the paths behind one score."""

from typing import Any

import pyarrow as pa

from pe_spark._core.explaining import explanation
from pe_spark._jobs.loading import Graph, Setting, kernel_obstacle
from pe_spark._jobs.options import Explaining


def explain_pair(edges: Any, a: Any, b: Any, options: Explaining, setting: Setting) -> pa.Table:
    # The paths of one pair are few enough to list without joins, whatever their length.
    graph = Graph(edges, setting, kernel_obstacle([], setting.running))
    index = options.described_index().on(graph.kind)
    return explanation(graph.engine.paths(a, b, index, options.top), index, graph.engine.id_types)
